"""Fast operations on float32 pictures."""

import numpy as np

from fractal_lab.compiled import kernel


@kernel
def halve(image: np.ndarray) -> np.ndarray:
    """Return an `image` (H, W) at half its size, as the float32 mean of each 2 x 2 block."""
    result = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.float32)
    for row in range(result.shape[0]):
        upper = image[2 * row]
        lower = image[2 * row + 1]
        out = result[row]
        for i in range(len(out)):
            total = upper[2 * i] + upper[2 * i + 1] + lower[2 * i] + lower[2 * i + 1]
            out[i] = np.float32(0.25) * total
    return result


def shrink(image: np.ndarray, level: int) -> np.ndarray:
    """Return an `image` (H, W) halved `level` times. At level 0 it is not copied."""
    for _ in range(level):
        image = halve(image)
    return image


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    """Return an `image` (H, W) under a Gaussian of `sigma` pixels, with zeros beyond its border."""
    reach = max(1, round(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    taps = (taps / taps.sum()).astype(np.float32)
    return _convolve(np.ascontiguousarray(image, np.float32), taps)


@kernel
def _convolve(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return an `image` convolved with the same `taps` down its columns and along its rows."""
    height, width = image.shape
    reach = len(taps) // 2
    result = np.zeros((height, width), np.float32)
    padded = np.zeros(width + 2 * reach, np.float32)
    line = padded[reach : reach + width]
    for row in range(height):
        for i in range(width):
            line[i] = 0
        for other in range(max(0, row - reach), min(height, row + reach + 1)):
            source = image[other]
            tap = taps[other - row + reach]
            for i in range(width):
                line[i] += tap * source[i]
        out = result[row]
        for shift in range(len(taps)):
            source = padded[shift : shift + width]
            tap = taps[shift]
            for i in range(width):
                out[i] += tap * source[i]
    return result


@kernel
def with_slopes(image: np.ndarray) -> np.ndarray:
    """Put each value of an `image` (H, W) beside its slopes.

    Returns:
        Float32 (H, W, 3): the value, and its change per pixel to the right and upwards.
    """
    height, width = image.shape
    result = np.empty((height, width, 3), np.float32)
    line = np.empty(width + 2, np.float32)
    for row in range(height):
        above = image[max(row - 1, 0)]
        here = image[row]
        below = image[min(row + 1, height - 1)]
        out = result[row].reshape(-1)
        half = np.float32(0.5)
        for i in range(width):
            line[i + 1] = here[i]
        line[0] = here[0]
        line[-1] = here[-1]
        for i in range(width):
            out[3 * i] = here[i]
            out[3 * i + 1] = half * (line[i + 2] - line[i])
            out[3 * i + 2] = half * (above[i] - below[i])
    return result


def positions(pixels: np.ndarray, side: int) -> np.ndarray:
    """Find the centres of pixels in a square picture.

    Args:
        pixels: Flat indices, shape (K,).
        side: The picture's width and height.

    Returns:
        Their x and y, shape (2, K), in [-1, 1] with y up.
    """
    rows, columns = np.divmod(pixels, side)
    return np.stack([(columns + 0.5) * (2 / side) - 1, 1 - (rows + 0.5) * (2 / side)])
