"""`IFSDensity`: the fit as a scikit-learn estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.formats.points import as_points
from fractal_lab.inverse.clouds.density import Density
from fractal_lab.inverse.clouds.solver import MOST_MAPS, fit_affine
from fractal_lab.inverse.clouds.verdict import Verdict, verdict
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
_MAX_COEFFICIENTS = 800
_USUAL_CODES = 1500
_MOST_HELD_OUT = 10_000
_LAST_BATCH, _LAST_ITERATIONS = 20_000, 10
_CHUNK = 1 << 18

Seed = int | np.random.Generator | None


class IFSDensity(DensityMixin, BaseEstimator):
    """The density of an iterated function system fitted to points.

    Args:
        maps: How many; or `auto`, for the fewest up to 8 that explain the points.
        transform: `similitude` maps are fitted by EM, with the settings from `depth` to
            `reflections`. `affine` ones are fitted to the points' Fourier transform.
        effort: Scales the work of an affine fit while its code is not exact.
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
        recovered_: Whether the points determine this code. If not, `advice_` names the cause.
        detail_error_: The share of the cloud's fine detail that the code leaves unexplained.
        scales_, weights_: (maps,). An affine map's scale is the mean of its singular values.
        converged_: For similitudes, whether 95% of the depth weight is on the deepest level, and
            otherwise `recovered_`.
        depth_weights_: For similitudes, (depth + 1,).
        restart_scores_: For similitudes, each run's mean log-likelihood on held-out points.
    """

    def __init__(
        self,
        maps: int | str = 3,
        *,
        transform: str = "similitude",
        effort: float = 1.0,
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
        self.transform, self.effort = transform, effort
        self.restarts, self.iterations, self.tolerance = restarts, iterations, tolerance
        self.batch_size, self.reflections, self.random_state = batch_size, reflections, random_state

    def fit(self, X: ArrayLike, y: Any = None, report: Report = silent) -> Self:
        """Fit points `X` (N, H). `report` is called with the share done and a few words."""
        self.checked_depth(1)
        points = as_points(X)
        self.checked_depth(points.shape[1])
        if len(points) < self.fewest_points:
            raise InputError(
                f"Too few points: {self.maps} maps need {self.fewest_points} to fit, "
                f"not {len(points)}."
            )
        rng, frame = np.random.default_rng(self.random_state), standard_frame(points)
        points = rng.permutation(points)
        if self.transform == "affine":
            count = None if self.maps == "auto" else int(self.maps)
            self.system_, judged = fit_affine(points, count, self.effort, rng, report)
            self._model: Model | Density = Density(self.system_, points)
            self.scales_ = np.linalg.svd(self.system_.matrices, compute_uv=False).mean(axis=1)
            self.weights_, self.converged_ = self.system_.probabilities, not judged.objection
            cure = "a higher effort, another seed, or maps=auto"
        else:
            judged = self._fit_similitudes(points, frame, rng, report)
            cure = "maps=auto, reflections=true or transform=affine"
        self.recovered_, self.detail_error_ = not judged.objection, judged.error
        self.advice_, self._frame, self.n_features_in_ = judged.advice(cure), frame, points.shape[1]
        return self

    @property
    def fewest_points(self) -> int:
        """That can be fitted with these settings."""
        return POINTS_A_MAP * max(self._counts())

    def _counts(self) -> list[int]:
        return list(range(2, MOST_MAPS + 1)) if self.maps == "auto" else [int(self.maps)]

    def _fit_similitudes(
        self, points: np.ndarray, frame: Similitudes, rng: np.random.Generator, report: Report
    ) -> Verdict:
        """With ever more maps until a code is recovered. Otherwise the nearest is kept."""
        tried, counts = [], self._counts()
        for done, count in enumerate(counts):

            def own_report(share: float, state: str, done: int = done) -> None:
                report((done + share) / len(counts), state)

            standard = (points - frame.shifts) / frame.scales
            model, scores = self._by_em(standard, count, frame, rng, own_report)
            system = model.system().moved(frame.scales[0], frame.shifts[0])
            tried.append((verdict(system, points, rng), model, system, scores))
            if not tried[-1][0].objection:
                break
        judged, model, self.system_, self.restart_scores_ = min(
            tried, key=lambda each: (bool(each[0].objection), each[0].error + 0.01 * len(each[2]))
        )
        self._model, self.scales_, self.weights_ = model, model.maps.scales, model.weights
        self.depth_weights_, self.converged_ = model.depths, bool(model.depths[-1] >= CONVERGED)
        return judged

    def _by_em(
        self,
        points: np.ndarray,
        maps: int,
        frame: Similitudes,
        rng: np.random.Generator,
        report: Report,
    ) -> tuple[Model, np.ndarray]:
        """The best model of standardized `points`, and each restart's score."""
        depth = self._depth(maps, points.shape[1])
        held_out, training = np.split(points, [min(len(points) // 5, _MOST_HELD_OUT)])
        runner = Runner(training, maps, depth, self.batch_size, self.reflections, rng)
        collage = Collage(training, maps, self.reflections) if self.init == "collage" else None
        unit, scores, best = points.shape[1] * np.log(frame.scales[0]), [], None
        for restart in range(self.restarts):
            if collage:
                # One large copy is a tempting optimum, so half the runs keep to even scales.
                largest = (maps**-0.55, 0.7, maps**-0.55, 0.9)[restart % 4]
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
        return last.run(best, _LAST_ITERATIONS), np.array(scores)

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log density (N,) at points `X` (N, H)."""
        check_is_fitted(self)
        points, size = as_points(X), self.n_features_in_
        if points.shape[1] != size:
            raise InputError(f"The fit has {size} coordinates, but these points {points.shape[1]}.")
        if isinstance(self._model, Density):
            return self._model.score_samples(points)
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
        points = self._model.sample(n_samples, rng)
        return points if isinstance(self._model, Density) else self._frame(points)[0]

    def checked_depth(self, dimension: int) -> int:
        """The depth to use, once every setting is found valid for points of this `dimension`."""
        if self.maps != "auto":
            check_whole("maps", self.maps, 2, MAX_MAPS)
        check_choice("transform", self.transform, ("similitude", "affine"))
        check_number("effort", self.effort, 0.01, 1000)
        if self.transform == "affine" and max(self._counts()) * dimension**2 > _MAX_COEFFICIENTS:
            raise InputError(
                f"An affine fit takes up to {_MAX_COEFFICIENTS} coefficients: the maps times the "
                "square of the coordinates. Choose fewer columns or maps."
            )
        check_choice("init", self.init, ("collage", "preselect", "random"))
        for name in ("candidates", "restarts", "iterations"):
            check_whole(name, getattr(self, name), 1, 100_000)
        check_whole("batch_size", self.batch_size, 10)
        check_number("tolerance", self.tolerance, 0)
        check_flag("reflections", self.reflections)
        if not isinstance(self.random_state, np.random.Generator | None):
            check_whole("random_state", self.random_state, 0)
        return self._depth(max(self._counts()), dimension)

    def _depth(self, maps: int, dimension: int) -> int:
        if self.depth is None:
            return max(2, _deepest(maps, _USUAL_CODES))
        check_whole("depth", self.depth, 0)
        most = min(MAX_CODES, _MAX_NUMBERS // dimension)
        if self.depth > (deepest := _deepest(maps, most)):
            raise InputError(
                f"{maps} maps at depth {self.depth} have more than the {most:,} Gaussians "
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
