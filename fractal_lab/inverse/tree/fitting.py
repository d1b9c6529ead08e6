"""A tree drawn on a picture's canvas, and fitted to its pixels: maps, trunk, pen and depth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.tree.edges import Edges
from fractal_lab.measure.shape import square
from fractal_lab.render import trunks
from fractal_lab.systems.tree import MAX_SCALE, Tree, evened_scales
from fractal_lab.systems.window import Condensation


@dataclass(frozen=True)
class Tuning:
    """The limits of a fit.

    Attributes:
        sides: A canvas with fewer pixels across is doubled, and one with more is halved.
        most_polygons: The most polygons in the last generation that is tried.
        quick_copies: The most copies in that of a first guess.
        least_twig: Pixels. A generation whose largest trunk is shorter does not show.
        fading: A generation has at least this share of the tone of the one before.
        deeper_price: One more generation multiplies what a tree leaves unexplained by this.
        least_gain: A step that lowers the residual by a smaller share ends the fit.
        nudge: Pixels by which a number is moved, to find its slope.
    """

    sides: tuple[int, int] = (280, 832)
    most_polygons: int = 40_000
    quick_copies: int = 4100
    least_twig: float = 0.8
    fading: float = 0.35
    deeper_price: float = 1.02
    least_gain: float = 0.015
    nudge: float = 0.4


TUNING = Tuning()
_HAIRLINE = 0.6
_TRACED = 200
"""The points by which a trunk is followed through the maps."""
_ON_INK = 0.7
"""The share of those from which it lies on the ink."""
_LEAST_TRUNK = 0.1
"""In the coordinates of a canvas, whose side is 2."""
_PER_PIXEL = 3
"""Entries of the table from the distance to an edge to the tone."""
_RADIUS = 1.6
"""That of a disc, in the coordinates of a canvas, which holds any tree that is on it."""


def condensation(
    maps: np.ndarray, trunk: list[np.ndarray], pen: float, taper: float
) -> Condensation:
    """Return a tree of depth 2 in the coordinates of a canvas. `Tree` describes the arguments."""
    return Condensation(maps, trunk, 2, pen, taper, np.zeros(2), _RADIUS)


def _stamped(tree: Condensation, side: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance from a `tree` on a canvas, and the generation that is there."""
    half = side / 2
    view = np.array([[half, 0, half - 0.5], [0, -half, half - 0.5]])
    canvas = trunks.Canvas(view, (side, side), half, _HAIRLINE)
    copies = trunks.visible_copies(tree, canvas)
    drawn = trunks.stamped(tree, canvas, copies, reach)
    return drawn.distances, copies.generations.astype(np.int32)[drawn.owners]


class Generations(NamedTuple):
    """The style of a tree: a pixel's tone follows from its generation and its distance to an edge.

    So the colour and the width of the lines may change from one generation to the next.

    Attributes:
        radius: Half a pixel, in the picture's frame.
        reach: The distance in that frame beyond which an edge leaves no trace.
    """

    radius: float
    reach: float

    def shades(self, system: Tree, canvas: Canvas) -> np.ndarray:
        """Return the shades of a `system` on a `canvas`, as `Style` describes them."""
        tree = system.moved(1 / canvas.scale, -canvas.shift / canvas.scale).condensation
        reach = max(round(self.reach * canvas.picture_side / 2), 2)
        distances, generations = _stamped(tree, canvas.side, reach)
        depths = np.ceil(_PER_PIXEL * (reach - distances)).astype(int)
        return np.where(depths > 0, depths + 2 * _PER_PIXEL * reach * generations, 0)


class Fitter:
    """Compares trees with a `guess` on a canvas of a handy size, and spends a `budget` on that.

    Attributes:
        canvas: The trees are in its coordinates.
        edges: The straight edges on it.
        pixel: The width of a pixel in those.
    """

    def __init__(self, guess: Reading, budget: Budget) -> None:
        canvas = Canvas(guess)
        if canvas.side < TUNING.sides[0]:
            coverage = ndimage.zoom(guess.coverage, 2, order=1, mode="nearest", grid_mode=True)
            known = guess.known.repeat(2, axis=0).repeat(2, axis=1)
            canvas = Canvas(replace(guess, coverage=coverage, known=known))
        self.canvas = canvas = canvas.halved(int(canvas.side > TUNING.sides[1]))
        self.edges = Edges(canvas)
        self._guess = guess
        self.budget = budget
        self.pixel = 2 / canvas.side
        self._known = (canvas.known > 0.99).astype(np.float32)
        self._ink = canvas.image * self._known
        self._energy = float(np.square(blur(self._ink, 1)[::2, ::2]).sum()) + 1e-9

    def residual(self, tree: Condensation) -> np.ndarray:
        """Return what a `tree` leaves of the softened ink, with a free tone for each generation."""
        distances, generations = _stamped(tree, self.canvas.side, 1.5)
        self.budget.spend(
            distances.size + 60 * len(tree.trunk) * len(tree.maps) ** (tree.depth or 0)
        )
        near = np.flatnonzero(distances < 1.5)
        coverage = (0.5 - distances.ravel()[near]).clip(0, 1) * self._known.ravel()[near]
        owners = generations.ravel()[near]
        tones = np.bincount(owners, self._ink.ravel()[near]) / (np.bincount(owners, coverage) + 1)
        for generation in range(1, len(tones)):
            tones[generation] = max(
                tones[generation], TUNING.fading * tones[generation - 1].clip(max=1)
            )
        left = self._ink.copy()
        left.ravel()[near] -= tones.clip(max=1.2)[owners] * coverage
        return blur(left, 1)[::2, ::2].ravel()

    def cost(self, tree: Condensation) -> float:
        """Return the share of the ink's energy that a `tree` leaves."""
        residual = self.residual(tree)
        return float(residual @ residual) / self._energy

    def best(self, trees: Iterable[Condensation]) -> Condensation:
        """Return that of the `trees` which leaves the least, or the first of several such."""
        options = list(trees)
        return options[int(np.argmin(in_threads(self.cost, options)))]

    def has_trunk(self, tree: Condensation) -> bool:
        """Return whether a `tree`'s trunk lies on ink, of which enough is in no copy of the ink.

        Any attractor is also drawn by a deep tree whose trunk is a speck, or a part of itself.
        """
        points = traced(tree.trunk)
        if np.ptp(points, axis=0).max() < _LEAST_TRUNK or not self.allows(points):
            return False
        sources = np.linalg.pinv(tree.maps[:, :, :2]) @ (points.T - tree.maps[:, :, 2:])
        is_copied = at(self.canvas.near, [1, 1j] @ sources).any(axis=0)
        return bool(is_copied.mean() < _ON_INK)

    def shows(self, points: np.ndarray) -> bool:
        """Return whether most `points` (P, 2) are on ink."""
        return bool(at(self.canvas.near, points @ [1, 1j]).mean() > _ON_INK)

    def allows(self, points: np.ndarray) -> bool:
        """Return whether most `points` (P, 2) are on ink, or where the picture could hide some."""
        side = len(self._blank)
        places = (1 + (self.canvas.scale * points + self.canvas.shift) * [1, -1]) * side / 2
        columns, rows = places.clip(0, side - 1).astype(int).T
        return bool(self._blank[rows, columns].mean() < 1 - _ON_INK)

    @cached_property
    def _blank(self) -> np.ndarray:
        """Booleans on the picture's whole frame: where it surely has no ink."""
        is_blank = (self._guess.coverage == 0) & self._guess.known
        return square(ndimage.minimum_filter(is_blank, 3).astype(np.float32)) > 0

    def last_shown(self, tree: Condensation) -> int:
        """Return the last generation of a `tree` whose twigs could show."""
        scale = min(evened_scales(tree.maps[:, :, :2]).max(), MAX_SCALE)
        size = np.ptp(np.concatenate(tree.trunk), axis=0).max() / self.pixel
        return max(2, int(np.log(TUNING.least_twig / max(size, 1)) / np.log(scale)))

    def at_likely_depth(self, tree: Condensation) -> Condensation:
        """Return the `tree` down to the last generation whose trunks lie mostly on the ink."""
        rng = np.random.default_rng(0)
        points = traced(tree.trunk)
        depth = 0
        while depth < self.deepest(tree):
            chosen = rng.choice(tree.maps, len(points))
            points = np.einsum("pij,pj->pi", chosen[:, :, :2], points) + chosen[:, :, 2]
            if not self.allows(points):
                break
            depth += 1
        quick = int(math.log(TUNING.quick_copies, len(tree.maps)))
        return tree._replace(depth=max(min(depth, quick), 2))

    def deepest(self, tree: Condensation) -> int:
        """Return the greatest depth at which a `tree` is worth drawing."""
        affordable = math.log(TUNING.most_polygons / len(tree.trunk), len(tree.maps))
        return min(self.last_shown(tree), int(affordable))

    def at_best_depth(self, tree: Condensation) -> Condensation:
        """Return the `tree` at the depth that suits the picture best."""
        assert tree.depth is not None
        deepest = self.deepest(tree)
        cost = cache(
            lambda depth: self.cost(tree._replace(depth=depth)) * TUNING.deeper_price**depth
        )
        best = min(tree.depth, deepest)
        for step in (1, 2, 1):
            while best + step <= deepest and cost(best + step) < cost(best):
                best += step
        # Generations that are not there fade, so the cost may be level down to the true depth.
        return tree._replace(depth=min(range(best, 1, -1), key=cost, default=best))

    def with_best_ends(self, tree: Condensation) -> Condensation:
        """Slide the ends of the trunk's lines, which limbs and the picture's edge may hide."""
        for index, line in enumerate(tree.trunk):
            step = (line[1] - line[0]) / np.linalg.norm(line[1] - line[0]) * self.pixel
            for end in (0, 1) if len(line) == 2 else ():
                for pixels in (27, 9, 3):
                    moves = np.outer([0, -pixels, pixels], step)[:, None] * np.eye(2)[end, :, None]
                    before, own, after = (
                        tree.trunk[:index],
                        tree.trunk[index],
                        tree.trunk[index + 1 :],
                    )
                    tree = self.best(
                        tree._replace(trunk=[*before, own + move, *after]) for move in moves
                    )
        return tree

    def fitted(self, tree: Condensation, rounds: int) -> tuple[Condensation, np.ndarray]:
        """Fit all numbers of a `tree` but its depth, in at most so many `rounds`.

        Returns:
            The fitted tree, and the covariance of its `numbers_of`, as if each pixel erred alone.
        """
        nudges = np.full(len(numbers_of(tree)), TUNING.nudge * self.pixel)
        nudges[-1] = -0.1 if tree.taper > 0.5 else 0.1
        residual = self.residual(tree)
        for _ in range(rounds):
            numbers = numbers_of(tree)
            nudged = [with_numbers(tree, each) for each in numbers + np.diag(nudges)]
            slopes = np.array(in_threads(self.residual, nudged)) - residual
            curvature = (slopes @ slopes.T).astype(float)
            curvature += (1e-4 * np.median(np.diag(curvature)) + 1e-9) * np.eye(len(nudges))
            step = -np.linalg.solve(curvature, slopes @ residual) * nudges
            moved = self.best(
                with_numbers(tree, numbers + size * step) for size in (0, 0.4, 1, 2, 4)
            )
            before = residual @ residual
            tree = moved
            residual = self.residual(tree)
            if residual @ residual > (1 - TUNING.least_gain) * before or not self.budget.allows():
                break
        variance = residual @ residual / max(np.count_nonzero(slopes.any(axis=0)), 1)
        return tree, variance * np.linalg.inv(curvature) * np.outer(nudges, nudges)


def at(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return an `image` of a canvas, at any level, at complex `points` in its coordinates."""
    last = len(image) - 1
    columns = ((1 + points.real) * (len(image) / 2)).clip(0, last).astype(np.int32)
    rows = ((1 - points.imag) * (len(image) / 2)).clip(0, last).astype(np.int32)
    return image[rows, columns]


def traced(trunk: list[np.ndarray]) -> np.ndarray:
    """Return points (P, 2) on the lines of a `trunk`, and just inside its polygons."""
    shares = np.linspace(0.1, 0.9, 1 + _TRACED // sum(map(len, trunk)))[:, None, None]
    sides = [(each, each + shares * (np.roll(each, 1, axis=0) - each)) for each in trunk]
    return np.vstack([(0.8 * on + 0.2 * each.mean(axis=0)).reshape(-1, 2) for each, on in sides])


def numbers_of(tree: Condensation) -> np.ndarray:
    """Return the six numbers of each map of a `tree`, its corners, its pen and its taper."""
    return np.r_[tree.maps.ravel(), np.concatenate(tree.trunk).ravel(), tree.pen, tree.taper]


def with_numbers(tree: Condensation, numbers: np.ndarray) -> Condensation:
    """Return a `tree` with other `numbers_of`, which are kept to what a tree may have."""
    maps = numbers[: tree.maps.size].reshape(-1, 2, 3).copy()
    scales = evened_scales(maps[:, :, :2])
    maps[:, :, :2] /= np.maximum(scales / (MAX_SCALE - 1e-6), 1)[:, None, None]
    starts = np.cumsum([len(each) for each in tree.trunk[:-1]], dtype=int)
    trunk = np.split(numbers[tree.maps.size : -2].reshape(-1, 2), starts)
    pen, taper = numbers[-2:].clip(0, 1).tolist()
    return tree._replace(maps=maps, trunk=trunk, pen=pen, taper=taper)
