"""Single maps during a local search.

A pose (6,) is a map as it acts on the whitened shape. There a step in any coefficient moves the
copy's points equally far.
"""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.contraction import TUNING as LIMITS


@dataclass(frozen=True)
class Tuning:
    least_move: float = 0.08
    """Share of the shape's spread that a map must move its points, or it is the identity."""
    needle: tuple[float, float] = (2.0, 0.8)
    """Pixels: the least standard deviation along a needle, and the most across it."""
    memory: tuple[float, float] = (0.7, 0.8)
    """Adam's two decay rates, short because a registration has only some dozens of steps."""


TUNING = Tuning()
# Kernels can read numbers from their module, but not from an object.
_MEAN, _POWER = TUNING.memory


def best_distinct(
    canvas: Canvas, poses: np.ndarray, scores: np.ndarray, gap: float, count: int
) -> np.ndarray:
    """Up to `count` plausible `poses` (K, 6), best first, no two within `gap` of each other."""
    order = np.argsort(-scores, kind="stable")
    maps = poses.reshape(-1, 2, 3) @ np.linalg.inv(canvas.frame)
    return _distinct(poses[order[plausible(canvas, maps)[order]]], gap, count)


def plausible(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """Which maps (K, 2, 3) contract, and are neither the identity nor a symmetry in disguise."""
    (a, b), (c, d) = maps[:, 0, :2].T, maps[:, 1, :2].T
    det, half_trace = a * d - b * c, (a + d) / 2
    gap = half_trace**2 - det
    radius = np.where(gap < 0, np.sqrt(np.abs(det)), np.abs(half_trace) + np.sqrt(np.abs(gap)))
    moved = canvas.distances(maps, np.eye(3)[None, :2])[:, 0]
    spread = np.linalg.norm(canvas.frame[:2, :2]) * canvas.side / 2
    # A map at the limits has only run into them.
    contracts = (np.abs(det) < LIMITS.most[0] - 0.01) & (radius < LIMITS.most[1] - 0.002)
    return contracts & (moved > TUNING.least_move * spread)


def are_needles(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """Which maps (K, 2, 3) give a copy that is long, but only about a pixel wide."""
    length, width = np.linalg.svd(maps @ canvas.frame[:, :2], compute_uv=False).T * canvas.side / 2
    return (length > TUNING.needle[0]) & (width < TUNING.needle[1])


def narrowed(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """The maps (K, 2, 3) whose copies are the centre lines of those by `maps`."""
    poses = maps @ canvas.frame
    left, widths, right = np.linalg.svd(poses[:, :, :2])
    poses[:, :, :2] = left * (widths * (1, 0))[:, None] @ right
    return poses @ np.linalg.inv(canvas.frame)


@kernel
def _distinct(poses: np.ndarray, gap: float, count: int) -> np.ndarray:
    """The first `count` poses that lie farther than `gap` from every earlier one kept."""
    kept, size = np.empty((count, 6)), 0
    for pose in poses:
        fresh = size < count
        for other in range(size if fresh else 0):
            distance = 0.0
            for i in range(6):
                distance += (pose[i] - kept[other, i]) ** 2
            if distance < gap * gap:
                fresh = False
                break
        if fresh:
            for i in range(6):
                kept[size, i] = pose[i]
            size += 1
    return kept[:size]


@kernel
def adam_step(
    pose: np.ndarray, slope: np.ndarray, mean: np.ndarray, power: float, rate: float, calm: float
) -> float:
    """One Adam-like step of about `rate`. Updates `pose` and `mean`, and returns the new `power`.

    Slopes well below `calm` give short steps, so that a pose at its optimum stays there.
    """
    strength = 0.0
    for i in range(6):
        mean[i] = _MEAN * mean[i] + (1 - _MEAN) * slope[i]
        strength += slope[i] ** 2 / 6
    power = _POWER * power + (1 - _POWER) * strength if power else strength
    for i in range(6):
        pose[i] += rate / (np.sqrt(power) + calm) * mean[i]
    return power
