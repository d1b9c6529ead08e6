"""The fast splat: each point shared among its four nearest pixels."""

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel, spans

_BLOCK = 1024
_RIM = 2
"""Pixels around the picture that take the points out of view, so that no loop needs a test."""


def forward(points: np.ndarray, size: int) -> np.ndarray:
    def accumulate(part: slice) -> np.ndarray:
        image = np.zeros((size + 2 * _RIM,) * 2, points.dtype)
        _forward(points[part].ravel(), size, image.ravel())
        return image[_RIM:-_RIM, _RIM:-_RIM]

    half = len(points) // 2
    first, second = in_threads(accumulate, [slice(half), slice(half, None)])
    return first + second


def backward(grad: np.ndarray, points: np.ndarray) -> np.ndarray:
    padded, result = np.pad(grad, _RIM).ravel(), np.empty_like(points)
    in_threads(
        lambda part: _backward(points[part].ravel(), len(grad), padded, result[part].ravel()),
        spans(len(points), 8),
    )
    return result


@kernel
def _locate(
    points: np.ndarray, size: int, places: np.ndarray, rights: np.ndarray, downs: np.ndarray
) -> None:
    """Each point's upper-left pixel, and how far the point lies towards the next ones."""
    real = points.dtype.type
    half, centre = real(size / 2), real(size / 2 - 0.5 + _RIM)
    low, high, width = real(0), real(size + _RIM), np.int32(size + 2 * _RIM)
    for i in range(len(points) // 2):
        u, v = centre + half * points[2 * i], centre - half * points[2 * i + 1]
        inside = (u >= real(1)) & (u < high) & (v >= real(1)) & (v < high)
        u, v = clamp(u, low, high if inside else low), clamp(v, low, high if inside else low)
        column, row = np.floor(u), np.floor(v)
        places[i] = np.int32(row) * width + np.int32(column)
        rights[i], downs[i] = u - column, v - row


@kernel
def _forward(points: np.ndarray, size: int, image: np.ndarray) -> None:
    places, width = np.empty(_BLOCK, np.uint32), np.int64(np.uint32(size + 2 * _RIM))
    rights, downs = np.empty(_BLOCK, points.dtype), np.empty(_BLOCK, points.dtype)
    one = points.dtype.type(1)
    for first in range(0, len(points), 2 * _BLOCK):
        block = points[first : first + 2 * _BLOCK]
        _locate(block, size, places, rights, downs)
        for i in range(len(block) // 2):
            place, right, down = np.int64(places[i]), rights[i], downs[i]
            image[place] += (one - right) * (one - down)
            image[place + 1] += right * (one - down)
            image[place + width] += (one - right) * down
            image[place + width + 1] += right * down


@kernel
def _backward(points: np.ndarray, size: int, grad: np.ndarray, result: np.ndarray) -> None:
    places, width = np.empty(_BLOCK, np.uint32), np.int64(np.uint32(size + 2 * _RIM))
    rights, downs = np.empty(_BLOCK, points.dtype), np.empty(_BLOCK, points.dtype)
    half = points.dtype.type(size / 2)
    for first in range(0, len(points), 2 * _BLOCK):
        block, out = points[first : first + 2 * _BLOCK], result[first : first + 2 * _BLOCK]
        _locate(block, size, places, rights, downs)
        for i in range(len(block) // 2):
            place = np.int64(places[i])
            a, b, c, d = grad[place], grad[place + 1], grad[place + width], grad[place + width + 1]
            twist = a - b - c + d
            out[2 * i] = half * (b - a + downs[i] * twist)
            out[2 * i + 1] = -half * (c - a + rights[i] * twist)
