"""A quick grey picture of an attractor for training."""

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.render.binning import allocate_runs, bin_orbit, bin_runs, short_orbit
from fractal_lab.render.pieces import split_evenly

_POOL = 4096
_LEAST_IN_VIEW = 0.25


@kernel
def count_points(
    maps: np.ndarray,  # (N, 2, 3)
    probabilities: np.ndarray,  # (N,)
    warm_up: int,
    points: int,
    windows: np.ndarray,  # (_, 4): width, height and the centre's shift, in bounding boxes
    flips: int,
    size: int,
    seed: np.uint32,
) -> np.ndarray:
    """Points per pixel, uint32 (size + 2, size + 2); the rim takes those out of view.

    The first of `windows` that shows a quarter of the points is used, or else the bounding box.
    The three bits of `flips` mirror x, mirror y and swap the two.
    """
    pool = short_orbit(maps, probabilities, warm_up, max(min(_POOL, points), points // 100), seed)
    pieces, shares = split_evenly(maps, probabilities, 0.75 * pool.shape[1] / points)
    counts = np.zeros((size + 2, size + 2), np.uint32)
    runs = allocate_runs(shares, points, pool.shape[1], np.uint32(~seed))
    bin_runs(pieces, runs, pool, _view(pool, windows, flips, size), counts)
    return counts


def count_orbit(points: np.ndarray, windows: np.ndarray, flips: int, size: int) -> np.ndarray:
    """As `count_points`, for `points` (2, P) that are already made."""
    pool = (points - points[:, :1]).astype(np.float32)
    counts = np.zeros((size + 2, size + 2), np.uint32)
    bin_orbit(pool, _view(np.ascontiguousarray(pool[:, :_POOL]), windows, flips, size), counts)
    return counts


@kernel
def _view(pool: np.ndarray, windows: np.ndarray, flips: int, size: int) -> np.ndarray:
    """(2, 3): from the plane to columns and rows."""
    xs, ys = pool[0], pool[1]
    left, right, bottom, top = xs[0], xs[0], ys[0], ys[0]
    for i in range(len(xs)):
        left, right = min(left, xs[i]), max(right, xs[i])
        bottom, top = min(bottom, ys[i]), max(top, ys[i])
    least = max(1e-3 * max(right - left, top - bottom), 1e-12)
    # The pool is too small to reach the rarest tips.
    width, height = 1.06 * max(right - left, least), 1.06 * max(top - bottom, least)
    x, y = (left + right) / 2, (bottom + top) / 2
    for k in range(len(windows)):
        half_x, half_y = (
            np.float32(width * windows[k, 0] / 2),
            np.float32(height * windows[k, 1] / 2),
        )
        at_x, at_y = np.float32(x + width * windows[k, 2]), np.float32(y + height * windows[k, 3])
        seen = 0
        for i in range(len(xs)):
            seen += (abs(xs[i] - at_x) < half_x) & (abs(ys[i] - at_y) < half_y)
        if seen >= _LEAST_IN_VIEW * len(xs):
            width, height, x, y = 2 * float(half_x), 2 * float(half_y), at_x, at_y
            break
    view, across, down = np.zeros((2, 3)), flips >> 2 & 1, 1 - (flips >> 2 & 1)
    view[across, 0] = size / width * (-1 if flips & 1 else 1)
    view[down, 1] = size / height * (1 if flips & 2 else -1)
    view[across, 2] = size / 2 + 1 - view[across, 0] * x
    view[down, 2] = size / 2 + 1 - view[down, 1] * y
    return view


@kernel
def to_levels(counts: np.ndarray, patch: int) -> np.ndarray:
    """Uint8 (size, size) from `count_points`: 0 where nothing is, and up to 255 by density.

    Each point is stamped with the 3 x 3 pattern whose nine bits are `patch`. Stamping the counts
    once is the same as stamping every point. The rim of `counts` is cleared.
    """
    size = len(counts) - 2
    counts[0], counts[-1], counts[:, 0], counts[:, -1] = 0, 0, 0, 0
    # As one long row, so that a loop runs once and not once a row. The rim keeps the rows apart.
    width, flat = size + 2, counts.ravel()
    stamped, peak = np.zeros(size * width - 2, np.uint32), np.uint32(1)
    for bit in range(9):
        if patch >> bit & 1:
            source = flat[(2 - bit // 3) * width + 2 - bit % 3 :]
            for i in range(len(stamped)):
                stamped[i] += source[i]
    for row in range(1, size):
        stamped[row * width - 2] = stamped[row * width - 1] = 0
    for i in range(len(stamped)):
        peak = max(peak, stamped[i])
    levels, scale = np.empty((size, size), np.uint8), np.float32(254.5 / peak)
    for row in range(size):
        first = np.uint64(row * width)
        for i in range(size):
            count = np.float32(np.int32(stamped[first + np.uint64(i)]))
            levels[row, i] = np.int32(np.ceil(count * scale))
    return levels
