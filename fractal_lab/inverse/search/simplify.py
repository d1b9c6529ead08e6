"""The fewest maps: dropping twins and maps that only make up density, and factoring."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.fitting import fit
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.problem import Problem


@dataclass(frozen=True)
class Tuning:
    idle: float = 1.01
    """A map whose loss multiplies the deviance by less than this goes without a new fit."""
    redundant: float = 0.01
    """Share of the shape's worth. A map that alone covers less may be spare."""
    shading: float = 0.02
    """Deviance that maps may remove by making up for a marker or a tone curve that is not exact."""
    twins: float = 3.0
    """Pixels. Maps whose copies are this near are one, drawn with a thicker line."""
    hopeless: float = 3.0
    """A shorter code with this many times the deviance after a coarse fit is given up."""
    missed: float = 1.6
    """Likewise before any fit, if no probability can make up for the loss."""
    inside: float = 0.85
    """Share of a copy that must lie within a factor's copy for the factor to replace it."""
    spill: float = 0.1
    """Share of a factor's copy that may lie off the shape before its fit."""
    factors: int = 60
    """Quotients of the code's maps that are tried as factors."""
    unlike: float = 0.5
    """A factor that adds this to the deviance is not worth a fit."""
    trials: int = 4
    """Factors fitted, those that replace the most maps first."""
    steps: int = 8
    """Of a fit at each level: probabilities take a few to move."""


TUNING = Tuning()


def simplified(problem: Problem, model: Model) -> Model:
    """The shortest model that is about as likely."""
    while len(model) > 2:
        shorter = _factored(problem, model)
        shorter = _with_one_less(problem, model) if shorter is model else shorter
        if shorter is model:
            break
        model = shorter
    return model


def without_idle_maps(problem: Problem, model: Model) -> Model:
    """The model without the maps that its drawing does not miss."""
    shares = problem.collage.own_shares(model.maps)
    doubtful = [int(k) for k in np.argsort(shares, kind="stable") if shares[k] < TUNING.redundant]
    dropped: list[int] = []
    for k in doubtful[: max(0, len(model) - 2)]:
        before, after = (problem.deviance(model.without(d), 1) for d in (dropped, [*dropped, k]))
        if after < TUNING.idle * before:
            dropped.append(k)
    return model.without(dropped) if dropped else model


def _with_one_less(problem: Problem, model: Model) -> Model:
    """Drop a map that covers little of its own; the copies that it lay in inherit its share."""
    shares, inside = problem.collage.own_shares(model.maps), problem.collage.inside(model.maps)
    distances = problem.shape.distances(model.maps, model.maps)
    shares[np.tril(distances < TUNING.twins, -1).any(axis=1)] = 0
    limit = TUNING.missed * problem.deviance(model, 1)
    for k in np.argsort(shares, kind="stable"):
        if shares[k] > 2 * TUNING.redundant:
            break
        shorter = model.without([k])
        if model.rule == "free":
            heirs = np.delete(inside[k] ** 4, k) + 1e-6
            odds = np.delete(model.probabilities, k) + model.probabilities[k] * heirs / heirs.sum()
            shorter = min(shorter, shorter.with_probabilities(odds), key=problem.deviance)
        elif shares[k] and problem.deviance(shorter, 1) > limit:
            continue
        if (better := _tried(problem, model, shorter)) is not model:
            return better
    return model


def _factored(problem: Problem, model: Model) -> Model:
    """Look for one map that does the work of several: f in place of f g, f h and so on."""
    shape, collage, rng = problem.shape, problem.collage, problem.rng
    factors = np.concatenate(
        [starts.quotients(shape, model.maps, TUNING.factors, rng), collage.maps]
    )
    factors = factors[shape.distances(factors, model.maps).min(axis=1) > TUNING.twins]
    replaced = np.greater(collage.inside(model.maps, factors).T, TUNING.inside)
    counts = np.where(replaced.all(axis=1), 0, replaced.sum(axis=1))
    factors, replaced, counts = (each[counts > 1] for each in (factors, replaced, counts))
    spills = collage.spill_shares(factors) / TUNING.spill
    order = np.argsort(-counts * np.exp(-spills), kind="stable")
    for k in order[spills[order] < 1][: TUNING.trials]:
        gone = np.flatnonzero(replaced[k])
        shorter = model.without(gone).plus(factors[[k]])
        if model.rule == "free":
            odds = np.r_[np.delete(model.probabilities, gone), model.probabilities[gone].sum()]
            shorter = shorter.with_probabilities(odds)
        if problem.deviance(shorter, 1) > TUNING.unlike + problem.deviance(model, 1):
            continue
        if (better := _tried(problem, model, shorter)) is not model:
            return better
    return model


def _tried(problem: Problem, model: Model, shorter: Model) -> Model:
    """`shorter` after a fit, if it is about as likely as `model`, and otherwise `model`."""
    if len(shorter) < 2 or (model.is_usual and not problem.is_new(shorter)):
        return model
    likelihood, finest = problem.likelihood, problem.likelihood.finest(model)
    if problem.deviance(shorter, 1) > TUNING.missed * problem.deviance(model, 1):
        shorter = fit(likelihood, shorter, finest + 2, TUNING.steps, problem.rng)
    shorter = fit(likelihood, shorter, finest + 1, TUNING.steps, problem.rng)
    slack = 0 if model.is_usual else TUNING.shading
    if problem.deviance(shorter, 1) > TUNING.hopeless * problem.deviance(model, 1) + slack:
        return model
    return problem.better(model, fit(likelihood, shorter, finest, TUNING.steps, problem.rng))
