"""How good a fit is: its likelihood beside Gaussian mixtures', and its picture."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.mixture import GaussianMixture

from fractal_lab.formats.points import Cloud
from fractal_lab.inverse.candidate import uncertainty_of
from fractal_lab.inverse.em.estimator import IFSDensity, standard_frame
from fractal_lab.systems.affine import IFS

_MIXTURE_POINTS = 50_000
_DOTS = 20_000
_MOST_SHOWN = 6
_DATA = "#222222"
_MODEL = "#1f6fb4"
_FRAME = "#d62728"


def assess(fit: IFSDensity, training: np.ndarray, held_out: np.ndarray) -> dict[str, Any]:
    """Measure a fit, beside Gaussian mixtures with as many Gaussians as it has maps.

    Args:
        fit: A fitted estimator.
        training: The points (N, H) that it was fitted to. The mixtures are fitted to them too.
        held_out: Other points (M, H), on which the likelihoods are measured.

    Returns:
        The content of `metrics.json`.
    """
    likelihoods = {"log_likelihood": fit.score(held_out)}
    # Standardized, since scikit-learn's floor on a variance is absolute.
    frame = standard_frame(training)
    seen = (training[:_MIXTURE_POINTS] - frame.shifts) / frame.scales
    unseen = (held_out - frame.shifts) / frame.scales
    for kind in ("spherical", "full"):
        mixture = GaussianMixture(len(fit.system_), covariance_type=kind, n_init=3, random_state=0)
        with warnings.catch_warnings(action="ignore"):
            score = mixture.fit(seen).score(unseen) - seen.shape[1] * np.log(frame.scales[0])
        likelihoods[f"{kind}_mixture_log_likelihood"] = float(score)
    metrics = {
        "verdict": "recovered" if fit.recovered_ else "approximation",
        "detail_error": fit.detail_error_,
        "advice": fit.advice_,
        **likelihoods,
        "converged": fit.converged_,
        "points": len(training),
        "held_out_points": len(held_out),
        "scales": fit.scales_.tolist(),
        "weights": fit.weights_.tolist(),
    }
    if fit.system_.deviations is not None:
        return metrics | uncertainty_of(fit.system_.deviations)
    return metrics | {
        "depth_weights": fit.depth_weights_.tolist(),
        "restart_log_likelihoods": fit.restart_scores_.tolist(),
    }


def figure(cloud: Cloud, system: IFS, rng: np.random.Generator) -> Figure:
    """Plot the data, the frames of the maps, and the attractor.

    Args:
        cloud: The points, and the names of their coordinates.
        system: The code that was fitted to them.
        rng: Draws the attractor's points.

    Returns:
        Three panels for a cloud in the plane, and otherwise a scatter matrix of up to six
        coordinates.
    """
    data = cloud.points[:_DOTS]
    model = system.points(_DOTS, rng)
    if system.dimension == 2:
        return _three_panels(cloud, system, data, model)
    return _scatter_matrix(cloud, system, data, model)


def _three_panels(cloud: Cloud, system: IFS, data: np.ndarray, model: np.ndarray) -> Figure:
    page = Figure((13, 4.8), layout="constrained")
    panels = page.subplots(1, 3, sharex=True, sharey=True)
    _dots(panels[0], data, _DATA)
    _frames(panels[1], system, data, [0, 1])
    _dots(panels[2], model, _MODEL)
    for axes, title in zip(panels, ("Data", "Maps", "Model"), strict=True):
        axes.set(title=title, aspect="equal")
        axes.set_xlabel(cloud.names[0], parse_math=False)
    panels[0].set_ylabel(cloud.names[1], parse_math=False)
    return page


def _scatter_matrix(cloud: Cloud, system: IFS, data: np.ndarray, model: np.ndarray) -> Figure:
    size = min(system.dimension, _MOST_SHOWN)
    inches = 3 + 2.4 * size
    page = Figure((inches, inches), layout="constrained")
    page.suptitle("Data in black, the model in blue, the maps' frames in colour")
    grid = page.subplots(size, size, sharex="col", squeeze=False)
    for row, column in product(range(size), repeat=2):
        axes = grid[row, column]
        pair = [column, row]
        if row == column:
            for points, colour in ((data, _DATA), (model, _MODEL)):
                shares, edges = np.histogram(points[:, row], 80, density=True)
                axes.stairs(shares, edges, color=colour)
            axes.set_yticks([])
        elif row > column:
            _dots(axes, data[:, pair], _DATA)
            _frames(axes, system, data, pair)
        else:
            _dots(axes, model[:, pair], _MODEL)
        grid[row, 0].set_ylabel(cloud.names[row], parse_math=False)
        grid[-1, column].set_xlabel(cloud.names[column], parse_math=False)
    return page


def _dots(axes: Axes, points: np.ndarray, colour: str) -> None:
    size = float(np.clip(150 / np.sqrt(len(points)), 1, 5))
    axes.plot(*points.T, ".", markersize=size, markeredgewidth=0, color=colour)


def _frames(axes: Axes, system: IFS, data: np.ndarray, pair: list[int]) -> None:
    """Plot the data's box in the plane of `pair`, and its images, each with a dot at a corner."""
    low = data.min(axis=0)
    high = data.max(axis=0)
    box = np.tile((low + high) / 2, (5, 1))
    box[:, pair] = np.where([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], high[pair], low[pair])
    style: dict[str, Any] = {"marker": "o", "markevery": [0], "linewidth": 1}
    axes.plot(*box[:, pair].T, "--", color=_FRAME, **style)
    for image in box @ system.matrices.mT + system.offsets[:, None]:
        axes.plot(*image[:, pair].T, **style)
