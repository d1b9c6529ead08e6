"""Training images of one fractal, after Anderson and Farrell (2022), appendix B."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from fractal_lab.errors import check_choice, check_flag, check_number, check_range, check_whole
from fractal_lab.families.background import diamond_square
from fractal_lab.families.colour import hue_tables, overlay, paint
from fractal_lab.families.density import count_orbit, count_points, to_levels
from fractal_lab.systems.affine import IFS, PROBABILITY_FLOOR
from fractal_lab.systems.program import PlaneSystem
from fractal_lab.systems.system import Iterated, with_maps
from fractal_lab.systems.tree import Tree

_SINGLE_POINT = 1 << 4
"""The 3 x 3 pattern that has only its centre."""
_LONGEST_WARM_UP = 40
_WINDOW_TRIES = 8
_FLOORS = {"determinant": PROBABILITY_FLOOR, "area": 0.0}
_WHITE = np.full((256, 3), 255, np.uint8)
_GREYS = np.repeat(np.arange(256, dtype=np.uint8)[:, None] // 2, 3, axis=1)
# Each has the least hue, span of hues, saturation and value, and under them the range of each.
_GROUND_COLOURS = np.array([(0, 0.3, 0.3, 0.4), (1, 0.7, 0.7, 0.6)])
_FRACTAL_COLOURS = np.array([(0, 1, 0.3, 0.5), (1, 0, 0.7, 0.5)])


@dataclass(frozen=True)
class ImageGenerator:
    """Makes uint8 (size, size, 3) images. Every part is a switch, and all are on by default.

    Attributes:
        size: The side of an image, in pixels.
        points: The number of points of the chaos game.
        patch: Stamp each point with the image's own random 3 x 3 pattern, not a single pixel.
        color: Give density a hue. Otherwise the fractal is white and a background is grey.
        background: A diamond-square texture. Otherwise black.
        probabilities: `system` for the system's own, `determinant` for |det| + 0.01, `area`
            for |det|, or `uniform`.
        jitter: The range of a factor on one map; None for none. No map is made to expand.
        scale: The range of the window's side on each axis, in bounding boxes; None for 1.
        shift: How far the window may move, in bounding boxes.
        flips: Mirror and transpose at random.
        blur: The probability of a 3 x 3 blur.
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
        """Return a uint8 image (size, size, 3) of `system`, drawn with `rng`."""
        return self.colorize(self.levels(system, rng), rng)

    def levels(self, system: Iterated, rng: np.random.Generator) -> np.ndarray:
        """Draw the bare fractal, with its jitter, window, flips and patch.

        Args:
            system: A system of maps in the plane.
            rng: The source of all the randomness.

        Returns:
            Uint8 levels (size, size): 0 where nothing is, and up to 255 by density.
        """
        with_maps(system, "A training image")
        draws = rng.random((_WINDOW_TRIES + 2, 4))
        map_draw, jitter_draw, flip_draw, patch_draw = draws[0].tolist()
        seed = np.uint32(draws[1, 0] * 2**32)
        least, spans = self._window_ranges
        windows = draws[2:] * spans + least
        flips = int(8 * flip_draw) if self.flips else 0
        low, high = self.jitter or (1.0, 1.0)
        jittered = int(map_draw * len(system))
        factor = low + jitter_draw * (high - low)
        probabilities = self._probabilities(system)

        if isinstance(system, IFS):
            maps = system.maps
            if factor < 1 or factor * _largest_singular_value(maps[jittered]) < 1:
                maps[jittered] *= factor
            warm_up = min(system.warm_up, _LONGEST_WARM_UP)
            counts = count_points(
                maps, probabilities, warm_up, self.points, windows, flips, self.size, seed
            )
        else:
            other = cast(PlaneSystem | Tree, system)
            orbit = other.jittered_orbit(jittered, factor, probabilities, self.points, seed)
            counts = count_orbit(orbit, windows, flips, self.size)

        # From 1, since the empty pattern would draw nothing.
        patch = 1 + int(511 * patch_draw) if self.patch else _SINGLE_POINT
        levels = to_levels(counts, patch)
        # An off-centre pattern can push a speck at the border out of the image.
        return levels if levels.max() else to_levels(counts, _SINGLE_POINT)

    def colorize(self, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Give a bare fractal a new colour, background and blur.

        Args:
            levels: Uint8 (size, size), as the method `levels` draws them.
            rng: The source of all the randomness.

        Returns:
            A uint8 image (size, size, 3).
        """
        indices = self.ground(rng)
        overlay(indices, levels, 1)
        return self.finish(indices, 1, rng)

    def ground(self, rng: np.random.Generator) -> np.ndarray:
        """Return the levels of a background, uint16 (size, size) up to 255, drawn with `rng`."""
        if not self.background:
            return np.zeros((self.size, self.size), np.uint16)
        roughness = 0.4 + 0.4 * rng.random()
        return diamond_square(self.size, roughness, np.uint32(rng.random() * 2**32))

    def finish(self, indices: np.ndarray, fractals: int, rng: np.random.Generator) -> np.ndarray:
        """Colour the ground and each fractal on it, and perhaps blur the result.

        Args:
            indices: Uint16 (size, size): the ground's level, or where the k-th fractal lies,
                counted from 1, its level plus 256 k.
            fractals: The number of fractals.
            rng: Draws the colours and the blur.

        Returns:
            A uint8 image (size, size, 3).
        """
        draws = rng.random((fractals + 1, 4))
        if self.color:
            settings = draws * _FRACTAL_COLOURS[1] + _FRACTAL_COLOURS[0]
            ground = draws[0] * _GROUND_COLOURS[1] + _GROUND_COLOURS[0]
            settings[0] = ground if self.background else 0
            tables = hue_tables(settings)
        else:
            tables = np.concatenate([_GREYS, *[_WHITE] * fractals])
        sigma = 0.5 + 0.5 * rng.random() if rng.random() < self.blur else 0.0
        return paint(indices, tables, sigma)

    @cached_property
    def _window_ranges(self) -> np.ndarray:
        """Shape (2, 4): the least width, height and shifts of a window, and the range of each."""
        low, high = self.scale or (1.0, 1.0)
        least = (low, -self.shift)
        spans = (high - low, 2 * self.shift)
        return np.repeat([least, spans], 2, axis=1).astype(float)

    def _probabilities(self, system: Iterated) -> np.ndarray:
        if self.probabilities == "system":
            return system.probabilities.copy()
        weights = np.zeros(len(system))
        if self.probabilities in _FLOORS:
            (a, b), (c, d) = system.matrices.transpose(1, 2, 0)
            weights = np.abs(a * d - b * c) + _FLOORS[self.probabilities]
        return weights / weights.sum() if weights.any() else np.full(len(system), 1 / len(system))


def _largest_singular_value(affine_map: np.ndarray) -> float:
    """Return the most that an `affine_map` (2, 3) stretches any length."""
    (a, b, _), (c, d, _) = affine_map.tolist()
    return (((a + d) ** 2 + (b - c) ** 2) ** 0.5 + ((a - d) ** 2 + (b + c) ** 2) ** 0.5) / 2
