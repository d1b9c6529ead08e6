"""Fitting a candidate code from coarse to fine."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.fitting import fit
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search.poses import are_needles, narrowed
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.simplify import without_idle_maps


@dataclass(frozen=True)
class Tuning:
    steps: tuple[int, int] = (10, 6)
    """The most steps at a coarse level, and at the finest, where each costs four times as much."""
    enough: float = 0.025
    """Share of the deviance. A fit that gains less in a step has arrived."""
    behind: float = 1.4
    """A candidate is given up once its deviance is this many times its rival's, for each level."""
    needles: int = 4
    """Thin copies whose width is tried."""


TUNING = Tuning()


def refined(problem: Problem, model: Model, levels: int, rival: Model) -> Model | None:
    """The model fitted from `levels` above its finest one, and without its idle maps.

    It is given up at a coarse level if it stays far behind the `rival`, which may have no maps.
    """
    likelihood, finest = problem.likelihood, problem.likelihood.finest(model)
    for level in range(min(finest + levels, problem.canvas.coarsest), finest, -1):
        model = fit(likelihood, model, level, TUNING.steps[0], problem.rng, TUNING.enough)
        problem.tick()
        limit = likelihood.deviance(rival, level) if len(rival) else np.inf
        if likelihood.deviance(model, level) > TUNING.behind ** (level - finest) * limit + 1e-3:
            return None
    if problem.deviance(model) < TUNING.behind ** (1 if levels else 3) * problem.deviance(rival):
        model = fit(likelihood, model, finest, TUNING.steps[1], problem.rng, TUNING.enough, 1)
        model = without_idle_maps(problem, resized_needles(likelihood, model, (0.0,)))
    problem.collage.add(model.maps)
    return model


def resized_needles(likelihood: Likelihood, model: Model, factors: tuple[float, ...]) -> Model:
    """The model with each needle's width times the first of `factors` that makes it likelier."""
    canvas, level = likelihood.canvas, likelihood.finest(model)
    for k in np.flatnonzero(are_needles(canvas, model.maps))[: TUNING.needles]:
        for factor in factors:
            other = model.with_map(k, narrowed(canvas, model.maps[[k]], factor)[0])
            if canvas.distances(other.maps[[k]], model.maps[[k]]).item() < 0.01:  # a line already
                break
            if likelihood.deviance(other, level) < likelihood.deviance(model, level):
                model = other
                break
    return model
