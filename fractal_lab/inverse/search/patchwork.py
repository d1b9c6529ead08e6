"""Approximating a shape that is no attractor: a copy on each of its parts, fitted together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.canvas import Canvas, cloud_frame, squared
from fractal_lab.inverse.fitting import contracted, fit
from fractal_lab.inverse.grids import blur, shrink
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.manner import as_usual
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.problem import Problem


@dataclass(frozen=True)
class Tuning:
    interior: float = 0.8
    """Share of a silhouette's pixels that are full and away from any edge."""
    fresh_starts: int = 5
    """Patchworks made from nothing, before the best is changed."""
    mixture_points: int = 4000
    """Of the shape, to which the Gaussian mixture is fitted."""
    mixture_steps: int = 12
    """Of its expectation-maximization; the parts need only be rough."""
    overlap: float = 1.1
    """Copies begin this much larger than their parts, so that no seams stay open."""
    stretch: tuple[float, float] = (0.9, 0.8)
    """Limits of a first copy's singular values, so that the patchwork surely converges."""
    steps: int = 15
    """The most steps of a fit at one level."""
    enough: tuple[float, float] = (0.01, 0.003)
    """Share of the deviance that a step must gain, while changes are tried and in the last fit."""
    bare: float = 0.4
    """Share of the largest lack of ink from which a pixel is bare."""


TUNING = Tuning()


def is_solid(canvas: Canvas) -> bool:
    """Whether the shape is a silhouette: nearly all of it full and away from any edge."""
    inner = blur(canvas.image, canvas.side / 400) > 0.95 * canvas.values.max()
    return bool(np.count_nonzero(inner) > TUNING.interior * len(canvas.values))


def approximations(problem: Problem, found: Model, count: int, tries: int) -> Iterator[Model]:
    """The best patchwork of `count` maps so far, after each fresh one and each of `tries` changes.

    It is fitted as `draw` will show it, where haze around the shape is as visible as the shape.
    The code that was `found` is one more start if it has as many maps.
    """
    canvas, rng = problem.canvas, problem.rng
    likelihood, level = problem.likelihood.made_strict(), max(1, canvas.coarsest - 1)
    thorough = likelihood.made_thorough()
    best = first = as_usual(canvas, problem.guess.with_maps(_patchwork(problem, count)))
    starts_count = TUNING.fresh_starts + (len(found) == count)
    for attempt in range(starts_count + tries):
        yield best
        fresh, judge, at = attempt < starts_count, likelihood, level
        if fresh and attempt == TUNING.fresh_starts:
            # Its large maps may spread a haze that is too faint for a quick drawing to show.
            model, judge, at = best.with_maps(found.maps), thorough, 0
        else:
            maps = _patchwork(problem, count) if fresh else _changed(problem, likelihood, best)
            model = best.with_maps(maps)
        for coarse in range(canvas.coarsest + fresh, level - 1, -1):
            model = fit(likelihood, model, coarse, TUNING.steps, rng, TUNING.enough[0])
        if model.converges and judge.deviance(model, at) < judge.deviance(best, at):
            best = model
    for judge, fine in [*((likelihood, each) for each in range(level - 1, -1, -1)), (thorough, 0)]:
        yield best
        model = fit(judge, best, fine, 2 * TUNING.steps, rng, TUNING.enough[1], patience=4)
        best = model if model.converges else best
    # A shape of a few pixels is lost at the coarse levels, where drawing nothing fits it best.
    best = min(best, first, key=lambda each: likelihood.deviance(each, 0))
    lost = not likelihood.expect(best, 0).ink[canvas.image > 0].any()
    yield found if lost and len(found) else best


def _patchwork(problem: Problem, count: int) -> np.ndarray:
    """Cut the shape by a Gaussian mixture, whose parts follow limbs, and put a copy on each."""
    canvas, rng = problem.canvas, problem.rng
    points = canvas.sample(canvas.values, TUNING.mixture_points, rng)
    seeds = [points[:, 0]]
    for _ in range(count - 1):  # each far from those before
        gaps = np.min([((points.T - seed) ** 2).sum(axis=1) for seed in seeds], axis=0) + 1e-12
        seeds.append(points[:, rng.choice(len(gaps), p=gaps / gaps.sum())])
    scores = -((points - np.array(seeds)[:, :, None]) ** 2).sum(axis=1) * 1e3
    for _ in range(TUNING.mixture_steps):
        shares = np.exp(scores - scores.max(axis=0))
        shares = shares / shares.sum(axis=0) + 1e-12
        frames = np.array([cloud_frame(points, share, 100 / canvas.side) for share in shares])
        inverse = np.linalg.inv(frames)
        white = inverse[:, :2, :2] @ points + inverse[:, :2, 2:]
        scores = 1.5 * (np.log(np.linalg.det(inverse))[:, None] - 0.5 * (white**2).sum(axis=1))
    frames[:, :2, :2] *= TUNING.overlap
    turned = [_most_inside(problem, starts.onto(canvas, f, 16, rng.random())) for f in frames]
    return contracted(canvas, np.array(turned), TUNING.stretch, stretched=1.0)


def _changed(problem: Problem, likelihood: Likelihood, model: Model) -> np.ndarray:
    """Turn the copy that fits worst another way, or move a spare one onto a bare part."""
    shape, collage, rng, maps = problem.shape, problem.collage, problem.rng, model.maps.copy()
    lack = likelihood.inks[0] - likelihood.expect(model, 0).ink
    bare = shrink(blur(lack, 2), problem.level).ravel()[shape.support]
    patches = starts.islands(shape, bare * (bare > TUNING.bare * bare.max()), 3, rng)
    if rng.random() < 0.5 and len(patches):
        spare = np.argsort(collage.own_shares(maps))[rng.integers(min(3, len(maps)))]
        maps[spare] = _most_inside(problem, patches[rng.integers(len(patches), size=6)])
    else:
        k = (collage.spill_rates(maps) * rng.exponential(size=len(maps))).argmax()
        frame = squared(maps)[k] @ shape.frame
        maps[k] = _most_inside(problem, starts.onto(shape, frame, 3, rng.random()))
    return contracted(shape, maps, stretched=1.0)


def _most_inside(problem: Problem, maps: np.ndarray) -> np.ndarray:
    """The one of `maps` (K, 2, 3) whose copy lies most on the shape."""
    canvas, target = problem.canvas, problem.likelihood.targets[1]
    copies, points = canvas.to_pixels(maps) / 2, canvas.sample(canvas.values, 500, problem.rng)
    spots = np.clip(copies[:, :, :2] @ points + copies[:, :, 2:], 0, len(target) - 1).astype(int)
    return maps[target[spots[:, 1], spots[:, 0]].mean(axis=1).argmax()]
