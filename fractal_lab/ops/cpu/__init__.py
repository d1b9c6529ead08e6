"""The operators as Numba kernels. Results do not depend on the number of cores.

Each function takes and returns what its namesake in `reference` does. The kernels are in
`trajectories` (the chaos game), `bins` (the fast splat), `gaussians` (the exact splat) and
`windows` (SSIM).
"""

import numpy as np
import torch
from torch import Tensor

from fractal_lab.ops.cpu import bins, gaussians, trajectories, windows


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    """Return the points (T, B, 2) to which `choices` of `matrices` and `offsets` take `starts`."""
    points = trajectories.chaos_game(*_arrays(matrices, offsets, choices, starts))
    return torch.from_numpy(points)


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, ...]:
    """Return the gradients in the `matrices`, the offsets and the `starts`.

    `grad` is the gradient in the `points` (T, B, 2) that `chaos_game` made with these `choices`.
    """
    grads = trajectories.chaos_game_backward(*_arrays(grad, matrices, choices, starts, points))
    return tuple(map(torch.from_numpy, grads))


def splat(points: Tensor, size: int, sigma: float, supersample: int) -> Tensor:
    """Return the picture (size, size) of `points` (P, 2), by `sigma` and `supersample`."""
    (array,) = _arrays(points)
    if sigma:
        return torch.from_numpy(gaussians.splat(array, size, sigma, supersample))
    return torch.from_numpy(bins.splat(array, size))


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    """Return the gradient (P, 2) in the `points`.

    `grad` is the gradient in the picture that `splat` drew with this `sigma` and `supersample`.
    """
    grad_array, points_array = _arrays(grad, points)
    if sigma:
        grad_points = gaussians.splat_backward(grad_array, points_array, sigma, supersample)
    else:
        grad_points = bins.splat_backward(grad_array, points_array)
    return torch.from_numpy(grad_points)


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, ...]:
    """Return the mean SSIM of `image` and `target`, and the windows' slopes (3, H', W').

    `moments` are those of the target. Both pictures are padded by `rim` zeros.
    """
    image_array, target_array, moments_array = _arrays(image, target, moments)
    mean, slopes = windows.ssim(image_array, target_array, moments_array, rim)
    return torch.from_numpy(mean), torch.from_numpy(slopes)


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    """Return the gradient (H, W) in the `image` of the sum of the windows' SSIM.

    `slopes` are those that `ssim` gave for this `target` and `rim`.
    """
    slopes_array, image_array, target_array = _arrays(slopes, image, target)
    return torch.from_numpy(windows.ssim_backward(slopes_array, image_array, target_array, rim))


def _arrays(*tensors: Tensor) -> list[np.ndarray]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]
