"""The moves of the affine solver. Each takes a code, and gives another or none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fractal_lab.inverse.affine.cover import choose_cover
from fractal_lab.inverse.affine.polygons import polygon_games
from fractal_lab.inverse.affine.poses import copy_moments, plausible
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.affine.repair import repaired, suspects
from fractal_lab.inverse.affine.simplify import simplified
from fractal_lab.inverse.affine.spectrum import spectral_codes
from fractal_lab.inverse.affine.turns import one_copy_for, turned
from fractal_lab.inverse.drawing.canvas import squared
from fractal_lab.inverse.drawing.detail import LOST
from fractal_lab.inverse.drawing.markers import Blur, Subsamples
from fractal_lab.inverse.drawing.model import Model

Move = Callable[[Problem, Model], Model | None]
"""Takes the best model so far, and returns a rival to it, or None if it has none to offer."""


@dataclass(frozen=True)
class Tuning:
    """The constants that say when a move is made, and how much it tries.

    Attributes:
        cover_prices: Share of the shape that a map of a cover must add, in turn: no one price suits
            all.
        close: Below this detail error the large maps are right, and no new start is needed.
        turned: Suspect maps that a move turns.
        minor: Share of the shape's weight. Maps that alone cover less may be the pieces of one.
        same_place: Share of a copy's length within which it is the image of another.
        sharp_work: The most work of the spectral chains in a move on a sharp picture.
        blurred_work: The most on a blurred one.
    """

    cover_prices: tuple[float, ...] = (0.0015, 0.0006, 0.004)
    close: float = 0.1
    turned: int = 3
    minor: float = 0.06
    same_place: float = 0.7
    sharp_work: float = 6e7
    blurred_work: float = 4e8


TUNING = Tuning()


def cover_anew(problem: Problem, model: Model) -> Model | None:
    """Propose single maps, cover the shape with them, and fit.

    Args:
        problem: Counts the covers. After a bad one it proposes at another level.
        model: The best so far, which may have no maps. Every other cover begins with its maps.

    Returns:
        The fitted cover, or None if the model is close already, or the cover is empty, was tried
        before or stays far behind.
    """
    error = problem.detail(model).error
    turn = problem.covers
    if _is_close(problem, model):
        return None
    problem.covers += 1
    price = TUNING.cover_prices[turn % len(TUNING.cover_prices)]
    if turn and error > LOST:
        problem.change_level()
    cover = model.maps if turn % 2 and error < LOST else model.maps[:0]
    fresh = model.with_maps(choose_cover(problem, cover, price))
    if not len(fresh) or not problem.is_new(fresh):
        return None
    is_far = problem.level > 0 or (len(model) and error > 3 * TUNING.close)
    return refined(problem, fresh, 3 if is_far else 1, model)


def play_on_polygon(problem: Problem, model: Model) -> Model | None:
    """Return the likeliest chaos game on the corners of the `problem`'s shape, fitted.

    It is tried once, and only while the `model` is not close. Otherwise the result is None.
    """
    if problem.has_played or _is_close(problem, model):
        return None
    problem.has_played = True
    games = polygon_games(problem.canvas)
    models = [problem.blank.with_maps(maps) for maps in games if len(maps) <= problem.most_maps]
    if not models:
        return None
    best = problem.likelihood.ranked(models, problem.canvas.coarsest)[0]
    return refined(problem, best, 3, model)


def solve_spectrum(problem: Problem, model: Model) -> Model | None:
    """Fit whole codes to the shape's Fourier transform, until two chains agree.

    Args:
        problem: Holds the shape.
        model: The best so far, which may have no maps. One chain begins with its largest maps.

    Returns:
        The best code if it is better than the model, and otherwise None.
    """
    marker = problem.blank.marker
    canvas = problem.canvas
    budget = problem.budget
    if _is_close(problem, model):
        return None
    ink = problem.likelihood.inks[0]
    is_blurred = isinstance(marker, Blur)
    density = ink if is_blurred else -np.log1p(-0.98 * ink)  # ink saturates
    blur = marker.radius if is_blurred else 0.0
    work = TUNING.blurred_work if is_blurred else TUNING.sharp_work
    with budget.allowing(min(work, budget.left)):
        codes = spectral_codes(canvas, density, blur, model, problem.most_maps, problem.rng, budget)
    best = model
    for fresh in codes:
        if fresh.converges and problem.is_new(fresh):
            best = problem.better(best, refined(problem, fresh, 3, best))
    return None if best is model else best


def solve_blurred(problem: Problem, model: Model) -> Model | None:
    """Return what `solve_spectrum` gives for a `problem` and a `model`, if that is blurred.

    In a blurred picture no single copy can be made out. For any other the result is None.
    """
    return solve_spectrum(problem, model) if isinstance(model.marker, Blur) else None


def add_map(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with the maps that its residual in the `problem` asks for, or None."""
    return repaired(problem, model, []) if len(model) < problem.most_maps else None


def turn_copy(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with a suspect copy turned or mirrored, or None if no turn is better.

    The `problem` remembers the maps that were tried, and suspects them last from then on.
    """
    for k in suspects(problem, model)[: TUNING.turned]:
        problem.suspected = np.concatenate([problem.suspected, model.maps[[k]]])
        better = problem.better(model, turned(problem, model, k))
        if better is not model:
            return better
    return None


def join_pieces(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with what the `problem` lacks in place of all minor maps, or None."""
    minor = _minor(problem, model)
    # Pieces that draw a picture perfectly are compositions, which `simplified` has factored.
    if not 0 < len(minor) < len(model) or problem.detail(model).error < Subsamples.bias / 2:
        return None
    return repaired(problem, model, minor.tolist())


def merge_pieces(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with one copy where its minor maps lie in the `problem`, or None."""
    minor = _minor(problem, model)
    return one_copy_for(problem, model, minor) if 1 < len(minor) < len(model) else None


def take_ancestor(problem: Problem, model: Model) -> Model | None:
    """Replace minor maps by the one whose images they are.

    Where furniture, the frame or other copies hide a copy, its images are found instead. Each minor
    map, taken back through each large one, is a guess at it. The guess with most images wins.

    Args:
        problem: Holds the shape.
        model: The best so far.

    Returns:
        The fitted shorter model, or None if there is no such map or it stays far behind.
    """
    canvas = problem.canvas
    large = model.maps[model.areas > np.median(model.areas) - 1e-9]
    large = large[np.abs(np.linalg.det(large[:, :, :2])) > 1e-3]
    if len(model) < 4 or not len(large):
        return None
    guesses = (np.linalg.inv(squared(large))[:, None] @ squared(model.maps)).reshape(-1, 3, 3)
    guesses = guesses[plausible(canvas, guesses[:, :2])]
    own, lengths = copy_moments(canvas, model.maps)
    images, _ = copy_moments(canvas, (large @ guesses[:, None]).reshape(-1, 2, 3))
    gaps = cdist(images, own).reshape(len(guesses), len(large), len(model)).min(axis=1)
    nearness = (1 - gaps / (TUNING.same_place * lengths)).clip(0)
    if not len(guesses) or np.count_nonzero(nearness, axis=1).max() < 2:
        return None
    best = nearness.sum(axis=1).argmax()
    shorter = model.joined(np.flatnonzero(nearness[best]), guesses[best, :2])
    return refined(problem, shorter, 2, model) if shorter.converges else None


def _minor(problem: Problem, model: Model) -> np.ndarray:
    """Return the places of the maps that alone cover so little that they may be pieces of one."""
    return np.flatnonzero(problem.collage.own_shares(model.maps) < TUNING.minor)


def _is_close(problem: Problem, model: Model) -> bool:
    """Return whether the large maps are surely right, so that no new start is needed."""
    detail = problem.detail(model)
    return detail.shortfall + detail.doubt < TUNING.close and not isinstance(model.marker, Blur)


OPENING: list[Move] = [solve_blurred, cover_anew, cover_anew, solve_spectrum]
"""These moves are made in turn until one gives a code."""
RESTARTS: list[Move] = [play_on_polygon, cover_anew, solve_spectrum]
"""The only moves that can help a mere patchwork."""
MOVES: list[Move] = [play_on_polygon, cover_anew, add_map, solve_spectrum, turn_copy]
"""The moves of one round of improvement."""
SHORTENING: list[Move] = [simplified, take_ancestor, join_pieces, merge_pieces]
"""These are made once the code stays, since an exact code can still be too long."""
