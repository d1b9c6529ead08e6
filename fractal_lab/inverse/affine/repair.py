"""Repairing a fitted code: adding the map that its residual asks for, or replacing the worst."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.cover import registered
from fractal_lab.inverse.affine.poses import are_needles, narrowed
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.affine.register import Registrar
from fractal_lab.inverse.affine.residual import TUNING as RESIDUAL
from fractal_lab.inverse.affine.residual import lack_of, ridges
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    same_place: float = 0.3
    """Of a copy's length. Copies whose moments are this near differ only by a turn."""
    needed: tuple[float, float] = (-0.1, 0.5)
    """Range of the share of the greatest lack that a new copy's pixels must have."""
    drawn: int = 5
    """Proposals of each sort that are drawn."""


TUNING = Tuning()


def repaired(problem: Problem, model: Model, dropped: list[int]) -> Model | None:
    """The model less the maps `dropped`, plus those that the rest lacks most, fitted anew."""
    shape, likelihood, rest = problem.shape, problem.likelihood, model.without(dropped)
    share, gain, hidden = lack_of(problem, rest)
    if not gain.any():
        return None
    # In a solid shape, only the parts that lack nothing keep a copy from growing.
    needed = problem.rng.uniform(*TUNING.needed) * np.average(share, weights=gain**2)
    register = Registrar(shape, (share >= needed) | hidden) if needed > 0 else problem.register
    proposed = registered(problem, register, gain**2, model.maps, dropped)
    frames = ridges(problem, rest, TUNING.drawn)
    needles = [starts.onto(shape, frame, problem.rng)[0] for frame in frames]
    proposed.append(np.reshape(needles, (-1, 2, 3)))
    found = np.concatenate([_distinct(shape, each, model.maps) for each in proposed])
    found = np.concatenate([found, narrowed(shape, found[are_needles(shape, found)])])
    if not len(found):
        return None
    level = likelihood.finest(model) + (0 if problem.verdict(model).explains else 1)
    longer, *others = likelihood.ranked([rest.plus(one[None]) for one in found], level)
    for one in [*(each.maps[-1] for each in others[: TUNING.drawn]), *model.maps[dropped[1:]]]:
        old, new = (likelihood.deviance(each, level) for each in (longer, longer.plus(one[None])))
        if problem.priced(new, 2) < old and len(longer) < problem.most_maps:
            longer = longer.plus(one[None])
    return refined(problem, longer, 1, model) if problem.is_new(longer) else None


def suspects(problem: Problem, model: Model) -> list[int]:
    """The maps in order of suspicion; last come those that were suspected in vain.

    That is the one on whose copy the drawing is most wrong, against how much detail lies there.
    """
    canvas, likelihood = problem.canvas, problem.likelihood
    level = likelihood.finest(model) + 1
    target = likelihood.targets[level]
    wrong = (target - likelihood.expect(model, level).blurred) ** 2 * likelihood.known[level]
    detail = target * (1 + RESIDUAL.noise - target)
    wrongs, details = (canvas.on_copies(each, model.maps) for each in (wrong, detail))
    blame = wrongs / (details + 1e-6) * model.probabilities**0.25
    times = problem.shape.are_twins(model.maps, problem.suspected).sum(axis=1)
    return np.lexsort((-blame, times)).tolist()


def _distinct(shape: Canvas, maps: np.ndarray, code: np.ndarray) -> np.ndarray:
    """The first few of `maps` that are not in the `code`, and differ by more than a turn."""
    copies = maps @ shape.frame
    axes, spreads, _ = np.linalg.svd(copies[:, :, :2])
    roots = (axes * spreads[:, None] @ axes.transpose(0, 2, 1)).reshape(-1, 4)
    moments, reach = np.hstack([roots, copies[:, :, 2]]), TUNING.same_place * spreads[:, 0]
    left, kept = np.flatnonzero(~shape.are_twins(maps, code).any(axis=1)), list[int]()
    while len(left) and len(kept) < TUNING.drawn:
        kept.append(first := left[0])
        left = left[np.linalg.norm(moments[left] - moments[first], axis=1) > reach[first]]
    return maps[kept]
