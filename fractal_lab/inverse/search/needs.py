"""Where a code needs one more map, even if that map's own copy is hidden.

A new copy is copied again by every map, and some of those copies lie in the open. So pull the
residual back through the maps: all the visible traces of a missing copy then stack up at its place.
Filling a share a of what is bare at a place and at all its copies lowers the squared error by
2 a (pull) - a^2 (room), and both sums come from one pass.
"""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel
from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.grids import blur
from fractal_lab.systems.affine import determinant_probabilities


@dataclass(frozen=True)
class Tuning:
    sweeps: int = 7
    """Each follows the copies about two generations further."""
    fading: float = 0.9
    """Weight of a generation against the one before."""
    blur: float = 0.7
    """Pixels, on both pictures, since the fitted maps are that far out."""
    noise: float = 0.1
    """Added to the bare share of a pixel to give its variance: a nearly full pixel says most."""
    outside: float = 4.0
    """Room of a pixel off the shape, whose own copies are not followed."""
    least_room: float = 0.02
    """Added to the room, so that a place whose copies are all hidden needs nothing."""
    top_pixels: int = 30
    """This many pixels have the greatest need; fewer could be noise."""
    points: int = 40_000
    """The most of the shape's pixels that make a trial copy."""


TUNING = Tuning()


class Needs:
    """For each of the shape's K pixels, what ink there would bring with all its copies.

    Attributes:
        share: (K,) from 0 to 1, the best a. It is high all over a missing copy.
        wanted: (K,) from 0 to 1, the gain at that a. It is highest on the first of the copies.
    """

    def __init__(self, canvas: Canvas, maps: np.ndarray, drawn: np.ndarray) -> None:
        self.canvas, full = canvas, canvas.values.max()
        seen, drawn = (
            blur(np.minimum(each / full, 1), TUNING.blur) for each in (canvas.image, drawn)
        )
        weight = (1 - drawn) * canvas.known / (1 + TUNING.noise - seen)
        own = np.empty((*drawn.shape, 2), np.float32)
        own[:, :, 0] = weight * (seen - drawn)
        own[:, :, 1] = np.where(canvas.near, weight * (1 - drawn), TUNING.outside * canvas.known)
        odds = (TUNING.fading * determinant_probabilities(maps[:, :, :2])).astype(np.float32)
        self._sums = _pull_back(own, canvas.support, canvas.to_pixels(maps), odds, TUNING.sweeps)
        pull, room = self._sums.reshape(-1, 2)[canvas.support].T
        self.share = np.clip(pull / (room + TUNING.least_room), 0, 1)
        wanted = np.maximum(pull, 0) * self.share
        top = np.sort(wanted)[-min(len(wanted), TUNING.top_pixels)]
        self.wanted = np.minimum(wanted / max(top, 1e-6), 1)

    def ranked(self, maps: np.ndarray) -> np.ndarray:
        """Those of `maps` (M, 2, 3) whose copies gain something, the best first."""
        points = self.canvas.points[:, self.canvas.values > 0.1 * self.canvas.values.max()]
        points = np.ascontiguousarray(points[:, :: 1 + points.shape[1] // TUNING.points], "f4")
        pieces = self.canvas.to_pixels(maps)
        sums = in_threads(lambda piece: _over_copy(points, piece, self._sums), pieces)
        pull, room = np.reshape(sums, (-1, 2)).T
        # A copy is no fainter than the shape, unless it is thinner than a pixel.
        widths = np.linalg.svd(pieces @ self.canvas.frame[:, :2], compute_uv=False)[:, 1]
        faintest = self.canvas.values.mean() / self.canvas.values.max() * np.minimum(widths, 1)
        share = np.clip(pull / (room + TUNING.least_room), faintest, 1)
        gains = share * (2 * pull - share * room)
        order = np.argsort(-gains, kind="stable")
        return maps[order[gains[order] > 0]]


@kernel
def _pull_back(
    own: np.ndarray, support: np.ndarray, maps: np.ndarray, weights: np.ndarray, sweeps: int
) -> np.ndarray:
    """Solve total(z) = own(z) + sum of weight * total(map(z)) on the shape's pixels."""
    side, total = len(own), own.copy()
    base, table, last = own.ravel(), total.ravel(), np.float32(side - 1)
    places = np.empty((len(maps), len(support)), np.uint32)
    for i in range(len(support)):
        x, y = (
            (support[i] % side + 0.5) * (2 / side) - 1,
            1 - (support[i] // side + 0.5) * (2 / side),
        )
        for k in range(len(maps)):
            u = clamp(
                np.float32(maps[k, 0, 0] * x + maps[k, 0, 1] * y + maps[k, 0, 2]),
                np.float32(0),
                last,
            )
            v = clamp(
                np.float32(maps[k, 1, 0] * x + maps[k, 1, 1] * y + maps[k, 1, 2]),
                np.float32(0),
                last,
            )
            places[k, i] = 2 * (np.int32(v) * np.int32(side) + np.int32(u))
    for _ in range(sweeps):
        for i in range(len(support)):
            here = np.uint64(2 * support[i])
            pull, room = base[here], base[here + np.uint64(1)]
            for k in range(len(maps)):
                pull += weights[k] * table[places[k, i]]
                room += weights[k] * table[places[k, i] + np.uint32(1)]
            table[here], table[here + np.uint64(1)] = pull, room
    return total


@kernel
def _over_copy(points: np.ndarray, piece: np.ndarray, sums: np.ndarray) -> tuple[float, float]:
    """Both `sums` (S, S, 2) over the pixels that the copy touches, each counted once."""
    side, table = len(sums), sums.ravel()
    seen, pull, room = np.zeros(side * side // 8 + 1, np.uint8), 0.0, 0.0
    (a, b, e), (c, d, f), last = piece[0], piece[1], np.float32(side - 1)
    for i in range(points.shape[1]):
        u = clamp(a * points[0, i] + b * points[1, i] + e, np.float32(0), last)
        v = clamp(c * points[0, i] + d * points[1, i] + f, np.float32(0), last)
        place = np.int64(np.uint32(np.int32(v) * side + np.int32(u)))
        if not seen[place >> 3] >> (place & 7) & 1:
            seen[place >> 3] |= 1 << (place & 7)
            pull, room = pull + table[2 * place], room + table[2 * place + 1]
    return pull, room
