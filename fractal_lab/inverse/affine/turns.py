"""Turning a copy in its place, which no small step can do.

A copy that is turned or mirrored the wrong way still covers most of its part of the shape, and
smaller maps then gather to cover the rest. So they go, and one copy is tried at all angles.
"""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.drawing.canvas import cloud_frame
from fractal_lab.inverse.drawing.fitting import fit
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    """The constants of turning a copy.

    Attributes:
        fitted: The likeliest turns get a coarse fit, since a wrong copy has the wrong moments.
        beside: Standard deviations of a copy within which a smaller one may be making up for it.
        smaller: Share of its area that such a copy may have; one is chosen at random.
    """

    fitted: int = 4
    beside: float = 2.6
    smaller: tuple[float, ...] = (0.3, 0.3, 1.0)


TUNING = Tuning()
_POINTS = 500
"""How many of the shape's points stand for it."""


def turned(problem: Problem, model: Model, k: int) -> Model | None:
    """Put one turned copy in the place of a copy and the smaller ones beside it.

    Args:
        problem: Holds the shape.
        model: The code to change.
        k: The place of the map whose copy is turned.

    Returns:
        The fitted model, or None if it was tried before or stays far behind.
    """
    canvas = problem.canvas
    rng = problem.rng
    cloud = canvas.sample(canvas.values, _POINTS, rng)
    copies = model.maps[:, :, :2] @ cloud + model.maps[:, :, 2:]
    whiten = np.linalg.inv(cloud_frame(copies[k], np.ones(_POINTS), 200 / canvas.side))
    offsets = np.linalg.norm(whiten[:2, :2] @ copies + whiten[:2, 2:], axis=1)
    is_smaller = model.areas < rng.choice(TUNING.smaller) * model.areas[k]
    others = np.flatnonzero(is_smaller & (np.median(offsets, axis=1) < TUNING.beside))
    if len(others) == len(model) - 1:
        others = others[:0]
    return one_copy_for(problem, model, np.r_[k, others], cloud)


def one_copy_for(
    problem: Problem, model: Model, group: np.ndarray, cloud: np.ndarray | None = None
) -> Model | None:
    """Replace some copies by one that has their joint moments, at its best angle.

    Args:
        problem: Holds the shape.
        model: The code to change.
        group: The places of the maps that are replaced.
        cloud: Shape (2, 500): points that stand for the shape. By default they are drawn anew.

    Returns:
        The fitted model, or None if it was tried before or stays far behind.
    """
    canvas = problem.canvas
    likelihood = problem.likelihood
    rng = problem.rng
    if cloud is None:
        cloud = canvas.sample(canvas.values, _POINTS, rng)
    copies = model.maps[group, :, :2] @ cloud + model.maps[group, :, 2:]
    weights = model.areas[group].repeat(_POINTS)
    joint = cloud_frame(np.hstack(list(copies)), weights, 2 / canvas.side)
    turns = starts.onto(canvas, joint, rng)
    away = canvas.distances(turns, model.maps[group[:1]])[:, 0]
    if len(group) == 1:  # a slight turn leads back to where the copy was
        turns = turns[away >= away.mean() / 2]
    options = [model.joined(group, one) for one in turns]
    level = min(likelihood.finest(model) + 2, canvas.coarsest)
    options = likelihood.ranked(options, level + 1)[: TUNING.fitted]
    options = [fit(likelihood, each, level + 1, rng) for each in options]
    best = likelihood.ranked(options, level)[0]
    return refined(problem, best, 2, model) if problem.is_new(best) else None
