"""How well a code imitates a shape that is no attractor."""

import numpy as np
from scipy.spatial import KDTree

from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import Iterated

TOLERANCE = 0.0075
"""Share of the shape's size within which a point counts as matched."""


def likeness(shape: np.ndarray, system: IFS) -> float:
    """The F-score, as sets, of a `shape` (H, W) of booleans and an attractor in its frame."""
    (height, width), (rows, columns) = shape.shape, np.nonzero(shape)
    given = np.column_stack([2 * columns + 1 - width, height - 2 * rows - 1]) / max(shape.shape)
    reach = max(TOLERANCE * np.ptp(given, axis=0).max(), 2 / max(shape.shape))
    drawn = system.points(300_000, np.random.default_rng(0))
    sets = [
        each[np.unique(np.floor(each * 4 / reach) @ [1, 1e6], True)[1]] for each in (given, drawn)
    ]
    recall, precision = (
        np.mean(KDTree(other).query(one, distance_upper_bound=reach)[0] < reach)
        for one, other in (sets, sets[::-1])
    )
    return float(2 * recall * precision / max(recall + precision, 1e-9))


def streakiness(system: Iterated, zoom: float = 64) -> float:
    """The median of length over width, among the copies that fill a view at this `zoom`."""
    rng, copies = np.random.default_rng(0), np.tile(np.eye(2), (2000, 1, 1))
    areas = np.abs(np.linalg.det(system.matrices)) + 1e-9
    for _ in range(300):
        if not (large := np.linalg.norm(copies, 2, axis=(1, 2)) > 1 / zoom).any():
            break
        copies[large] @= system.matrices[rng.choice(len(areas), large.sum(), p=areas / areas.sum())]
    lengths, widths = np.linalg.svd(copies, compute_uv=False).T
    return float(np.median(lengths / np.maximum(widths, 1e-12)))
