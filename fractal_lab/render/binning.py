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
    """About `count` points, float32 (2, P), in an order in which neighbours are independent."""
    table = maps.astype(np.float32).ravel()
    edges = (np.cumsum(probabilities)[:-1] * (1 << 30)).astype(np.int32)
    steps, chosen, draws = (
        -(-count // _LANES),
        np.empty(_LANES, np.int32),
        np.empty(_LANES, np.int32),
    )
    pool, now = np.empty((2, _LANES * steps), np.float32), np.empty((2, _LANES), np.float32)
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
            k, x, y = np.int64(np.uint32(chosen[lane])), xs[lane], ys[lane]
            xs[lane] = pool[0, first + np.uint64(lane)] = (
                table[k] * x + table[k + 1] * y + table[k + 2]
            )
            ys[lane] = pool[1, first + np.uint64(lane)] = (
                table[k + 3] * x + table[k + 4] * y + table[k + 5]
            )
    return pool


@kernel
def _fixed_point(maps: np.ndarray) -> tuple[float, float]:
    """That of the map that shrinks most. It lies on the attractor, so no stray is ever drawn."""
    best, least = 0, np.inf
    for k in range(len(maps)):
        norm = maps[k, 0, 0] ** 2 + maps[k, 0, 1] ** 2 + maps[k, 1, 0] ** 2 + maps[k, 1, 1] ** 2
        if norm < least:
            best, least = k, norm
    (a, b, e), (c, d, f) = maps[best, 0], maps[best, 1]
    det = (1 - a) * (1 - d) - b * c
    if abs(det) < 1e-6:
        return 0.0, 0.0
    return ((1 - d) * e + b * f) / det, (c * e + (1 - a) * f) / det


@kernel
def allocate_runs(shares: np.ndarray, points: int, pool_size: int, seed: np.uint32) -> np.ndarray:
    """Runs (R, 3) of piece, first point of the pool and length, which add up to `points`."""
    longest = min(_BLOCK, pool_size)
    runs, used = np.empty((len(shares) + points // longest + 1, 3), np.int64), 0
    total, given, whole = scramble(seed) / 2.0**32, 0, pool_size // longest
    for piece in range(len(shares)):
        total += shares[piece] * points
        due = (points if piece == len(shares) - 1 else min(int(total), points)) - given
        # Whole strides from a random start, so that no piece takes a point twice before it must.
        turn = scramble(np.uint32(seed + piece + 1))
        shift, given = (
            np.int64(turn) % (pool_size - longest * (whole - 1) - min(due, longest) + 1),
            given + due,
        )
        for done in range(0, due, longest):
            first = shift + ((turn >> 16) + done // longest) % whole * longest
            runs[used, 0], runs[used, 1], runs[used, 2] = piece, first, min(longest, due - done)
            used += 1
    return runs[:used]


@kernel
def bin_runs(
    pieces: np.ndarray,  # (K, 2, 3)
    runs: np.ndarray,
    pool: np.ndarray,
    view: np.ndarray,  # (2, 3), onto the canvas's columns and rows
    canvas: np.ndarray,  # square, with a rim of one pixel that takes the points out of view
) -> None:
    """Add each point to its pixel of a canvas of counts, or set it in one of booleans."""
    real, places, flat = np.float32, np.empty(_BLOCK, np.uint32), canvas.ravel()
    last, width = real(len(canvas) - 1), np.int32(len(canvas))
    for run in range(len(runs)):
        k, first, count = runs[run, 0], np.uint64(runs[run, 1]), runs[run, 2]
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
    """`bin_runs` each point of the pool once, as it is."""
    firsts = np.arange(0, pool.shape[1], _BLOCK)
    runs = np.column_stack([0 * firsts, firsts, np.minimum(_BLOCK, pool.shape[1] - firsts)])
    bin_runs(np.eye(2, 3)[None], runs, pool, view, canvas)
