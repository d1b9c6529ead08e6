"""Approximating a shape that is no attractor: a copy on each of its parts, settled together."""

from collections.abc import Iterator

import numpy as np

from fractal_lab.inverse.canvas import Canvas, cloud_frame, squared
from fractal_lab.inverse.grids import blur
from fractal_lab.inverse.judge import Code
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.leader import Leader
from fractal_lab.inverse.search.newton import contracted, settle

_FRESH_STARTS = 3


def is_solid(canvas: Canvas) -> bool:
    """Whether the shape is a silhouette: nearly all of it full and away from any edge."""
    inner = blur(canvas.image, canvas.side / 400) > 0.95 * canvas.values.max()
    return bool(np.count_nonzero(inner) > 0.8 * len(canvas.values))


def approximate(leader: Leader, count: int, tries: int) -> Iterator[float]:
    """A few fresh patchworks of `count` maps, then changes to the best. Yields the share done."""
    canvas, judge = leader.canvas, leader.judge
    level = max(1, canvas.coarsest - 1)
    brush = leader.quick
    best, least = leader.code, np.inf
    for attempt in range(_FRESH_STARTS + tries):
        yield attempt / (_FRESH_STARTS + tries)
        fresh = attempt < _FRESH_STARTS
        code = _patchwork(leader, count) if fresh else _changed(leader, best)
        if not len(leader.code):  # unsettled, it is sure to converge
            leader.offer(code)
        for coarse in range(canvas.coarsest + fresh, level, -1):
            code, _ = settle(judge, code, leader.brush.rough(1), coarse, 15, leader.rng, 0.015)
        code, error = settle(judge, code, brush, level, 15, leader.rng, 0.01)
        if error < least:
            best, least = code, error
            leader.offer(code)
    for fine in range(level - 1, -1, -1):
        best, _ = settle(judge, best, brush, fine, 15, leader.rng, 0.005, patience=3)
    leader.offer(best)


def _patchwork(leader: Leader, count: int) -> Code:
    """Cut the shape by a Gaussian mixture, whose parts follow limbs, and put a copy on each."""
    canvas, rng = leader.canvas, leader.rng
    points = canvas.sample(canvas.values, 4000, rng)
    seeds = [points[:, 0]]
    for _ in range(count - 1):  # each far from those before
        gaps = np.min([((points.T - seed) ** 2).sum(axis=1) for seed in seeds], axis=0) + 1e-12
        seeds.append(points[:, rng.choice(len(gaps), p=gaps / gaps.sum())])
    fit = -((points - np.array(seeds)[:, :, None]) ** 2).sum(axis=1) * 1e3
    for _ in range(12):
        shares = np.exp(fit - fit.max(axis=0))
        shares = shares / shares.sum(axis=0) + 1e-12
        frames = np.array([cloud_frame(points, share, 100 / canvas.side) for share in shares])
        inverse = np.linalg.inv(frames)
        white = inverse[:, :2, :2] @ points + inverse[:, :2, 2:]
        fit = 1.5 * (np.log(np.linalg.det(inverse))[:, None] - 0.5 * (white**2).sum(axis=1))
    frames[:, :2, :2] *= 1.1
    turned = [
        _best_inside(leader, starts.onto(canvas, frame, 16, rng.random())) for frame in frames
    ]
    return Code.of(contracted(np.array(turned), (0.9, 0.8)))


def _changed(leader: Leader, code: Code) -> Code:
    """Turn the copy that fits worst another way, or move a spare one onto a bare part."""
    canvas, rng, maps = leader.canvas, leader.rng, code.maps.copy()
    bare = blur(canvas.image - leader.judge.draw(code, leader.quick), 2).ravel()[canvas.support]
    patches = starts.islands(canvas, bare * (bare > 0.4 * bare.max()), 3, rng)
    if rng.random() < 0.5 and len(patches):
        spare = np.argsort(leader.collage.own_shares(maps))[rng.integers(min(3, len(maps)))]
        maps[spare] = _best_inside(leader, patches[rng.integers(len(patches), size=6)])
    else:
        k = (leader.collage.spill_rates(maps) * rng.exponential(size=len(maps))).argmax()
        frame = squared(maps)[k] @ canvas.frame
        maps[k] = _best_inside(leader, starts.onto(canvas, frame, 3, rng.random()))
    return Code.of(contracted(maps))


def _best_inside(leader: Leader, maps: np.ndarray) -> np.ndarray:
    """The one of `maps` (K, 2, 3) whose copy lies most on the shape."""
    canvas, ground = leader.canvas, leader.judge.targets[1]
    copies, points = canvas.to_pixels(maps) / 2, canvas.sample(canvas.values, 500, leader.rng)
    spots = np.clip(copies[:, :, :2] @ points + copies[:, :, 2:], 0, len(ground) - 1).astype(int)
    return maps[ground[spots[:, 1], spots[:, 0]].mean(axis=1).argmax()]
