"""The layers of LPIPS beside its convolutions. Features are float32 (H, W, C)."""

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.ops.cpu.lanes import LANES, if_less, load, repeated, store, total

EPSILON = 1e-10
"""Added to the length of a pixel's features, as in the `lpips` package."""


@kernel
def rectify(features: np.ndarray, bias: np.ndarray) -> None:
    """Add the `bias` (C,) to the `features` (H, W, C) in place, and set what is negative to 0."""
    for first in range(0, features.size, len(bias)):
        for block in range(0, len(bias), LANES):
            value = load(features, first + block) + load(bias, block)
            store(features, first + block, if_less(value, 0, 0, value))


@kernel
def compare(
    features: np.ndarray, target: np.ndarray, weights: np.ndarray, grad: np.ndarray
) -> float:
    """Measure one layer's part of the LPIPS distance, and carry the gradient back through it.

    Args:
        features: The layer's rectified output (H, W, C).
        target: The same for the target picture, with each pixel's features of unit length.
        weights: The weight (C,) of each channel in the distance.
        grad: The later layers' gradient (H, W, C) in the `features`. In place, this layer's is
            added, and both pass back through `rectify`.

    Returns:
        The weighted squared distance of the normalized `features` from the `target`, as a mean over
        the pixels.
    """
    channels, zero, distance = len(weights), repeated(np.float32(0)), 0.0
    share = channels / features.size
    for first in range(0, features.size, channels):
        squares = gaps = along = zero
        for place in range(first, first + channels, LANES):
            squares = squares + load(features, place) * load(features, place)
        length = np.sqrt(total(squares))
        scale = np.float32(1 / (length + EPSILON))
        for block in range(0, channels, LANES):
            own = load(features, first + block)
            gap = own * scale - load(target, first + block)
            pull = gap * load(weights, block)
            gaps, along = gaps + pull * gap, along + pull * own
        distance += total(gaps)
        radial = np.float32(total(along) * scale / length if length > 0 else 0)
        for block in range(0, channels, LANES):
            own = load(features, first + block)
            pull = (own * scale - load(target, first + block)) * load(weights, block)
            slope = load(grad, first + block) + (pull - own * radial) * (2 * share * scale)
            store(grad, first + block, if_less(zero, own, slope, 0))
    return distance * share


@kernel
def pool(features: np.ndarray) -> np.ndarray:
    """Take the greatest of each 3 x 3 pixels, with a stride of 2.

    Args:
        features: Shape (H, W, C). None may be negative.

    Returns:
        The maxima, of shape ((H - 1) // 2, (W - 1) // 2, C).
    """
    height, width, channels = features.shape
    pooled = np.empty(((height - 1) // 2, (width - 1) // 2, channels), np.float32)
    for pixel in range(pooled.shape[0] * pooled.shape[1]):
        row, column = divmod(pixel, pooled.shape[1])
        for block in range(0, channels, LANES):
            most = repeated(np.float32(0))
            for k in range(9):
                place = ((2 * row + k // 3) * width + 2 * column + k % 3) * channels + block
                most = if_less(most, load(features, place), load(features, place), most)
            store(pooled, pixel * channels + block, most)
    return pooled


@kernel
def unpool(grad: np.ndarray, pooled: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Carry a gradient back through `pool`.

    Args:
        grad: The gradient in `pooled`, and of its shape.
        pooled: What `pool` returned.
        features: What `pool` was given, of shape (H, W, C).

    Returns:
        The gradient (H, W, C) in the `features`. Of equal maxima in a window, the first takes it.
    """
    (_, width, channels), result = features.shape, np.zeros_like(features)
    for pixel in range(pooled.shape[0] * pooled.shape[1]):
        row, column = divmod(pixel, pooled.shape[1])
        for block in range(0, channels, LANES):
            remaining, most = (
                load(grad, pixel * channels + block),
                load(pooled, pixel * channels + block),
            )
            for k in range(9):
                place = ((2 * row + k // 3) * width + 2 * column + k % 3) * channels + block
                taken = if_less(load(features, place), most, 0, remaining)
                store(result, place, load(result, place) + taken)
                remaining = remaining - taken
    return result
