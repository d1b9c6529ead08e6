"""Finding single maps that send the shape into itself.

Every true map f has f(A) within A. Thousands of starts climb, each on its own, to where the
images of a few of the shape's points lie on bright pixels, with a reward for size that keeps a map
from shrinking to a point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel, spans
from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.grids import blur, halve, shrink, with_slopes
from fractal_lab.inverse.search.poses import adam_step, best_distinct, contract


class _Stage(NamedTuple):
    points: int
    steps: int
    rate: float  # in pixels of the stage's level
    reward: float  # for size, relative to the first stage
    keep: int  # how many go on for each one that is returned


@dataclass(frozen=True)
class Tuning:
    stages: tuple[_Stage, ...] = (
        _Stage(48, 40, 1.1, 1.0, 14),
        _Stage(128, 30, 0.8, 0.7, 4),
        _Stage(256, 30, 0.6, 0.4, 2),
        _Stage(512, 30, 0.4, 0.2, 1),
    )
    """From the coarsest level down. Most starts end at the first, so it uses few points."""
    blur: tuple[float, float] = (0.7, 1.0)
    """Pixels, at the finest level and at the others. It gives a thin line a slope."""
    halos: tuple[tuple[float, float], ...] = ((0.05, 1.6), (0.02, 2.3))
    """Brightness and blur, one and two levels up, of a glow that draws far points near."""
    darkness: float = 0.003
    """Brightness of the ground, which bounds the cost of a point that is off the shape."""
    cloud: int = 4096
    """Points of the shape, of which each step takes the next few."""
    twins: float = 1.5
    """Pixels of a stage's level. Poses this near have reached the same peak."""


TUNING = Tuning()


def fields(canvas: Canvas, interest: np.ndarray) -> list[np.ndarray]:
    """For each stage, the log brightness and its slopes, with `interest` (K,) as pixel weights."""
    image = np.zeros_like(canvas.image)
    image.ravel()[canvas.support] = canvas.values * interest**2
    levels = [max(0, canvas.coarsest - stage) for stage in range(len(TUNING.stages))]
    (near, near_blur), (far, far_blur) = TUNING.halos

    def field(level: int) -> np.ndarray:
        root = np.sqrt(shrink(image, level))
        halo = blur(halve(root), near_blur)
        halo = near * halo + (far * _doubled(blur(halve(halo), far_blur)) if level else 0)
        brightness = blur(root, TUNING.blur[level > 0]) + _doubled(halo) + TUNING.darkness
        return with_slopes(np.log(brightness))

    return in_threads(field, levels[::-1])[::-1]


def _doubled(image: np.ndarray) -> np.ndarray:
    return blur(image.repeat(2, axis=0).repeat(2, axis=1), 0.8)


def climb(
    canvas: Canvas,
    stage_fields: list[np.ndarray],
    starts: np.ndarray,  # (K, 2, 3)
    reward: float,
    rng: np.random.Generator,
    first_stage: int = 0,
    keep: int = 20,
) -> np.ndarray:
    """The `keep` best distinct maps (M, 2, 3) that the `starts` climb to, coarse to fine."""
    whiten = np.linalg.inv(canvas.frame)
    cloud = whiten[:2, :2] @ canvas.sample(canvas.values, TUNING.cloud, rng) + whiten[:2, 2:]
    cloud = cloud.astype(np.float32)
    poses = (starts @ canvas.frame).reshape(-1, 6)
    for index in range(first_stage, len(TUNING.stages)):
        stage, field = TUNING.stages[index], stage_fields[index]
        scores, pixel = np.empty(len(poses)), 2 / len(field)
        settings = (stage.points, stage.steps, stage.rate * pixel, reward * stage.reward, pixel)
        shared = (field, cloud, whiten)
        jobs = [(*shared, poses[part], scores[part], *settings) for part in spans(len(poses), 8)]
        in_threads(lambda job: _climb(*job), jobs)
        poses = best_distinct(canvas, poses, scores, TUNING.twins * pixel, keep * stage.keep)
    return poses.reshape(-1, 2, 3) @ whiten


@kernel
def _climb(
    field: np.ndarray,  # (S, S, 3)
    cloud: np.ndarray,  # (2, P), whitened
    whiten: np.ndarray,  # (3, 3)
    poses: np.ndarray,  # (K, 6), changed in place
    scores: np.ndarray,  # (K,), filled in
    count: int,
    steps: int,
    rate: float,
    reward: float,
    floor: float,  # a width below this earns no less, so needles survive
) -> None:
    side, table = len(field), field.ravel()
    half, last, width = np.float32(side / 2), np.float32(side - 1), np.int32(side)
    places = np.empty(4 * count, np.uint32)
    slope, mean = np.empty(6), np.empty(6)
    for k in range(len(poses)):
        pose, power = poses[k], 0.0
        mean[:] = 0.0
        for step in range(steps + 1):
            used = count if step < steps else 4 * count
            first = (step * count) % (cloud.shape[1] - count) if step < steps else 0
            xs, ys = cloud[0, first : first + used], cloud[1, first : first + used]
            a, b, e = np.float32(pose[0]), np.float32(pose[1]), np.float32(pose[2] + 1)
            c, d, f = np.float32(-pose[3]), np.float32(-pose[4]), np.float32(1 - pose[5])
            for i in range(used):
                u = clamp(half * (a * xs[i] + b * ys[i] + e), np.float32(0), last)
                v = clamp(half * (c * xs[i] + d * ys[i] + f), np.float32(0), last)
                places[i] = np.int32(3) * np.int32(np.int32(v) * width + np.int32(u))
            det = pose[0] * pose[4] - pose[1] * pose[3]
            norm = pose[0] ** 2 + pose[1] ** 2 + pose[3] ** 2 + pose[4] ** 2
            widths = np.sqrt(norm + 2 * abs(det)) + 1e-12
            size = abs(det) + floor * widths + floor * floor  # (s1 + floor)(s2 + floor)
            if step == steps:
                total = 0.0
                for i in range(used):
                    total += table[places[i]]
                scores[k] = total / used + reward * np.log(size)
                break
            g0 = g1 = g2 = g3 = g4 = g5 = np.float32(0)
            for i in range(used):
                gx, gy = table[places[i] + np.uint32(1)], table[places[i] + np.uint32(2)]
                g0, g1, g2 = g0 + gx * xs[i], g1 + gx * ys[i], g2 + gx
                g3, g4, g5 = g3 + gy * xs[i], g4 + gy * ys[i], g5 + gy
            unit, by_norm = half / used, reward * floor / (size * widths)
            by_det = np.sign(det) * (reward / size + by_norm)
            slope[0] = unit * g0 + by_det * pose[4] + by_norm * pose[0]
            slope[1] = unit * g1 - by_det * pose[3] + by_norm * pose[1]
            slope[3] = unit * g3 - by_det * pose[1] + by_norm * pose[3]
            slope[4] = unit * g4 + by_det * pose[0] + by_norm * pose[4]
            slope[2], slope[5] = unit * g2, unit * g5
            power = adam_step(
                pose, slope, mean, power, rate * min(1.0, 2.0 * (1 - step / steps)), 1e-9
            )
            contract(pose, whiten)
