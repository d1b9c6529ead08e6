"""Where a code needs one more map, even if that map's own copy is hidden.

A new copy is copied again by every map, and some of those copies lie in the open. So pull the
residual back through the maps: all the visible traces of a missing copy then stack up at its place,
and every place whose copies would fall outside the shape is ruled out.
"""

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel
from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.grids import blur
from fractal_lab.systems.affine import determinant_probabilities

_SWEEPS = 7


class Needs:
    """For each of the shape's K pixels, what a point there would bring with all its copies.

    Attributes:
        wanted: (K,) from 0 to 1, high where such a point lights what is missing and nothing else.
        allowed: (K,) from 0 to 1, low where its copies leave the shape.
    """

    def __init__(self, canvas: Canvas, maps: np.ndarray, drawn: np.ndarray) -> None:
        self.canvas = canvas
        # Two channels: the gain of lighting a pixel, and whether it lies outside.
        own = np.empty((*drawn.shape, 2), np.float32)
        own[:, :, 0] = blur(canvas.image - drawn, 0.7) * (1 - drawn / canvas.values.max())
        own[:, :, 1] = ~canvas.near
        weights = determinant_probabilities(maps[:, :, :2]) ** 0.75
        weights = (0.95 * weights / weights.sum()).astype(np.float32)
        total = _pull_back(own, canvas.support, canvas.to_pixels(maps), weights)
        gain, spill = total.reshape(-1, 2)[canvas.support].T
        self.allowed = np.exp(-spill / 0.06)
        wanted = np.maximum(gain, 0) * self.allowed
        top = np.partition(wanted, -min(len(wanted), 30))[-min(len(wanted), 30)]
        self.wanted = np.minimum(wanted / max(top, 1e-6), 1)
        self._value = total[:, :, 0] - 0.5 * total[:, :, 1]

    def gains(self, maps: np.ndarray) -> np.ndarray:
        """(M,): a first-order estimate of what each of `maps` (M, 2, 3) would gain."""
        points = self.canvas.points[:, self.canvas.values > 0.1 * self.canvas.values.max()]
        points = np.ascontiguousarray(points[:, :: 1 + points.shape[1] // 40_000], np.float32)
        pieces = self.canvas.to_pixels(maps)
        return np.array(in_threads(lambda piece: _gain(points, piece, self._value), pieces))


@kernel
def _pull_back(
    own: np.ndarray, support: np.ndarray, maps: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Solve total(z) = own(z) + sum of weight * total(map(z)) on the shape's pixels, by sweeps."""
    side, total = len(own), own.copy()
    base, table, last = own.ravel(), total.ravel(), np.float32(side - 1)
    xs = ((support % side + 0.5) * (2 / side) - 1).astype(np.float32)
    ys = (1 - (support // side + 0.5) * (2 / side)).astype(np.float32)
    places = np.empty((len(maps), len(support)), np.uint32)
    for k in range(len(maps)):
        (a, b, e), (c, d, f) = maps[k, 0], maps[k, 1]
        for i in range(len(support)):
            u = clamp(a * xs[i] + b * ys[i] + e, np.float32(0), last)
            v = clamp(c * xs[i] + d * ys[i] + f, np.float32(0), last)
            places[k, i] = 2 * (np.int32(v) * np.int32(side) + np.int32(u))
    for _ in range(_SWEEPS):
        for i in range(len(support)):
            here = np.uint64(2 * support[i])
            gain, spill = base[here], base[here + np.uint64(1)]
            for k in range(len(maps)):
                gain += weights[k] * table[places[k, i]]
                spill += weights[k] * table[places[k, i] + np.uint32(1)]
            table[here], table[here + np.uint64(1)] = gain, spill
    return total


@kernel
def _gain(points: np.ndarray, piece: np.ndarray, value: np.ndarray) -> float:
    """The sum of `value` over the pixels that the copy touches, each counted once."""
    side, table = len(value), value.ravel()
    seen, total, last = np.zeros(side * side // 8 + 1, np.uint8), 0.0, np.float32(side - 1)
    (a, b, e), (c, d, f) = piece[0], piece[1]
    for i in range(points.shape[1]):
        u = clamp(a * points[0, i] + b * points[1, i] + e, np.float32(0), last)
        v = clamp(c * points[0, i] + d * points[1, i] + f, np.float32(0), last)
        place = np.int64(np.uint32(np.int32(v) * side + np.int32(u)))
        fresh = ~seen[place >> 3] >> (place & 7) & 1
        seen[place >> 3] |= 1 << (place & 7)
        total += table[place] * fresh
    return total
