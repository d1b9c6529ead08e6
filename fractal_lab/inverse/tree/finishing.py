"""From a first guess at a tree to its candidate: fitted, in its plainest form, and placed."""

from dataclasses import replace

import numpy as np

from fractal_lab.inverse.candidate import Candidate, candidate_drawn, uncertainty_of
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import order_of, straightening
from fractal_lab.inverse.plain.rounding import Estimate, rounded
from fractal_lab.inverse.tree.fitting import (
    Fitter,
    Generations,
    numbers_of,
    with_numbers,
)
from fractal_lab.inverse.tree.moves import grown, improved
from fractal_lab.systems.tree import Tree
from fractal_lab.systems.window import Condensation

_ROUNDS = 4
_PROGRESS = 0.75
_NEAR = 0.05
"""A tree is given up if a round leaves more than that share of its cost, and more than this."""
_ROUNDING = 1.06
"""Plainer numbers may raise a tree's cost by this factor."""
_PLACING = 0.25
"""Pixels by which a copy may be off in every search."""


def polished(tree: Condensation, fitter: Fitter) -> Condensation:
    """Fit a `tree`, and choose its depth and its parts again, until those stay as they are."""
    for _ in range(_ROUNDS):
        before = fitter.cost(tree)
        fitted, _ = fitter.fitted(tree, 5)
        tree = fitter.at_best_depth(improved(grown(fitted, fitter), fitter))
        if tree.depth == fitted.depth and np.array_equal(numbers_of(tree), numbers_of(fitted)):
            break
        if fitter.cost(tree) > max(_PROGRESS * before, _NEAR) or not fitter.budget.allows():
            break
    return tree


def candidate_from(
    tree: Condensation, fitter: Fitter, guess: Reading, seen: Observation
) -> Candidate:
    """Return the plainest form of a fitted `tree`, as a candidate in the picture's frame."""
    canvas = fitter.canvas
    tree, covariance = fitter.fitted(tree, 1)
    turns = straightening(tree.maps)
    if not np.allclose(turns, np.eye(3)):
        unturned = fitter.fitted(tree._replace(maps=tree.maps @ turns), 3)
        if fitter.cost(unturned[0]) < _ROUNDING * fitter.cost(tree):
            tree, covariance = unturned
    count = len(tree.maps)
    whiten = np.linalg.inv(canvas.frame)
    placing = (_PLACING * fitter.pixel) ** 2 * np.kron(np.eye(2 * count), whiten.T @ whiten)
    covariance = 4 * covariance  # the softened pixels err together
    covariance[: 6 * count, : 6 * count] += placing
    plain = with_numbers(tree, rounded(Estimate(numbers_of(tree), covariance), count, None).mean)
    if fitter.cost(plain) < _ROUNDING * fitter.cost(tree):
        tree = plain

    order = order_of(tree.maps, canvas.frame[:2, 2])
    matrices, offsets = tree.maps[order, :, :2], tree.maps[order, :, 2]
    depth = tree.depth if tree.depth != fitter.last_shown(tree) else None
    has_lines = any(len(each) == 2 for each in tree.trunk)
    system = Tree(matrices, offsets, tree.trunk, depth, pen=tree.pen * has_lines, taper=tree.taper)
    system = system.moved(canvas.scale, canvas.shift)
    own = np.einsum("ninj->nij", covariance[: 6 * count, : 6 * count].reshape(count, 6, count, 6))
    system.deviations = canvas.deviations_in_picture(own)[order]
    pixel = 2 / Canvas(guess).picture_side
    style = Generations(pixel / 2, 3 * pixel + system.pen / 4)
    numbers = 4 * count + 2 * sum(map(len, tree.trunk)) + 1
    found = candidate_drawn(system, style, numbers, guess, seen)
    return replace(found, metrics={"maps": count, **uncertainty_of(system.deviations)})
