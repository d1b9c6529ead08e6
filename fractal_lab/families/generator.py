"""Training images of one fractal, after Anderson and Farrell (2022), appendix B."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from fractal_lab.errors import (
    check_choice,
    check_flag,
    check_number,
    check_range,
    check_whole,
)
from fractal_lab.families.background import diamond_square
from fractal_lab.families.colour import hue_tables, overlay, paint
from fractal_lab.families.density import count_orbit, count_points, to_levels
from fractal_lab.systems.affine import IFS, PROBABILITY_FLOOR
from fractal_lab.systems.program import PlaneSystem
from fractal_lab.systems.system import Iterated, with_maps

_SINGLE_POINT = 1 << 4
_WINDOW_TRIES = 8
_FLOORS = {"determinant": PROBABILITY_FLOOR, "area": 0.0}
_WHITE = np.full((256, 3), 255, np.uint8)
_GREYS = np.repeat(np.arange(256, dtype=np.uint8)[:, None] // 2, 3, axis=1)
_GROUND = np.array([(0, 0.3, 0.3, 0.4), (1, 0.7, 0.7, 0.6)])
_FRACTAL = np.array([(0, 1, 0.3, 0.5), (1, 0, 0.7, 0.5)])
"""The least hue, span of hues, saturation and value, and the range of each."""


@dataclass(frozen=True)
class ImageGenerator:
    """Makes uint8 (size, size, 3) images. Every part is a switch, and all are on by default.

    Attributes:
        size: Pixels a side.
        points: Points of the chaos game.
        patch: Stamp each point with the image's own random 3 x 3 pattern, not a single pixel.
        color: Give density a hue. Otherwise the fractal is white and a background is grey.
        background: A diamond-square texture. Otherwise black.
        probabilities: `system` for the system's own, `determinant` for |det| + 0.01, `area`
            for |det|, or `uniform`.
        jitter: The range of a factor on one map; None for none. No map is made to expand.
        scale: The range of the window's side on each axis, in bounding boxes; None for 1.
        shift: How far the window may move, in bounding boxes.
        flips: Mirror and transpose at random.
        blur: The chance of a 3 x 3 blur.
    """

    size: int = 224
    points: int = 100_000
    patch: bool = True
    color: bool = True
    background: bool = True
    probabilities: str = "system"
    jitter: tuple[float, float] | None = (0.8, 1.1)
    scale: tuple[float, float] | None = (0.5, 2.0)
    shift: float = 0.2
    flips: bool = True
    blur: float = 0.5

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 4096)
        check_whole("points", self.points, 16, 10**9)
        for name in ("patch", "color", "background", "flips"):
            check_flag(name, getattr(self, name))
        check_choice("probabilities", self.probabilities, ("system", *_FLOORS, "uniform"))
        for name in ("jitter", "scale"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 0.01, 100)
        check_number("shift", self.shift, 0, 1)
        check_number("blur", self.blur, 0, 1)

    def __call__(self, system: Iterated, rng: np.random.Generator) -> np.ndarray:
        """One image of `system`."""
        return self.colorize(self.levels(system, rng), rng)

    def levels(self, system: Iterated, rng: np.random.Generator) -> np.ndarray:
        """The bare fractal, uint8 (size, size): 0 where nothing is, and up to 255 by density."""
        with_maps(system, "A training image")
        draws = rng.random((_WINDOW_TRIES + 2, 4))
        (which, amount, turn, pattern), (seed, *_) = draws[:2].tolist()
        low, high = self.jitter or (1.0, 1.0)
        index, factor = int(which * len(system)), low + amount * (high - low)
        windows = draws[2:] * self._window[1] + self._window[0]
        frame = (windows, int(8 * turn * self.flips), self.size)
        odds, start = self._probabilities(system), np.uint32(seed * 2**32)
        if isinstance(system, IFS):
            maps = system.maps
            if factor < 1 or factor * _stretch(maps[index]) < 1:
                maps[index] *= factor
            counts = count_points(maps, odds, min(system.warm_up, 40), self.points, *frame, start)
        else:
            program = cast(PlaneSystem, system).program.scaled(index, factor)
            counts = count_orbit(program.play(odds, self.points, start)[0], *frame)
        # From 1, since the empty pattern would draw nothing.
        levels = to_levels(counts, 1 + int(511 * pattern) if self.patch else _SINGLE_POINT)
        # An off-centre pattern can push a speck at the border out of the image.
        return levels if levels.max() else to_levels(counts, _SINGLE_POINT)

    def colorize(self, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An image from `levels`, with a new colour, background and blur."""
        indices = self.ground(rng)
        overlay(indices, levels, 1)
        return self.finish(indices, 1, rng)

    def ground(self, rng: np.random.Generator) -> np.ndarray:
        """The background's levels, uint16 (size, size)."""
        if not self.background:
            return np.zeros((self.size, self.size), np.uint16)
        return diamond_square(self.size, 0.4 + 0.4 * rng.random(), np.uint32(rng.random() * 2**32))

    def finish(self, indices: np.ndarray, fractals: int, rng: np.random.Generator) -> np.ndarray:
        """Colour and blur `indices`: the ground's levels, and 256 k plus the k-th fractal's."""
        draws = rng.random((fractals + 1, 4))
        if self.color:
            settings = draws * _FRACTAL[1] + _FRACTAL[0]
            settings[0] = (draws[0] * _GROUND[1] + _GROUND[0]) * self.background
            tables = hue_tables(settings)
        else:
            tables = np.concatenate([_GREYS * self.background, *[_WHITE] * fractals])
        sigma = 0.5 + 0.5 * rng.random() if rng.random() < self.blur else 0.0
        return paint(indices, tables, sigma)

    @cached_property
    def _window(self) -> np.ndarray:
        """The least of a window's four numbers, and their ranges."""
        low, high = self.scale or (1.0, 1.0)
        least, spans = (low, -self.shift), (high - low, 2 * self.shift)
        return np.repeat([least, spans], 2, axis=1).astype(float)

    def _probabilities(self, system: Iterated) -> np.ndarray:
        if self.probabilities == "system":
            return system.probabilities.copy()
        weights = np.zeros(len(system))
        if self.probabilities in _FLOORS:
            (a, b), (c, d) = system.matrices.transpose(1, 2, 0)
            weights = np.abs(a * d - b * c) + _FLOORS[self.probabilities]
        return weights / weights.sum() if weights.any() else np.full(len(system), 1 / len(system))


def _stretch(one: np.ndarray) -> float:
    """The larger singular value of a map (2, 3)."""
    (a, b, _), (c, d, _) = one.tolist()
    return (((a + d) ** 2 + (b - c) ** 2) ** 0.5 + ((a - d) ** 2 + (b + c) ** 2) ** 0.5) / 2
