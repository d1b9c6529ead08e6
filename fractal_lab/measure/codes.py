"""Comparing codes coefficient by coefficient, as in chapter 6 of Graham's thesis.

A code here is (N, 2, 3), or a batch of them.
"""

import numpy as np

TOLERANCES = (0.1, 0.2, 0.3, 0.4, 0.5)


def in_order(maps: np.ndarray) -> np.ndarray:
    """Return `maps` (..., N, 2, 3) sorted by their first coefficient, and then by their second."""
    order = np.lexsort((maps[..., 0, 1], maps[..., 0, 0]))
    return np.take_along_axis(maps, order[..., None, None], axis=-3)


def share_within(found: np.ndarray, truth: np.ndarray, tolerance: float) -> float:
    """Return the share of `found` coefficients within `tolerance` of `truth`, both in order."""
    return float(np.mean(np.abs(in_order(found) - in_order(truth)) <= tolerance))


def contractive(maps: np.ndarray) -> np.ndarray:
    """Return booleans (..., N): whether each of `maps` (..., N, 2, 3) shrinks every distance."""
    squares = maps[..., :2] ** 2
    det = maps[..., 0, 0] * maps[..., 1, 1] - maps[..., 0, 1] * maps[..., 1, 0]
    total = squares.sum(axis=(-1, -2))
    return (total < 2) & (total - det**2 < 1)
