"""Looking for a drawn tree: first its maps, then the trunk that they leave, then a fit of both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np
from scipy.spatial import ConvexHull
from typing_extensions import override

from fractal_lab.inverse.affine.solver import AffineSolver
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, candidate_drawn, uncertainty_of
from fractal_lab.inverse.drawing.canvas import Canvas, conjugated
from fractal_lab.inverse.drawing.detail import NEARLY
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.lsystem.ink import largest_part
from fractal_lab.inverse.lsystem.solver import LSystemSolver
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import order_of, straightening
from fractal_lab.inverse.plain.rounding import Estimate, rounded
from fractal_lab.inverse.solver import Request, Solver
from fractal_lab.inverse.tree.edges import Edges
from fractal_lab.inverse.tree.fitting import (
    Fitter,
    Generations,
    condensation,
    numbers_of,
    with_numbers,
)
from fractal_lab.inverse.tree.limb_maps import limb_maps
from fractal_lab.inverse.tree.moves import grown, improved, lowered, priced
from fractal_lab.inverse.tree.trunk import lines_in, polygons_in, uncovered
from fractal_lab.systems.tree import Tree
from fractal_lab.systems.window import Condensation


@dataclass(frozen=True)
class Tuning:
    """Which pictures are searched, and which trees are fitted.

    Attributes:
        readings: The most readings of a picture that are searched.
        connected: Share of a reading's ink that must hang together.
        solid: Share of its hull from which the ink is no tree.
        longest: Share of the canvas's side that some straight edge must have, as a trunk does.
        trunk: Share of the longest edge that the trunk's own must have.
        stretch: The ratio between the factors on y that are tried.
        explained: Share of the edges that the limbs must explain.
        trunkless: The share from which limbs that leave no trunk are an attractor's maps.
        hopeless: The cost from which a guess is not fitted.
        rounding: Plainer numbers may raise a tree's cost by this factor.
        twig: Pixels. With shorter last twigs, a tree may be an attractor.
        rival_work: What the search for that may spend.
        placing: Pixels by which a copy may be off in every search.
    """

    readings: int = 3
    connected: float = 0.5
    solid: float = 0.85
    longest: float = 0.05
    trunk: float = 0.4
    stretch: float = 1.25
    explained: float = 0.25
    trunkless: float = 0.5
    hopeless: float = 0.42
    rounding: float = 1.06
    twig: float = 1.5
    rival_work: float = 1e8
    placing: float = 0.25


TUNING = Tuning()
_LEAST_ENDS = 12
_WIDE = 5.0
"""Pixels from which a trunk may be a filled shape."""


class TreeSolver(Solver):
    """Searches a drawing for a trunk with smaller copies of the whole on it.

    It yields the trees that are nearly right, and with `kind="tree"` whatever it finds. A plant
    that an L-system draws too is yielded as that, if its grammar is found.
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
        for guess in _guesses(observation):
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
    for start in _starts(fitter, rng):
        tree = _polished(start, fitter)
        is_near = fitter.cost(tree) < TUNING.hopeless / 2 or request.kind == "tree"
        if is_near and fitter.has_trunk(tree):
            yield tree, _candidate(tree, fitter, guess, seen)


def _rival(
    tree: Condensation, found: Candidate, seen: Observation, request: Request, budget: Budget
) -> Candidate | None:
    """Return the code of another kind that draws the picture of a `tree` in lines, if one does.

    Copies that fit a whole number of times into the tree may be an L-system's. And where no last
    twigs show, the trunk may be the image of a flat map, as a fern's stem is.
    """
    if len(tree.trunk[0]) > 2 or request.kind != "auto":
        return None
    scales = np.abs(np.linalg.det(tree.maps[:, :, :2])) ** 0.5
    if np.allclose(1 / scales, np.round(1 / scales), rtol=0.03):
        grammars = LSystemSolver().solve(seen, request, budget)
        return next((each for each in grammars if each.explains), None)
    twig = np.ptp(np.concatenate(tree.trunk), axis=0).max() * scales.mean() ** (tree.depth or 0)
    if twig * Canvas(found.guess).side / 2 > TUNING.twig:
        return None
    with budget.allowing(TUNING.rival_work):
        codes = AffineSolver().solve(seen.only(found.guess), request, budget)
        code = next((each for each in codes if each.explains), None)
    return code if code and code.deviance < found.deviance else None


def _guesses(observation: Observation) -> list[Reading]:
    """Return the likeliest readings that hang together, each also as its largest part alone."""
    found: list[Reading] = []
    for reading in observation.readings[: TUNING.readings]:
        part = largest_part(reading)
        is_most = part.coverage.sum() > TUNING.connected * reading.coverage.sum()
        for guess in [part, reading] if is_most else []:
            ink = guess.coverage.sum()
            if all(abs(ink / each.coverage.sum() - 1) > 0.02 for each in found):
                found.append(guess)
    return found[: TUNING.readings]


def _starts(fitter: Fitter, rng: np.random.Generator) -> Iterator[Condensation]:
    """Yield the trees that are worth fitting, each better than the last."""
    edges = fitter.edges
    longest = edges.field.lengths.max(initial=0) / fitter.canvas.side
    if len(edges.ends) < _LEAST_ENDS or longest < TUNING.longest:
        return
    if edges.lit.sum() > TUNING.solid * ConvexHull(edges.ends, qhull_options="QJ").volume:
        return
    most = TUNING.explained
    least = TUNING.hopeless
    stretches = _stretches(edges)
    for tried, stretch in enumerate(takewhile(lambda _: fitter.budget.allows(), stretches), 1):
        maps, explained = limb_maps(edges, stretch, rng)
        fitter.budget.spend(8e6)
        is_decisive = tried == len(stretches) - 2
        if is_decisive and not len(maps) and most == TUNING.explained:
            return
        if len(maps) < 2 or explained < most:
            continue
        most = 0.8 * explained
        counts = range(2, len(maps) + 1)
        trees = [tree for count in counts for tree in _trees(maps[:count], fitter, rng)]
        if is_decisive and not trees and explained > TUNING.trunkless:
            return
        if not trees:
            continue
        price = partial(priced, fitter=fitter)
        likeliest = sorted(trees, key=price)[:2]
        if fitter.cost(likeliest[0]) > 1.5 * TUNING.hopeless:
            continue
        start = min(map(fitter.at_best_depth, likeliest), key=price)
        if fitter.cost(start) < 1.3 * least:
            start = fitter.best(start._replace(taper=taper) for taper in (0.5, 0, 1))
            start = fitter.at_best_depth(fitter.with_best_ends(improved(start, fitter)))
        if (cost := fitter.cost(start)) < least and fitter.has_trunk(start):
            least = 0.8 * cost
            yield start


def _stretches(edges: Edges) -> list[float]:
    """Return the factors on y that may make the limbs' maps similitudes, the two unlikeliest last.

    The axes of a plot may differ. A tree's twigs point every way, so its edges tell by how much.
    """
    likely = float(np.clip(edges.stretch, 1 / 3, 3))
    if abs(np.log(likely)) < np.log(TUNING.stretch) / 2:
        return [1.0, TUNING.stretch, 1 / TUNING.stretch]
    return [1.0, likely, likely * TUNING.stretch, likely / TUNING.stretch]


def _trees(maps: np.ndarray, fitter: Fitter, rng: np.random.Generator) -> list[Condensation]:
    """Return the trees of `maps` in pixels on each likely trunk, in the canvas's coordinates."""
    edges = fitter.edges
    pixel = fitter.pixel
    change = np.array([[pixel, 0, pixel / 2 - 1], [0, -pixel, 1 - pixel / 2], [0, 0, 1]])
    bare = uncovered(edges.lit, maps)
    columns, rows = edges.field.points.astype(int).T
    own = edges.field.lengths[bare[rows, columns]]
    if np.sum(own > TUNING.trunk * edges.field.lengths.max()) < TUNING.longest * fitter.canvas.side:
        return []
    lines, width = lines_in(edges, bare, rng)
    filled = polygons_in(edges.lit, bare) if width > _WIDE or not lines else []
    trunks = [lines[:1], lines[1:] and lines, *filled]
    trees = []
    for trunk in filter(None, trunks):
        placed = [each @ change[:2, :2] + change[:2, 2] for each in trunk]
        tree = condensation(conjugated(maps, change), placed, width * pixel, 0.5)
        if fitter.has_trunk(tree):
            tree = fitter.at_likely_depth(tree)
            trees += [tree, *lowered(tree, fitter)]
    return trees


def _polished(tree: Condensation, fitter: Fitter) -> Condensation:
    """Fit a `tree`, and choose its depth and its parts again, until those stay as they are."""
    for _ in range(4):
        before = fitter.cost(tree)
        fitted, _ = fitter.fitted(tree, 5)
        tree = fitter.at_best_depth(improved(grown(fitted, fitter), fitter))
        if tree.depth == fitted.depth and np.array_equal(numbers_of(tree), numbers_of(fitted)):
            break
        if (
            fitter.cost(tree) > max(0.75 * before, TUNING.hopeless / 8)
            or not fitter.budget.allows()
        ):
            break
    return tree


def _candidate(tree: Condensation, fitter: Fitter, guess: Reading, seen: Observation) -> Candidate:
    """Return the plainest form of a fitted `tree`, as a candidate in the picture's frame."""
    canvas = fitter.canvas
    tree, covariance = fitter.fitted(tree, 1)
    turns = straightening(tree.maps)
    if not np.allclose(turns, np.eye(3)):
        unturned = fitter.fitted(tree._replace(maps=tree.maps @ turns), 3)
        if fitter.cost(unturned[0]) < TUNING.rounding * fitter.cost(tree):
            tree, covariance = unturned
    count = len(tree.maps)
    whiten = np.linalg.inv(canvas.frame)
    placing = (TUNING.placing * fitter.pixel) ** 2 * np.kron(np.eye(2 * count), whiten.T @ whiten)
    covariance = 4 * covariance  # the softened pixels err together
    covariance[: 6 * count, : 6 * count] += placing
    plain = with_numbers(tree, rounded(Estimate(numbers_of(tree), covariance), count, None).mean)
    if fitter.cost(plain) < TUNING.rounding * fitter.cost(tree):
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
