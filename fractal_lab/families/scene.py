"""Multi-instance images: several fractals on one background."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.families.generator import ImageGenerator

_TRIES = 6


def scene(
    generator: ImageGenerator,
    fractals: Sequence[np.ndarray],  # each from `ImageGenerator.levels`, at any size
    sides: tuple[float, float],  # the range of a fractal's side, as a share of the image's
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The image, uint8 (size, size, 3), and for each fractal whether it can be seen.

    A fractal may hang over the border, but half of it is always inside. It counts as seen unless
    later ones hide three quarters of that.
    """
    indices, painted = arranged(generator, fractals, sides, rng)
    return generator.finish(indices, len(fractals), rng), _seen(indices, painted)


def arranged(
    generator: ImageGenerator,
    fractals: Sequence[np.ndarray],
    sides: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A `scene` as `ImageGenerator.finish` takes it, and the pixels that each fractal lit."""
    indices, painted = generator.ground(rng), np.empty(len(fractals))
    draws, (least, most) = rng.random((len(fractals), _TRIES + 1, 2)), sides
    for number, levels in enumerate(fractals):
        painted[number] = _add(indices, levels, draws, number, least, most, generator.flips)
    return indices, painted


@kernel
def _add(
    indices: np.ndarray,
    levels: np.ndarray,
    draws: np.ndarray,
    number: int,
    least: float,
    most: float,
    flips: bool,
) -> int:
    share, turn = draws[number, 0, 0], draws[number, 0, 1]
    side = max(2, round(len(indices) * (least + (most - least) * share)))
    return _place(
        indices, resample(levels, side, int(8 * turn * flips)), draws[number, 1:], number + 1
    )


@kernel
def resample(levels: np.ndarray, side: int, flips: int) -> np.ndarray:
    """Square `levels` at another side, mirrored and transposed by the three bits of `flips`.

    A pixel is the largest of the two by two nearest when shrinking, so thin parts survive.
    """
    size, result = len(levels), np.empty((side, side), np.uint8)
    near = np.minimum((np.arange(side) + 0.25 + 0.25 * (side >= size)) * size / side, size - 1)
    first = near.astype(np.uint32)
    second = np.minimum(first + (1.5 * side < size), size - 1).astype(np.uint32)
    line = np.empty(size, np.uint8)
    for row in range(side):
        upper, lower = levels[first[row]], levels[second[row]]
        for i in range(size):
            line[i] = max(upper[i], lower[i])
        out = result[side - 1 - row if flips & 2 else row]
        for i in range(side):
            out[np.uint64(side - 1 - i if flips & 1 else i)] = max(line[first[i]], line[second[i]])
    return result.T.copy() if flips & 4 else result


@kernel
def _place(indices: np.ndarray, levels: np.ndarray, spots: np.ndarray, table: int) -> int:
    """Paint `levels` at the first of `spots` that keeps half in view; returns the pixels lit."""
    size, side = len(indices), len(levels)
    whole = _lit(levels, 0, side, 0, side)
    top, left = int(spots[0, 0] * (size - side)), int(spots[0, 1] * (size - side))
    for spot in spots:
        row, column = int(spot[0] * size) - side // 2, int(spot[1] * size) - side // 2
        if 2 * _lit(levels, -row, size - row, -column, size - column) >= whole:
            top, left = row, column
            break
    low, high, base = max(0, -left), min(side, size - left), np.uint16(256 * table)
    for row in range(max(0, -top), min(side, size - top)):
        source, out = levels[row, low:high], indices[top + row, left + low :]
        for i in range(len(source)):
            out[i] = max(out[i], np.uint16(base + source[i]) if source[i] else np.uint16(0))
    return _lit(levels, -top, size - top, -left, size - left)


@kernel
def _lit(levels: np.ndarray, top: int, bottom: int, left: int, right: int) -> int:
    total = 0
    for row in range(max(0, top), min(len(levels), bottom)):
        line, count = levels[row, max(0, left) : min(len(levels), right)], np.uint16(0)
        for i in range(len(line)):
            count = np.uint16(count + (line[i] > 0))
        total += int(count)
    return total


@kernel
def _seen(indices: np.ndarray, painted: np.ndarray) -> np.ndarray:
    seen = painted > 0
    for number in range(len(painted) - 1):  # nothing hides the last
        table, total = np.uint16(number + 1), 0
        for row in range(len(indices)):
            count = np.uint16(0)
            for i in range(len(indices)):
                count = np.uint16(count + (np.uint16(indices[row, i] >> 8) == table))
            total += int(count)
        seen[number] &= 4 * total >= painted[number]
    return seen
