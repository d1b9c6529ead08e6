"""Where a code lacks a map whose own copy is hidden under others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    noise: float = 0.1
    """Added to the bare share of a pixel to give its variance: a nearly full pixel says most."""
    generations: int = 8
    """Of copies through which the residual is pulled back."""
    lines: int = 20_000
    """Through random pairs of bright pixels; a ridge with 1% of them gets two."""
    pixel_gain: tuple[float, float] = (-0.25, 3.0)
    """Deviations that a pixel adds to a run: so that it ends with its ridge, and at most."""
    thickest: float = 3.0
    """Pixels of level 1. The residual less its blur by this leaves what is thin."""
    apart: float = 5.0
    """Likewise. A run that is nearer to an earlier one's line is the same ridge."""


TUNING = Tuning()


class Lack(NamedTuple):
    """For each of the shape's K pixels, what ink there would bring with all of its copies."""

    share: np.ndarray  # (K,), the best share to fill; it is high all over a missing copy
    gain: np.ndarray  # (K,), at that share; it is highest on the first of the copies
    hidden: np.ndarray  # (K,) booleans: ink there would not show


def lack_of(problem: Problem, model: Model) -> Lack:
    """That of a `model`.

    A new copy is copied again by every map, and some of those copies lie in the open. So the
    residual is pulled back through the maps, and all traces of a copy stack up at its place.
    """
    shape, likelihood = problem.shape, problem.likelihood
    level = max(problem.level, likelihood.finest(model))
    seen, drawn = likelihood.targets[level], likelihood.expect(model, level).blurred
    weight = (1 - drawn) * likelihood.known[level] / (1 + TUNING.noise - seen)
    # Filling a share a of what is bare lowers the squared error by 2 a (pull) - a^2 (room).
    own = np.stack([weight * (seen - drawn), weight * (1 - drawn)]).reshape(2, -1)
    maps = shape.to_pixels(np.concatenate([np.eye(3)[None, :2], model.maps]))
    maps *= len(seen) / shape.side
    places = maps[:, :, :2] @ shape.points.astype("f4") + maps[:, :, 2:]
    columns, rows = places.astype(np.int32).clip(0, len(seen) - 1).swapaxes(0, 1)
    (here, *copies), total = rows * len(seen) + columns, own.copy()
    for _ in range(TUNING.generations):
        for each, base in zip(total, own, strict=True):
            each[here] = base[here] + model.probabilities.astype("f4") @ each.take(copies)
    pull, room = total[:, here]
    share = np.clip(pull / (room + TUNING.noise**2), 0, 1)
    return Lack(share, pull * share, room < TUNING.noise / 2)


def ridges(problem: Problem, model: Model, count: int) -> list[np.ndarray]:
    """The frames (3, 3) of the best `count` straight runs of missing ink, which needles leave."""
    likelihood, rng = problem.likelihood, problem.rng
    residual = (likelihood.targets[1] - likelihood.expect(model, 1).blurred) * likelihood.known[1]
    thin, frames = residual - blur(residual, TUNING.thickest), list[np.ndarray]()
    thin /= np.sqrt(np.square(thin).sum() / np.count_nonzero(likelihood.targets[1])) + 1e-9
    weights = np.cumsum(np.maximum(thin, 0).ravel() ** 2, dtype=float)
    ends = np.searchsorted(weights, rng.random((TUNING.lines, 2)) * weights[-1])
    field = np.minimum(thin + TUNING.pixel_gain[0], TUNING.pixel_gain[1])
    runs = np.concatenate(in_threads(lambda s: _best_runs(field, ends[s]), spans(len(ends), 8)))
    runs = runs[np.argsort(-runs[:, 0], kind="stable")[: np.count_nonzero(runs[:, 0])], 1:]
    pixel = 2 / len(field)
    segments = (runs.reshape(-1, 2, 2) * pixel - 1) * (1, -1)
    while len(segments) and len(frames) < count:
        middle, along = segments[0].mean(axis=0), segments[0, 1] - segments[0, 0]
        across = np.array([-along[1], along[0]]) / (np.linalg.norm(along) + 1e-9)
        segments = segments[np.abs((segments - middle) @ across).max(axis=1) > TUNING.apart * pixel]
        frames.append(np.vstack([np.c_[along / 4, across * pixel / 3, middle], [0, 0, 1]]))
    return frames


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
