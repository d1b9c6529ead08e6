"""SSIM a row at a time: the windows' moments never exist as whole pictures."""

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.ops.cpu.lanes import LANES, load, repeated, store
from fractal_lab.ops.reference import STABILIZERS, TAPS, WINDOW

_SHARES = 4


def forward(
    image: np.ndarray, target: np.ndarray, moments: np.ndarray, rim: int
) -> tuple[np.ndarray, np.ndarray]:
    slopes, rows = np.empty((3, *moments.shape[1:]), image.dtype), moments.shape[1]
    weights, sums = np.array(TAPS, image.dtype), np.empty(rows)
    given = (_padded(image, rim), _padded(target, rim), moments, weights, slopes, sums)
    in_threads(lambda part: _forward(*given, part.start, part.stop), spans(rows, _SHARES))
    return np.array(sums.sum() / moments[0].size, image.dtype), slopes


def backward(slopes: np.ndarray, image: np.ndarray, target: np.ndarray, rim: int) -> np.ndarray:
    weights, result = np.array(TAPS, image.dtype), np.empty_like(image)
    given = (_padded(slopes, WINDOW - 1 - rim), image, target, weights, result)
    in_threads(lambda part: _backward(*given, part.start, part.stop), spans(len(image), _SHARES))
    return result


def _padded(planes: np.ndarray, rim: int) -> np.ndarray:
    """With a `rim` of zeros, and on the right with room for whole lanes."""
    *count, height, width = planes.shape
    result = np.zeros((*count, height + 2 * rim, width + 2 * rim + 2 * LANES), planes.dtype)
    result[..., rim : rim + height, rim : rim + width] = planes
    return result


@inline
def _blur_along(lines: np.ndarray, weights: np.ndarray, width: int) -> None:
    """The first `width` numbers of each line become the means of the windows that begin there."""
    for first in range(0, lines.size, lines.shape[1]):
        for place in range(first, first + width, LANES):
            mean = repeated(weights.dtype.type(0))
            for k in range(WINDOW):
                mean = mean + load(lines, place + k) * weights[k]
            store(lines, place, mean)


@kernel
def _forward(
    image: np.ndarray,
    target: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    sums: np.ndarray,
    low: int,
    high: int,
) -> None:
    real, stride, width = image.dtype.type, image.shape[1], moments.shape[2]
    lines, two = np.zeros((3, stride), real), real(2)
    first, second = real(STABILIZERS[0]), real(STABILIZERS[1])
    for row in range(low, high):
        for block in range(0, width + WINDOW - 1, LANES):
            plain = square = product = repeated(real(0))
            for k in range(WINDOW):
                own, theirs = (
                    load(image, (row + k) * stride + block),
                    load(target, (row + k) * stride + block),
                )
                part = own * weights[k]
                plain, square, product = plain + part, square + part * own, product + part * theirs
            store(lines, block, plain)
            store(lines, stride + block, square)
            store(lines, 2 * stride + block, product)
        _blur_along(lines, weights, width)
        line = real(0)
        for i in range(width):
            mean, other = lines[0, i], moments[0, row, i]
            brightness = mean * mean + other * other + first
            contrast = lines[1, i] - mean * mean + moments[1, row, i] + second
            level = (two * mean * other + first) / brightness
            likeness = (two * (lines[2, i] - mean * other) + second) / contrast
            by_square, by_product = -level * likeness / contrast, two * level / contrast
            by_mean = two * likeness * (other - level * mean) / brightness
            slopes[0, row, i] = by_mean - two * mean * by_square - other * by_product
            slopes[1, row, i], slopes[2, row, i] = by_square, by_product
            line += level * likeness
        sums[row] = line


@kernel
def _backward(
    slopes: np.ndarray,
    image: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    result: np.ndarray,
    low: int,
    high: int,
) -> None:
    real, (_, height, stride), width = image.dtype.type, slopes.shape, image.shape[1]
    lines = np.zeros((3, stride), real)
    for row in range(low, high):
        for plane in range(3):
            for block in range(0, width + WINDOW - 1, LANES):
                mean = repeated(real(0))
                for k in range(WINDOW):
                    mean = (
                        mean
                        + load(slopes, (plane * height + row + k) * stride + block) * weights[k]
                    )
                store(lines, plane * stride + block, mean)
        _blur_along(lines, weights, width)
        for i in range(width):
            own, theirs = image[row, i], target[row, i]
            result[row, i] = lines[0, i] + real(2) * own * lines[1, i] + theirs * lines[2, i]
