"""VisualAtom (Takashima et al., 2023): nested rings of two waves and noise, in random greys."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from fractal_lab.compiled import kernel
from fractal_lab.errors import check_whole
from fractal_lab.families.colour import in_grey

_SIDE = 512
"""That of the authors' images, in whose pixels the distributions are given."""
_PLACES, _MOST_VERTICES = 1 << 16, 1000


def _perlin_noise(count: int) -> np.ndarray:
    """Values of one-dimensional Perlin noise at random places, with the authors' gradients."""
    rng = np.random.default_rng(0)
    x, slopes = rng.random(count), rng.choice([*range(1, 9), *[-1] * 8], (2, count))
    fade = x**3 * (x * (6 * x - 15) + 10)
    return (0.4 * ((1 - fade) * slopes[0] * x + fade * slopes[1] * (x - 1))).astype(np.float32)


# A ring's noise is a run of this table from a random place: a load, where the function is slow.
_NOISE = _perlin_noise(_PLACES + _MOST_VERTICES)


class Atom(NamedTuple):
    """What the images of a class share. Lengths are in pixels of a 512 px image."""

    vertices: int
    rings: int
    noise: float
    gap: float
    radii: tuple[float, float]
    frequencies: tuple[int, int]


@dataclass(frozen=True)
class Atoms:
    """A class is an `Atom`. An image has its own centre and noise, and a ring its own grey.

    Attributes:
        canvas: The side at which lines are a pixel wide. The image is then scaled to `size`.
    """

    size: int = _SIDE
    classes: int = 1000
    canvas: int = _SIDE
    seed: int = 0

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 4096)
        check_whole("canvas", self.canvas, 8, 4096)

    def atom(self, label: int) -> Atom:
        """The parameters of a class."""
        rng = np.random.default_rng([self.seed, label])
        low, high = (200, 1, 10, 0, 0), (_MOST_VERTICES, 200, 60, 20, 20)
        vertices, rings, radius, first, second = rng.integers(low, high, endpoint=True).tolist()
        while first and first == second:
            second = int(rng.integers(21))
        noise, gap, wide, tall = rng.uniform((0, 0, 1, 1), (4, 0.1, 2, 2)).tolist()
        return Atom(vertices, rings, noise, gap, (radius * wide, radius * tall), (first, second))

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        grey = self.levels(self.atom(label), rng.uniform(0, _SIDE, 2), rng)
        if self.size != self.canvas:
            grey = np.asarray(Image.fromarray(grey).resize((self.size,) * 2, Image.Resampling.BOX))
        return in_grey(grey)

    def levels(self, atom: Atom, centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uint8 (canvas, canvas): the rings of `atom` about `centre`, a column and a row."""
        angles, scale = np.arange(atom.vertices) * (2 * np.pi / atom.vertices), self.canvas / _SIDE
        outward = scale * np.array([np.cos(angles), np.sin(angles)])
        waves = np.sin(np.outer(atom.frequencies, angles)).mean(axis=0)
        start = outward * np.array(atom.radii)[:, None] + scale * centre[:, None]
        parts = (start, outward * (atom.gap + atom.noise + waves), -atom.noise * outward)
        draws = rng.integers(_PLACES, size=(atom.rings, 3))
        return _rings(*np.array(parts, np.float32), draws, _NOISE, self.canvas)


@kernel
def _rings(
    places: np.ndarray,  # (2, V), moved in place
    steps: np.ndarray,  # (2, V), from one ring to the next
    gains: np.ndarray,  # (2, V), of the noise
    draws: np.ndarray,  # (rings, 3): where the noise of x and of y begins, and the grey
    noise: np.ndarray,
    side: int,
) -> np.ndarray:
    count, image = places.shape[1], np.zeros((side, side), np.uint8)
    pixels, flat, limit = np.empty((2, count + 1), np.int32), image.ravel(), np.uint32(side)
    for ring in range(len(draws)):
        for axis in range(2):
            place, run, out = places[axis], noise[draws[ring, axis] :], pixels[axis]
            step, gain = steps[axis], gains[axis]
            for i in range(count):
                place[i] += step[i] + gain[i] * run[i]
                out[i] = np.int32(np.floor(place[i]))
            out[count] = out[0]
        grey = np.uint8(draws[ring, 2] & 255)
        for i in range(count):
            x, y, u, v = pixels[0, i], pixels[1, i], pixels[0, i + 1], pixels[1, i + 1]
            if (max(x, u) < 0) | (max(y, v) < 0) | (min(x, u) >= side) | (min(y, v) >= side):
                continue
            # In 16.16 fixed point, and without the last pixel, which begins the next line.
            length = max(abs(u - x), abs(v - y), 1)
            unit = np.float32(65536) / np.float32(length)
            dx, dy = np.int64(np.float32(u - x) * unit), np.int64(np.float32(v - y) * unit)
            column, row = (np.int64(x) << 16) + 32768, (np.int64(y) << 16) + 32768
            for _ in range(length):
                across, down = np.uint32(column >> 16), np.uint32(row >> 16)
                if max(across, down) < limit:
                    flat[np.uint64(down * limit + across)] = grey
                column, row = column + dx, row + dy
    return image
