"""Registering a copy of the shape on the part that is still missing.

A true map sends the shape into itself: its copy reaches all of its own part, and spills nowhere.
Thousands of starts move, each on its own, while nearest points pull both ways: missing pixels pull
the copy towards them, and the shape pulls back every point of the copy that has left it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import clamp, in_threads, kernel, spans
from fractal_lab.inverse.affine.poses import adam_step, best_distinct
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.contraction import contract
from fractal_lab.inverse.drawing.grids import shrink, with_slopes


class _Stage(NamedTuple):
    """One stage of a registration.

    Attributes:
        level: How many times the shape is halved.
        points: How many points pull in each step.
        steps: How many steps each start takes.
        rate: The length of a step, in `Tuning.unit`.
        tolerance: The distance within which a point counts as reached, likewise.
        keep: How many starts go on for each one that is returned.
    """

    level: int
    points: int
    steps: int
    rate: float
    tolerance: float
    keep: int


@dataclass(frozen=True)
class Tuning:
    """The constants of a registration.

    Attributes:
        stages: From coarse to fine. Most starts end at the first, so it uses few points.
        unit: The unit of rates and tolerances, as a share of the canvas's side.
        least_unit: The least that this unit may be, in pixels.
        least_slope: Where the distance to the shape has a lower slope, two parts are equally near.
        softening: Share of the tolerance below which pulls fade, and a copy is no thinner.
    """

    stages: tuple[_Stage, ...] = (
        _Stage(2, 48, 40, 10.0, 10.0, 24),
        _Stage(1, 128, 40, 3.5, 3.0, 4),
        _Stage(0, 384, 50, 1.2, 1.2, 1),
    )
    unit: float = 1 / 864
    least_unit: float = 0.7
    least_slope: float = 0.3
    softening: float = 0.2


TUNING = Tuning()
_SOFTENING = TUNING.softening  # kernels can read numbers from their module, but not from an object


class Registrar:
    """Moves maps until their copies fit, by the way from each pixel to the shape at three levels.

    Args:
        canvas: The shape.
        allowed: Booleans (K,): those of the shape's pixels on which a copy may lie.
    """

    def __init__(self, canvas: Canvas, allowed: np.ndarray) -> None:
        self.canvas = canvas
        barred = np.ones(canvas.image.shape, bool)
        barred.ravel()[canvas.support[allowed]] = False
        # The slope of the distance, not the nearest pixel: ties between those all break one way.
        distance = ndimage.distance_transform_edt(barred).astype(np.float32)
        distance = np.maximum(distance - 0.5, 0) * (2 / canvas.side)
        slopes = with_slopes(distance)[:, :, 1:] * (canvas.side / 2)
        length = np.maximum(np.hypot(slopes[:, :, 0], slopes[:, :, 1]), TUNING.least_slope)
        ways = [-slopes[:, :, axis] * distance / length for axis in (0, 1)]
        levels = [max(0, stage.level + min(0, canvas.coarsest - 3)) for stage in TUNING.stages]
        self._ways = [np.stack([shrink(way, level) for way in ways], axis=2) for level in levels]

    def __call__(
        self,
        starts: np.ndarray,
        wanted: np.ndarray,
        rng: np.random.Generator,
        first_stage: int,
        keep: int,
        strictness: float,
    ) -> np.ndarray:
        """Pull each start towards the missing pixels, and keep the best.

        Args:
            starts: Shape (N, 2, 3): the maps to begin from.
            wanted: Shape (K,): the weight of each of the shape's pixels as a missing one.
            rng: Draws the points that pull.
            first_stage: The place in `Tuning.stages` at which to begin.
            keep: The most maps to return.
            strictness: The cost of spilling the whole copy, in log reach.

        Returns:
            Distinct maps (M, 2, 3), the best first.
        """
        canvas = self.canvas
        whiten = np.linalg.inv(self.canvas.frame)
        count = 10 * TUNING.stages[-1].points  # each step takes the next few
        cloud = whiten[:2, :2] @ canvas.sample(canvas.weights, count, rng) + whiten[:2, 2:]
        clouds = (cloud.astype("f4"), canvas.sample(wanted, count, rng).astype("f4"))
        poses = (starts @ canvas.frame).reshape(-1, 6)
        for index in range(first_stage, len(TUNING.stages)):
            stage = TUNING.stages[index]
            scores = np.empty(len(poses))
            unit = 2 * max(TUNING.unit, TUNING.least_unit / canvas.side)
            shared = (self._ways[index], *clouds, canvas.frame, whiten)
            rate = stage.rate * unit
            tolerance = stage.tolerance * unit
            settings = (stage.points, stage.steps, rate, tolerance)
            parts = spans(len(poses), 8)
            jobs = [(*shared, poses[part], scores[part], *settings, strictness) for part in parts]
            in_threads(lambda job: _register(*job), jobs)
            poses = best_distinct(canvas, poses, scores, rate, keep * stage.keep)
        return poses.reshape(-1, 2, 3) @ whiten


@kernel
def _snap(ways: np.ndarray, xs: np.ndarray, ys: np.ndarray, places: np.ndarray) -> None:
    """Move each point (xs, ys) that is off the shape onto it."""
    side = len(ways)
    table = ways.ravel()
    zero = np.float32(0)
    half = np.float32(side / 2)
    last = np.float32(side - 1)
    for i in range(len(xs)):
        xs[i] = clamp(xs[i], np.float32(-1), np.float32(1))
        ys[i] = clamp(ys[i], np.float32(-1), np.float32(1))
        u, v = clamp(half + half * xs[i], zero, last), clamp(half - half * ys[i], zero, last)
        places[i] = 2 * (np.int32(v) * np.int32(side) + np.int32(u))
    for i in range(len(xs)):
        xs[i] += table[places[i]]
        ys[i] += table[places[i] + np.uint32(1)]


@kernel
def _register(
    ways: np.ndarray,  # (S, S, 2)
    cloud: np.ndarray,  # (2, P), whitened
    missing: np.ndarray,  # (2, P)
    frame: np.ndarray,
    whiten: np.ndarray,
    poses: np.ndarray,  # (K, 6), changed in place
    scores: np.ndarray,  # (K,), filled in
    count: int,
    steps: int,
    rate: float,
    tolerance: float,
    strictness: float,
) -> None:
    """Move each of the `poses` by `steps` steps of `count` points, and fill in its score.

    The score is the log of the share of the `missing` points that the copy reaches, less
    `strictness` times the share of the copy that spills.
    """
    real = np.float32
    work = np.empty((2, 4 * count), real)
    found = np.empty(4 * count, np.uint32)
    slope = np.empty(6)
    mean = np.empty(6)
    soft = real(tolerance)
    softer = real(_SOFTENING * tolerance)
    w0, w1, w2 = real(whiten[0, 0]), real(whiten[0, 1]), real(whiten[0, 2])
    w3, w4, w5 = real(whiten[1, 0]), real(whiten[1, 1]), real(whiten[1, 2])
    for k in range(len(poses)):
        pose = poses[k]
        power = 0.0
        mean[:] = 0.0
        for step in range(steps + 1):
            used = count if step < steps else 4 * count
            first = (step * count) % (cloud.shape[1] - count) if step < steps else 0
            a, b, e = real(pose[0]), real(pose[1]), real(pose[2])
            c, d, f = real(pose[3]), real(pose[4]), real(pose[5])
            us, vs = work[0, :used], work[1, :used]

            # The copy's points that have left the shape.
            xs, ys = cloud[0, first : first + used], cloud[1, first : first + used]
            for i in range(used):
                us[i], vs[i] = a * xs[i] + b * ys[i] + e, c * xs[i] + d * ys[i] + f
            _snap(ways, us, vs, found)
            g0 = g1 = g2 = g3 = g4 = g5 = spill = real(0)
            for i in range(used):
                dx, dy = us[i] - (a * xs[i] + b * ys[i] + e), vs[i] - (c * xs[i] + d * ys[i] + f)
                distance = np.sqrt(dx * dx + dy * dy)
                spill += distance / (distance + soft)
                weight = real(1) / ((distance + softer) * (distance + soft))
                gx, gy = weight * dx, weight * dy
                g0, g1, g2 = g0 + gx * xs[i], g1 + gx * ys[i], g2 + gx
                g3, g4, g5 = g3 + gy * xs[i], g4 + gy * ys[i], g5 + gy
            spills = (g0, g1, g2, g3, g4, g5)
            by_spill = strictness / used

            # The missing pixels, taken back by an inverse that is damped so that needles have one.
            narrow = (a * d - b * c) ** 2 / (a * a + b * b + c * c + d * d + 1e-12)
            damping = max((_SOFTENING * tolerance) ** 2 - narrow, 1e-12)
            p = pose[0] ** 2 + pose[3] ** 2 + damping
            r = pose[1] ** 2 + pose[4] ** 2 + damping
            q = pose[0] * pose[1] + pose[3] * pose[4]
            i0 = r * a - q * b
            i1 = r * c - q * d
            i2 = p * b - q * a
            i3 = p * d - q * c
            f0, f1, mx = frame[0]
            f3, f4, my = frame[1]
            det = p * r - q * q
            m0, m1 = real((f0 * i0 + f1 * i2) / det), real((f0 * i1 + f1 * i3) / det)
            m2, m3 = real((f3 * i0 + f4 * i2) / det), real((f3 * i1 + f4 * i3) / det)
            xs, ys = missing[0, first : first + used], missing[1, first : first + used]
            for i in range(used):
                dx, dy = xs[i] - e, ys[i] - f
                us[i], vs[i] = m0 * dx + m1 * dy + real(mx), m2 * dx + m3 * dy + real(my)
            _snap(ways, us, vs, found)
            g0 = g1 = g2 = g3 = g4 = g5 = reach = real(0)
            for i in range(used):
                x, y = w0 * us[i] + w1 * vs[i] + w2, w3 * us[i] + w4 * vs[i] + w5
                dx, dy = xs[i] - (a * x + b * y + e), ys[i] - (c * x + d * y + f)
                distance = np.sqrt(dx * dx + dy * dy)
                near = soft / (distance + soft)
                reach += near * near
                weight = near * near * near * distance / (distance * distance + softer * softer)
                gx, gy = weight * dx, weight * dy
                g0, g1, g2 = g0 + gx * x, g1 + gx * y, g2 + gx
                g3, g4, g5 = g3 + gy * x, g4 + gy * y, g5 + gy
            if step == steps:
                scores[k] = np.log(reach / used + 1e-3) - strictness * spill / used
                break
            reaches = (g0, g1, g2, g3, g4, g5)
            by_reach = 2 / (tolerance * (reach + 1))
            for i in range(6):
                slope[i] = by_spill * spills[i] + by_reach * reaches[i]
            pace = rate * min(1.0, 2.0 * (1 - step / steps))
            power = adam_step(pose, slope, mean, power, pace, _SOFTENING**2 / tolerance)
            contract(pose, whiten)
