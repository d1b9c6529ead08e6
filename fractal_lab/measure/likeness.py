"""How well a code imitates a shape that is no attractor."""

import numpy as np
from scipy.spatial import KDTree

from fractal_lab.systems.system import Iterated

TOLERANCE = 0.0075
"""Share of the shape's size within which a point counts as matched."""


def likeness(shape: np.ndarray, system: Iterated) -> float:
    """Score how well an attractor matches a shape, as sets and whatever their density.

    Args:
        shape: Booleans (H, W), not all false.
        system: A plane system in the frame of that picture.

    Returns:
        The F-score from 0 to 1. A point is matched within `TOLERANCE`, or at least a pixel.
    """
    height, width = shape.shape
    side = max(height, width)
    rows, columns = np.nonzero(shape)
    given = np.column_stack([2 * columns + 1 - width, height - 2 * rows - 1]) / side
    reach = max(TOLERANCE * np.ptp(given, axis=0).max(), 2 / side)
    given = _thinned(given, reach)
    drawn = _thinned(system.points(300_000, np.random.default_rng(0)), reach)
    recall = _share_near(given, drawn, reach)
    precision = _share_near(drawn, given, reach)
    return float(2 * recall * precision / max(recall + precision, 1e-9))


def _thinned(points: np.ndarray, reach: float) -> np.ndarray:
    """Keep one of `points` (P, 2) in each cell of a grid that has four cells to a `reach`."""
    cells = np.floor(points * 4 / reach) @ [1, 1e6]
    _, firsts = np.unique(cells, return_index=True)
    return points[firsts]


def _share_near(points: np.ndarray, others: np.ndarray, reach: float) -> float:
    """Return the share of `points` that have one of the `others` within `reach`."""
    distances, _ = KDTree(others).query(points, distance_upper_bound=reach)
    return np.mean(distances < reach)


def streakiness(system: Iterated, zoom: float = 64) -> float:
    """Measure how far a zoom draws an attractor out into streaks.

    Args:
        system: A system of maps in the plane.
        zoom: The copies that fill a view at this zoom are measured.

    Returns:
        Their median ratio of length to width. It is 1 for similitudes.
    """
    rng = np.random.default_rng(0)
    copies = np.tile(np.eye(2), (2000, 1, 1))
    areas = np.abs(np.linalg.det(system.matrices)) + 1e-9
    for _ in range(300):
        large = np.linalg.norm(copies, 2, axis=(1, 2)) > 1 / zoom
        if not large.any():
            break
        chosen = rng.choice(len(areas), large.sum(), p=areas / areas.sum())
        copies[large] @= system.matrices[chosen]
    lengths, widths = np.linalg.svd(copies, compute_uv=False).T
    return float(np.median(lengths / np.maximum(widths, 1e-12)))
