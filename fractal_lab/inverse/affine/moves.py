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
from fractal_lab.inverse.drawing.markers import Blur, Samples
from fractal_lab.inverse.drawing.model import Model

Move = Callable[[Problem, Model], Model | None]


@dataclass(frozen=True)
class Tuning:
    cover_prices: tuple[float, ...] = (0.0015, 0.0006, 0.004)
    """Share of the shape that a map of a cover must add, in turn: no one price suits all."""
    close: float = 0.1
    """Below this detail error the large maps are right, and no new start is needed."""
    lost: float = 0.6
    """Above this no map may be right, and the proposals begin anew at another level."""
    turned: int = 3
    """Suspect maps that a move turns."""
    minor: float = 0.06
    """Share of the shape's weight. Maps that alone cover less may be the pieces of one."""
    chains: tuple[int, int] = (2, 24)
    """The most spectral chains in a move: on a sharp picture, and on a blurred one."""


TUNING = Tuning()


def cover_anew(problem: Problem, model: Model) -> Model | None:
    """Propose single maps, cover the shape with them, and fit. Every other cover keeps the code."""
    error, turn = problem.verdict(model).error, problem.covers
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
    """Fit whole codes to the shape's Fourier transform, until two chains agree."""
    marker, canvas = problem.blank.marker, problem.canvas
    if _is_close(problem, model):
        return None
    if isinstance(marker, Blur):
        chains, blur, density = TUNING.chains[1], marker.size, problem.likelihood.inks[0]
    else:  # ink saturates
        chains, blur, density = TUNING.chains[0], 0.0, -np.log1p(-0.98 * problem.likelihood.inks[0])
    spectrum = Spectrum(canvas, density, blur, problem.budget)
    start = model.maps[np.argsort(-model.areas, kind="stable")]
    best = model
    for found in spectrum.best_codes(start, problem.most_maps, chains, problem.rng):
        fresh = model.with_maps(found.maps)
        fresh = fresh.with_probabilities(found.probabilities) if model.rule == "free" else fresh
        if fresh.converges and problem.is_new(fresh):
            best = problem.better(best, refined(problem, fresh, 3, best))
    return None if best is model else best


def solve_blurred(problem: Problem, model: Model) -> Model | None:
    """The same, but only for a blurred picture, in which no single copy can be made out."""
    return solve_spectrum(problem, model) if isinstance(model.marker, Blur) else None


def add_map(problem: Problem, model: Model) -> Model | None:
    """Add the maps that the residual asks for."""
    return repaired(problem, model, []) if len(model) < problem.most_maps else None


def turn_copy(problem: Problem, model: Model) -> Model | None:
    """Turn or mirror a suspect copy in its place."""
    for k in suspects(problem, model)[: TUNING.turned]:
        problem.suspected = np.concatenate([problem.suspected, model.maps[[k]]])
        if (better := problem.better(model, turned(problem, model, k))) is not model:
            return better
    return None


def replace_map(problem: Problem, model: Model) -> Model | None:
    """Drop the most suspect map, and add those that the rest asks for."""
    return repaired(problem, model, suspects(problem, model)[:1]) if len(model) > 1 else None


def join_pieces(problem: Problem, model: Model) -> Model | None:
    """Drop all minor maps, and add those that the rest asks for."""
    minor = _minor(problem, model)
    # Pieces that draw a picture perfectly are compositions, which `simplified` has factored.
    if not 0 < len(minor) < len(model) or problem.verdict(model).error < Samples.bias / 2:
        return None
    return repaired(problem, model, minor.tolist())


def merge_pieces(problem: Problem, model: Model) -> Model | None:
    """Put one copy in the place that the minor maps fill together."""
    minor = _minor(problem, model)
    return one_copy_for(problem, model, minor) if 1 < len(minor) < len(model) else None


def take_ancestor(problem: Problem, model: Model) -> Model | None:
    """Put, in place of the minor maps, that of which the longest is an image by the largest.

    Where leaves or a grid line hide a copy, its images are found instead.
    """
    minor, whole = _minor(problem, model), squared(model.maps)
    if not 0 < len(minor) < len(model) or model.areas.max() < TUNING.minor:
        return None
    longest = np.linalg.norm(whole[minor, :2] @ problem.canvas.frame[:, :2], axis=(1, 2)).argmax()
    ancestor = np.linalg.solve(whole[model.areas.argmax()], whole[minor[longest]])
    shorter = model.joined(minor, ancestor[:2])
    return refined(problem, shorter, 2, model) if shorter.converges else None


def _minor(problem: Problem, model: Model) -> np.ndarray:
    return np.flatnonzero(problem.collage.own_shares(model.maps) < TUNING.minor)


def _is_close(problem: Problem, model: Model) -> bool:
    verdict = problem.verdict(model)
    return verdict.shortfall + verdict.doubt < TUNING.close and not isinstance(model.marker, Blur)


OPENING: list[Move] = [solve_blurred, cover_anew, cover_anew, solve_spectrum]
"""Made in turn until one gives a code."""
RESTARTS: list[Move] = [cover_anew, solve_spectrum]
"""All that can help a mere patchwork."""
MOVES: list[Move] = [cover_anew, add_map, solve_spectrum, turn_copy, replace_map]
SHORTENING: list[Move] = [simplified, join_pieces, take_ancestor, merge_pieces]
"""Made once the code stays, since an exact code can still be too long."""
