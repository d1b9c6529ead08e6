"""The solvers for drawn trees, and the choice between a tree and a code of another kind."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from fractal_lab.inverse.affine.poses import are_needles
from fractal_lab.inverse.affine.solver import AffineSolver
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.detail import NEARLY
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request, Solver
from fractal_lab.inverse.tree.finishing import candidate_from, polished
from fractal_lab.inverse.tree.fitting import (
    Fitter,
    condensation,
)
from fractal_lab.inverse.tree.starts import guesses_of, starts_of
from fractal_lab.inverse.tree.trunk import line_through
from fractal_lab.systems.affine import plane_ifs
from fractal_lab.systems.tree import MAX_SCALE, evened_scales
from fractal_lab.systems.window import Condensation


@dataclass(frozen=True)
class Tuning:
    """Which trees are offered, and when an attractor takes the place of one.

    Attributes:
        near: The cost below which a fitted tree is worth judging.
        twig: Pixels. With shorter last twigs, a tree may be an attractor.
        rival: That is preferred if the tree's deviance is so many times its own.
        rival_work: What the search for that may spend.
    """

    near: float = 0.21
    twig: float = 1.5
    rival: float = 2.0
    rival_work: float = 1e8


TUNING = Tuning()


class TreeSolver(Solver):
    """Searches a drawing for a trunk with smaller copies of the whole on it.

    It yields the trees that are nearly right, and with `kind="tree"` whatever it finds.
    """

    kinds = ("tree",)

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        if observation.photograph.is_certain or request.approximation != "auto":
            return
        rng = np.random.default_rng(request.seed)
        others = []
        for guess in guesses_of(observation):
            for tree, found in _found(guess, observation, request, rng, budget):
                if found.explains:
                    yield _rival(tree, found, observation, request, budget) or found
                    break
                if found.detail.shortfall < NEARLY or request.kind == "tree":
                    others.append(found)
        yield from sorted(others, key=lambda each: each.score)[:1]


def _found(
    guess: Reading, seen: Observation, request: Request, rng: np.random.Generator, budget: Budget
) -> Iterator[tuple[Condensation, Candidate]]:
    """Yield the fitted trees of one `guess` that come near it, each with its candidate."""
    fitter = Fitter(guess, budget)
    for start in starts_of(fitter, rng):
        tree = polished(start, fitter)
        is_near = fitter.cost(tree) < TUNING.near or request.kind == "tree"
        if is_near and fitter.has_trunk(tree):
            yield tree, candidate_from(tree, fitter, guess, seen)


def _rival(
    tree: Condensation, found: Candidate, seen: Observation, request: Request, budget: Budget
) -> Candidate | None:
    """Return the affine code that draws the picture of a `tree` in lines better, if one does.

    Where no last twigs show, the trunk may be the image of a flat map, as a fern's stem is.
    """
    if len(tree.trunk[0]) > 2 or request.kind != "auto" or _shows_twigs(tree, found.guess):
        return None
    with budget.allowing(TUNING.rival_work):
        codes = AffineSolver().solve(seen.only(found.guess), request, budget)
        code = next((each for each in codes if each.explains), None)
    return code if code and TUNING.rival * code.deviance < found.deviance else None


def _shows_twigs(tree: Condensation, guess: Reading) -> bool:
    """Return whether the last generation of a `tree` is large enough to be seen in a `guess`."""
    scales = np.abs(np.linalg.det(tree.maps[:, :, :2])) ** 0.5
    twig = np.ptp(np.concatenate(tree.trunk), axis=0).max() * scales.mean() ** (tree.depth or 0)
    return bool(twig * Canvas(guess).side / 2 > TUNING.twig)


class StemSolver(AffineSolver):
    """Searches for an affine code, and takes its flat maps for a trunk.

    An endless tree in lines is such an attractor. The tree takes its place if it is likelier.
    """

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        for found in super().solve(observation, request, budget):
            is_affine = found.explains and found.system.kind == "affine" and request.kind == "auto"
            with budget.allowing(2 * TUNING.rival_work):
                tree = _on_stem(found, observation, budget) if is_affine else None
            yield tree or found


def _on_stem(found: Candidate, seen: Observation, budget: Budget) -> Candidate | None:
    """Return the tree of an affine code that was `found`, if it draws the picture better."""
    canvas = Canvas(found.guess)
    system = plane_ifs(found.system, "a tree's limit")
    maps = canvas.from_picture(system)
    is_flat = are_needles(canvas, maps)
    limbs = maps[~is_flat]
    if not is_flat.any() or len(limbs) < 2 or evened_scales(limbs[:, :, :2]).max() > MAX_SCALE:
        return None
    fitter = Fitter(found.guess, budget)
    maps = fitter.canvas.from_picture(system)
    outline = (system.outline - fitter.canvas.shift) / fitter.canvas.scale
    stem = np.concatenate(
        outline @ maps[is_flat, :, :2].transpose(0, 2, 1) + maps[is_flat, None, :, 2]
    )
    line = line_through(stem @ [1, 1j], 0)
    tree = fitter.at_likely_depth(condensation(maps[~is_flat], [line], 2 * fitter.pixel, 0.5))
    tree = fitter.at_best_depth(tree)
    if fitter.cost(tree) > 2 * TUNING.near or not _shows_twigs(tree, found.guess):
        return None
    other = candidate_from(polished(fitter.with_best_ends(tree), fitter), fitter, found.guess, seen)
    return other if other.explains and other.deviance < TUNING.rival * found.deviance else None
