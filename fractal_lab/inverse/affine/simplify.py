"""The fewest maps: dropping twins and maps that only make up density, and factoring."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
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
    shares[np.tril(problem.shape.are_twins(model.maps, model.maps), -1).any(axis=1)] = 0
    inside, found = problem.collage.inside(model.maps, model.maps), []
    for k in np.flatnonzero(shares < TUNING.spare).tolist():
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
    factors = factors[~shape.are_twins(factors, model.maps).any(axis=1)]
    replaced = np.greater(collage.inside(model.maps, factors).T, starts.TUNING.inside)
    counts, fits = replaced.sum(axis=1), shape.on_copies(shape.possible, factors)
    usable = np.flatnonzero((counts > 1) & (counts < len(model)) & (fits > starts.TUNING.inside))
    for k in sorted(usable, key=lambda k: -counts[k] * fits[k] ** 8)[: TUNING.trials]:
        yield model.joined(np.flatnonzero(replaced[k]), factors[k])
