"""What the stages of the search share about one reading of a picture."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.affine.collage import Collage
from fractal_lab.inverse.affine.poses import plausible
from fractal_lab.inverse.affine.register import Registrar
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.detail import (
    FITTED_MARKS,
    FREE_NUMBERS,
    INKED,
    LOST,
    NEARLY,
    Detail,
    detail_left,
    is_smooth,
)
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.markers import Blur, Disc
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.inverse.drawing.style import first_style, in_marks, in_pieces


@dataclass(frozen=True)
class Tuning:
    """The constants by which one model is preferred to another.

    Attributes:
        map_price: A map must divide the deviance by this to earn its place.
        least_gain: It must also lower the deviance by this much, which is the bias of a quick
            drawing.
        left_out: A large map whose copy leaves out less of the shape's weight is one of its
            symmetries.
        twins: Two copies that each have this share of the other are one.
        new_ink: Share of the picture's ink; the foot of a fern's stem has several times as much.
        outlined: The coarse deviance below which polygons or lines may explain the rest.
        least_side: Pixels of the canvas on which maps are proposed; fewer would hide the small
            copies.
        large: The area of a map that may be a symmetry of the shape.
    """

    map_price: float = 1.025
    least_gain: float = 1e-4
    left_out: float = 0.015
    twins: float = 0.9
    new_ink: float = 4e-4
    outlined: float = 0.2
    least_side: int = 128
    large: float = 0.9


TUNING = Tuning()


class Problem:
    """A canvas, the likelihood of models on it, and the pool of maps proposed so far.

    Args:
        canvas: The shape at its own resolution.
        most_maps: The most maps that a code may have.
        rng: The source of all randomness in the search.
        budget: Counts the work. By default there is no limit.

    Attributes:
        likelihood: Compares quick drawings of models with the canvas.
        blank: A model without maps, in the style that the picture's marks suggest.
        shape: The canvas at the level where its markers merge, on which maps are proposed.
        level: How many times `shape` is halved.
        collage: The pool of maps on `shape`.
        register: Moves single maps onto `shape`.
        map_price: What a map must divide the deviance by.
        covers: How many covers have been chosen.
        has_played: Whether the chaos games on its corners have been tried.
        suspected: The maps (M, 2, 3) that have been turned in vain.
    """

    def __init__(
        self,
        canvas: Canvas,
        most_maps: int,
        rng: np.random.Generator,
        budget: Budget | None = None,
    ) -> None:
        self.canvas = canvas
        self.most_maps = most_maps
        self.rng = rng
        self.likelihood = Likelihood(canvas, int(rng.integers(1 << 32)), budget)
        self.budget = self.likelihood.budget
        self.blank = first_style(canvas)
        self.covers = 0
        self.has_played = False
        self.suspected = self.blank.maps
        marks = len(canvas.values) / max(1, np.pi * self.blank.marker.radius**2)
        self.map_price = TUNING.map_price + min(14 * FITTED_MARKS / marks, 0.1)
        self._most_level = max(0, int(np.log2(canvas.side / TUNING.least_side)))
        merging = round(np.log2(self.blank.marker.radius / 0.8))  # there a mark is about a pixel
        self._merging = min(max(merging, 0), self._most_level)
        self._propose_at(self._merging)
        self._tried: list[tuple[type, np.ndarray]] = []
        self._details: dict[tuple[object, ...], Detail] = {}

    def change_level(self) -> None:
        """Propose at another level: speckle hides at one level what blur hides at another."""
        coarser = self.level < min(self._merging + 2, self._most_level)
        pool = self.collage.maps
        self._propose_at(self.level + 1 if coarser else self._merging)
        self.collage.add(pool)

    def _propose_at(self, level: int) -> None:
        self.level = level
        self.shape = self.canvas.halved(level)
        self.collage = Collage(self.shape)
        self.register = Registrar(self.shape, self.shape.values > 0)

    @cached_property
    def thorough(self) -> Likelihood:
        """The likelihood under drawings that are as thorough as the picture."""
        return self.likelihood.made_thorough()

    @property
    def is_smooth(self) -> bool:
        """Whether plain marks draw a shape without fine detail, which no code can be told from."""
        return type(self.blank.marker) is Disc and is_smooth(self.canvas.image, self.canvas.known)

    def deviance(self, model: Model) -> float:
        """Return a `model`'s deviance at the finest level that it needs; without maps, inf."""
        if not len(model):
            return np.inf
        return self.likelihood.deviance(model, self.likelihood.finest(model))

    def detail(self, model: Model) -> Detail:
        """Return what a thorough drawing of a `model` leaves unexplained. It is worked out once."""
        if not len(model):
            return Detail(np.inf, 0, 0)
        if model.key not in self._details:
            level = self.thorough.finest(model)
            ink = self.thorough.inks[level]
            known = self.thorough.known[level] > 0.3
            expected = self.thorough.expect(model, level).ink
            radius = model.marker.radius / 2**level
            self._details[model.key] = detail_left(ink, expected, known, radius, model.numbers)
        return self._details[model.key]

    def is_exact(self, model: Model) -> bool:
        """Return whether a `model` leaves no more than the true code would. A blur hides that."""
        error, doubt, _ = self.detail(model)
        return error + doubt / 10 < model.marker.bias / 2 and not isinstance(model.marker, Blur)

    def is_hopeless(self, model: Model) -> bool:
        """Return whether a `model` is a patchwork, which no change of a few maps makes exact.

        Any few maps fill a solid shape, so there only its outline shows whether they are right.
        """
        if self._is_solid and len(model) and self.detail(model).error > LOST:
            return True
        return model.numbers > 2 * FREE_NUMBERS and self.detail(model).shortfall > NEARLY

    @cached_property
    def _is_solid(self) -> bool:
        inner = ndimage.minimum_filter(self.canvas.image > 0, 5)
        return type(self.blank.marker) is Disc and inner.sum() > 0.85 * len(self.canvas.values)

    def restyled(self, model: Model, move_maps: bool = True) -> Model:
        """Find the style that makes the picture likeliest: marks, polygons or lines.

        Args:
            model: The maps, in any style.
            move_maps: Whether the maps may be fitted along with the style.

        Returns:
            The same code in that style.
        """
        model = in_marks(self.likelihood, model, self.blank, self.rng, move_maps)
        has_outline = self.likelihood.deviance(model, self.canvas.coarsest) < TUNING.outlined
        if type(self.blank.marker) is not Disc or self.is_exact(model) or not has_outline:
            return model
        if not self.budget.allows():
            return model
        pieces = in_pieces(self.likelihood, model, self.rng, move_maps)
        # They could also serve to blur a wrong code.
        return self.better(model, pieces) if self.detail(pieces).shortfall < NEARLY else model

    def better(self, best: Model, other: Model | None) -> Model:
        """Return `other` if it is a valid model and likelier for its length, and else `best`."""
        if other is None or not 0 < len(other) <= self.most_maps or not other.converges:
            return best
        if self._has_symmetry(other):
            return best
        if not len(best):
            return other
        shorter, longer = sorted((best, other), key=len)
        if len(shorter) < len(longer) and self._only_shades(shorter, longer):
            return shorter
        level = self.likelihood.finest(best)
        old, new = (self.likelihood.deviance(each, level) for each in (best, other))
        return other if self.priced(new, len(other) - len(best)) < old else best

    def _only_shades(self, shorter: Model, longer: Model) -> bool:
        """Return whether the `longer` code only makes up for an inexact marker or tone curve.

        Then it explains little more or has one copy twice, and it explains no ink that the
        `shorter` one leaves out.
        """
        if self.detail(shorter).shortfall > NEARLY / 2:
            return False
        gains = self.deviance(shorter) - self.deviance(longer) > shorter.marker.bias
        if gains and not self._has_twins(longer):
            return False
        level = self.likelihood.finest(shorter)
        short, long = (self.likelihood.expect(each, level).ink for each in (shorter, longer))
        reached = ndimage.maximum_filter(short > INKED, 5)
        ink = self.likelihood.inks[level]
        return ink[(long > INKED) & ~reached].sum() < TUNING.new_ink * ink.sum()

    def _has_twins(self, model: Model) -> bool:
        """Return whether two maps differ only by a symmetry of the shape, and share a copy."""
        inside = self.collage.inside(model.maps) > TUNING.twins
        return bool(np.triu(inside & inside.T, 1).any())

    def _has_symmetry(self, model: Model) -> bool:
        """Return whether a copy is the whole shape again, or as nearly so as a map may come."""
        large = model.maps[model.areas > TUNING.large]
        left = (self.collage.missing(one[None]) @ self.shape.weights for one in large)
        is_whole = any(each < TUNING.left_out * self.collage.total for each in left)
        return is_whole or not plausible(self.canvas, large).all()

    def priced(self, deviance: float, more_maps: int) -> float:
        """Return the deviance that is as good as `deviance` in a code with `more_maps` fewer."""
        return deviance * self.map_price**more_maps + TUNING.least_gain * more_maps

    def is_new(self, model: Model) -> bool:
        """Return whether a `model`'s maps are untried with its marker, and note them as tried."""
        for marker, maps in self._tried:
            alike = marker is type(model.marker) and len(maps) == len(model)
            if alike and self.shape.are_twins(model.maps, maps).any(axis=1).all():
                return False
        self._tried.append((type(model.marker), model.maps))
        return True
