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
    """The constants of reading missing copies and needles from a residual.

    Attributes:
        noise: Added to the bare share of a pixel to give its variance: a nearly full pixel says
            most.
        generations: How many generations of copies the residual is pulled back through.
        lines: Lines laid through random pairs of bright pixels. A ridge with 1% of those pixels
            gets two.
        pixel_price: Deviations that each pixel costs a run, so that the run ends with its ridge.
        most_gain: Deviations that a pixel adds to a run, at most.
        thickest: Pixels of level 1. The residual less its blur by this leaves what is thin.
        apart: Pixels of level 1. A run that is nearer to an earlier one's line is the same ridge.
    """

    noise: float = 0.1
    generations: int = 8
    lines: int = 20_000
    pixel_price: float = 0.25
    most_gain: float = 3.0
    thickest: float = 3.0
    apart: float = 5.0


TUNING = Tuning()


class Lack(NamedTuple):
    """For each of the shape's K pixels, what ink there would bring with all of its copies.

    Attributes:
        share: Shape (K,): the best share to fill. It is high all over a missing copy.
        gain: Shape (K,): the gain at that share. It is highest on the first of the copies.
        hidden: Booleans (K,): whether ink there would not show.
    """

    share: np.ndarray
    gain: np.ndarray
    hidden: np.ndarray


def lack_of(problem: Problem, model: Model) -> Lack:
    """Return what a `model` lacks at each pixel of the `problem`'s shape.

    A new copy is copied again by every map, and some of those copies lie in the open. So the
    residual is pulled back through the maps, and all traces of a copy stack up at its place.
    """
    shape = problem.shape
    likelihood = problem.likelihood
    level = max(problem.level, likelihood.finest(model))
    seen = likelihood.targets[level]
    drawn = likelihood.expect(model, level).blurred
    weight = (1 - drawn) * likelihood.known[level] / (1 + TUNING.noise - seen)
    # Filling a share a of what is bare lowers the squared error by 2 a (pull) - a^2 (room).
    own = np.stack([weight * (seen - drawn), weight * (1 - drawn)]).reshape(2, -1)
    maps = shape.to_pixels(np.concatenate([np.eye(3)[None, :2], model.maps]))
    maps *= len(seen) / shape.side
    places = maps[:, :, :2] @ shape.points.astype("f4") + maps[:, :, 2:]
    columns, rows = places.astype(np.int32).clip(0, len(seen) - 1).swapaxes(0, 1)
    here, *copies = rows * len(seen) + columns
    total = own.copy()
    for _ in range(TUNING.generations):
        for each, base in zip(total, own, strict=True):
            each[here] = base[here] + model.probabilities.astype("f4") @ each.take(copies)
    pull, room = total[:, here]
    share = np.clip(pull / (room + TUNING.noise**2), 0, 1)
    return Lack(share, pull * share, room < TUNING.noise / 2)


def ridges(problem: Problem, model: Model, count: int) -> list[np.ndarray]:
    """Find straight runs of missing ink, which needles leave.

    Args:
        problem: Holds the shape.
        model: The code whose residual is searched.
        count: The most runs to return.

    Returns:
        For each run, the best first, the frame (3, 3) that sends a white cloud onto it.
    """
    likelihood = problem.likelihood
    rng = problem.rng
    residual = (likelihood.targets[1] - likelihood.expect(model, 1).blurred) * likelihood.known[1]
    thin = residual - blur(residual, TUNING.thickest)
    thin /= np.sqrt(np.square(thin).sum() / np.count_nonzero(likelihood.targets[1])) + 1e-9
    weights = np.cumsum(np.maximum(thin, 0).ravel() ** 2, dtype=float)
    ends = np.searchsorted(weights, rng.random((TUNING.lines, 2)) * weights[-1])
    field = np.minimum(thin - TUNING.pixel_price, TUNING.most_gain)
    runs = np.concatenate(in_threads(lambda s: _best_runs(field, ends[s]), spans(len(ends), 8)))
    runs = runs[np.argsort(-runs[:, 0], kind="stable")[: np.count_nonzero(runs[:, 0])], 1:]
    pixel = 2 / len(field)
    segments = (runs.reshape(-1, 2, 2) * pixel - 1) * (1, -1)
    frames: list[np.ndarray] = []
    while len(segments) and len(frames) < count:
        middle = segments[0].mean(axis=0)
        along = segments[0, 1] - segments[0, 0]
        across = np.array([-along[1], along[0]]) / (np.linalg.norm(along) + 1e-9)
        segments = segments[np.abs((segments - middle) @ across).max(axis=1) > TUNING.apart * pixel]
        frames.append(np.vstack([np.c_[along / 4, across * pixel / 3, middle], [0, 0, 1]]))
    return frames


@kernel
def _best_runs(field: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the best stretch of the line through each pair of flat pixels: sum, x0, y0, x1, y1."""
    side = len(field)
    runs = np.zeros((len(ends), 5))
    for k in range(len(ends)):
        x, y = ends[k, 0] % side + 0.5, ends[k, 0] // side + 0.5
        dx, dy = ends[k, 1] % side + 0.5 - x, ends[k, 1] // side + 0.5 - y
        length = np.sqrt(dx * dx + dy * dy)
        if length < 10:
            continue
        dx, dy = 2 * dx / length, 2 * dy / length
        total = 0.0
        begun = -side // 2
        for step in range(-side // 2, side // 2):
            u, v = x + step * dx, y + step * dy
            if not (0 <= u < side and 0 <= v < side) or total < 0:
                total = 0.0
                begun = step
                continue
            total += field[np.uint32(v), np.uint32(u)]
            if total > runs[k, 0]:
                runs[k, 0] = total
                runs[k, 1] = x + begun * dx
                runs[k, 2] = y + begun * dy
                runs[k, 3] = u
                runs[k, 4] = v
    return runs
