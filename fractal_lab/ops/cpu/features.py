"""The layers of LPIPS beside its convolutions. Features are float32 (H, W, C)."""

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.ops.cpu.lanes import LANES, if_less, load, repeated, store, total

EPSILON = 1e-10
"""Added to the length of a pixel's features, as in the `lpips` package."""


@kernel
def rectify(features: np.ndarray, bias: np.ndarray) -> None:
    """Add the `bias` (C,), and set what is negative to 0."""
    for first in range(0, features.size, len(bias)):
        for block in range(0, len(bias), LANES):
            value = load(features, first + block) + load(bias, block)
            store(features, first + block, if_less(value, 0, 0, value))


@kernel
def compare(
    features: np.ndarray, target: np.ndarray, weights: np.ndarray, grad: np.ndarray
) -> float:
    """The mean weighted squared distance of the normalized `features` from those of the `target`.

    `grad` holds the later layers' gradient. This one's is added, and both pass back through
    `rectify`.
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
    """The greatest of each 3 x 3 pixels, with a stride of 2. None may be negative."""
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
    """The gradient in the `features`. Of equal ones, the first takes it."""
    (_, width, channels), result = features.shape, np.zeros_like(features)
    for pixel in range(pooled.shape[0] * pooled.shape[1]):
        row, column = divmod(pixel, pooled.shape[1])
        for block in range(0, channels, LANES):
            left, most = (
                load(grad, pixel * channels + block),
                load(pooled, pixel * channels + block),
            )
            for k in range(9):
                place = ((2 * row + k // 3) * width + 2 * column + k % 3) * channels + block
                taken = if_less(load(features, place), most, 0, left)
                store(result, place, load(result, place) + taken)
                left = left - taken
    return result
