"""The operators in plain PyTorch: what the tuned versions must equal, and the fallback.

The forward passes work under autograd. The backward passes are written out as well, because
autograd is off inside an operator.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

ALPHA_CAP = 0.99
REACH = 3.0
"""In sigmas."""
WINDOW = 11
"""Pixels across a window of SSIM."""
STABILIZERS = (0.01**2, 0.03**2)
"""SSIM's two constants, for pictures in [0, 1] (Wang et al., 2004)."""
_BELL = [math.exp(-0.5 * ((k - WINDOW // 2) / 1.5) ** 2) for k in range(WINDOW)]
TAPS = tuple(each / sum(_BELL) for each in _BELL)
"""A window's weights along an axis."""


def window(sigma: float) -> int:
    """The samples along an axis that one splat can touch."""
    return int(2 * REACH * sigma) + 1 if sigma else 2


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    points = [starts]
    for chosen in choices.long():
        points.append((matrices[chosen] @ points[-1][:, :, None])[:, :, 0] + offsets[chosen])
    return torch.stack(points)[1:].clone()


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    by_matrix, by_offset = grad.new_zeros(matrices.shape), grad.new_zeros(matrices.shape[:2])
    adjoint = grad.new_zeros(starts.shape)
    for step in reversed(range(len(choices))):
        chosen, before = choices[step].long(), points[step - 1] if step else starts
        adjoint = adjoint + grad[step]
        by_matrix.index_add_(0, chosen, adjoint[:, :, None] * before[:, None, :])
        by_offset.index_add_(0, chosen, adjoint)
        adjoint = (adjoint[:, None, :] @ matrices[chosen])[:, 0]
    return by_matrix, by_offset, adjoint


def splat(points: Tensor, size: int, sigma: float = 0.0, supersample: int = 1) -> Tensor:
    total = _accumulate(points, size * supersample, sigma)
    return coverage(total, supersample) if sigma else total


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    side = len(grad) * supersample
    if sigma:
        grad = coverage_backward(grad, _accumulate(points, side, sigma), supersample)
    result = points.new_zeros(points.shape)
    for places, dx, dy, inside in _footprints(points, side, sigma):
        if sigma:
            alpha = _alpha(dx, dy, sigma)
            pull = torch.where(alpha < ALPHA_CAP, alpha / (1 - alpha) / sigma**2, 0)
            right, down = pull * dx, pull * dy
        else:
            right = torch.where(dx > 0, 1, -1) * (1 - dy.abs())
            down = torch.where(dy > 0, 1, -1) * (1 - dx.abs())
        weight = grad.flatten()[places] * inside * (side / 2)
        result += torch.stack([(weight * right).sum(1), -(weight * down).sum(1)], dim=1)
    return result


def coverage(depth: Tensor, supersample: int) -> Tensor:
    """Pixels from their samples' optical depth: with one colour, blending needs no order."""
    return avg_pool2d(-torch.expm1(-depth)[None], supersample)[0]


def coverage_backward(grad: Tensor, depth: Tensor, supersample: int) -> Tensor:
    """The gradient of `coverage` in `depth`."""
    spread = grad.repeat_interleave(supersample, 0).repeat_interleave(supersample, 1)
    return spread * torch.exp(-depth) / supersample**2


def ssim_moments(target: Tensor, rim: int) -> Tensor:
    mean, square = _window_means(torch.stack([target, target * target]), rim)
    return torch.stack([mean, square - mean * mean])


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, Tensor]:
    """The mean SSIM, and each window's slopes (3, H', W') in its means of x, x² and x y."""
    mean, square, product = _window_means(torch.stack([image, image * image, image * target]), rim)
    other, variance = moments
    brightness = mean * mean + other * other + STABILIZERS[0]
    contrast = square - mean * mean + variance + STABILIZERS[1]
    level = (2 * mean * other + STABILIZERS[0]) / brightness
    likeness = (2 * (product - mean * other) + STABILIZERS[1]) / contrast
    by_square, by_product = -level * likeness / contrast, 2 * level / contrast
    by_mean = 2 * likeness * (other - level * mean) / brightness
    slopes = [by_mean - 2 * mean * by_square - other * by_product, by_square, by_product]
    return (level * likeness).mean(), torch.stack(slopes)


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    """The gradient in the `image` of the windows' sum."""
    by_mean, by_square, by_product = _window_means(slopes, WINDOW - 1 - rim)
    return by_mean + 2 * image * by_square + target * by_product


def _window_means(planes: Tensor, rim: int) -> Tensor:
    """By sums of shifted copies. On a GPU, a convolution would round to the ten bits of TF32."""
    planes = pad(planes, [rim] * 4)
    for axis in (-2, -1):
        length = planes.shape[axis] - WINDOW + 1
        total = torch.zeros_like(planes.narrow(axis, 0, length))
        for shift, weight in enumerate(TAPS):
            total = total.add_(planes.narrow(axis, shift, length), alpha=weight)
        planes = total
    return planes


def _accumulate(points: Tensor, side: int, sigma: float) -> Tensor:
    total = points.new_zeros(side * side)
    for places, dx, dy, inside in _footprints(points, side, sigma):
        share = -torch.log1p(-_alpha(dx, dy, sigma)) if sigma else (1 - dx.abs()) * (1 - dy.abs())
        total = total.index_add(0, places.flatten(), (share * inside).flatten())
    return total.view(side, side)


def _alpha(dx: Tensor, dy: Tensor, sigma: float) -> Tensor:
    distance = (dx**2 + dy**2) / sigma**2
    return torch.exp(-distance / 2).clamp(max=ALPHA_CAP) * (distance <= REACH**2)


def _footprints(points: Tensor, side: int, sigma: float) -> Iterator[tuple[Tensor, ...]]:
    """For each row of the points' windows: flat indices, offsets from the point, and validity."""
    width = window(sigma)
    flipped = points * points.new_tensor([1, -1])
    finite = flipped.isfinite().all(dim=1, keepdim=True)
    spots = torch.where(finite, (flipped + 1) * (side / 2) - 0.5, -1e3).clamp(-1e3, side + 1e3)
    first = (spots.detach() - REACH * sigma).ceil() if sigma else spots.detach().floor()
    columns = first[:, :1] + torch.arange(width, device=points.device)
    for step in range(width):
        row = first[:, 1:] + step
        inside = (columns >= 0) & (columns < side) & (row >= 0) & (row < side)
        places = (row.long() * side + columns.long()) * inside
        yield places, columns - spots[:, :1], row - spots[:, 1:], inside
