"""A quick grey picture of an attractor for training: points binned as they are made."""

import numpy as np

from fractal_lab.compiled import clamp, kernel, scramble

LANES = 128
_PILOT_STEPS = 24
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
    real = np.float32
    table = maps.astype(real).reshape(-1, 6)
    edges = (np.cumsum(probabilities) * (1 << 30)).astype(np.int32)
    state = np.zeros((4, LANES), real)
    xs, ys, draws = state[0], state[1], np.empty(LANES, np.int32)
    xs[:], ys[:] = _fixed_point(maps)
    pilot = np.empty((2, _PILOT_STEPS, LANES), real)
    for step in range(-warm_up, _PILOT_STEPS):
        advance(table, edges, np.uint32(seed + step * LANES), state, draws)
        for lane in range(LANES):
            pilot[0, max(step, 0), lane], pilot[1, max(step, 0), lane] = xs[lane], ys[lane]
    gain_x, bias_x, gain_y, bias_y = _frame(pilot.reshape(2, -1), windows, flips, size)
    across, down = (
        (np.int32(size + 2), np.int32(1)) if flips & 4 else (np.int32(1), np.int32(size + 2))
    )
    counts, places = np.zeros((size + 2) ** 2, np.uint32), np.empty(LANES, np.uint32)
    for step in range(-(-points // LANES)):
        advance(table, edges, np.uint32(seed + (step + _PILOT_STEPS) * LANES), state, draws)
        for lane in range(LANES):
            u = clamp(gain_x * xs[lane] + bias_x, real(0), real(size + 1))
            v = clamp(gain_y * ys[lane] + bias_y, real(0), real(size + 1))
            places[lane] = np.int32(u) * across + np.int32(v) * down
        for lane in range(min(LANES, points - step * LANES)):
            counts[places[lane]] += np.uint32(1)
    return counts.reshape(size + 2, size + 2)


@kernel
def advance(
    table: np.ndarray, edges: np.ndarray, counter: np.uint32, state: np.ndarray, draws: np.ndarray
) -> None:
    """One step of every lane. Each map is applied to all and selected, since a gather is slower."""
    xs, ys, old_xs, old_ys = state[0], state[1], state[2], state[3]
    a, b, e, c, d, f = table[0]
    for lane in range(LANES):
        draws[lane] = scramble(np.uint32(counter + lane)) >> np.uint32(2)
        x, y = xs[lane], ys[lane]
        old_xs[lane], old_ys[lane] = x, y
        xs[lane], ys[lane] = a * x + b * y + e, c * x + d * y + f
    for k in range(1, len(table)):
        (a, b, e, c, d, f), edge = table[k], edges[k - 1]
        for lane in range(LANES):
            x, y, mine = old_xs[lane], old_ys[lane], draws[lane] >= edge
            kept_x, kept_y = xs[lane], ys[lane]
            # Written as arithmetic: a conditional store would become a slow masked one.
            weight = np.float32(1) if mine else np.float32(0)
            xs[lane] = kept_x + weight * (a * x + b * y + e - kept_x)
            ys[lane] = kept_y + weight * (c * x + d * y + f - kept_y)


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
def _frame(pilot: np.ndarray, windows: np.ndarray, flips: int, size: int) -> np.ndarray:
    """Gain and bias from x to columns, and from y to rows."""
    middle, extent = np.empty(2, np.float32), np.empty(2, np.float32)
    for axis in range(2):
        low = high = pilot[axis, 0]
        for value in pilot[axis]:
            low, high = min(low, value), max(high, value)
        # The pilot is too short to reach the rarest tips.
        middle[axis], extent[axis] = (low + high) / 2, 1.06 * (high - low)
    least = max(1e-3 * max(extent[0], extent[1]), 1e-12)
    span_x, span_y = max(extent[0], least), max(extent[1], least)
    width, height, x, y = span_x, span_y, middle[0], middle[1]
    for window in windows:
        half_x, half_y = np.float32(span_x * window[0] / 2), np.float32(span_y * window[1] / 2)
        at_x, at_y = (
            np.float32(middle[0] + span_x * window[2]),
            np.float32(middle[1] + span_y * window[3]),
        )
        seen = 0
        for i in range(pilot.shape[1]):
            seen += (abs(pilot[0, i] - at_x) < half_x) & (abs(pilot[1, i] - at_y) < half_y)
        if seen >= _LEAST_IN_VIEW * pilot.shape[1]:
            width, height, x, y = 2 * half_x, 2 * half_y, at_x, at_y
            break
    gain_x, gain_y = (
        size / width * (-1 if flips & 1 else 1),
        size / height * (1 if flips & 2 else -1),
    )
    centre = size / 2 + 1
    return np.array([gain_x, centre - gain_x * x, gain_y, centre - gain_y * y], np.float32)


@kernel
def to_levels(counts: np.ndarray, patch: int) -> np.ndarray:
    """Uint8 (size, size) from `count_points`: 0 where nothing is, and up to 255 by density.

    Each point is stamped with the 3 x 3 pattern whose nine bits are `patch`. Stamping the counts
    once is the same as stamping every point. The rim of `counts` is cleared.
    """
    size = len(counts) - 2
    counts[0], counts[-1], counts[:, 0], counts[:, -1] = 0, 0, 0, 0
    stamped, peak = np.zeros((size, size), np.int32), np.int32(1)
    for row in range(size):
        out = stamped[row]
        for bit in range(9):
            if patch >> bit & 1:
                source = counts[row + 2 - bit // 3, 2 - bit % 3 :]
                for i in range(size):
                    out[i] += source[i]
        for i in range(size):
            peak = max(peak, out[i])
    levels, flat, scale = np.empty(size * size, np.uint8), stamped.ravel(), np.float32(254.5 / peak)
    for i in range(len(flat)):
        levels[i] = np.int32(np.ceil(np.float32(flat[i]) * scale))
    return levels.reshape(size, size)
