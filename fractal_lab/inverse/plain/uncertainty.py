"""The errors of a code that the curvature of its likelihood knows nothing of."""

from dataclasses import replace

import numpy as np

from fractal_lab.inverse.candidate import Candidate, Fit, uncertainty_of
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.tree import Tree

_POINTS = 1000
_PLACING = 0.15
"""Pixels by which a copy may be off in every search, as no marker is quite a program's own."""
_OUTLINE = 3.0
"""Standard deviations of a shape from its centre to its outline, roughly."""


def with_spread(found: Candidate, spread: np.ndarray | float) -> Candidate:
    """Widen the uncertainty of a code without a `Fit`, which was `found` by the `spread`."""
    tree = found.system
    if isinstance(tree, Tree) and tree.deviations is not None:
        points = tree.points(_POINTS, np.random.default_rng(0))
        tree.deviations = widened(tree, points, spread)
        return replace(found, metrics=found.metrics | uncertainty_of(tree.deviations))
    own = found.metrics.get("uncertainty", {})
    wider = {name: np.hypot(each, np.max(spread)).tolist() for name, each in own.items()}
    return replace(found, metrics=found.metrics | {"uncertainty": wider}) if own else found


def unseen_covariance(fit: Fit, spread: np.ndarray | float) -> np.ndarray:
    """Find the covariance that is to be added to a fit's own.

    Args:
        fit: A model of N maps on a canvas.
        spread: For each map, as in `Verdict`.

    Returns:
        Shape (6 N, 6 N), in the coordinates of the canvas.
    """
    canvas = fit.likelihood.canvas
    by_searches = spread * np.linalg.norm(canvas.frame[:2, :2], 2) / _OUTLINE
    variances = by_searches**2 + (_PLACING * 2 / canvas.side) ** 2
    whiten = np.linalg.inv(canvas.frame)
    # Each number of a map of the whitened shape moves the copy's points equally far.
    one_map = np.kron(np.eye(2), whiten.T @ whiten)
    return np.kron(np.diag(np.broadcast_to(variances, len(fit.model))), one_map)


def widened(system: IFS | Tree, points: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    """Widen the deviations of a cloud's code or a tree by how far another search ended from it.

    Args:
        system: The code, with its `deviations`.
        points: The cloud, shape (P, D).
        spread: For each map, as in `Verdict`.

    Returns:
        The deviations (N, D, D + 1).
    """
    assert system.deviations is not None
    sizes = points.std(axis=0)
    by_matrix = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    by_offset = np.hypot(1, np.linalg.norm(points.mean(axis=0) * by_matrix))
    moves = np.reshape(spread, (-1, 1, 1)) / _OUTLINE
    return np.hypot(system.deviations, moves * np.outer(sizes, np.r_[by_matrix, by_offset]))
