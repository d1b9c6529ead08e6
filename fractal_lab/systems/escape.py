"""How the orbits of z -> z squared + c escape, and the colours that a picture gives them."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.errors import InputError, check_choice, check_number

SHADINGS = ("bands", "smooth", "distance")
NEAREST, PER_OCTAVE = 2.0**-13, 4
"""A palette by distance begins at this share of the view's width, and has so many an octave."""
_DISC = 0.15
"""The radius of the disc of `doublings`. Each of those halves the visits of backward orbits."""
_LANES = 32


class Orbits(NamedTuple):
    counts: np.ndarray  # the steps that stay within the radius: all the iterations, inside the set
    fractions: np.ndarray  # from 0 to 1 across a band, so that the sum with the count is smooth
    distances: np.ndarray  # to the Julia set, from either side, within a small factor
    doublings: np.ndarray  # the steps in which a small disc around the start grows large


def orbits(starts: np.ndarray, c: complex, radius: float, iterations: int) -> Orbits:
    """Those of the complex `starts` (K,). Neighbours in the array are best neighbours in the plane.

    A count includes the start itself, so it is 0 beyond the `radius`.
    """
    counts, last, steepest, doublings = found = np.empty((4, len(starts)))
    settings = (complex(c), float(radius) ** 2, iterations)
    parts = spans(len(starts), 1 + len(starts) // 20_000)
    in_threads(lambda part: _follow(starts[part], *settings, part.start, found), parts)
    beyond = np.log(np.maximum(last, radius**2)) / np.log(radius**2)
    fractions = (1 - np.log2(beyond)).clip(0, 0.999)
    return Orbits(counts.astype(int), fractions, steepest**-0.5, doublings.astype(int))


@kernel
def _follow(
    starts: np.ndarray, c: complex, limit: float, iterations: int, offset: int, found: np.ndarray
) -> None:
    """Near the Julia set, and only there, some iterate has a steep spherical derivative."""
    state = np.empty((7, _LANES))
    us, vs, slopes = state[0], state[1], state[2]
    counts, last, steepest, doublings = state[3], state[4], state[5], state[6]
    for first in range(0, len(starts), _LANES):
        for i in range(_LANES):
            z = starts[min(first + i, len(starts) - 1)]
            us[i], vs[i], slopes[i] = z.real, z.imag, 1
            counts[i] = last[i] = steepest[i] = doublings[i] = 0
        for step in range(iterations):
            for i in range(_LANES):
                u, v, slope = us[i], vs[i], slopes[i]
                square, is_live = u * u + v * v, counts[i] == step
                steep = slope / ((1 + square) * (1 + square))
                steepest[i] = steep if is_live & (steep > steepest[i]) else steepest[i]
                doublings[i] += 1.0 if is_live & (steepest[i] < _DISC**-2) else 0.0
                last[i] = square if is_live else last[i]
                counts[i] += 1.0 if is_live & (square <= limit) else 0.0
                # The floor keeps the slopes of an attracting cycle from slow, subnormal numbers.
                slope *= 4 * square
                slopes[i] = slope if slope > 1e-100 else 1e-100
                us[i], vs[i] = u * u - v * v + c.real, 2 * u * v + c.imag
            if step % 4 == 3:
                alive = 0
                for i in range(_LANES):
                    alive += counts[i] > step
                if not alive:
                    break
        for i in range(min(_LANES, len(starts) - first)):
            for row in range(4):
                found[row, offset + first + i] = state[3 + row, i]


@dataclass(frozen=True)
class Palette:
    """The colours of a Julia set's picture.

    Attributes:
        colours: Such as `#ff8000`. With `bands` and `smooth` there is one for each count from 0,
            and the last is that of the points which do not escape.
        shading: `bands` gives each count its colour, and `smooth` blends them. With `distance`
            the colours go outwards from the set.
        radius: Beyond which an orbit has escaped.
    """

    colours: tuple[str, ...]
    shading: str = "bands"
    radius: float = 2.0

    def __post_init__(self) -> None:
        check_choice("shading", self.shading, SHADINGS)
        check_number("The palette's radius", self.radius, 2, 1e6)
        if len(self.colours) < 2 or not all(
            isinstance(each, str) and re.fullmatch("#[0-9a-fA-F]{6}", each) for each in self.colours
        ):
            raise InputError('A palette needs two or more "colours", each such as "#ff8000".')

    @property
    def rgb(self) -> np.ndarray:
        """(N, 3), from 0 to 255."""
        return np.array([list(bytes.fromhex(each[1:])) for each in self.colours])

    def paint(self, found: Orbits, iterations: int, width: float) -> np.ndarray:
        """Float32 (K, 3) from 0 to 1, for a view that is `width` wide in the complex plane."""
        rgb = self.rgb / 255
        if self.shading == "distance":
            places = distance_places(found.distances / width) - 0.5
        else:
            places = found.counts + (found.fractions - 0.5) * (self.shading == "smooth")
            places = np.where(found.counts < iterations, places.clip(0, len(rgb) - 2), len(rgb))
        parts = [np.interp(places, np.arange(len(rgb)), part) for part in rgb.T]
        return np.stack(parts, axis=1).astype(np.float32)


def distance_places(shares: np.ndarray) -> np.ndarray:
    """Where distances, as `shares` of the view's width, stand in a palette by distance."""
    return PER_OCTAVE * np.log2(shares.clip(NEAREST, 1) / NEAREST)
