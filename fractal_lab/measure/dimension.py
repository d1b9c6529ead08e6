"""Fractal dimensions by counting pixels and boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fractal_lab.errors import InputError

_FEWEST_BOXES, _SIZES = 24, 13
_LEAST_PIXELS = 2
_LEAST_POINTS = 8
"""In an average box; with fewer, boxes that the sample happens to miss flatten the slope."""


class BoxCounts(NamedTuple):
    dimension: float
    across: np.ndarray  # boxes along the longer side of the shape
    counts: np.ndarray  # boxes that it touches


def pixel_dimension(lit: np.ndarray) -> float:
    """Graham's estimate for booleans (H, W): log(lit pixels) / log(longer side)."""
    return float(np.log(np.count_nonzero(lit) or 1) / np.log(max(*lit.shape, 2)))


def box_dimension(lit: np.ndarray) -> BoxCounts:
    """The slope of log(boxes touched) over log(boxes across), for booleans (H, W).

    The grids run from 24 boxes across the shape down to boxes of 2 pixels. Each count is the mean
    over four grids, half a box apart, since one grid may happen to suit the shape.
    """
    rows, columns = (np.flatnonzero(lit.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        raise InputError("An empty picture has no dimension.")
    shape = lit[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    side = max(shape.shape)

    def touched(across: int) -> float:
        lines = [
            ((np.arange(across + 1) - shift) * side / across).astype(int) for shift in (0, 0.5)
        ]
        tops, lefts = ([np.unique(c[c < n].clip(0)) for c in lines] for n in shape.shape)
        strips = [np.logical_or.reduceat(shape, cuts, axis=0) for cuts in tops]
        return sum(np.logical_or.reduceat(s, c, axis=1).sum() for s in strips for c in lefts) / 4

    grids = _grids(min(side, max(side // _LEAST_PIXELS, 4)))
    return _fitted(grids, [touched(across) for across in grids])


def cloud_box_dimension(points: np.ndarray) -> BoxCounts:
    """As `box_dimension`, for `points` (N, D), in shifted grids that they still fill well."""
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    rng = np.random.default_rng(0)
    spread = rng.integers(1 << 62, size=points.shape[1]) * 2 + 1

    def touched(across: int) -> int:
        keys = np.sort((unit * across + rng.random(points.shape[1])).astype(np.int64) @ spread)
        return 1 + int(np.count_nonzero(np.diff(keys)))

    finest = 4
    while finest < 1 << 14 and touched(2 * finest) * _LEAST_POINTS < len(points):
        finest *= 2
    grids = _grids(finest)
    return _fitted(grids, [touched(across) for across in grids])


def _grids(finest: int) -> np.ndarray:
    coarsest = np.clip(finest // 8, 1, _FEWEST_BOXES)
    return np.unique(np.round(np.geomspace(coarsest, finest, _SIZES)).astype(int))


def _fitted(across: np.ndarray, counts: Sequence[float]) -> BoxCounts:
    slope = np.polyfit(np.log(across), np.log(counts), 1)[0] if len(across) > 1 else 0.0
    return BoxCounts(max(float(slope), 0.0), across, np.array(counts))
