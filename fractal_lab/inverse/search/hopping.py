"""Basin hopping on whole codes, for attractors in which no single copy can be made out.

That is so if the copies overlap densely, or if only a thin sample of them was drawn. A few codes
are kept. One is changed in a map or two and fitted to the grey levels of a small picture, and
replaces its parent if it is likelier. The most useful change turns a copy within its moments: the
attractor keeps its place and its spread, so only its outline has to be fitted again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fractal_lab.inverse.canvas import squared
from fractal_lab.inverse.fitting import contracted, fit
from fractal_lab.inverse.markers import Disc
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.refine import refined


@dataclass(frozen=True)
class Tuning:
    most_maps: int = 6
    """In a code that hops: each map multiplies the basins."""
    kept: int = 6
    """Codes kept, so that one false basin does not take all trials."""
    twins: float = 0.04
    """Share of the canvas's side. Codes whose copies are all this near are in one basin."""
    changes: tuple[tuple[str, float], ...] = (
        ("turn", 0.34),
        ("two turns", 0.1),
        ("new", 0.14),
        ("proposed", 0.1),
        ("swap", 0.1),
        ("shake", 0.06),
        ("add", 0.1),
        ("drop", 0.06),
    )
    """How often each change is tried."""
    shake: float = 0.12
    """Standard deviation of the change to each coefficient."""
    map_price: float = 1.12
    """A map must divide the deviance by this: in a small picture any map gains something."""
    behind: float = 1.6
    """A child with this many times its parent's deviance after the coarse fit is given up."""
    steps: tuple[int, int] = (12, 15)
    """The most steps of the coarse fit and of the finer one."""
    news: float = 0.95
    """The best code is fitted in full whenever its cost has been multiplied by this."""


TUNING = Tuning()


class _Trial(NamedTuple):
    cost: float
    model: Model


def hop(problem: Problem, best: Model, trials: int) -> Iterator[Model]:
    """The best model after each of `trials` hops, which begin from `best` and from random codes."""
    canvas, rng = problem.canvas, problem.rng
    most = min(problem.most_maps, TUNING.most_maps)
    counts = [most] * TUNING.kept if problem.is_counted else rng.integers(2, 5, TUNING.kept)
    manner = best if isinstance(best.marker, Disc) or best.is_usual else problem.guess
    own = best.without(np.argsort(-best.probabilities, kind="stable")[most:])
    begun = [replace(own, marker=manner.marker, rule=manner.rule)]
    begun += [manner.with_maps(_new(problem, count)) for count in counts[1:]]
    kept, announced = [_fitted(problem, model, np.inf) for model in begun], np.inf
    for number in range(trials):
        kept.sort(key=lambda trial: trial.cost)
        if kept[0].cost < TUNING.news * announced:
            announced = kept[0].cost
            if problem.is_new(kept[0].model):
                best = problem.better(best, refined(problem, kept[0].model, 2, best))
        yield best
        place = int(rng.integers(TUNING.kept, size=2 + 8 * number // trials).min())  # ever greedier
        child = _fitted(problem, _changed(problem, kept[place].model, kept, most), kept[place].cost)
        gaps = [_gap(problem, child.model, other.model) for other in kept]
        place = int(np.argmin(gaps)) if min(gaps) < TUNING.twins * canvas.side else place
        if child.cost < kept[place].cost:
            kept[place] = child


def _gap(problem: Problem, first: Model, second: Model) -> float:
    """In pixels, the farthest that a copy of the shorter code is from the other's copies."""
    distances = problem.canvas.distances(first.maps, second.maps)
    return float(distances.min(axis=int(len(first) <= len(second))).max())


def _new(problem: Problem, count: int) -> np.ndarray:
    shape, rng = problem.shape, problem.rng
    return rng.permutation(starts.scattered(shape, shape.values, 2 * count, 1.0, rng))[:count]


def _changed(problem: Problem, parent: Model, kept: list[_Trial], most: int) -> Model:
    canvas, rng, maps = problem.canvas, problem.rng, parent.maps.copy()
    names, odds = zip(*TUNING.changes, strict=True)
    change, order = rng.choice(names, p=odds), rng.permutation(len(maps))
    pool = problem.collage.maps if len(problem.collage.maps) else maps
    if change == "add" and len(maps) < most:
        return parent.plus(_new(problem, 1) if rng.random() < 0.5 else rng.choice(pool, 1))
    if change == "drop" and len(maps) > 2 and not problem.is_counted:
        return parent.without(order[:1])
    if change == "shake":
        maps += TUNING.shake * rng.normal(size=maps.shape)
    elif change in ("turn", "two turns"):
        for k in order[: 1 if change == "turn" else 2]:
            frame = squared(maps)[k] @ canvas.frame
            maps[k] = rng.choice(starts.onto(canvas, frame, 1, 2 * rng.random()))
    else:
        sources = {"proposed": pool, "swap": kept[rng.integers(len(kept))].model.maps}
        maps[order[0]] = rng.choice(sources.get(change, _new(problem, 1)))
        return parent.without(order[:1]).plus(maps[order[:1]])
    return replace(parent, maps=maps)


def _fitted(problem: Problem, model: Model, rival: float) -> _Trial:
    """The model after a descent, which is cut short if it stays far above the cost `rival`."""
    canvas, likelihood, rng = problem.canvas, problem.likelihood, problem.rng
    coarse, price = canvas.coarsest + 1, TUNING.map_price ** len(model)
    fine = min(max(2, likelihood.finest(model) + 1), coarse)
    model = replace(model, maps=contracted(canvas, model.maps))
    model = fit(likelihood, model, coarse, TUNING.steps[0], rng, 0.03)
    problem.tick()
    if likelihood.deviance(model, fine) * price > TUNING.behind * rival:
        return _Trial(np.inf, model)
    model = fit(likelihood, model, fine, TUNING.steps[1], rng, 0.015)
    return _Trial(likelihood.deviance(model, fine) * price, model)
