"""The last stage: fewer maps if any will do, and a fit to drawings as thorough as the picture."""

from dataclasses import dataclass, replace

import numpy as np

from fractal_lab.inverse.canvas import squared
from fractal_lab.inverse.fitting import fit
from fractal_lab.inverse.manner import best_manner
from fractal_lab.inverse.markers import Disc
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search.poses import are_needles, narrowed
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.refine import refined, resized_needles
from fractal_lab.inverse.search.repair import repaired
from fractal_lab.inverse.search.simplify import simplified
from fractal_lab.inverse.search.turns import merged


@dataclass(frozen=True)
class Tuning:
    minor: float = 0.06
    """Share of the shape's worth. Maps that alone cover less may be the pieces of one."""
    passes: int = 3
    """The most times that pieces are joined."""
    hidden: float = 0.001
    """Likewise. A map that alone covers less may have fitted only a quick drawing."""
    inexact: float = 0.015
    """Detail error from which the manner is chosen once more."""
    saturated: float = 0.003
    """Detail error that free probabilities must remove, or the picture does not show them."""
    steps: int = 16
    """The most steps of the thorough fit."""
    enough: float = 0.012
    """Share of the deviance. A thorough fit that gains less in a step has arrived."""
    needles: int = 4
    """Thin copies that are tried as true lines."""
    widths: tuple[float, ...] = (0.0, 0.6, 1.6)
    """Factors tried on a needle's width, which has no slope while it is below a pixel."""
    fractions: tuple[int, float] = (60, 0.001)
    """A denominator, and how near to its fractions all matrices must be to get rounded."""
    roundings: int = 2
    """The most times that they are rounded and the code is fitted again."""


TUNING = Tuning()


def shortened(problem: Problem, model: Model) -> Model:
    """The model with one map in place of several that are its pieces, where that is as likely."""
    for _ in range(TUNING.passes):
        minor = np.flatnonzero(problem.collage.own_shares(model.maps) < TUNING.minor)
        if not 1 < len(minor) < len(model):
            break
        shorter = merged(problem, model, minor)
        if shorter is model and not model.is_usual:
            shorter = problem.better(model, _with_ancestor(problem, model, minor))
        if shorter is model and not model.is_usual:
            shorter = problem.better(model, repaired(problem, model, minor.tolist()))
        if shorter is model:
            break
        model = simplified(problem, shorter)
    return model


def _with_ancestor(problem: Problem, model: Model, minor: np.ndarray) -> Model | None:
    """The model with one map for the `minor` ones: that of which the longest is an image.

    Where leaves hide the foot of a stem, the search finds the stem's next part instead.
    """
    canvas, rest = problem.canvas, model.without(minor)
    longest = minor[
        np.linalg.norm(model.maps[minor, :, :2] @ canvas.frame[:2, :2], axis=(1, 2)).argmax()
    ]
    largest = squared(rest.maps)[rest.areas.argmax()]
    if abs(np.linalg.det(largest)) < TUNING.minor:
        return None
    ancestor = np.linalg.solve(largest, squared(model.maps)[longest])[:2]
    others = minor[minor != longest]
    shorter = model.with_map(longest, ancestor).without(others)
    return refined(problem, shorter, 2, model) if shorter.converges else None


def polished(problem: Problem, model: Model) -> Model:
    """The model in its best manner, after a fit to thorough drawings."""
    if not model.is_usual and problem.verdict(model).error > TUNING.inexact:
        model = best_manner(problem.likelihood, model, problem.rng)
    likelihood, level = problem.thorough, problem.likelihood.finest(model)
    shares = problem.collage.own_shares(model.maps)
    for k in np.flatnonzero(shares < TUNING.hidden)[::-1][: max(0, len(model) - 2)]:
        new, old = (likelihood.deviance(each, level) for each in (model.without([k]), model))
        model = model.without([k]) if problem.priced(new, -1) < old else model
    better = fit(likelihood, model, level, TUNING.steps, problem.rng, TUNING.enough)
    better = resized_needles(likelihood, _with_lines(problem, better), TUNING.widths)
    better = _with_round_matrices(problem, _with_usual_probabilities(problem, better))
    return better if better.converges else model


def _with_round_matrices(problem: Problem, model: Model) -> Model:
    """Fit again from the simple fractions that the matrices of an inexact code lie near.

    Such an attractor beats against the grid of samples, and the moire traps a fit a sample away.
    The way out leads uphill, so this fit does not stop early.
    """
    (denominator, reach), centre = TUNING.fractions, problem.canvas.frame[:2, 2]
    best = model
    for _ in range(TUNING.roundings if model.is_usual else 0):
        rounded = np.round(denominator * model.maps[:, :, :2]) / denominator
        excess = model.maps[:, :, :2] - rounded
        if np.abs(excess).max() > reach or problem.error(best) < TUNING.inexact:
            break
        model = replace(model, maps=np.dstack([rounded, model.maps[:, :, 2] + excess @ centre]))
        model = fit(problem.thorough, model, 0, TUNING.steps, problem.rng, patience=TUNING.steps)
        best = min(best, model, key=lambda each: problem.thorough.deviance(each, 0))
    return best


def _with_usual_probabilities(problem: Problem, model: Model) -> Model:
    """Where all of the attractor is inked, any probabilities fit, and the usual ones draw best."""
    if model.rule != "free" or not isinstance(model.marker, Disc):
        return model
    usual = replace(model, rule="area")
    usual = fit(problem.likelihood, usual, problem.likelihood.finest(model), 3, problem.rng)
    if problem.deviance(usual) > problem.priced(problem.deviance(model), 1) + TUNING.saturated:
        return model
    lost = problem.verdict(usual).error - problem.verdict(model).error
    return usual if lost < TUNING.saturated else model


def _with_lines(problem: Problem, model: Model) -> Model:
    """Try the pool's needles as true lines, for the code's needles and beside them.

    A quick drawing makes a line too bright, so the search may have bent or dropped a faint stem.
    """
    canvas, level = problem.canvas, problem.likelihood.finest(model)
    needles = np.flatnonzero(are_needles(canvas, model.maps))[: TUNING.needles]
    for dropped in [*([k] for k in needles[::-1]), *([[]] if model.is_usual else [])]:
        rest = model.without(dropped)
        found = problem.collage.best_addition(rest.maps)
        if len(rest) < problem.most_maps and are_needles(canvas, found).any():
            other = rest.plus(narrowed(canvas, found, 0.0))
            new, old = (problem.thorough.deviance(each, level) for each in (other, model))
            model = other if problem.priced(new, len(other) - len(model)) < old else model
    return model
