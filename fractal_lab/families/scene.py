"""Multi-instance images: several fractals on one background."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.families.generator import ImageGenerator

_TRIES = 6
"""The number of places that are tried for each fractal."""


def scene(
    generator: ImageGenerator,
    fractals: Sequence[np.ndarray],
    sides: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Make an image of several fractals, each painted over those before it.

    A fractal may hang over the border, but half of it is always inside. It counts as seen unless
    later ones hide three quarters of that.

    Args:
        generator: Gives the size, the ground, the colours and whether to flip.
        fractals: Square uint8 levels of any size, as from `ImageGenerator.levels`.
        sides: The range of a fractal's side, as a share of the image's.
        rng: The source of all the randomness.

    Returns:
        A uint8 image (size, size, 3), and for each fractal a boolean: whether it can be seen.
    """
    indices, painted = arrange(generator, fractals, sides, rng)
    return generator.finish(indices, len(fractals), rng), _seen(indices, painted)


def arrange(
    generator: ImageGenerator,
    fractals: Sequence[np.ndarray],
    sides: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Scale, flip and place fractals on a new ground, without colouring them.

    Args:
        generator: Gives the size, the ground and whether to flip.
        fractals: Square uint8 levels of any size, as from `ImageGenerator.levels`.
        sides: The range of a fractal's side, as a share of the image's.
        rng: The source of all the randomness.

    Returns:
        The indices (size, size) that `ImageGenerator.finish` takes, and the number of pixels that
        each fractal lit before later ones hid any.
    """
    indices = generator.ground(rng)
    draws = rng.random((len(fractals), _TRIES + 1, 2))
    least, most = sides
    painted = np.empty(len(fractals))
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
    may_flip: bool,
) -> int:
    """Scale, flip and place fractal `number` as its `draws` say, and return the pixels lit."""
    share = least + (most - least) * draws[number, 0, 0]
    side = max(2, round(len(indices) * share))
    flips = int(8 * draws[number, 0, 1]) if may_flip else 0
    return _place(indices, resample(levels, side, flips), draws[number, 1:], number + 1)


@kernel
def resample(levels: np.ndarray, side: int, flips: int) -> np.ndarray:
    """Scale and flip a bare fractal.

    When it shrinks much, a pixel is the largest of the two by two nearest, so thin parts survive.

    Args:
        levels: A square of uint8 levels.
        side: The side of the result, in pixels.
        flips: Three bits, which from the lowest mirror the columns, mirror the rows and transpose.

    Returns:
        Uint8 levels (side, side).
    """
    size = len(levels)
    offset = 0.5 if side >= size else 0.25
    reach = 1 if 1.5 * side < size else 0
    first = np.minimum((np.arange(side) + offset) * size / side, size - 1).astype(np.uint32)
    second = np.minimum(first + reach, size - 1).astype(np.uint32)
    result = np.empty((side, side), np.uint8)
    line = np.empty(size, np.uint8)
    for row in range(side):
        upper = levels[first[row]]
        lower = levels[second[row]]
        for i in range(size):
            line[i] = max(upper[i], lower[i])
        out = result[side - 1 - row if flips & 2 else row]
        for i in range(side):
            out[np.uint64(side - 1 - i if flips & 1 else i)] = max(line[first[i]], line[second[i]])
    return result.T.copy() if flips & 4 else result


@kernel
def _place(indices: np.ndarray, levels: np.ndarray, spots: np.ndarray, table: int) -> int:
    """Paint `levels` at the first of `spots` that keeps half in view; return the pixels lit."""
    size = len(indices)
    side = len(levels)
    whole = _lit(levels, 0, side, 0, side)
    # If no spot will do, the fractal lies wholly inside.
    top = int(spots[0, 0] * (size - side))
    left = int(spots[0, 1] * (size - side))
    for spot in spots:
        row = int(spot[0] * size) - side // 2
        column = int(spot[1] * size) - side // 2
        if 2 * _lit(levels, -row, size - row, -column, size - column) >= whole:
            top = row
            left = column
            break

    low = max(0, -left)
    high = min(side, size - left)
    base = np.uint16(256 * table)
    for row in range(max(0, -top), min(side, size - top)):
        source = levels[row, low:high]
        out = indices[top + row, left + low :]
        for i in range(len(source)):
            out[i] = max(out[i], np.uint16(base + source[i]) if source[i] else np.uint16(0))
    return _lit(levels, -top, size - top, -left, size - left)


@kernel
def _lit(levels: np.ndarray, top: int, bottom: int, left: int, right: int) -> int:
    """Count the pixels above 0 in a box, which may reach beyond `levels`."""
    total = 0
    for row in range(max(0, top), min(len(levels), bottom)):
        line = levels[row, max(0, left) : min(len(levels), right)]
        count = np.uint16(0)
        for i in range(len(line)):
            count = np.uint16(count + (line[i] > 0))
        total += int(count)
    return total


@kernel
def _seen(indices: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """Tell for each fractal whether a quarter of the pixels that it `painted` still show."""
    seen = painted > 0
    for number in range(len(painted) - 1):  # nothing hides the last
        table = np.uint16(number + 1)
        total = 0
        for row in range(len(indices)):
            count = np.uint16(0)
            for i in range(len(indices)):
                count = np.uint16(count + (np.uint16(indices[row, i] >> 8) == table))
            total += int(count)
        seen[number] &= 4 * total >= painted[number]
    return seen
