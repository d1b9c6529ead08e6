"""First guesses at a drawn tree: its limbs' maps, and the trunk that they leave."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np
from scipy.spatial import ConvexHull

from fractal_lab.inverse.drawing.canvas import conjugated
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.lsystem.ink import largest_part
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.tree.edges import Edges
from fractal_lab.inverse.tree.fitting import (
    Fitter,
    condensation,
)
from fractal_lab.inverse.tree.limb_maps import limb_maps
from fractal_lab.inverse.tree.moves import improved, lowered, priced
from fractal_lab.inverse.tree.trunk import lines_in, polygons_in, uncovered
from fractal_lab.systems.window import Condensation


@dataclass(frozen=True)
class Tuning:
    """Which pictures are searched, and which guesses are worth a fit.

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


TUNING = Tuning()
_LEAST_ENDS = 12
_WIDE = 5.0
"""Pixels from which a trunk may be a filled shape."""


def guesses_of(observation: Observation) -> list[Reading]:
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


def starts_of(fitter: Fitter, rng: np.random.Generator) -> Iterator[Condensation]:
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
