"""Gauss-Newton steps that move a code's attractor onto the picture.

The residual comes from a true drawing, so the optimum has no bias from a smooth stand-in. The
Jacobian is that of optical flow: a pixel changes by its slope times the motion of the points near
it, and a point's motion follows from the last few maps that it went through.
"""

import numpy as np

from fractal_lab.compiled import draw_seed, in_threads, kernel, scramble, spans
from fractal_lab.inverse.grids import with_slopes
from fractal_lab.inverse.judge import Brush, Code, Judge
from fractal_lab.inverse.search.poses import MOST_STRETCH
from fractal_lab.systems.orbit import TABLE_BITS, choice_table

_PAST = 64
"""Steps of a point's history that can count."""
_MOST_ENTRIES = 30_000_000
"""Of the Jacobian, which would otherwise grow with the square of the number of maps."""
_COLUMNS = 7
"""A map's six coefficients and the log of its probability."""


def settle(
    judge: Judge,
    code: Code,
    brush: Brush,
    level: int,
    steps: int,
    rng: np.random.Generator,
    enough: float = 0.02,
    patience: int = 2,
    free_odds: bool = False,
) -> tuple[Code, float]:
    """The best code of up to `steps` steps at one level, and its error there.

    It stops when `patience` steps in a row gain less than the share `enough`. Probabilities keep to
    the brush's rule unless `free_odds` is set.
    """
    best, least, idle = code, np.inf, 0
    velocity = np.zeros((len(code), _COLUMNS))
    for step in range(steps + 1):
        drawn = judge.softened(code, brush, level)
        error = judge.error(drawn, level)
        idle = 0 if error < least * (1 - enough) else idle + 1
        if error < least:
            best, least = code, error
        else:
            velocity[:] = 0
        if idle == patience or step == steps or not drawn.any():
            break
        move = _move(judge, code, brush, drawn, level, rng, free_odds)
        velocity = move + 0.5 * velocity
        maps = code.maps + velocity[:, :6].reshape(-1, 2, 3)
        code = Code(contracted(maps), code.bias + velocity[:, 6])
    return best, least


def contracted(maps: np.ndarray, limits: tuple[float, float] = (MOST_STRETCH, 0.98)) -> np.ndarray:
    """The `maps` (N, 2, 3) with their singular values held to `limits`."""
    left, values, right = np.linalg.svd(maps[:, :, :2])
    values = np.minimum(values, limits)
    return np.concatenate([left * values[:, None] @ right, maps[:, :, 2:]], axis=2)


def _move(
    judge: Judge,
    code: Code,
    brush: Brush,
    drawn: np.ndarray,
    level: int,
    rng: np.random.Generator,
    free_odds: bool,
) -> np.ndarray:
    """One damped step (N, 7)."""
    target, count = judge.targets[level], len(code)
    # The mean of both pictures' slopes makes the step right to second order.
    slopes = with_slopes(np.float32(0.5) * (drawn + target))
    budget = max(6000, 1500 * count) * (2 if brush.samples > 2 else 1)
    budget = min(budget, _MOST_ENTRIES // (count * _COLUMNS))
    slots, pixels = _steep_pixels(slopes, budget, draw_seed(rng))
    rows = np.zeros((len(pixels), count * _COLUMNS), np.float32)
    # Flatter odds reach the faint parts, where edges count as much as elsewhere.
    probabilities = brush.probabilities(code)
    walked = probabilities if free_odds else probabilities**0.75
    hits = _fill_rows(
        code.maps.reshape(-1, 6), choice_table(walked), draw_seed(rng), slots, slopes,
        min(4, 1 << level), 80_000 if level else 150_000, rows,
    )  # fmt: skip
    rows = rows[hits > 0].reshape(-1, count, _COLUMNS) / hits[hits > 0, None, None]
    pixels = pixels[hits > 0]
    if len(pixels) < 8:
        return np.zeros((count, _COLUMNS))
    if free_odds:
        value = np.clip(drawn.ravel()[pixels] / target.max(), 0, 0.999)[:, None]
        visits = rows[:, :, 6] - rows[:, :, 6].sum(axis=1, keepdims=True) * probabilities
        rows[:, :, 6] = -(1 - value) * np.log1p(-value) * visits
    else:
        rows[:, :, 6] = 0
    rows = rows.reshape(len(pixels), -1)
    residual = (target - drawn).ravel()[pixels]
    parts = in_threads(
        lambda part: _normal_equations(rows[part], residual[part]), spans(len(rows), 2)
    )
    normal, slope = (sum(terms) for terms in zip(*parts, strict=True))

    frame = judge.canvas.frame
    metric = np.zeros((_COLUMNS, _COLUMNS))  # the mean squared motion of a copy's points
    metric[:3, :3] = metric[3:6, 3:6] = frame @ frame.T
    weights = np.diag(normal).reshape(count, _COLUMNS)
    shift_weight = weights[:, 2] + weights[:, 5]
    damping = np.kron(np.diag(0.004 * shift_weight + 1e-5 * shift_weight.sum() + 1e-9), metric)
    odds = np.arange(count) * _COLUMNS + 6
    damping[odds, odds] = 0.05 * weights[:, 6] + 1e-3 * weights[:, 6].sum() + 1e-9
    move = np.linalg.solve(normal + damping, slope).reshape(count, _COLUMNS)
    travel = np.sqrt(np.einsum("ni,ij,nj->n", move, metric, move)) * len(target) / 2
    move[:, :6] *= np.minimum(1, 1.5 / (travel + 1e-12))[:, None]
    move[:, 6] = np.clip(move[:, 6], -0.4, 0.4)
    return move


@kernel
def _steep_pixels(slopes: np.ndarray, most: int, seed: np.uint32) -> tuple[np.ndarray, np.ndarray]:
    """About `most` pixels with a slope: each pixel's row or -1, and each row's flat pixel."""
    table = slopes.reshape(-1, 3)
    steep, count = np.empty(len(table), np.int32), 0
    for pixel in range(len(table)):
        steep[count] = pixel
        count += table[pixel, 1] ** 2 + table[pixel, 2] ** 2 > np.float32(4e-5)
    slots, used = np.full(len(table), -1, np.int32), 0
    chance = most / max(count, 1) * 2.0**32
    for i in range(count):
        if scramble(np.uint32(seed + i)) < chance:
            slots[steep[i]], steep[used] = used, steep[i]
            used += 1
    return slots.reshape(slopes.shape[0], slopes.shape[1]), steep[:used]


@kernel
def _fill_rows(
    maps: np.ndarray,  # (N, 6)
    table: np.ndarray,
    seed: np.uint32,
    slots: np.ndarray,  # (S, S)
    slopes: np.ndarray,  # (S, S, 3)
    fineness: int,
    steps: int,
    rows: np.ndarray,  # (R, 7 N), added to
) -> np.ndarray:
    """Add each point's effect to the row of a pixel near it; returns how many each row got.

    Only the first point in each cell of a finer grid counts, so that dense parts do not outvote
    the sparse ones that make the edge.
    """
    side, cells = len(slots), len(slots) * fineness
    half, past = side / 2, np.uint64(_PAST - 1)
    hits, seen = np.zeros(len(rows), np.float32), np.zeros(cells * cells, np.uint8)
    xs, ys, chosen = np.zeros(_PAST), np.zeros(_PAST), np.zeros(_PAST, np.uint16)
    x = y = 0.0
    for step in range(steps):
        bits, now = scramble(np.uint32(seed + step)), np.uint64(step) & past
        k = table[bits >> np.uint32(32 - TABLE_BITS)]
        xs[now], ys[now], chosen[now] = x, y, k
        x, y = (
            maps[k, 0] * x + maps[k, 1] * y + maps[k, 2],
            maps[k, 3] * x + maps[k, 4] * y + maps[k, 5],
        )
        # A thin line has its slopes on its flanks, where no point lies: shake the points a little.
        u = (1 + x) * half + ((bits & np.uint32(255)) - 127.5) / 110
        v = (1 - y) * half + (((bits >> np.uint32(8)) & np.uint32(255)) - 127.5) / 110
        if not (step > 4 * _PAST and 0 <= u < side and 0 <= v < side):
            continue
        row, column = np.uint64(v), np.uint64(u)
        slot = slots[row, column]
        cell = np.uint64(int(v * fineness) * cells + int(u * fineness))
        if slot < 0 or seen[cell] >= (3 if fineness == 1 else 1):
            continue
        seen[cell] += 1
        hits[slot] += 1
        ax, ay = -half * slopes[row, column, 1], -half * slopes[row, column, 2]
        out, faded = rows[slot], 2e-4 * (ax * ax + ay * ay)
        for back in range(_PAST):
            then = np.uint64(step - back) & past
            k, px, py = chosen[then], xs[then], ys[then]
            block = out[_COLUMNS * k :]
            block[0] += ax * px
            block[1] += ax * py
            block[2] += ax
            block[3] += ay * px
            block[4] += ay * py
            block[5] += ay
            block[6] += 1
            ax, ay = ax * maps[k, 0] + ay * maps[k, 3], ax * maps[k, 1] + ay * maps[k, 4]
            if ax * ax + ay * ay < faded:
                break
    return hits


@kernel
def _normal_equations(rows: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J'J and J'r. BLAS would start threads of its own, and sum in an order that follows them."""
    size = rows.shape[1]
    normal, slope = np.zeros((size, size)), np.zeros(size)
    block = np.zeros((size + 1, 256), np.float32)
    for first in range(0, len(rows), 256):
        count = min(256, len(rows) - first)
        for i in range(count):
            block[size, i] = residual[first + i]
            for j in range(size):
                block[j, i] = rows[first + i, j]
        for j in range(size):
            for other in range(j, size + 1):
                total, a, b = np.float32(0), block[j], block[other]
                for i in range(count):
                    total += a[i] * b[i]
                if other == size:
                    slope[j] += total
                else:
                    normal[j, other] += total
                    normal[other, j] = normal[j, other]
    return normal, slope
