"""Approximating a shape that is no attractor: a copy on each of its parts, fitted together."""

import itertools
from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.drawing.canvas import Canvas, cloud_frame, squared
from fractal_lab.inverse.drawing.contraction import contracted
from fractal_lab.inverse.drawing.fitting import fit
from fractal_lab.inverse.drawing.grids import blur, shrink
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.inverse.drawing.style import in_samples


@dataclass(frozen=True)
class Tuning:
    """The constants of making and changing patchworks.

    Attributes:
        fresh_starts: Patchworks made from nothing, before the best is changed.
        last_fit: Its work at each level, as a share of that for all attempts.
        overlap: Copies begin this much larger than their parts, so that no seams stay open.
        bare: Share of the largest lack of ink from which a pixel is bare.
    """

    fresh_starts: int = 5
    last_fit: float = 0.15
    overlap: float = 1.1
    bare: float = 0.4


TUNING = Tuning()


def patchwork(problem: Problem, count: int) -> Model:
    """Take the best of a few fresh patchworks, and change it while the budget lasts.

    It is fitted as `draw` will show it, where haze around the shape is as visible as the shape.

    Args:
        problem: Holds the shape, and a budget that must have a limit.
        count: The number of maps.

    Returns:
        The best model, on the problem's canvas.
    """
    canvas = problem.canvas
    rng = problem.rng
    likelihood = problem.likelihood.made_strict()
    level = max(1, canvas.coarsest - 1)
    last_fit = TUNING.last_fit * problem.budget.left
    best = first = in_samples(canvas, problem.blank.with_maps(_fresh(problem, count)))
    for attempt in itertools.count():
        if not problem.budget.allows():
            break
        if attempt < TUNING.fresh_starts:
            model = best.with_maps(_fresh(problem, count))
            coarsest = canvas.coarsest + 1
        else:
            model = best.with_maps(_changed(problem, likelihood, best))
            coarsest = canvas.coarsest
        for coarse in range(coarsest, level - 1, -1):
            model = fit(likelihood, model, coarse, rng, effort=2)
        if model.converges and likelihood.deviance(model, level) < likelihood.deviance(best, level):
            best = model
    finer = [(likelihood, each) for each in range(level - 1, -1, -1)]
    for judge, fine in [*finer, (likelihood.made_thorough(), 0)]:
        with problem.budget.allowing(last_fit):
            model = fit(judge, best, fine, rng, effort=4)
        if model.converges:
            best = model
    # A shape of a few pixels is lost at the coarse levels, where drawing nothing fits it best.
    return min(best, first, key=lambda each: likelihood.deviance(each, 0))


def _fresh(problem: Problem, count: int) -> np.ndarray:
    """Cut the shape by a Gaussian mixture, whose parts follow limbs, and put a copy on each."""
    from sklearn.mixture import GaussianMixture  # it takes a second to import

    canvas = problem.canvas
    rng = problem.rng
    points = canvas.sample(canvas.values, 250 * count, rng)
    spread = points.T + rng.uniform(-1, 1, points.T.shape) / canvas.side  # a dot has parts too
    mixture = GaussianMixture(count, tol=0.02, random_state=rng.integers(1 << 31))
    shares = mixture.fit(spread).predict_proba(spread)
    frames = np.array([cloud_frame(points, share + 1e-12, 2 / canvas.side) for share in shares.T])
    frames[:, :2, :2] *= TUNING.overlap
    turned = [_most_inside(canvas, starts.onto(canvas, frame, rng)) for frame in frames]
    return contracted(canvas, np.array(turned))


def _changed(problem: Problem, likelihood: Likelihood, model: Model) -> np.ndarray:
    """Turn the copy that fits worst another way, or move a spare one onto a bare part."""
    shape = problem.shape
    collage = problem.collage
    rng = problem.rng
    maps = model.maps.copy()
    lack = likelihood.inks[0] - likelihood.expect(model, 0).ink
    bare = shrink(blur(lack, 2), problem.level).ravel()[shape.support]
    patches = starts.islands(shape, bare * (bare > TUNING.bare * bare.max()), rng)
    if rng.random() < 0.5 and len(patches):
        spare = np.argsort(collage.own_shares(maps))[rng.integers(min(3, len(maps)))]
        maps[spare] = _most_inside(shape, patches[rng.integers(len(patches), size=6)])
    else:
        k = (collage.spill_rates(maps) * rng.exponential(size=len(maps))).argmax()
        frame = squared(maps)[k] @ shape.frame
        maps[k] = _most_inside(shape, rng.permutation(starts.onto(shape, frame, rng))[:6])
    return contracted(shape, maps)


def _most_inside(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """Return the one of `maps` (K, 2, 3) whose copy lies most on the shape."""
    return maps[canvas.on_copies(canvas.image, maps).argmax()]
