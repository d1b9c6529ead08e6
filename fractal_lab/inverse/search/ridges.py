"""Needles that cross dense parts, where they show only as faint straight ridges in the residual."""

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.inverse.grids import blur
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.leader import Leader

_PAIRS = 40_000
_TRIED = 4
_WIDTHS = (0.12, 0.6, 2.5)
"""A trial copy's standard deviation across the ridge, in pixels."""


def add_needle(leader: Leader) -> bool:
    """Put a thin copy on each of the residual's longest ridges that it helps, and challenge."""
    canvas, judge, rng, code = leader.canvas, leader.judge, leader.rng, leader.code
    if len(code) >= leader.most_maps:
        return False
    residual = judge.targets[1] - judge.softened(code, leader.working, 1)
    ridges = residual - blur(residual, 3)
    # Capped, so that a long faint line beats a few bright specks; less a toll, so that it ends.
    spread = float(np.sqrt(np.square(ridges).sum() / np.count_nonzero(judge.targets[1])))
    if not ridges.max() > 0:
        return False
    weights = np.cumsum(np.maximum(ridges, 0).ravel() ** 2, dtype=float)
    ends = np.searchsorted(weights, rng.random((_PAIRS, 2)) * weights[-1])
    field = np.minimum(ridges, np.float32(3 * spread)) - np.float32(0.25 * spread)
    parts = in_threads(lambda part: _best_runs(field, ends[part]), spans(_PAIRS, 8))
    runs = np.concatenate(parts)
    runs = runs[np.argsort(-runs[:, 0], kind="stable")[:400], 1:].reshape(-1, 2, 2)
    segments = (runs * (2 / len(field)) - 1) * (1, -1)
    for _ in range(_TRIED):
        if not len(segments) or len(code) >= leader.most_maps:
            break
        first, along = segments[0].mean(axis=0), segments[0, 1] - segments[0, 0]
        across = np.array([-along[1], along[0]]) / (np.linalg.norm(along) + 1e-9)
        segments = segments[np.abs((segments - first) @ across).max(axis=1) > 20 / canvas.side]
        frames = np.tile(np.eye(3), (len(_WIDTHS), 1, 1))
        frames[:, :2, 0], frames[:, :2, 2] = along / 4, first
        frames[:, :2, 1] = np.outer(_WIDTHS, across) * 2 / canvas.side
        options = [code.plus(starts.onto(canvas, each, 1, rng.random())[:1]) for each in frames]
        best = min(options, key=lambda option: judge.score(option, leader.working))
        if judge.score(best, leader.working) < 0.995 * judge.score(code, leader.working):
            code = best
    return len(code) > len(leader.code) and leader.challenge(code, 1)


@kernel
def _best_runs(field: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For the line through each pair of flat pixels, its best stretch: sum, x0, y0, x1, y1."""
    side, runs = len(field), np.zeros((len(ends), 5))
    for k in range(len(ends)):
        x, y = ends[k, 0] % side + 0.5, ends[k, 0] // side + 0.5
        dx, dy = ends[k, 1] % side + 0.5 - x, ends[k, 1] // side + 0.5 - y
        length = np.sqrt(dx * dx + dy * dy)
        if length < 10:
            continue
        dx, dy, total, begun = 2 * dx / length, 2 * dy / length, 0.0, -side // 2
        for step in range(-side // 2, side // 2):
            u, v = x + step * dx, y + step * dy
            if not (0 <= u < side and 0 <= v < side) or total < 0:
                total, begun = 0.0, step
                continue
            total += field[np.uint32(v), np.uint32(u)]
            if total > runs[k, 0]:
                runs[k, 0], runs[k, 1], runs[k, 2] = total, x + begun * dx, y + begun * dy
                runs[k, 3], runs[k, 4] = u, v
    return runs
