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
    spare: float = 0.02
    """A map may be so if it alone covers a smaller share of the shape, or is picked more seldom."""
    trials: int = 4
    """Shorter codes of each sort that are fitted."""


TUNING = Tuning()


def simplified(problem: Problem, model: Model) -> Model:
    """The shortest model that is about as likely."""
    for shorter in chain(_factored(problem, model), _with_one_less(problem, model)):
        if len(shorter) > 1 and problem.budget.allows() and problem.is_new(shorter):
            better = problem.better(model, refined(problem, shorter, 1, model))
            if better is not model:
                return simplified(problem, better)
    return model


def _with_one_less(problem: Problem, model: Model) -> Iterator[Model]:
    """Drop a map that may be spare; the copies that it lay in inherit its share."""
    shares = np.minimum(problem.collage.own_shares(model.maps), model.probabilities)
    inside, found = problem.collage.inside(model.maps), []
    for k in np.flatnonzero((shares < TUNING.spare) & (len(model) > 1)).tolist():
        heirs = np.delete(inside[k] ** 4, k) + 1e-6
        odds = np.delete(model.probabilities, k) + model.probabilities[k] * heirs / heirs.sum()
        options = [model.without([k]), model.without([k]).with_probabilities(odds)]
        found.append(min(options if model.rule == "free" else options[:1], key=problem.deviance))
    for shorter in sorted(found, key=problem.deviance)[: TUNING.trials]:
        if problem.likelihood.keeps_up(shorter, model, problem.likelihood.finest(model) + 2):
            yield shorter


def _factored(problem: Problem, model: Model) -> Iterator[Model]:
    """Look for one map that does the work of several: f in place of f g, f h and so on."""
    shape, collage = problem.shape, problem.collage
    factors = np.concatenate([starts.quotients(shape, model.maps), collage.maps])
    fits, least = shape.on_shape(factors, hidden=1), starts.TUNING.inside
    usable = (fits > least) & (np.abs(np.linalg.det(factors[:, :, :2])) > starts.TUNING.invertible)
    usable &= ~shape.are_twins(factors, model.maps).any(axis=1)
    factors, fits = factors[usable], fits[usable]
    # A copy lies within that by f if the inverse of f takes it back onto the shape.
    rests = (np.linalg.inv(squared(factors))[:, None] @ squared(model.maps))[:, :, :2]
    inside = shape.on_shape(rests.reshape(-1, 2, 3), hidden=0.5).reshape(-1, len(model))
    counts = np.sum(inside > least, axis=1)
    merits = np.sum((inside > least) * (inside * fits[:, None]) ** 8, axis=1)
    usable = np.flatnonzero((counts > 1) & (counts < len(model)))
    for k in sorted(usable, key=lambda k: -merits[k])[: TUNING.trials]:
        yield model.joined(np.flatnonzero(inside[k] > least), factors[k])
