"""The moves of the affine solver. Each takes a code, and gives another or none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine.cover import choose_cover
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.affine.repair import repaired, suspects
from fractal_lab.inverse.affine.simplify import simplified
from fractal_lab.inverse.affine.spectrum import Spectrum
from fractal_lab.inverse.affine.turns import one_copy_for, turned
from fractal_lab.inverse.drawing.canvas import squared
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
        lost: Above this no map may be right, and the proposals begin anew at another level.
        turned: Suspect maps that a move turns.
        minor: Share of the shape's weight. Maps that alone cover less may be the pieces of one.
        sharp_chains: The most spectral chains in a move on a sharp picture.
        blurred_chains: The most on a blurred one.
    """

    cover_prices: tuple[float, ...] = (0.0015, 0.0006, 0.004)
    close: float = 0.1
    lost: float = 0.6
    turned: int = 3
    minor: float = 0.06
    sharp_chains: int = 2
    blurred_chains: int = 24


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
    error = problem.verdict(model).error
    turn = problem.covers
    if _is_close(problem, model):
        return None
    problem.covers += 1
    price = TUNING.cover_prices[turn % len(TUNING.cover_prices)]
    if turn and error > TUNING.lost:
        problem.change_level()
    cover = model.maps if turn % 2 and error < TUNING.lost else model.maps[:0]
    fresh = model.with_maps(choose_cover(problem, cover, price))
    if not len(fresh) or not problem.is_new(fresh):
        return None
    is_far = problem.level > 0 or (len(model) and error > 3 * TUNING.close)
    return refined(problem, fresh, 3 if is_far else 1, model)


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
    if _is_close(problem, model):
        return None
    ink = problem.likelihood.inks[0]
    if isinstance(marker, Blur):
        chains = TUNING.blurred_chains
        spectrum = Spectrum(canvas, ink, marker.size, problem.budget)
    else:
        chains = TUNING.sharp_chains
        density = -np.log1p(-0.98 * ink)  # ink saturates
        spectrum = Spectrum(canvas, density, 0.0, problem.budget)
    start = model.maps[np.argsort(-model.areas, kind="stable")]
    best = model
    for found in spectrum.best_codes(start, problem.most_maps, chains, problem.rng):
        fresh = model.with_maps(found.maps)
        if model.rule == "free":
            fresh = fresh.with_probabilities(found.probabilities)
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


def replace_map(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with what the `problem` lacks in place of its worst map, or None."""
    return repaired(problem, model, suspects(problem, model)[:1]) if len(model) > 1 else None


def join_pieces(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with what the `problem` lacks in place of all minor maps, or None."""
    minor = _minor(problem, model)
    # Pieces that draw a picture perfectly are compositions, which `simplified` has factored.
    if not 0 < len(minor) < len(model) or problem.verdict(model).error < Subsamples.bias / 2:
        return None
    return repaired(problem, model, minor.tolist())


def merge_pieces(problem: Problem, model: Model) -> Model | None:
    """Return the `model` with one copy where its minor maps lie in the `problem`, or None."""
    minor = _minor(problem, model)
    return one_copy_for(problem, model, minor) if 1 < len(minor) < len(model) else None


def take_ancestor(problem: Problem, model: Model) -> Model | None:
    """Replace the minor maps by the one whose image under the largest map is their longest.

    Where leaves or a grid line hide a copy, its images are found instead.

    Args:
        problem: Holds the shape.
        model: The best so far.

    Returns:
        The fitted shorter model, or None if there is no such map or it stays far behind.
    """
    minor = _minor(problem, model)
    whole = squared(model.maps)
    if not 0 < len(minor) < len(model) or model.areas.max() < TUNING.minor:
        return None
    longest = np.linalg.norm(whole[minor, :2] @ problem.canvas.frame[:, :2], axis=(1, 2)).argmax()
    ancestor = np.linalg.solve(whole[model.areas.argmax()], whole[minor[longest]])
    shorter = model.joined(minor, ancestor[:2])
    return refined(problem, shorter, 2, model) if shorter.converges else None


def _minor(problem: Problem, model: Model) -> np.ndarray:
    """Return the places of the maps that alone cover so little that they may be pieces of one."""
    return np.flatnonzero(problem.collage.own_shares(model.maps) < TUNING.minor)


def _is_close(problem: Problem, model: Model) -> bool:
    """Return whether the large maps are surely right, so that no new start is needed."""
    verdict = problem.verdict(model)
    return verdict.shortfall + verdict.doubt < TUNING.close and not isinstance(model.marker, Blur)


OPENING: list[Move] = [solve_blurred, cover_anew, cover_anew, solve_spectrum]
"""These moves are made in turn until one gives a code."""
RESTARTS: list[Move] = [cover_anew, solve_spectrum]
"""The only moves that can help a mere patchwork."""
MOVES: list[Move] = [cover_anew, add_map, solve_spectrum, turn_copy, replace_map]
"""The moves of one round of improvement."""
SHORTENING: list[Move] = [simplified, join_pieces, take_ancestor, merge_pieces]
"""These are made once the code stays, since an exact code can still be too long."""
