"""Dead leaves, as Baradad et al. (2021) train on them: opaque shapes of all sizes in a heap.

Leaves are laid from the front to the back, so each pixel is written once, and a leaf that is
wholly hidden costs a look at a few bits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from PIL import Image

from fractal_lab.compiled import clamp, count_bits, draw_seed, inline, kernel, scramble
from fractal_lab.errors import check_choice, check_number, check_whole
from fractal_lab.families.background import diamond_square
from fractal_lab.families.generator import ImageGenerator
from fractal_lab.systems.sampling import sample_system

SHAPES = ("disc", "square", "oriented_square", "rectangle", "triangle", "quadrilateral")
_MOST_LEAVES = 30_000
_STAMPS, _STAMP_SIDE, _TEXTURE_SIDE = 256, 48, 64
_TURNS = 1024
_CIRCLE = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
_COS, _SIN = _CIRCLE.real.astype(np.float32), _CIRCLE.imag.astype(np.float32)


@dataclass(frozen=True)
class DeadLeaves:
    """A class is one heap. An image shifts it, and gives every leaf a new colour.

    Attributes:
        shape: One of `SHAPES`, or `mixed`.
        smallest: The least radius, as a share of the side. Radii up to 1 have the density r^-3.
        fractals: The share of the leaves that are random attractors.
        colours: `uniform` in the RGB cube; or `natural`, which vary most in lightness, around a
            colour of the image's own.
        shading: The most that lightness changes from a leaf's centre to its rim, from 0 to 1.
        texture: The strength of a cloudy texture on each leaf, from 0 to 1.
        shift: How far the heap may move, as a share of the side.
        samples: The image is drawn so many times as wide, and averaged, which softens its edges.
    """

    size: int = 128
    classes: int = 1000
    shape: str = "mixed"
    smallest: float = 0.03
    fractals: float = 0.0
    colours: str = "uniform"
    shading: float = 0.0
    texture: float = 0.0
    shift: float = 0.1
    samples: int = 1
    seed: int = 0

    mask_classes: ClassVar[tuple[str, ...]] = ("small", "medium", "large")

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 4096)
        check_whole("samples", self.samples, 1, 4)
        check_choice("shape", self.shape, (*SHAPES, "mixed"))
        check_choice("colours", self.colours, ("uniform", "natural"))
        check_number("smallest", self.smallest, 0.02, 0.9)
        for name in ("fractals", "shading", "texture", "shift"):
            check_number(name, getattr(self, name), 0, 1)

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        return self._coloured(*self._shifted(label, rng), rng)

    def image_and_mask(self, label: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The mask tells a leaf's radius: up to 2, up to 6, or more times the least."""
        owners, leaves = self._shifted(label, rng)
        sizes = np.digitize(leaves[:, 2] / (self.smallest * len(owners)), (2, 6)).astype(np.uint8)
        centres = np.s_[self.samples // 2 :: self.samples]
        return self._coloured(owners, leaves, rng), sizes[owners[centres, centres]]

    def _shifted(self, label: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.heap(label, rng.uniform(-self.shift, self.shift, 2))

    def _coloured(
        self, owners: np.ndarray, leaves: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        image = self._samples(owners, leaves, rng)
        return np.array(Image.fromarray(image).reduce(self.samples)) if self.samples > 1 else image

    def _samples(
        self, owners: np.ndarray, leaves: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        count, colours = len(leaves), rng.random((len(leaves), 3), np.float32)
        if self.colours == "natural":
            (lightness, spread, tint), hue = rng.random(3), rng.normal(0, 0.06, 3)
            grey = 0.3 + 0.35 * lightness + (0.4 + 0.6 * spread) * (rng.random((count, 1)) - 0.5)
            colours = (grey + hue + 0.7 * tint**2 * (colours - 0.5)).astype(np.float32)
        if not (self.shading or self.texture):
            return (255.99 * colours.clip(0, 1)).astype(np.uint8).take(owners, axis=0)
        cloud = diamond_square(_TEXTURE_SIDE, rng.uniform(0.5, 0.9), draw_seed(rng))
        styles = rng.uniform(-1, 1, (count, 7)).astype(np.float32)
        return _shaded(owners, leaves, colours, styles, self.shading, self.texture, cloud)

    def heap(self, label: int, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leaf (S, S) at each sample, and each one's column, row and radius (L, 3)."""
        shape = SHAPES.index(self.shape) if self.shape in SHAPES else -1
        seed = draw_seed(np.random.default_rng([self.seed, label]))
        side = self.size * self.samples
        return _lay(side, seed, shape, self.smallest, shift, self.fractals, self._stamps)

    @cached_property
    def _stamps(self) -> np.ndarray:
        """Uint8 (K, S, S): the attractors that leaves may be."""
        rng = np.random.default_rng(self.seed)
        draw = ImageGenerator(_STAMP_SIDE, 4000, patch=False, scale=None, shift=0).levels
        counts = rng.integers(2, 5, _STAMPS if self.fractals else 0).tolist()
        stamps = [draw(sample_system(count, rng), rng) for count in counts]
        return np.array(stamps, np.uint8).reshape(-1, _STAMP_SIDE, _STAMP_SIDE)


@inline
def _uniform(counter: int) -> np.float32:
    return np.float32(scramble(np.uint32(counter)) >> np.uint32(8)) * np.float32(2.0**-24)


@inline
def _span(word: int, left: int, right: int) -> np.uint64:
    """The bits of the `word`-th 64 columns that lie from `left` to before `right`."""
    low, high = max(left - 64 * word, 0), min(right - 64 * word, 64)
    return (~np.uint64(0) >> np.uint64(64 - (high - low))) << np.uint64(low)


@inline
def _corners(shape: int, counter: int, turns: np.ndarray) -> None:
    """The places on its circle of a polygon's four corners, in order; a triangle repeats one."""
    for k in range(4):
        turns[k] = scramble(np.uint32(counter + min(k, 2 if shape == 4 else 3))) % _TURNS
    if shape >= 4:
        for a, b in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):
            turns[a], turns[b] = min(turns[a], turns[b]), max(turns[a], turns[b])
        return
    first = _TURNS // 8 if shape == 1 else turns[0] // 4
    second = _TURNS // 2 - first if shape == 3 else first + _TURNS // 4
    turns[0], turns[1] = first, second
    turns[2], turns[3] = first + _TURNS // 2, (second + _TURNS // 2) % _TURNS


@kernel
def _lay(
    size: int,
    seed: np.uint32,
    shapes: int,  # the place in SHAPES, or -1 for any
    smallest: float,
    shift: np.ndarray,
    fractals: float,
    stamps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    real, words, one = np.float32, (size + 63) // 64, np.uint64(1)
    owners, leaves = np.zeros((size, size), np.uint16), np.empty((_MOST_LEAVES, 3), real)
    bare, turns = np.empty((size, words), np.uint64), np.empty(4, np.int64)
    for word in range(words):
        bare[:, word] = _span(word, 0, size)
    count, due, steepest, edges = 0, size * size, real(smallest**-2), np.empty((4, 3), real)
    for leaf in range(_MOST_LEAVES):
        counter = seed + 16 * leaf
        radius = size / np.sqrt(steepest - _uniform(counter) * (steepest - real(1)))
        is_fractal = _uniform(counter + 1) < fractals
        radius *= 1 + is_fractal  # an attractor fills little of its circle
        x, y = _uniform(counter + 2) + real(shift[0]), _uniform(counter + 3) + real(shift[1])
        x, y = size * (x - np.floor(x)), size * (y - np.floor(y))
        left, right = max(int(x - radius), 0), min(int(x + radius) + 1, size)
        top, bottom, seen = max(int(y - radius), 0), min(int(y + radius) + 1, size), np.uint64(0)
        for word in range(left // 64, (right + 63) // 64):
            anywhere = np.uint64(0)
            for row in range(top, bottom):
                anywhere |= bare[np.uint64(row), np.uint64(word)]
            seen |= anywhere & _span(word, left, right)
        if not seen:
            continue
        choice, before = scramble(np.uint32(counter + 4)), due
        shape = 0 if is_fractal else choice % len(SHAPES) if shapes < 0 else shapes
        _corners(shape, counter + 5, turns)
        for k in range(4):  # a point is inside if it is on the inner side of each chord
            u, v = _COS[turns[k]], _SIN[turns[k]]
            nx, ny = _SIN[turns[(k + 1) % 4]] - v, u - _COS[turns[(k + 1) % 4]]
            edges[k, 0], edges[k, 1], edges[k, 2] = nx, ny, radius * (nx * u + ny * v)
        cos, sin = _COS[choice % _TURNS] / radius, _SIN[choice % _TURNS] / radius
        for row in range(top, bottom):
            dy = real(row + 0.5) - y
            for word in range(left // 64, (right + 63) // 64):
                bits = bare[row, word] & _span(word, left, right)
                while bits:
                    bit = bits & ~(bits - one)
                    column, bits = 64 * word + np.int64(count_bits(bit - one)), bits ^ bit
                    dx = real(column + 0.5) - x
                    inside = dx * dx + dy * dy <= radius * radius
                    for k in range(4 if shape else 0):
                        inside &= edges[k, 0] * dx + edges[k, 1] * dy <= edges[k, 2]
                    if inside and is_fractal:
                        i = int((1 + cos * dx + sin * dy) * real(_STAMP_SIDE / 2 - 0.01))
                        j = int((1 + cos * dy - sin * dx) * real(_STAMP_SIDE / 2 - 0.01))
                        inside = stamps[(choice >> 12) % len(stamps), i, j] > 0
                    if inside:
                        owners[row, column], due = count, due - 1
                        bare[row, word] ^= bit
        leaves[count, 0], leaves[count, 1], leaves[count, 2] = x, y, radius
        count += due < before
        if not due:
            break
    return owners, leaves[: max(count, 1)]


@kernel
def _shaded(
    owners: np.ndarray,
    leaves: np.ndarray,
    colours: np.ndarray,  # (L, 3)
    styles: np.ndarray,  # (L, 7) in [-1, 1]: the light's slope, the texture's matrix and strength
    shading: float,
    texture: float,
    cloud: np.ndarray,
) -> np.ndarray:
    real, size, half = np.float32, len(owners), _TEXTURE_SIDE
    image, grain = np.empty((size, size, 3), np.uint8), real(3 * _TEXTURE_SIDE / size)
    for row in range(size):
        for column in range(size):
            k = owners[row, column]
            dx, dy = real(column) - leaves[k, 0], real(row) - leaves[k, 1]
            light = real(shading) * (styles[k, 0] * dx + styles[k, 1] * dy) / leaves[k, 2]
            u = int(grain * (styles[k, 2] * dx + styles[k, 3] * dy) + 37 * k + 4096) % (2 * half)
            v = int(grain * (styles[k, 4] * dx + styles[k, 5] * dy) + 59 * k + 4096) % (2 * half)
            level = cloud[min(u, 2 * half - 1 - u), min(v, 2 * half - 1 - v)]  # mirrored tiles
            light += real(texture) * styles[k, 6] * (real(level) / 128 - 1)
            for channel in range(3):
                value = real(255) * (colours[k, channel] + light)
                image[row, column, channel] = np.uint8(clamp(value, real(0), real(255)))
    return image
