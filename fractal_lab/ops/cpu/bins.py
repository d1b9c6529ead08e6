"""The fast splat: each point shared among its four nearest pixels."""

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel, spans

_BLOCK = 1024
"""The points that are located at once, in a loop that vectorizes."""
_PARTS = 8
"""The parts into which the backward pass divides the points among the threads."""
_RIM = 2
"""Pixels around the picture that take the points out of view, so that no loop needs a test."""


def splat(points: np.ndarray, size: int) -> np.ndarray:
    """Return the mass (size, size) that `points` (P, 2) in [-1, 1] squared leave in each pixel."""

    def accumulate(part: slice) -> np.ndarray:
        image = np.zeros((size + 2 * _RIM,) * 2, points.dtype)
        _splat_kernel(points[part].ravel(), size, image.ravel())
        return image[_RIM:-_RIM, _RIM:-_RIM]

    half = len(points) // 2
    first, second = in_threads(accumulate, [slice(half), slice(half, None)])
    return first + second


def splat_backward(grad: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the gradient in the `points` (P, 2) from `grad` (size, size), that in their mass."""
    padded = np.pad(grad, _RIM).ravel()
    grad_points = np.empty_like(points)

    def gather(part: slice) -> None:
        _splat_backward_kernel(points[part].ravel(), len(grad), padded, grad_points[part].ravel())

    in_threads(gather, spans(len(points), _PARTS))
    return grad_points


@kernel
def _splat_kernel(points: np.ndarray, size: int, image: np.ndarray) -> None:
    """Add the mass of flat `points` to a flat `image` that has a rim."""
    places = np.empty(_BLOCK, np.uint32)
    rights = np.empty(_BLOCK, points.dtype)
    downs = np.empty(_BLOCK, points.dtype)
    width = np.int64(np.uint32(size + 2 * _RIM))
    one = points.dtype.type(1)
    for first in range(0, len(points), 2 * _BLOCK):
        block = points[first : first + 2 * _BLOCK]
        _locate(block, size, places, rights, downs)
        for i in range(len(block) // 2):
            place = np.int64(places[i])
            right = rights[i]
            down = downs[i]
            image[place] += (one - right) * (one - down)
            image[place + 1] += right * (one - down)
            image[place + width] += (one - right) * down
            image[place + width + 1] += right * down


@kernel
def _splat_backward_kernel(
    points: np.ndarray, size: int, grad: np.ndarray, grad_points: np.ndarray
) -> None:
    """Fill the flat `grad_points` with the bilinear slopes of a flat `grad` that has a rim."""
    places = np.empty(_BLOCK, np.uint32)
    rights = np.empty(_BLOCK, points.dtype)
    downs = np.empty(_BLOCK, points.dtype)
    width = np.int64(np.uint32(size + 2 * _RIM))
    half = points.dtype.type(size / 2)
    for first in range(0, len(points), 2 * _BLOCK):
        block = points[first : first + 2 * _BLOCK]
        out = grad_points[first : first + 2 * _BLOCK]
        _locate(block, size, places, rights, downs)
        for i in range(len(block) // 2):
            place = np.int64(places[i])
            top_left = grad[place]
            top_right = grad[place + 1]
            bottom_left = grad[place + width]
            bottom_right = grad[place + width + 1]
            twist = top_left - top_right - bottom_left + bottom_right
            out[2 * i] = half * (top_right - top_left + downs[i] * twist)
            out[2 * i + 1] = -half * (bottom_left - top_left + rights[i] * twist)


@kernel
def _locate(
    points: np.ndarray, size: int, places: np.ndarray, rights: np.ndarray, downs: np.ndarray
) -> None:
    """Fill in each point's upper-left pixel, and how far the point lies towards the next ones."""
    real = points.dtype.type
    half = real(size / 2)
    centre = real(size / 2 - 0.5 + _RIM)
    low = real(0)
    high = real(size + _RIM)
    width = np.int32(size + 2 * _RIM)
    for i in range(len(points) // 2):
        u = centre + half * points[2 * i]
        v = centre - half * points[2 * i + 1]
        inside = (u >= real(1)) & (u < high) & (v >= real(1)) & (v < high)
        limit = high if inside else low  # a point out of view goes to the rim's corner
        u = clamp(u, low, limit)
        v = clamp(v, low, limit)
        column = np.floor(u)
        row = np.floor(v)
        places[i] = np.int32(row) * width + np.int32(column)
        rights[i] = u - column
        downs[i] = v - row
