"""Fisher scoring: the Gauss-Newton steps that move a model towards its greatest likelihood.

The residual comes from a true drawing, so the optimum has no bias from a smooth stand-in. The
Jacobian is that of optical flow: a pixel changes by its slope times the motion of the points near
it, and a point's motion follows from the last few maps that it went through. A probability changes
the pixels whose points went through its map more often than others did.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from fractal_lab.compiled import core_count, draw_seed, in_threads, kernel, scramble, spans
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.contraction import contracted
from fractal_lab.inverse.drawing.grids import with_slopes
from fractal_lab.inverse.drawing.likelihood import TUNING as LIKELIHOOD
from fractal_lab.inverse.drawing.likelihood import Expectation, Likelihood
from fractal_lab.inverse.drawing.markers import Disc, Samples
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.systems.orbit import TABLE_BITS, choice_table


@dataclass(frozen=True)
class Tuning:
    steps: int = 8
    """The most steps of a fit."""
    enough: float = 0.022
    """Share of the deviance. A fit that gains less in two steps running has arrived."""
    momentum: float = 0.5
    """Share of the last step that is repeated; optical flow takes steps that are too short."""
    longest_move: float = 1.5
    """Pixels of the level that a copy may move in a step: the reach of a slope."""
    longest_log_step: float = 0.3
    """Of a probability, the points or a radius. Beyond it saturation makes the slope wrong."""
    damping: float = 0.004
    """Share of a map's curvature by a shift that damps each of its coefficients."""
    log_damping: float = 0.02
    """Share of its own curvature that damps a probability, the points or the radius."""
    rows_a_map: int = 900
    """Pixels in the Jacobian; more do not steady a step."""
    walk: tuple[int, int] = (15_000, 150_000)
    """The least and most steps of the chaos game that fill it, at 12 a row."""
    least_slope: float = 4e-5
    """Squared, in ink a pixel. A flatter pixel tells nothing."""
    fewest_points: float = 0.3
    """For each marker's area of ink. A tone curve could otherwise make up for any lack of them."""
    most_points: float = 8.0
    """For each pixel of the canvas, which inks all there is; 100 times as many for `Samples`."""
    bias: tuple[float, float] = (-2.0, 6.0)
    """Limits of a log probability over that by area. A map must not fade before it is in place."""


TUNING = Tuning()
_PAST = 64
"""Steps of a point's history that can count."""
_COLUMNS = 7
"""A map's six coefficients and the log of its probability."""


def fit(
    likelihood: Likelihood,
    model: Model,
    level: int,
    rng: np.random.Generator,
    effort: int = 1,
    radius: float = 0.0,
    move_maps: bool = True,
) -> Model:
    """The likeliest model of a few steps at one level; `effort` scales their number and patience.

    The maps and the number of points move, free probabilities too, and a disc's radius up to a
    `radius` that is given.
    """
    best, least, idle, level = model, np.inf, 0, min(level, likelihood.coarsest)
    velocity = np.zeros(len(model) * _COLUMNS + 2)
    steps, enough = TUNING.steps * effort, TUNING.enough / effort
    for step in range(steps + 1):
        expected = likelihood.expect(model, level)
        idle = 0 if expected.deviance < least * (1 - enough) else idle + 1
        if expected.deviance < least:
            best, least = model, expected.deviance
        else:
            velocity[:] = 0
        if idle > effort or step == steps or not expected.tone[-1] > 0 or not model.rate:
            break
        if not likelihood.budget.allows():
            break
        move = _step(likelihood, model, expected, level, rng, radius > 0, move_maps)
        velocity = move + TUNING.momentum * velocity
        model = _moved(likelihood.canvas, model, velocity, radius)
    return best


def covariance(likelihood: Likelihood, model: Model, rng: np.random.Generator) -> np.ndarray:
    """(6 N, 6 N): that of the maps' coefficients, by the curvature of the likelihood.

    What the picture does not show at all, such as where along a line a point lands, is about 1.
    """
    level = likelihood.finest(model)
    expected = likelihood.expect(model, level)
    rows, residual, share = _linearized(likelihood, model, expected, level, rng, False)
    normal, _ = _normal_equations(rows, residual)
    # Blur and marker make neighbours err together, so several rows are one observation.
    together = 4 * np.pi * LIKELIHOOD.blur**2 + np.pi * (model.marker.radius / 2**level) ** 2
    variance = (residual @ residual + 1e-6) / max(len(rows), 1) * max(1, together * share)
    inverse = np.linalg.inv(normal / variance + np.diag(1 + 1e-5 * np.diag(normal) / variance))
    kept = np.flatnonzero(np.arange(_COLUMNS * len(model)) % _COLUMNS < 6)
    return inverse[np.ix_(kept, kept)]


def _moved(canvas: Canvas, model: Model, move: np.ndarray, widest: float) -> Model:
    own, (points, radius) = move[:-2].reshape(-1, _COLUMNS), np.exp(move[-2:])
    least = TUNING.fewest_points * canvas.values.sum() / (np.pi * model.marker.radius**2)
    most = TUNING.most_points * canvas.side**2
    marker = model.marker
    if isinstance(marker, Disc) and radius != 1:
        marker = replace(marker, size=max(0.5, min(marker.size * radius, widest)))
    if points != 1:
        points = np.clip(model.points * points, least, most * (100 if marker == Samples() else 1))
    return replace(
        model,
        maps=contracted(canvas, model.maps + own[:, :6].reshape(-1, 2, 3)),
        bias=np.clip(model.bias + own[:, 6], *TUNING.bias),
        marker=marker,
        points=float(points) if move[-2] else model.points,
    )


def _step(
    likelihood: Likelihood,
    model: Model,
    expected: Expectation,
    level: int,
    rng: np.random.Generator,
    radius: bool,
    move_maps: bool,
) -> np.ndarray:
    """One damped step: 7 numbers a map, and the logs of the number of points and the radius."""
    rows, residual, _ = _linearized(likelihood, model, expected, level, rng, radius)
    if len(rows) < 8:
        return np.zeros(rows.shape[1] - 1)
    if not move_maps:
        rows[:, :-3] *= np.arange(rows.shape[1] - 3) % _COLUMNS == 6
    halves = in_threads(lambda s: _normal_equations(rows[s], residual[s]), spans(len(rows), 2))
    normal, slope = (sum(terms) for terms in zip(*halves, strict=True))

    frame, count = likelihood.canvas.frame, len(model)
    metric = np.zeros((_COLUMNS, _COLUMNS))  # the mean squared motion of a copy's points
    metric[:3, :3] = metric[3:6, 3:6] = frame @ frame.T
    curvature = np.diag(normal)
    by_shift = curvature[2:-3:_COLUMNS] + curvature[5:-3:_COLUMNS]
    by_shift = TUNING.damping * (by_shift + by_shift.sum() / 400) + 1e-9
    damping = np.pad(np.kron(np.diag(by_shift), metric), (0, 3))
    logs = np.r_[np.arange(count) * _COLUMNS + 6, -3, -2, -1]
    damping[logs, logs] = (
        TUNING.log_damping * (curvature[logs] + curvature[logs].sum() / 200) + 1e-9
    )
    move = np.linalg.solve(normal + damping, slope)

    own = move[:-3].reshape(count, _COLUMNS)
    travel = np.sqrt(np.einsum("ni,ij,nj->n", own, metric, own)) * len(expected.ink) / 2
    own[:, :6] *= np.minimum(1, TUNING.longest_move / (travel + 1e-12))[:, None]
    move[logs] = np.clip(move[logs], -TUNING.longest_log_step, TUNING.longest_log_step)
    return move[:-1]


def _linearized(
    likelihood: Likelihood,
    model: Model,
    expected: Expectation,
    level: int,
    rng: np.random.Generator,
    radius: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The Jacobian (R, 7 N + 3) and the residual (R,) of some pixels, over their deviations, and
    about what share of the telling pixels they are.

    The last column scales the ink. It stands for the tone curve, which each drawing fits anew.
    """
    target, drawn, count = likelihood.targets[level], expected.blurred, len(model)
    disc = isinstance(model.marker, Disc)
    # Samples that are picked by area come with a known number of points, which is held.
    grey = disc or (model.rule != "area" and model.marker == Samples())
    response = likelihood.response(expected) if grey else np.zeros_like(drawn)
    # The mean of both pictures' slopes makes the step right to second order.
    slopes = with_slopes(np.float32(0.5) * (drawn + target))
    budget = TUNING.rows_a_map * min(max(4, count), 16) * (1 if level else 2)
    slots, pixels = _telling_pixels(slopes, response, TUNING.least_slope, budget, draw_seed(rng))
    rows = np.zeros((len(pixels), count * _COLUMNS + 3), np.float32)
    table = choice_table(model.probabilities)
    resolved = 1 / (len(target) * np.linalg.norm(likelihood.canvas.frame[:2, :2]))
    walk = int(np.clip(12 * len(pixels), *TUNING.walk))
    maps, fineness = model.maps.reshape(-1, 6), min(4, 1 << level)
    walked, parts = (maps, table, draw_seed(rng), slots, slopes), min(2, core_count())
    fill = partial(_fill_rows, *walked, fineness, resolved, walk, rows, parts - 1)
    hits = reduce(np.add, in_threads(fill, range(parts)))
    rows, pixels, hits = rows[hits > 0], pixels[hits > 0], hits[hits > 0]

    rows[:, -1] = hits * drawn.ravel()[pixels]
    rows[:, -3] = hits * response.ravel()[pixels]
    visits = rows[:, 6:-3:_COLUMNS]
    visits -= visits.sum(axis=1, keepdims=True) * model.probabilities.astype(np.float32)
    visits *= response.ravel()[pixels, None] * (model.rule == "free")
    if radius and isinstance(model.marker, Disc):
        step = TUNING.longest_log_step
        wider = replace(model.marker, size=model.marker.size * np.exp(step))
        change = likelihood.expect(replace(model, marker=wider), level).blurred - drawn
        rows[:, -2] = hits * change.ravel()[pixels] / step
    chances = LIKELIHOOD.clutter + (1 - 2 * LIKELIHOOD.clutter) * drawn.ravel()[pixels]
    weights = np.sqrt(likelihood.known[level].ravel()[pixels] / (chances * (1 - chances)))
    rows *= (weights / hits)[:, None]
    likelihood.budget.spend(target.size / 2 + 4 * walk + rows.size * count / 16)
    share = min(1.0, len(rows) / max(int(np.count_nonzero(drawn)), 1))
    return rows, weights * (target.ravel()[pixels] - drawn.ravel()[pixels]), share


@kernel
def _telling_pixels(
    slopes: np.ndarray, response: np.ndarray, least: float, most: int, seed: np.uint32
) -> tuple[np.ndarray, np.ndarray]:
    """About `most` pixels that would change: each pixel's row or -1, and each row's flat pixel."""
    side, count = len(slopes), 0
    pixels, slots = np.empty(side * side, np.int32), np.empty((side, side), np.int32)
    for row in range(side):
        for i in range(side):
            pixels[count], slots[row, i] = row * side + i, -1
            steepness = slopes[row, i, 1] ** 2 + slopes[row, i, 2] ** 2
            count += steepness + np.float32(0.05) * response[row, i] ** 2 > least
    chance, used = most / max(count, 1) * 2.0**32, 0
    for i in range(count):
        if scramble(np.uint32(seed + i)) < chance:
            slots[pixels[i] // side, pixels[i] % side], pixels[used] = used, pixels[i]
            used += 1
    return slots, pixels[:used]


@kernel
def _fill_rows(
    maps: np.ndarray,  # (N, 6)
    table: np.ndarray,
    seed: np.uint32,
    slots: np.ndarray,  # (S, S)
    slopes: np.ndarray,  # (S, S, 3)
    fineness: int,
    resolved: float,  # the scale of the smallest copy that is larger than a pixel
    steps: int,
    rows: np.ndarray,  # (R, 7 N + 3), added to
    last_part: int,  # 0 or 1
    part: int,  # each part takes the same walk, and fills its own blocks of rows
) -> np.ndarray:
    """Add each point's effect to the row of a pixel near it; returns how many each row got.

    Only the first point in each cell of a finer grid counts, so that dense parts do not outvote
    the sparse ones that make the edge.
    """
    side, cells = len(slots), len(slots) * fineness
    half, past = side / 2, np.uint64(_PAST - 1)
    hits, seen = np.zeros(len(rows), np.float32), np.zeros(cells * cells, np.uint8)
    xs, ys, chosen = np.zeros(_PAST), np.zeros(_PAST), np.zeros(_PAST, np.uint8)
    x, y, flat = 0.0, 0.0, rows.reshape(-1)
    for step in range(steps):
        bits, now = scramble(np.uint32(seed + step)), np.uint64(step) & past
        k = table[bits >> np.uint32(32 - TABLE_BITS)]
        xs[now], ys[now], chosen[now] = x, y, k
        x, y = (
            maps[k, 0] * x + maps[k, 1] * y + maps[k, 2],
            maps[k, 3] * x + maps[k, 4] * y + maps[k, 5],
        )
        # A thin line has its slopes on its flanks, where no point lies: shake the points a little.
        u = (1 + x) * half + ((bits & np.uint32(255)) - 127.5) / 80
        v = (1 - y) * half + (((bits >> np.uint32(8)) & np.uint32(255)) - 127.5) / 80
        if not (step > 4 * _PAST and 0 <= u < side and 0 <= v < side):
            continue
        row, column = np.uint64(v), np.uint64(u)
        slot = slots[row, column]
        cell = np.uint64(int(v * fineness) * cells + int(u * fineness))
        if slot < 0 or slot >> 6 & last_part != part or seen[cell] >= (3 if fineness == 1 else 1):
            continue
        seen[cell] += 1
        hits[slot] += 1
        gx, gy = -half * slopes[row, column, 1], -half * slopes[row, column, 2]
        a, b, c, d, size = 1.0, 0.0, 0.0, 1.0, 2.0
        for back in range(_PAST):
            then = np.uint64(step - back) & past
            j, px, py = np.uint64(chosen[then]), xs[then], ys[then]
            ax, ay = gx * a + gy * c, gx * b + gy * d
            effects = (ax * px, ax * py, ax, ay * px, ay * py, ay, 1.0 * (size > resolved**2))
            for i in range(_COLUMNS):  # a slice would count references, and make the parts wait
                flat[np.uint64(slot * rows.shape[1] + _COLUMNS * np.int64(j) + i)] += effects[i]
            a, b = a * maps[j, 0] + b * maps[j, 3], a * maps[j, 1] + b * maps[j, 4]
            c, d = c * maps[j, 0] + d * maps[j, 3], c * maps[j, 1] + d * maps[j, 4]
            size = a * a + b * b + c * c + d * d
            if size < min(4e-4, resolved * resolved):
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
