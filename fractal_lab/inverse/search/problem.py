"""What the stages of the search share about one reading of a picture."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.manner import first_guess
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search.collage import Collage
from fractal_lab.inverse.search.register import Registrar
from fractal_lab.inverse.verdict import Verdict, verdict


@dataclass(frozen=True)
class Tuning:
    map_price: float = 1.025
    """A map must divide the deviance by this to earn its place."""
    least_gain: float = 1e-4
    """And lower it by this much more, which is the bias of a quick drawing."""
    fitted_marks: float = 20.0
    """A map can remove the deviance of about this many marks by chance, which adds to its price."""
    whole_area: float = 0.9
    """A map with a larger |det| may be a symmetry of the shape."""
    left_out: float = 0.05
    """It is, if its copy leaves out less than this share of the shape's worth."""
    shading: float = 0.05
    """Share of the detail that more maps must explain, if they add no ink of their own."""
    faint: float = 0.03
    """Expected ink from which a pixel is drawn."""
    beside: int = 2
    """Pixels. Ink this near to a drawing may be the rounding of another program."""
    new_ink: float = 4e-4
    """Share of the picture's ink; the foot of a fern's stem has several times as much."""
    counted: int = 6
    """A user who allows no more maps than this mostly knows their number."""
    same_code: float = 3.0
    """Pixels. Codes whose copies are all this near lead to the same fit."""
    slight_doubt: float = 0.05
    """Share of the detail. What noise could hide below this is not worth looking for."""
    lone_pixels: float = 0.02
    """Share of lit pixels without a lit neighbour, from which a scatter is too thin to cover."""
    least_side: int = 128
    """Pixels of the canvas on which maps are proposed; fewer would hide the small copies."""


TUNING = Tuning()


class Problem:
    """A canvas, the likelihood of models on it, and the pool of maps proposed so far.

    Attributes:
        canvas: The shape at its own resolution.
        guess: A model without maps, in the manner that the picture's marks suggest.
        level: That of `shape`.
        shape: The canvas at the level where its markers merge, on which maps are proposed.
        map_price: What a map must divide the deviance by.
        most_maps: That a code may have.
        is_counted: Whether that is probably their true number.
        tick: Called often; it may raise to stop the search.
    """

    def __init__(
        self,
        canvas: Canvas,
        most_maps: int,
        rng: np.random.Generator,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.canvas, self.most_maps, self.rng, self.tick = canvas, most_maps, rng, tick
        self.likelihood = Likelihood(canvas, int(rng.integers(1 << 32)))
        self.guess, self.is_counted = first_guess(canvas), most_maps <= TUNING.counted
        marks = len(canvas.values) / max(1, np.pi * self.guess.marker.radius**2)
        self.map_price = TUNING.map_price + min(TUNING.fitted_marks / marks, 0.1)
        self.level = self._merging = _merging_level(canvas, self.guess.marker.radius)
        self.shape = canvas.halved(self.level)
        self.collage = Collage(self.shape)
        self.register = Registrar(self.shape)
        self._tried: list[tuple[type, np.ndarray]] = []
        self._verdicts: dict[tuple[object, ...], Verdict] = {}

    def change_level(self) -> None:
        """Propose at another level: speckle hides at one level what blur hides at another."""
        coarser = self.level < self._merging + 2 and self.shape.side >= 2 * TUNING.least_side
        self.level, pool = self.level + 1 if coarser else self._merging, self.collage.maps
        self.shape = self.canvas.halved(self.level)
        self.collage, self.register = Collage(self.shape), Registrar(self.shape)
        self.collage.add(pool)

    @cached_property
    def thorough(self) -> Likelihood:
        return self.likelihood.made_thorough()

    def deviance(self, model: Model, coarser: int = 0) -> float:
        """At the finest level that the model's marker needs, or `coarser` by some levels."""
        if not len(model):
            return np.inf
        return self.likelihood.deviance(model, self.likelihood.finest(model) + coarser)

    def verdict(self, model: Model) -> Verdict:
        if not len(model):
            return Verdict(np.inf, 0, False)
        if model.key not in self._verdicts:
            self._verdicts[model.key] = verdict(self.thorough, model)
        return self._verdicts[model.key]

    def error(self, model: Model) -> float:
        """The share of the picture's detail that the model may leave unexplained."""
        error, doubt, _ = self.verdict(model)
        return error + max(0, doubt - TUNING.slight_doubt)

    def better(self, best: Model, other: Model | None) -> Model:
        """`other` if it is likelier for its length, and otherwise `best`."""
        self.tick()
        if other is None or not 0 < len(other) <= self.most_maps or not other.converges:
            return best
        if not other.is_usual and self._has_symmetry(other):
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
        """Whether the `longer` code only makes up for the marker or the tone curve, never exact.

        Then it explains little more detail, and no ink that the `shorter` one leaves out.
        """
        if shorter.is_usual or self.is_counted or not self.verdict(shorter).recovered:
            return False
        if self.verdict(shorter).error - self.verdict(longer).error > TUNING.shading:
            return False
        level = self.likelihood.finest(shorter)
        short, long = (self.likelihood.expect(each, level).ink for each in (shorter, longer))
        reached = ndimage.maximum_filter(short > TUNING.faint, 2 * TUNING.beside + 1)
        ink = self.likelihood.inks[level]
        return ink[(long > TUNING.faint) & ~reached].sum() < TUNING.new_ink * ink.sum()

    def _has_symmetry(self, model: Model) -> bool:
        """Whether a copy is the whole shape again, which a wide marker can disguise."""
        large = model.maps[np.abs(np.linalg.det(model.maps[:, :, :2])) > TUNING.whole_area]
        left = (self.collage.missing(one[None]) @ self.shape.worth for one in large)
        return any(each < TUNING.left_out * self.collage.total for each in left)

    def priced(self, deviance: float, more_maps: int) -> float:
        """The deviance that a code would need to be as good as this one, with `more_maps` fewer."""
        return deviance * self.map_price**more_maps + TUNING.least_gain * more_maps

    def is_new(self, model: Model) -> bool:
        """Whether these maps are not yet tried with this marker; from now on they are."""
        for marker, maps in self._tried:
            alike = marker is type(model.marker) and len(maps) == len(model)
            if alike and self.shape.distances(model.maps, maps).min(1).max() < TUNING.same_code:
                return False
        self._tried.append((type(model.marker), model.maps))
        return True


def _merging_level(canvas: Canvas, radius: float) -> int:
    """The level at which markers are about a pixel wide, and nearly all have a neighbour."""
    level = max(0, round(np.log2(radius / 0.8)))
    most = max(0, int(np.log2(canvas.side / TUNING.least_side)))
    while level < most and radius < 1:
        lit = canvas.halved(level).image > 0
        weights = canvas.halved(level).values
        lone = ndimage.uniform_filter(lit.astype(np.float32), 3)[lit] < 1.5 / 9
        if weights[lone].sum() < TUNING.lone_pixels * weights.sum():
            break
        level += 1
    return min(level, most)
