"""The fewest maps: dropping maps that only make up density, and factoring."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.drawing.canvas import squared
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    """The constants that say which shorter codes are tried.

    Attributes:
        spare: A map may be spare if its probability, or the share that it alone covers, is lower.
        trials: Shorter codes of each sort that are fitted.
    """

    spare: float = 0.02
    trials: int = 4


TUNING = Tuning()


def simplified(problem: Problem, model: Model) -> Model:
    """Return the shortest model that is about as likely in the `problem`, or `model` itself."""
    for shorter in chain(_factored(problem, model), _with_one_less(problem, model)):
        if len(shorter) > 1 and problem.budget.allows() and problem.is_new(shorter):
            better = problem.better(model, refined(problem, shorter, 1, model))
            if better is not model:
                return simplified(problem, better)
    return model


def _with_one_less(problem: Problem, model: Model) -> Iterator[Model]:
    """Drop a map that may be spare; the copies that it lay in inherit its share."""
    shares = np.minimum(problem.collage.own_shares(model.maps), model.probabilities)
    inside = problem.collage.inside(model.maps)
    found = []
    for k in np.flatnonzero((shares < TUNING.spare) & (len(model) > 1)).tolist():
        heirs = np.delete(inside[k] ** 4, k) + 1e-6
        inherited = model.probabilities[k] * heirs / heirs.sum()
        probabilities = np.delete(model.probabilities, k) + inherited
        rest = model.without([k])
        options = [rest]
        if model.rule == "free":
            options.append(rest.with_probabilities(probabilities))
        found.append(min(options, key=problem.deviance))
    for shorter in sorted(found, key=problem.deviance)[: TUNING.trials]:
        if problem.likelihood.keeps_up(shorter, model, problem.likelihood.finest(model) + 2):
            yield shorter


def _factored(problem: Problem, model: Model) -> Iterator[Model]:
    """Look for one map that does the work of several: f in place of f g, f h and so on."""
    shape = problem.shape
    collage = problem.collage
    factors = np.concatenate([starts.quotients(shape, model.maps), collage.maps])
    fits = shape.on_shape(factors, hidden=1)
    least = starts.TUNING.inside
    usable = (fits > least) & (np.abs(np.linalg.det(factors[:, :, :2])) > starts.TUNING.invertible)
    usable &= ~shape.are_twins(factors, model.maps).any(axis=1)
    factors = factors[usable]
    fits = fits[usable]
    # A copy lies within that by f if the inverse of f takes it back onto the shape.
    rests = (np.linalg.inv(squared(factors))[:, None] @ squared(model.maps))[:, :, :2]
    inside = shape.on_shape(rests.reshape(-1, 2, 3), hidden=0.5).reshape(-1, len(model))
    counts = np.sum(inside > least, axis=1)
    merits = np.sum((inside > least) * (inside * fits[:, None]) ** 8, axis=1)
    usable = np.flatnonzero((counts > 1) & (counts < len(model)))
    for k in sorted(usable, key=lambda k: -merits[k])[: TUNING.trials]:
        yield model.joined(np.flatnonzero(inside[k] > least), factors[k])
