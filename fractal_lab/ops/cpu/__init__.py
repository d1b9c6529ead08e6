"""The operators as Numba kernels. Results do not depend on the number of cores."""

import numpy as np
import torch
from torch import Tensor

from fractal_lab.ops.cpu import bins, gaussians, trajectories, windows


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    return torch.from_numpy(trajectories.forward(*_arrays(matrices, offsets, choices, starts)))


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, ...]:
    results = trajectories.backward(*_arrays(grad, matrices, choices, starts, points))
    return tuple(map(torch.from_numpy, results))


def splat(points: Tensor, size: int, sigma: float, supersample: int) -> Tensor:
    (array,) = _arrays(points)
    image = (
        gaussians.forward(array, size, sigma, supersample) if sigma else bins.forward(array, size)
    )
    return torch.from_numpy(image)


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    image, array = _arrays(grad, points)
    if sigma:
        return torch.from_numpy(gaussians.backward(image, array, sigma, supersample))
    return torch.from_numpy(bins.backward(image, array))


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, ...]:
    first, second, known = _arrays(image, target, moments)
    return tuple(map(torch.from_numpy, windows.forward(first, second, known, rim)))


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    planes, first, second = _arrays(slopes, image, target)
    return torch.from_numpy(windows.backward(planes, first, second, rim))


def _arrays(*tensors: Tensor) -> list[np.ndarray]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]
