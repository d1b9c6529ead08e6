"""Multi-instance images: several fractals on one background."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.render.generator import ImageGenerator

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
    indices, painted = generator.ground(rng), np.empty(len(fractals))
    draws = rng.random((len(fractals), _TRIES + 1, 2))
    for number, (levels, draw) in enumerate(zip(fractals, draws, strict=True)):
        share, turn = draw[0].tolist()
        side = max(2, round(generator.size * (sides[0] + (sides[1] - sides[0]) * share)))
        small = resample(levels, side, int(8 * turn) if generator.flips else 0)
        painted[number] = _place(indices, small, draw[1:], number + 1)
    seen = _showing(indices, len(fractals)) >= np.maximum(painted / 4, 1)
    return generator.finish(indices, len(fractals), rng), seen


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
def _showing(indices: np.ndarray, fractals: int) -> np.ndarray:
    totals = np.zeros(fractals)
    for number in range(fractals):
        table = np.uint16(number + 1)
        for row in range(len(indices)):
            line, count = indices[row], np.uint16(0)
            for i in range(len(line)):
                count = np.uint16(count + (np.uint16(line[i] >> 8) == table))
            totals[number] += count
    return totals
