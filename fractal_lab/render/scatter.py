"""Graham's two-tone pictures: one dot a point, in the fixed window [-1, 1] squared."""

import numpy as np

from fractal_lab.compiled import clamp, draw_seed, kernel
from fractal_lab.render.density import LANES, advance

_DISCARDED = 100
_SLACK = 1e-6
"""A point at 1 but for rounding is inside."""


def shrink_to_fit(
    maps: np.ndarray, size: int, points: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The maps (N, 2, 3) with their offsets scaled as in section 3.2, and their picture.

    While a run of `points` leaves the window, the offsets are divided by its largest coordinate and
    a new run is made. The picture, booleans (size, size), is that of the run that fitted.
    """
    maps, canvas = maps.copy(), np.zeros((size, size), bool)
    while True:
        reach = _run(maps, points, draw_seed(rng), canvas)
        if reach <= 1 + _SLACK:
            return maps, canvas
        maps[:, :, 2] /= reach
        canvas[:] = False


def scatter(maps: np.ndarray, size: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Booleans (size, size): `points` of the attractor of `maps` (N, 2, 3), which may overflow."""
    canvas = np.zeros((size, size), bool)
    _run(maps, points, draw_seed(rng), canvas, True)
    return canvas


@kernel
def _run(
    maps: np.ndarray, points: int, seed: np.uint32, canvas: np.ndarray, crop: bool = False
) -> float:
    """The largest coordinate. Without `crop`, drawing stops once a point has left the window."""
    real, size = np.float32, len(canvas)
    table = maps.astype(real).reshape(-1, 6)
    edges = (np.arange(1, len(maps) + 1) * ((1 << 30) / len(maps))).astype(np.int32)
    state, draws = np.zeros((5, LANES), real), np.empty(LANES, np.int32)
    xs, ys, reaches = state[0], state[1], state[4]
    places, flat = np.empty(LANES, np.uint32), canvas.ravel()
    half, last, drawing = real(size / 2), real(size - 1), True
    for step in range(-_DISCARDED, -(-points // LANES)):
        advance(table, edges, np.uint32(seed + step * LANES), state, draws)
        if step < 0:
            continue
        lanes = min(LANES, points - step * LANES)
        for i in range(lanes):
            far = abs(xs[i]) if abs(xs[i]) > abs(ys[i]) else abs(ys[i])
            reaches[i] = far if far > reaches[i] else reaches[i]
        if drawing and not crop and step % 64 == 0:
            drawing = reaches.max() <= 1 + _SLACK
        if not drawing:
            continue
        for i in range(lanes):
            u, v = (
                clamp(half + half * xs[i], real(0), last),
                clamp(half - half * ys[i], real(0), last),
            )
            places[i] = np.int32(v) * np.int32(size) + np.int32(u)
        if crop:
            for i in range(lanes):
                flat[places[i]] |= (abs(xs[i]) <= 1) & (abs(ys[i]) <= 1)
        else:
            for i in range(lanes):
                flat[places[i]] = True
    return reaches.max()
