"""SSIM a row at a time: the windows' moments never exist as whole pictures."""

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.ops.cpu.lanes import LANES, load, repeated, store
from fractal_lab.ops.reference import STABILIZERS, TAPS, WINDOW

_PARTS = 4
"""The parts into which the rows are divided among the threads."""


def ssim(
    image: np.ndarray, target: np.ndarray, moments: np.ndarray, rim: int
) -> tuple[np.ndarray, np.ndarray]:
    """Measure structural similarity, and keep what the backward pass needs.

    Args:
        image: The picture x, (H, W).
        target: The picture y, (H, W).
        moments: The mean and the variance (2, H', W') of each window of the target.
        rim: The width of the zeros around both pictures, in pixels.

    Returns:
        The mean SSIM, and the slopes (3, H', W') of each window's SSIM in its means of x, x²
        and x y.
    """
    _, rows, columns = moments.shape
    image = _padded(image, rim)
    target = _padded(target, rim)
    weights = np.array(TAPS, image.dtype)
    slopes = np.empty((3, rows, columns), image.dtype)
    sums = np.empty(rows)

    def measure(part: slice) -> None:
        _ssim_kernel(image, target, moments, weights, slopes, sums, part.start, part.stop)

    in_threads(measure, spans(rows, _PARTS))
    return np.array(sums.sum() / (rows * columns), image.dtype), slopes


def ssim_backward(
    slopes: np.ndarray, image: np.ndarray, target: np.ndarray, rim: int
) -> np.ndarray:
    """Gather the windows' slopes into a gradient at each pixel.

    Args:
        slopes: The second result of `ssim`, (3, H', W').
        image: The first picture that was compared, (H, W).
        target: The second, (H, W).
        rim: The width of the zeros around both pictures, in pixels.

    Returns:
        The gradient (H, W) in the `image` of the sum of the windows' SSIM, not of their mean.
    """
    padded = _padded(slopes, WINDOW - 1 - rim)
    weights = np.array(TAPS, image.dtype)
    grad = np.empty_like(image)

    def gather(part: slice) -> None:
        _ssim_backward_kernel(padded, image, target, weights, grad, part.start, part.stop)

    in_threads(gather, spans(len(image), _PARTS))
    return grad


def _padded(planes: np.ndarray, rim: int) -> np.ndarray:
    """Add a `rim` of zeros, and on the right some room for whole lanes."""
    *count, height, width = planes.shape
    result = np.zeros((*count, height + 2 * rim, width + 2 * rim + 2 * LANES), planes.dtype)
    result[..., rim : rim + height, rim : rim + width] = planes
    return result


@inline
def _blur_along(lines: np.ndarray, weights: np.ndarray, width: int) -> None:
    """Replace each line's first `width` numbers by the means of the windows that begin there."""
    for first in range(0, lines.size, lines.shape[1]):
        for place in range(first, first + width, LANES):
            mean = repeated(weights.dtype.type(0))
            for k in range(WINDOW):
                mean = mean + load(lines, place + k) * weights[k]
            store(lines, place, mean)


@kernel
def _ssim_kernel(
    image: np.ndarray,
    target: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    sums: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Fill `slopes` and the rows' `sums` of SSIM, for the rows from `low` to before `high`."""
    real = image.dtype.type
    stride = image.shape[1]
    width = moments.shape[2]
    lines = np.zeros((3, stride), real)
    two = real(2)
    c1 = real(STABILIZERS[0])
    c2 = real(STABILIZERS[1])
    for row in range(low, high):
        # Blur x, x² and x y down the columns, and then along the row.
        for block in range(0, width + WINDOW - 1, LANES):
            plain = square = product = repeated(real(0))
            for k in range(WINDOW):
                place = (row + k) * stride + block
                x = load(image, place)
                y = load(target, place)
                weighted = x * weights[k]
                plain = plain + weighted
                square = square + weighted * x
                product = product + weighted * y
            store(lines, block, plain)
            store(lines, stride + block, square)
            store(lines, 2 * stride + block, product)
        _blur_along(lines, weights, width)

        row_sum = real(0)
        for i in range(width):
            mean = lines[0, i]
            target_mean = moments[0, row, i]
            luminance_norm = mean * mean + target_mean * target_mean + c1
            structure_norm = lines[1, i] - mean * mean + moments[1, row, i] + c2
            luminance = (two * mean * target_mean + c1) / luminance_norm
            structure = (two * (lines[2, i] - mean * target_mean) + c2) / structure_norm
            by_square = -luminance * structure / structure_norm
            by_product = two * luminance / structure_norm
            through_luminance = two * structure * (target_mean - luminance * mean) / luminance_norm
            by_mean = through_luminance - two * mean * by_square - target_mean * by_product
            slopes[0, row, i] = by_mean
            slopes[1, row, i] = by_square
            slopes[2, row, i] = by_product
            row_sum += luminance * structure
        sums[row] = row_sum


@kernel
def _ssim_backward_kernel(
    slopes: np.ndarray,
    image: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    grad: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Fill the rows of `grad` from `low` to before `high`, by blurring the padded `slopes`."""
    real = image.dtype.type
    _, height, stride = slopes.shape
    width = image.shape[1]
    lines = np.zeros((3, stride), real)
    for row in range(low, high):
        for plane in range(3):
            for block in range(0, width + WINDOW - 1, LANES):
                mean = repeated(real(0))
                for k in range(WINDOW):
                    place = (plane * height + row + k) * stride + block
                    mean = mean + load(slopes, place) * weights[k]
                store(lines, plane * stride + block, mean)
        _blur_along(lines, weights, width)
        for i in range(width):
            x = image[row, i]
            y = target[row, i]
            grad[row, i] = lines[0, i] + real(2) * x * lines[1, i] + y * lines[2, i]
