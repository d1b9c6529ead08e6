"""The `splat` operator."""

from typing import Any

import torch
from torch import Tensor

from fractal_lab.ops.backends import backend


def splat(points: Tensor, size: int, sigma: float = 0.0, supersample: int = 1) -> Tensor:
    """Draw points as a picture that is differentiable in them.

    With `sigma` above 0, the exact mode: each point is a Gaussian of `sigma` samples, at
    `supersample` squared samples a pixel, cut at 3 sigma, its alpha capped at 0.99. The result is
    the alpha-blended coverage, in [0, 1].

    With `sigma` of 0, the fast mode: each point shares a mass of 1 among its four nearest pixels.
    The result is the mass in each pixel, for the caller to blur and saturate.

    Args:
        points: Shape (P, 2), float32 or float64. The picture spans [-1, 1] squared, with y up.
            Points that are out of view or not finite add nothing.
        size: The side of the picture, in pixels.
        sigma: The standard deviation of a point's Gaussian, in samples, from 0 to 32.
        supersample: The samples along each side of a pixel. In the fast mode it must be 1.

    Returns:
        The picture (size, size), of the points' type.

    Raises:
        ValueError: If an argument has another shape, type or range.
    """
    return _forward(points, size, sigma, supersample)


def _check(points: Tensor, size: int, sigma: float, supersample: int) -> None:
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(f"splat needs points of shape (P, 2), not {tuple(points.shape)}.")
    if points.dtype not in (torch.float32, torch.float64):
        raise ValueError(f"splat needs float32 or float64 points, not {points.dtype}.")
    if size < 1 or supersample < 1 or not 0 <= sigma <= 32 or (sigma == 0 and supersample > 1):
        raise ValueError(
            "splat needs a size and supersample of at least 1, a sigma from 0 to 32, "
            "and a sigma above 0 in order to supersample."
        )


@torch.library.custom_op("fractal_lab::splat", mutates_args=())
def _forward(points: Tensor, size: int, sigma: float = 0.0, supersample: int = 1) -> Tensor:
    _check(points, size, sigma, supersample)
    return backend(points.device).splat(points, size, sigma, supersample)


@_forward.register_fake
def _forward_shape(points: Tensor, size: int, sigma: float = 0.0, supersample: int = 1) -> Tensor:
    _check(points, size, sigma, supersample)
    return points.new_empty((size, size))


@torch.library.custom_op("fractal_lab::splat_backward", mutates_args=())
def _backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    return backend(points.device).splat_backward(grad, points, sigma, supersample)


@_backward.register_fake
def _backward_shape(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    return points.new_empty(points.shape)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    points, _, ctx.sigma, ctx.supersample = inputs
    ctx.save_for_backward(points)


def _gradients(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None]:
    return _backward(grad, *ctx.saved_tensors, ctx.sigma, ctx.supersample), None, None, None


_forward.register_autograd(_gradients, setup_context=_remember)
