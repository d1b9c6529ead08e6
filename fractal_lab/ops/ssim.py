"""The `ssim` operator."""

from typing import Any

import torch
from torch import Tensor

from fractal_lab.ops import reference
from fractal_lab.ops.backends import backend


def ssim(
    image: Tensor, target: Tensor, padded: bool = False, moments: Tensor | None = None
) -> Tensor:
    """Measure the structural similarity of two pictures, in Gaussian windows of 11 pixels.

    Differentiable in both pictures, but fused only if the `target` needs no gradient.

    Args:
        image: Shape (H, W) in [0, 1], float32 or float64.
        target: A picture of the same shape and type, on the same device.
        padded: Whether the pictures go on with zeros, so that every pixel has a window.
        moments: `ssim_moments(target, padded)`, to save work on a target that is compared often.

    Returns:
        The mean over the windows, a scalar that is 1 for equal pictures.

    Raises:
        ValueError: If the arguments do not fit together, or the pictures hold no window.
    """
    if image.shape != target.shape or (image.dtype, image.device) != (target.dtype, target.device):
        raise ValueError("ssim needs two pictures of one shape and type, on one device.")
    if moments is None or target.requires_grad:
        moments = ssim_moments(target, padded)
    compute = reference.ssim if target.requires_grad else _forward
    return compute(image, target, moments, _rim(padded))[0]


def ssim_moments(target: Tensor, padded: bool = False) -> Tensor:
    """Compute what `ssim` needs to know of a target alone.

    Args:
        target: Shape (H, W), float32 or float64.
        padded: Whether the picture goes on with zeros, so that every pixel has a window.

    Returns:
        The mean and the variance of each window: (2, H, W) if padded, or (2, H - 10, W - 10).
    """
    rim = _rim(padded)
    _check_picture(target, rim)
    return reference.ssim_moments(target, rim)


def _rim(padded: bool) -> int:
    return reference.WINDOW // 2 if padded else 0


def _check_picture(picture: Tensor, rim: int) -> None:
    if picture.ndim != 2 or min(picture.shape) + 2 * rim < reference.WINDOW:
        raise ValueError(f"ssim needs pictures (H, W) that hold a window, not {picture.shape}.")
    if picture.dtype not in (torch.float32, torch.float64):
        raise ValueError(f"ssim needs float32 or float64 pictures, not {picture.dtype}.")


def _check(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> None:
    _check_picture(image, rim)
    windows = (2, *(side + 2 * rim - reference.WINDOW + 1 for side in image.shape))
    fits = target.shape == image.shape and moments.shape == windows and 0 <= rim < reference.WINDOW
    if not fits or {target.dtype, moments.dtype} != {image.dtype}:
        raise ValueError("ssim needs the moments of its own target, with the same padding.")


@torch.library.custom_op("fractal_lab::ssim", mutates_args=())
def _forward(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, Tensor]:
    _check(image, target, moments, rim)
    return backend(image.device).ssim(image, target, moments, rim)


@_forward.register_fake
def _forward_shape(
    image: Tensor, target: Tensor, moments: Tensor, rim: int
) -> tuple[Tensor, Tensor]:
    _check(image, target, moments, rim)
    return image.new_empty(()), image.new_empty((3, *moments.shape[1:]))


@torch.library.custom_op("fractal_lab::ssim_backward", mutates_args=())
def _backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    return backend(image.device).ssim_backward(slopes, image, target, rim)


@_backward.register_fake
def _backward_shape(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    return image.new_empty(image.shape)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
    image, target, _, ctx.rim = inputs
    _, slopes = output
    ctx.mark_non_differentiable(slopes)
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(slopes, image, target)


def _gradients(ctx: Any, grad: Tensor | None, _: Any) -> tuple[Tensor | None, None, None, None]:
    slopes, image, target = ctx.saved_tensors
    if grad is None:
        return None, None, None, None
    grad_of_sum = _backward(slopes, image, target, ctx.rim)
    return grad_of_sum * (grad / slopes[0].numel()), None, None, None


_forward.register_autograd(_gradients, setup_context=_remember)
