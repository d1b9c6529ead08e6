"""Needles that cross dense parts, where they show only as faint straight ridges in the residual."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.inverse.grids import blur
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.refine import refined


@dataclass(frozen=True)
class Tuning:
    background: float = 3.0
    """Pixels of level 1. The residual less its blur by this leaves what is thin."""
    lines: int = 20_000
    """Through random pairs of bright pixels; a ridge with 1% of them gets two."""
    cap: float = 3.0
    """Deviations that one pixel can add, so that a long faint line beats a few bright specks."""
    toll: float = 0.25
    """Deviations that each pixel costs, so that a run ends where its ridge does."""
    tried: int = 4
    """Ridges that get a copy."""
    apart: float = 10.0
    """Pixels. A run nearer to an earlier one's line is the same ridge."""
    widths: tuple[float, ...] = (0.12, 0.6, 2.5)
    """A trial copy's standard deviation across the ridge, in pixels."""
    gain: float = 0.995
    """A copy must multiply the deviance by this before its fit."""


TUNING = Tuning()


def with_needles(problem: Problem, model: Model) -> Model | None:
    """The model with a thin copy on each of the residual's longest ridges that it helps."""
    canvas, rng, longer = problem.canvas, problem.rng, model
    segments = _ridges(problem, model)
    for _ in range(TUNING.tried):
        if not len(segments) or len(longer) >= problem.most_maps:
            break
        middle, along = segments[0].mean(axis=0), segments[0, 1] - segments[0, 0]
        across = np.array([-along[1], along[0]]) / (np.linalg.norm(along) + 1e-9) * 2 / canvas.side
        pixels_off = np.abs((segments - middle) @ across).max(axis=1) * (canvas.side / 2) ** 2
        segments = segments[pixels_off > TUNING.apart]
        frames = np.tile(np.eye(3), (len(TUNING.widths), 1, 1))
        frames[:, :2, 0], frames[:, :2, 2] = along / 4, middle
        frames[:, :2, 1] = np.outer(TUNING.widths, across)
        options = [longer.plus(starts.onto(canvas, each, 1, rng.random())[:1]) for each in frames]
        best = problem.likelihood.ranked(options, problem.likelihood.finest(model))[0]
        longer = best if problem.deviance(best) < TUNING.gain * problem.deviance(longer) else longer
    return None if longer is model else refined(problem, longer, 1, model)


def _ridges(problem: Problem, model: Model) -> np.ndarray:
    """(R, 2, 2): the ends, on the canvas, of straight runs of missing ink, the best first."""
    likelihood = problem.likelihood
    residual = (likelihood.targets[1] - likelihood.expect(model, 1).blurred) * likelihood.known[1]
    ridges = residual - blur(residual, TUNING.background)
    if not ridges.max() > 0:
        return np.empty((0, 2, 2))
    deviation = float(np.sqrt(np.square(ridges).sum() / np.count_nonzero(likelihood.targets[1])))
    weights = np.cumsum(np.maximum(ridges, 0).ravel() ** 2, dtype=float)
    ends = np.searchsorted(weights, problem.rng.random((TUNING.lines, 2)) * weights[-1])
    field = np.minimum(ridges, TUNING.cap * deviation) - TUNING.toll * deviation
    runs = np.concatenate(in_threads(lambda s: _best_runs(field, ends[s]), spans(len(ends), 8)))
    runs = runs[np.argsort(-runs[:, 0], kind="stable")[: len(runs) // 50], 1:]
    return (runs.reshape(-1, 2, 2) * (2 / len(field)) - 1) * (1, -1)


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
