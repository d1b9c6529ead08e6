"""A quick grey picture of an attractor for training."""

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.render.binning import allocate_runs, bin_orbit, bin_runs, short_orbit
from fractal_lab.render.pieces import split_evenly

_POOL = 4096
"""The number of points of the short orbit from which the view is chosen."""
_LEAST_IN_VIEW = 0.25
_BOX_MARGIN = 1.06
"""The factor on the pool's bounding box, since the pool is too small to reach the rarest tips."""


@kernel
def count_points(
    maps: np.ndarray,
    probabilities: np.ndarray,
    warm_up: int,
    points: int,
    windows: np.ndarray,
    flips: int,
    size: int,
    seed: np.uint32,
) -> np.ndarray:
    """Count the points of an affine system's attractor in each pixel.

    Args:
        maps: Shape (N, 2, 3): each map's matrix, and its offset in the last column.
        probabilities: How often each map is chosen, shape (N,).
        warm_up: The number of steps that the chaos game takes before its first point.
        points: The number of points to count.
        windows: Views to try, shape (K, 4): a width, a height and the shift of the centre, in
            bounding boxes. The first that shows a quarter of the points is used, or else the
            bounding box.
        flips: Three bits, which from the lowest mirror x, mirror y and swap the two.
        size: The side of the picture, in pixels.
        seed: Where the counter of the random numbers starts.

    Returns:
        Uint32 counts (size + 2, size + 2). The rim takes the points that are out of view.
    """
    pool_size = max(min(_POOL, points), points // 100)
    pool = short_orbit(maps, probabilities, warm_up, pool_size, seed)
    pieces, shares = split_evenly(maps, probabilities, 0.75 * pool.shape[1] / points)
    counts = np.zeros((size + 2, size + 2), np.uint32)
    runs = allocate_runs(shares, points, pool.shape[1], np.uint32(~seed))
    bin_runs(pieces, runs, pool, _view(pool, windows, flips, size), counts)
    return counts


def count_orbit(points: np.ndarray, windows: np.ndarray, flips: int, size: int) -> np.ndarray:
    """Count the points of an orbit that is already made in each pixel.

    Args:
        points: Shape (2, P).
        windows: Views to try, shape (K, 4), as for `count_points`.
        flips: Three bits, which from the lowest mirror x, mirror y and swap the two.
        size: The side of the picture, in pixels.

    Returns:
        Uint32 counts (size + 2, size + 2). The rim takes the points that are out of view.
    """
    pool = (points - points[:, :1]).astype(np.float32)
    counts = np.zeros((size + 2, size + 2), np.uint32)
    view = _view(np.ascontiguousarray(pool[:, :_POOL]), windows, flips, size)
    bin_orbit(pool, view, counts)
    return counts


@kernel
def _view(pool: np.ndarray, windows: np.ndarray, flips: int, size: int) -> np.ndarray:
    """Choose a window on the `pool` (2, P), and return its map (2, 3) to columns and rows."""
    xs, ys = pool[0], pool[1]
    left = right = xs[0]
    bottom = top = ys[0]
    for i in range(len(xs)):
        left = min(left, xs[i])
        right = max(right, xs[i])
        bottom = min(bottom, ys[i])
        top = max(top, ys[i])
    least_side = max(1e-3 * max(right - left, top - bottom), 1e-12)
    width = _BOX_MARGIN * max(right - left, least_side)
    height = _BOX_MARGIN * max(top - bottom, least_side)
    x = (left + right) / 2
    y = (bottom + top) / 2

    for k in range(len(windows)):
        half_width = np.float32(width * windows[k, 0] / 2)
        half_height = np.float32(height * windows[k, 1] / 2)
        centre_x = np.float32(x + width * windows[k, 2])
        centre_y = np.float32(y + height * windows[k, 3])
        in_view = 0
        for i in range(len(xs)):
            in_view += (abs(xs[i] - centre_x) < half_width) & (abs(ys[i] - centre_y) < half_height)
        if in_view >= _LEAST_IN_VIEW * len(xs):
            width = 2 * float(half_width)
            height = 2 * float(half_height)
            x = centre_x
            y = centre_y
            break

    across = flips >> 2 & 1
    down = 1 - across
    view = np.zeros((2, 3))
    view[across, 0] = size / width * (-1 if flips & 1 else 1)
    view[down, 1] = size / height * (1 if flips & 2 else -1)
    view[across, 2] = size / 2 + 1 - view[across, 0] * x
    view[down, 2] = size / 2 + 1 - view[down, 1] * y
    return view


@kernel
def to_levels(counts: np.ndarray, patch: int) -> np.ndarray:
    """Stamp each point with a 3 x 3 pattern, and scale the density to grey levels.

    Stamping the counts once is the same as stamping every point.

    Args:
        counts: Shape (size + 2, size + 2), from `count_points`. Its rim is cleared in place.
        patch: The pattern, as nine bits in reading order from the lowest.

    Returns:
        Uint8 levels (size, size): 0 where nothing is, and up to 255 by density.
    """
    size = len(counts) - 2
    counts[0] = counts[-1] = 0
    counts[:, 0] = counts[:, -1] = 0

    # As one long row, so that a loop runs once and not once a row. The rim keeps the rows apart.
    width = size + 2
    flat = counts.ravel()
    stamped = np.zeros(size * width - 2, np.uint32)
    for bit in range(9):
        if patch >> bit & 1:
            source = flat[(2 - bit // 3) * width + 2 - bit % 3 :]
            for i in range(len(stamped)):
                stamped[i] += source[i]
    for row in range(1, size):
        stamped[row * width - 2] = stamped[row * width - 1] = 0

    peak = np.uint32(1)
    for i in range(len(stamped)):
        peak = max(peak, stamped[i])
    scale = np.float32(254.5 / peak)
    levels = np.empty((size, size), np.uint8)
    for row in range(size):
        first = np.uint64(row * width)
        for i in range(size):
            count = np.float32(np.int32(stamped[first + np.uint64(i)]))
            levels[row, i] = np.int32(np.ceil(count * scale))
    return levels
