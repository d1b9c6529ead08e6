"""Many points quickly, from a short chaos game sent through compositions of the maps.

Every point has the distribution of a chaos-game point, but a whole run of them shares its last
maps. So the hot loop picks nothing and vectorizes. All of it is kernels, with no Python between.

This stands beside `systems.orbit` and `render.batches` because every training image and database
record of a seed follows from its random numbers, and stopped runs must go on with the same ones.
"""

import numpy as np

from fractal_lab.compiled import clamp, kernel, scramble

_LANES = 32
_BLOCK = 512


@kernel
def short_orbit(
    maps: np.ndarray, probabilities: np.ndarray, warm_up: int, count: int, seed: np.uint32
) -> np.ndarray:
    """Play a short chaos game in the plane.

    Args:
        maps: Each matrix with its offset as a last column, of shape (N, 2, 3).
        probabilities: Shape (N,), summing to 1.
        warm_up: The steps that are discarded first.
        count: How many points to make. It is rounded up to a multiple of 32.
        seed: The same seed gives the same points.

    Returns:
        Float32 points (2, P), in an order in which neighbours are independent.
    """
    table = maps.astype(np.float32).ravel()
    edges = (np.cumsum(probabilities)[:-1] * (1 << 30)).astype(np.int32)
    steps = -(-count // _LANES)
    chosen = np.empty(_LANES, np.int32)
    draws = np.empty(_LANES, np.int32)
    pool = np.empty((2, _LANES * steps), np.float32)
    now = np.empty((2, _LANES), np.float32)
    xs, ys = now[0], now[1]
    xs[:], ys[:] = _fixed_point(maps)
    for step in range(-warm_up, steps):
        for lane in range(_LANES):
            draws[lane] = scramble(np.uint32(seed + step * _LANES + lane)) >> np.uint32(2)
            chosen[lane] = 0
        for edge in edges:
            for lane in range(_LANES):
                chosen[lane] += 6 * (draws[lane] >= edge)
        first = np.uint64(max(step, 0) * _LANES)
        for lane in range(_LANES):
            k = np.int64(np.uint32(chosen[lane]))
            x = xs[lane]
            y = ys[lane]
            place = first + np.uint64(lane)
            xs[lane] = pool[0, place] = table[k] * x + table[k + 1] * y + table[k + 2]
            ys[lane] = pool[1, place] = table[k + 3] * x + table[k + 4] * y + table[k + 5]
    return pool


@kernel
def _fixed_point(maps: np.ndarray) -> tuple[float, float]:
    """Return the fixed point of the map that shrinks most: on the attractor, so never a stray."""
    best = 0
    least = np.inf
    for k in range(len(maps)):
        norm = maps[k, 0, 0] ** 2 + maps[k, 0, 1] ** 2 + maps[k, 1, 0] ** 2 + maps[k, 1, 1] ** 2
        if norm < least:
            best = k
            least = norm
    a, b, e = maps[best, 0]
    c, d, f = maps[best, 1]
    det = (1 - a) * (1 - d) - b * c
    if abs(det) < 1e-6:
        return 0.0, 0.0
    return ((1 - d) * e + b * f) / det, (c * e + (1 - a) * f) / det


@kernel
def allocate_runs(shares: np.ndarray, points: int, pool_size: int, seed: np.uint32) -> np.ndarray:
    """Share a number of points among pieces, as runs of a pool.

    Args:
        shares: The share of each piece, of shape (K,), summing to 1.
        points: The total length of the runs.
        pool_size: The number of points in the pool.
        seed: The same seed gives the same runs.

    Returns:
        Shape (R, 3): each run's piece, its first point in the pool, and its length.
    """
    longest = min(_BLOCK, pool_size)
    runs = np.empty((len(shares) + points // longest + 1, 3), np.int64)
    used = 0
    total = scramble(seed) / 2.0**32
    given = 0
    strides = pool_size // longest
    for piece in range(len(shares)):
        total += shares[piece] * points
        reached = points if piece == len(shares) - 1 else min(int(total), points)
        due = reached - given
        given = reached
        # Whole strides from a random start, so that no piece takes a point twice before it must.
        bits = scramble(np.uint32(seed + piece + 1))
        slack = pool_size - longest * (strides - 1) - min(due, longest)
        shift = np.int64(bits) % (slack + 1)
        for done in range(0, due, longest):
            first = shift + ((bits >> 16) + done // longest) % strides * longest
            runs[used, 0] = piece
            runs[used, 1] = first
            runs[used, 2] = min(longest, due - done)
            used += 1
    return runs[:used]


@kernel
def bin_runs(
    pieces: np.ndarray,
    runs: np.ndarray,
    pool: np.ndarray,
    view: np.ndarray,
    canvas: np.ndarray,
) -> None:
    """Add each point of the runs to its pixel of a canvas.

    Args:
        pieces: Affine maps (K, 2, 3), each from the attractor onto one of its copies.
        runs: What `allocate_runs` returns.
        pool: Float32 points (2, P) of the attractor.
        view: The affine map (2, 3) onto the canvas's columns and rows.
        canvas: A square of counts or of booleans, which is changed in place. Its rim of one pixel
            takes the points that are out of view.
    """
    real = np.float32
    places = np.empty(_BLOCK, np.uint32)
    flat = canvas.ravel()
    last = real(len(canvas) - 1)
    width = np.int32(len(canvas))
    for run in range(len(runs)):
        k = runs[run, 0]
        first = np.uint64(runs[run, 1])
        count = runs[run, 2]
        a = real(view[0, 0] * pieces[k, 0, 0] + view[0, 1] * pieces[k, 1, 0])
        b = real(view[0, 0] * pieces[k, 0, 1] + view[0, 1] * pieces[k, 1, 1])
        e = real(view[0, 0] * pieces[k, 0, 2] + view[0, 1] * pieces[k, 1, 2] + view[0, 2])
        c = real(view[1, 0] * pieces[k, 0, 0] + view[1, 1] * pieces[k, 1, 0])
        d = real(view[1, 0] * pieces[k, 0, 1] + view[1, 1] * pieces[k, 1, 1])
        f = real(view[1, 0] * pieces[k, 0, 2] + view[1, 1] * pieces[k, 1, 2] + view[1, 2])
        for i in range(count):
            x, y = pool[0, first + np.uint64(i)], pool[1, first + np.uint64(i)]
            u, v = clamp(a * x + b * y + e, real(0), last), clamp(c * x + d * y + f, real(0), last)
            places[i] = np.int32(v) * width + np.int32(u)
        if canvas.itemsize == 1:
            for i in range(count):
                flat[places[i]] = 1
        else:
            for i in range(count):
                flat[places[i]] += 1


def bin_orbit(pool: np.ndarray, view: np.ndarray, canvas: np.ndarray) -> None:
    """Add each point of a `pool` once to a `canvas`, through a `view`, as `bin_runs` does."""
    firsts = np.arange(0, pool.shape[1], _BLOCK)
    runs = np.column_stack([0 * firsts, firsts, np.minimum(_BLOCK, pool.shape[1] - firsts)])
    bin_runs(np.eye(2, 3)[None], runs, pool, view, canvas)
