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
from fractal_lab.inverse.drawing.markers import Disc, Subsamples
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.systems.orbit import TABLE_BITS, choice_table


@dataclass(frozen=True)
class Tuning:
    """The length, the damping and the limits of a fit.

    Attributes:
        steps: The most steps of a fit.
        enough: A share of the deviance. A fit that gains less in two steps running has arrived.
        momentum: Share of the last step that is repeated; optical flow takes steps that are too
            short.
        longest_move: Pixels of the level that a copy may move in a step: the reach of a slope.
        longest_log_step: The longest step in the log of a probability, the points or a radius.
            Beyond it saturation makes the slope wrong.
        damping: Share of a map's curvature by a shift that damps each of its coefficients.
        log_damping: Share of its own curvature that damps a probability, the points or the radius.
        rows_a_map: Pixels in the Jacobian; more do not steady a step.
        walk: The least and most steps of the chaos game that fill the Jacobian, at 12 a row.
        least_slope: The least squared slope, in ink a pixel. A flatter pixel tells nothing.
        fewest_points: The fewest points for each marker's area of ink. A tone curve could otherwise
            make up for any lack of them.
        most_points: The most points for each pixel of the canvas, which inks all there is; 100
            times as many for `Subsamples`.
        bias: Limits of a log probability over that by area. A map must not fade before it is in
            place.
    """

    steps: int = 8
    enough: float = 0.022
    momentum: float = 0.5
    longest_move: float = 1.5
    longest_log_step: float = 0.3
    damping: float = 0.004
    log_damping: float = 0.02
    rows_a_map: int = 900
    walk: tuple[int, int] = (15_000, 150_000)
    least_slope: float = 4e-5
    fewest_points: float = 0.3
    most_points: float = 8.0
    bias: tuple[float, float] = (-2.0, 6.0)


TUNING = Tuning()
_PAST = 64
"""Steps of a point's history that can count."""
_COLUMNS = 7
"""A map's six coefficients and the log of its probability."""
_POINTS = -3
_RADIUS = -2
_INK = -1
"""The Jacobian's last columns, after the maps': the logs of the points, the radius and the ink."""


def fit(
    likelihood: Likelihood,
    model: Model,
    level: int,
    rng: np.random.Generator,
    effort: int = 1,
    radius: float = 0.0,
    move_maps: bool = True,
) -> Model:
    """Move a model towards its greatest likelihood, in a few steps at one level.

    The maps and the number of points move, and so do probabilities under the `free` rule.

    Args:
        likelihood: Compares drawings with the picture, and holds the budget that may end the fit.
        model: Where the fit begins.
        level: How often the canvas is halved.
        rng: Chooses the pixels and the walk of each Jacobian.
        effort: Scales the number of steps, and the patience with those that gain little.
        radius: The largest radius of a disc, in canvas pixels. At 0 the radius is held.
        move_maps: If false, only the style is fitted.

    Returns:
        The likeliest model that was met, which may be the given one.
    """
    level = min(level, likelihood.coarsest)
    best = model
    least = np.inf
    idle = 0
    velocity = np.zeros(len(model) * _COLUMNS + 2)
    steps = TUNING.steps * effort
    enough = TUNING.enough / effort
    for step in range(steps + 1):
        expected = likelihood.expect(model, level)
        idle = 0 if expected.deviance < least * (1 - enough) else idle + 1
        if expected.deviance < least:
            best = model
            least = expected.deviance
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
    """Estimate the uncertainty of a model's maps from the curvature of the likelihood.

    Args:
        likelihood: Compares drawings with the picture.
        model: A fitted model of N maps.
        rng: Chooses the pixels and the walk of the Jacobian.

    Returns:
        The covariance (6 N, 6 N) of the maps' coefficients. What the picture does not show at all,
        such as where along a line a point lands, has a variance of about 1.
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
    """Return the `model` after a `move` like `_step`'s, with every number within its limits."""
    own = move[:-2].reshape(-1, _COLUMNS)
    more_points, wider = np.exp(move[-2:])
    marker = model.marker
    if isinstance(marker, Disc) and wider != 1:
        marker = replace(marker, size=max(0.5, min(marker.size * wider, widest)))
    points = model.points
    if more_points != 1:
        least = TUNING.fewest_points * canvas.values.sum() / (np.pi * model.marker.radius**2)
        most = TUNING.most_points * canvas.side**2
        if marker == Subsamples():
            most *= 100
        points = float(np.clip(points * more_points, least, most))
    return replace(
        model,
        maps=contracted(canvas, model.maps + own[:, :6].reshape(-1, 2, 3)),
        bias=np.clip(model.bias + own[:, 6], *TUNING.bias),
        marker=marker,
        points=points,
    )


def _step(
    likelihood: Likelihood,
    model: Model,
    expected: Expectation,
    level: int,
    rng: np.random.Generator,
    fit_radius: bool,
    move_maps: bool,
) -> np.ndarray:
    """Return a damped step: 7 numbers a map, and the logs of the points and of the radius."""
    rows, residual, _ = _linearized(likelihood, model, expected, level, rng, fit_radius)
    if len(rows) < 8:
        return np.zeros(rows.shape[1] - 1)
    if not move_maps:
        rows[:, :_POINTS] *= np.arange(rows.shape[1] - 3) % _COLUMNS == 6
    parts = spans(len(rows), 2)
    halves = in_threads(lambda part: _normal_equations(rows[part], residual[part]), parts)
    normal, slope = (sum(terms) for terms in zip(*halves, strict=True))

    frame = likelihood.canvas.frame
    count = len(model)
    metric = np.zeros((_COLUMNS, _COLUMNS))  # the mean squared motion of a copy's points
    metric[:3, :3] = metric[3:6, 3:6] = frame @ frame.T
    curvature = np.diag(normal)
    by_shift = curvature[2:_POINTS:_COLUMNS] + curvature[5:_POINTS:_COLUMNS]
    by_shift = TUNING.damping * (by_shift + by_shift.sum() / 400) + 1e-9
    damping = np.pad(np.kron(np.diag(by_shift), metric), (0, 3))
    logs = np.r_[np.arange(count) * _COLUMNS + 6, _POINTS, _RADIUS, _INK]
    by_log = curvature[logs]
    damping[logs, logs] = TUNING.log_damping * (by_log + by_log.sum() / 200) + 1e-9
    move = np.linalg.solve(normal + damping, slope)

    own = move[:_POINTS].reshape(count, _COLUMNS)
    travel = np.sqrt(np.einsum("ni,ij,nj->n", own, metric, own)) * len(expected.ink) / 2
    own[:, :6] *= np.minimum(1, TUNING.longest_move / (travel + 1e-12))[:, None]
    move[logs] = np.clip(move[logs], -TUNING.longest_log_step, TUNING.longest_log_step)
    return move[:_INK]


def _linearized(
    likelihood: Likelihood,
    model: Model,
    expected: Expectation,
    level: int,
    rng: np.random.Generator,
    fit_radius: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Linearize the drawing at a sample of the pixels that would change with the model.

    The last column scales the ink. It stands for the tone curve, which each drawing fits anew.

    Returns:
        The Jacobian (R, 7 N + 3) and the residual (R,), both over the pixels' standard deviations,
        and about what share of the telling pixels these are.
    """
    target = likelihood.targets[level]
    drawn = expected.blurred
    count = len(model)
    disc = isinstance(model.marker, Disc)
    # Samples that are picked by area come with a known number of points, which is held.
    grey = disc or (model.rule != "area" and model.marker == Subsamples())
    response = likelihood.response(expected) if grey else np.zeros_like(drawn)
    # The mean of both pictures' slopes makes the step right to second order.
    slopes = with_slopes(np.float32(0.5) * (drawn + target))
    budget = TUNING.rows_a_map * min(max(4, count), 16) * (1 if level else 2)
    slots, pixels = _telling_pixels(slopes, response, TUNING.least_slope, budget, draw_seed(rng))
    rows = np.zeros((len(pixels), count * _COLUMNS + 3), np.float32)
    table = choice_table(model.probabilities)
    resolved = 1 / (len(target) * np.linalg.norm(likelihood.canvas.frame[:2, :2]))
    walk = int(np.clip(12 * len(pixels), *TUNING.walk))
    maps = model.maps.reshape(-1, 6)
    fineness = min(4, 1 << level)
    parts = min(2, core_count())
    seed = draw_seed(rng)
    fill = partial(
        _fill_rows, maps, table, seed, slots, slopes, fineness, resolved, walk, rows, parts - 1
    )
    hits = reduce(np.add, in_threads(fill, range(parts)))
    reached = hits > 0
    rows = rows[reached]
    pixels = pixels[reached]
    hits = hits[reached]

    ink = drawn.ravel()[pixels]
    by_points = response.ravel()[pixels]
    rows[:, _INK] = hits * ink
    rows[:, _POINTS] = hits * by_points
    visits = rows[:, 6:_POINTS:_COLUMNS]
    if model.rule == "free":
        visits -= visits.sum(axis=1, keepdims=True) * model.probabilities.astype(np.float32)
        visits *= by_points[:, None]
    else:
        visits[:] = 0
    if fit_radius and isinstance(model.marker, Disc):
        step = TUNING.longest_log_step
        wider = replace(model.marker, size=model.marker.size * np.exp(step))
        change = likelihood.expect(replace(model, marker=wider), level).blurred - drawn
        rows[:, _RADIUS] = hits * change.ravel()[pixels] / step
    probabilities = LIKELIHOOD.clutter + (1 - 2 * LIKELIHOOD.clutter) * ink
    weights = np.sqrt(
        likelihood.known[level].ravel()[pixels] / (probabilities * (1 - probabilities))
    )
    rows *= (weights / hits)[:, None]
    likelihood.budget.spend(target.size / 2 + 4 * walk + rows.size * count / 16)
    share = min(1.0, len(rows) / max(int(np.count_nonzero(drawn)), 1))
    return rows, weights * (target.ravel()[pixels] - ink), share


@kernel
def _telling_pixels(
    slopes: np.ndarray, response: np.ndarray, least: float, most: int, seed: np.uint32
) -> tuple[np.ndarray, np.ndarray]:
    """Choose about `most` pixels that would change with the model.

    Returns:
        Each pixel's row in the Jacobian or -1, and each row's flat pixel index.
    """
    side = len(slopes)
    count = 0
    pixels = np.empty(side * side, np.int32)
    slots = np.empty((side, side), np.int32)
    for row in range(side):
        for i in range(side):
            pixels[count] = row * side + i
            slots[row, i] = -1
            steepness = slopes[row, i, 1] ** 2 + slopes[row, i, 2] ** 2
            count += steepness + np.float32(0.05) * response[row, i] ** 2 > least
    threshold = most / max(count, 1) * 2.0**32
    used = 0
    for i in range(count):
        if scramble(np.uint32(seed + i)) < threshold:
            slots[pixels[i] // side, pixels[i] % side] = used
            pixels[used] = pixels[i]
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
    side = len(slots)
    cells = len(slots) * fineness
    half = side / 2
    past = np.uint64(_PAST - 1)
    hits = np.zeros(len(rows), np.float32)
    seen = np.zeros(cells * cells, np.uint8)
    xs = np.zeros(_PAST)
    ys = np.zeros(_PAST)
    chosen = np.zeros(_PAST, np.uint8)
    x = 0.0
    y = 0.0
    flat = rows.reshape(-1)
    for step in range(steps):
        bits = scramble(np.uint32(seed + step))
        now = np.uint64(step) & past
        k = table[bits >> np.uint32(32 - TABLE_BITS)]
        xs[now] = x
        ys[now] = y
        chosen[now] = k
        x, y = (
            maps[k, 0] * x + maps[k, 1] * y + maps[k, 2],
            maps[k, 3] * x + maps[k, 4] * y + maps[k, 5],
        )
        # A thin line has its slopes on its flanks, where no point lies: shake the points a little.
        u = (1 + x) * half + ((bits & np.uint32(255)) - 127.5) / 80
        v = (1 - y) * half + (((bits >> np.uint32(8)) & np.uint32(255)) - 127.5) / 80
        if not (step > 4 * _PAST and 0 <= u < side and 0 <= v < side):
            continue
        row = np.uint64(v)
        column = np.uint64(u)
        slot = slots[row, column]
        cell = np.uint64(int(v * fineness) * cells + int(u * fineness))
        if slot < 0 or slot >> 6 & last_part != part or seen[cell] >= (3 if fineness == 1 else 1):
            continue
        seen[cell] += 1
        hits[slot] += 1
        gx = -half * slopes[row, column, 1]
        gy = -half * slopes[row, column, 2]
        # [[a, b], [c, d]] is the product of the maps that the point has gone through since.
        a = d = 1.0
        b = c = 0.0
        size = 2.0
        for back in range(_PAST):
            then = np.uint64(step - back) & past
            j = np.uint64(chosen[then])
            px = xs[then]
            py = ys[then]
            ax = gx * a + gy * c
            ay = gx * b + gy * d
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
    """Return J'J and J'r. BLAS would start threads, and sum in an order that follows them."""
    size = rows.shape[1]
    normal = np.zeros((size, size))
    slope = np.zeros(size)
    block = np.zeros((size + 1, 256), np.float32)
    for first in range(0, len(rows), 256):
        count = min(256, len(rows) - first)
        for i in range(count):
            block[size, i] = residual[first + i]
            for j in range(size):
                block[j, i] = rows[first + i, j]
        for j in range(size):
            for other in range(j, size + 1):
                total = np.float32(0)
                a = block[j]
                b = block[other]
                for i in range(count):
                    total += a[i] * b[i]
                if other == size:
                    slope[j] += total
                else:
                    normal[j, other] += total
                    normal[other, j] = normal[j, other]
    return normal, slope
