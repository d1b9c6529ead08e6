"""Single maps during a local search.

A pose (6,) is a map as it acts on the whitened shape. There a step in any coefficient moves the
copy's points equally far.
"""

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.inverse.canvas import Canvas

MOST_STRETCH = 1.08
"""A true map may stretch one direction a little if it also turns it."""
MOST_AREA = 0.97


def fittest(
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
    return (radius < 0.995) & (np.abs(det) < MOST_AREA - 0.01) & (moved > 0.08 * spread)


def are_needles(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """Which maps (K, 2, 3) give a copy that is long, but only about a pixel wide."""
    length, width = np.linalg.svd(maps @ canvas.frame[:, :2], compute_uv=False).T * canvas.side / 2
    return (width < 0.8) & (length > 2)


def narrowed(canvas: Canvas, maps: np.ndarray, factor: float) -> np.ndarray:
    """The maps (K, 2, 3) with their copies' width times `factor`, about the same centre line."""
    poses = maps @ canvas.frame
    left, widths, right = np.linalg.svd(poses[:, :, :2])
    poses[:, :, :2] = left * (widths * (1, factor))[:, None] @ right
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
def stride(
    pose: np.ndarray, slope: np.ndarray, mean: np.ndarray, power: float, rate: float, calm: float
) -> float:
    """One Adam-like step of about `rate`. Updates `pose` and `mean`, and returns the new `power`.

    Slopes well below `calm` give short steps, so that a pose at its optimum stays there.
    """
    strength = 0.0
    for i in range(6):
        mean[i] = 0.7 * mean[i] + 0.3 * slope[i]
        strength += slope[i] ** 2 / 6
    power = 0.8 * power + 0.2 * strength if power else strength
    for i in range(6):
        pose[i] += rate / (np.sqrt(power) + calm) * mean[i]
    return power


@kernel
def contract(pose: np.ndarray, whiten: np.ndarray) -> None:
    """Scale `pose` down, in place, until its map is one that a code may hold."""
    a = pose[0] * whiten[0, 0] + pose[1] * whiten[1, 0]
    b = pose[0] * whiten[0, 1] + pose[1] * whiten[1, 1]
    c = pose[3] * whiten[0, 0] + pose[4] * whiten[1, 0]
    d = pose[3] * whiten[0, 1] + pose[4] * whiten[1, 1]
    norm, area = a * a + b * b + c * c + d * d, abs(a * d - b * c)
    if norm > MOST_STRETCH**2:
        stretch = (np.sqrt(norm + 2 * area) + np.sqrt(max(norm - 2 * area, 0.0))) / 2
        factor = min(1.0, MOST_STRETCH / stretch, np.sqrt(MOST_AREA / (area + 1e-12)))
        for i in (0, 1, 3, 4):
            pose[i] *= factor
