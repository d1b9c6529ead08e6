"""`IFSDensity`: the fit as a scikit-learn estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.formats.points import as_points
from fractal_lab.inverse.em.collage import Collage
from fractal_lab.inverse.em.model import Model, code_count
from fractal_lab.inverse.em.runs import Runner
from fractal_lab.inverse.em.similitudes import Similitudes
from fractal_lab.progress import Report, silent

MAX_MAPS = 64
MAX_CODES = 2_000_000
POINTS_A_MAP = 10
CONVERGED = 0.95
"""The share of the depth weight on the deepest level."""
_MAX_NUMBERS = 20_000_000
_USUAL_CODES = 1500
_MOST_HELD_OUT = 10_000
_LAST_BATCH, _LAST_ITERATIONS = 20_000, 10
_CHUNK = 1 << 18

Seed = int | np.random.Generator | None


class IFSDensity(DensityMixin, BaseEstimator):
    """The density of an iterated function system of similitudes, fitted to points by EM.

    Args:
        maps: How many similitudes.
        depth: The longest code; by default the deepest with at most 1,500 codes, and at least 2.
        init: `collage` fits copies of the data to the data. The paper's starts are `random`, and
            `preselect`: the deepest of several short runs.
        candidates: The short runs of `preselect`, or the trials in each round of `collage`.
        restarts: Whole runs; the one with the highest held-out likelihood is kept.
        iterations: The most of a run.
        tolerance: A run ends when 20 iterations gain less log-likelihood a point; 0 for never.
        batch_size: The points of an iteration.
        reflections: Let maps mirror as well as turn.
        random_state: A seed or a NumPy generator. The same seed gives the same fit.

    Attributes:
        system_: The `IFS`, in the data's own coordinates.
        scales_, weights_: (maps,).
        depth_weights_: (depth + 1,).
        converged_: Whether 95% of the depth weight is on the deepest level.
        restart_scores_: Each run's mean log-likelihood on the points that were held out.
    """

    def __init__(
        self,
        maps: int = 3,
        *,
        depth: int | None = None,
        init: str = "collage",
        candidates: int = 10,
        restarts: int = 8,
        iterations: int = 300,
        tolerance: float = 0.01,
        batch_size: int = 500,
        reflections: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.maps, self.depth, self.init, self.candidates = maps, depth, init, candidates
        self.restarts, self.iterations, self.tolerance = restarts, iterations, tolerance
        self.batch_size, self.reflections, self.random_state = batch_size, reflections, random_state

    def fit(self, X: ArrayLike, y: Any = None, report: Report = silent) -> Self:
        """Fit points `X` (N, H). `report` is called with the share done and a few words."""
        self.checked_depth(1)
        points = as_points(X)
        depth = self.checked_depth(points.shape[1])
        if len(points) < POINTS_A_MAP * self.maps:
            raise InputError(
                f"Too few points: {self.maps} maps need {POINTS_A_MAP * self.maps} to fit, "
                f"not {len(points)}."
            )
        rng, frame = np.random.default_rng(self.random_state), standard_frame(points)
        points = (rng.permutation(points) - frame.shifts) / frame.scales
        held_out, training = np.split(points, [min(len(points) // 5, _MOST_HELD_OUT)])
        runner = Runner(training, self.maps, depth, self.batch_size, self.reflections, rng)
        collage = Collage(training, self.maps, self.reflections) if self.init == "collage" else None
        unit, scores, best = points.shape[1] * np.log(frame.scales[0]), [], None
        for restart in range(self.restarts):
            if collage:
                # One large copy is a tempting optimum, so half the runs keep to even scales.
                largest = (self.maps**-0.55, 0.7, self.maps**-0.55, 0.9)[restart % 4]
                model = Model.of(*collage.search(self.candidates, largest, rng), depth)
            elif self.init == "preselect":
                model = runner.preselected(self.candidates)
            else:
                model = runner.random_start()
            model = runner.run(model, self.iterations, self.tolerance)
            scores.append(model.score(held_out) - unit)
            best = model if scores[-1] == max(scores) else best
            report((restart + 1) / (self.restarts + 1), f"log-likelihood {max(scores):.3f}")
        assert best is not None
        # A minibatch leaves its noise in the maps; large batches of all the points remove it.
        last = replace(runner, points=points, batch_size=max(self.batch_size, _LAST_BATCH))
        self._keep(last.run(best, _LAST_ITERATIONS), frame)
        self.restart_scores_ = np.array(scores)
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log density (N,) at points `X` (N, H)."""
        check_is_fitted(self)
        points, size = as_points(X), self.n_features_in_
        if points.shape[1] != size:
            raise InputError(f"The fit has {size} coordinates, but these points {points.shape[1]}.")
        frame, chunks = self._frame, np.split(points, range(_CHUNK, len(points), _CHUNK))
        parts = [self._model.expect((chunk - frame.shifts) / frame.scales)[0] for chunk in chunks]
        return np.concatenate(parts) - size * np.log(frame.scales[0])

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean log density at points `X` (N, H)."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> np.ndarray:
        """(n_samples, H) points of the density. `system_.points` gives the attractor's own."""
        check_is_fitted(self)
        check_whole("n_samples", n_samples, 1)
        rng = np.random.default_rng(self.random_state if random_state is None else random_state)
        return self._frame(self._model.sample(n_samples, rng))[0]

    def _keep(self, model: Model, frame: Similitudes) -> None:
        self._model, self._frame, self.n_features_in_ = model, frame, frame.shifts.shape[1]
        self.system_ = model.system().moved(frame.scales[0], frame.shifts[0])
        self.scales_, self.weights_ = model.maps.scales, model.weights
        self.depth_weights_, self.converged_ = model.depths, bool(model.depths[-1] >= CONVERGED)

    def checked_depth(self, dimension: int) -> int:
        """The depth to use, once every setting is found valid for points of this `dimension`."""
        check_whole("maps", self.maps, 2, MAX_MAPS)
        check_choice("init", self.init, ("collage", "preselect", "random"))
        for name in ("candidates", "restarts", "iterations"):
            check_whole(name, getattr(self, name), 1, 100_000)
        check_whole("batch_size", self.batch_size, 10)
        check_number("tolerance", self.tolerance, 0)
        check_flag("reflections", self.reflections)
        if not isinstance(self.random_state, np.random.Generator | None):
            check_whole("random_state", self.random_state, 0)
        if self.depth is None:
            return max(2, _deepest(self.maps, _USUAL_CODES))
        check_whole("depth", self.depth, 0)
        most = min(MAX_CODES, _MAX_NUMBERS // dimension)
        if self.depth > (deepest := _deepest(self.maps, most)):
            raise InputError(
                f"{self.maps} maps at depth {self.depth} have more than the {most:,} Gaussians "
                f"that fit in memory. Use a depth of at most {deepest}."
            )
        return self.depth


def standard_frame(points: np.ndarray) -> Similitudes:
    """The map onto `points` (N, H) from a cloud of zero mean, and of unit variance on average."""
    spans = np.ptp(points, axis=0)
    if not spans.any():
        raise InputError(f"All {len(points):,} points are identical, so they have no shape to fit.")
    centre = points.mean(axis=0)
    scale = spans.max() * np.sqrt(np.square((points - centre) / spans.max()).mean())
    return Similitudes(np.array([scale]), np.eye(points.shape[1])[None], centre[None])


def _deepest(maps: int, codes: int) -> int:
    return next(depth for depth in range(64) if code_count(maps, depth + 1) > codes)
