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
"""The greatest opacity of one splat."""
REACH = 3.0
"""The radius at which a splat is cut, in sigmas."""
WINDOW = 11
"""Pixels across a window of SSIM."""
STABILIZERS = (0.01**2, 0.03**2)
"""SSIM's two constants, for pictures in [0, 1] (Wang et al., 2004)."""
_BELL = [math.exp(-0.5 * ((k - WINDOW // 2) / 1.5) ** 2) for k in range(WINDOW)]
TAPS = tuple(each / sum(_BELL) for each in _BELL)
"""A window's weights along an axis."""
_FAR = 1e3
"""So many samples outside the picture, a point touches none of it."""


def splat_width(sigma: float) -> int:
    """Return the number of samples along an axis that one splat of this `sigma` can touch."""
    return int(2 * REACH * sigma) + 1 if sigma else 2


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    """Run B trajectories of the chaos game for T steps.

    Args:
        matrices: The linear parts of the maps, (N, 2, 2).
        offsets: Their offsets (N, 2).
        choices: The map of each step of each trajectory, (T, B).
        starts: The points (B, 2) before the first step.

    Returns:
        The points (T, B, 2) after each step.
    """
    points = [starts]
    for chosen in choices.long():
        moved = matrices[chosen] @ points[-1][:, :, None]
        points.append(moved[:, :, 0] + offsets[chosen])
    return torch.stack(points)[1:].clone()


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Carry a gradient back through the chaos game, from the last step to the first.

    Args:
        grad: The loss's gradient in the points, (T, B, 2).
        matrices: The linear parts of the maps, (N, 2, 2).
        choices: The map of each step of each trajectory, (T, B).
        starts: The points (B, 2) before the first step.
        points: The result (T, B, 2) of the forward pass.

    Returns:
        The gradients in the matrices (N, 2, 2), the offsets (N, 2) and the starts (B, 2).
    """
    grad_matrices = grad.new_zeros(matrices.shape)
    grad_offsets = grad.new_zeros(matrices.shape[:2])
    adjoint = grad.new_zeros(starts.shape)
    for step in reversed(range(len(choices))):
        chosen = choices[step].long()
        before = points[step - 1] if step else starts
        adjoint = adjoint + grad[step]
        grad_matrices.index_add_(0, chosen, adjoint[:, :, None] * before[:, None, :])
        grad_offsets.index_add_(0, chosen, adjoint)
        adjoint = (adjoint[:, None, :] @ matrices[chosen])[:, 0]
    return grad_matrices, grad_offsets, adjoint


def splat(points: Tensor, size: int, sigma: float = 0.0, supersample: int = 1) -> Tensor:
    """Draw points, as `fractal_lab.ops.splat` describes.

    Args:
        points: Shape (P, 2). The picture spans [-1, 1] squared, with y up.
        size: The side of the picture, in pixels.
        sigma: The standard deviation of a point's Gaussian, in samples; 0 for the fast mode.
        supersample: The samples along each side of a pixel.

    Returns:
        Each pixel's coverage (size, size), or in the fast mode its mass.
    """
    total = _accumulate(points, size * supersample, sigma)
    return coverage(total, supersample) if sigma else total


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    """Carry a gradient back from a splatted picture to its points.

    Args:
        grad: The loss's gradient in the picture, (size, size).
        points: The points (P, 2) that were drawn.
        sigma: The standard deviation of a point's Gaussian, in samples; 0 for the fast mode.
        supersample: The samples along each side of a pixel.

    Returns:
        The gradient in the points, (P, 2).
    """
    side = len(grad) * supersample
    if sigma:
        grad = coverage_backward(grad, _accumulate(points, side, sigma), supersample)
    grad_points = points.new_zeros(points.shape)
    for places, dx, dy, inside in _footprints(points, side, sigma):
        # The slopes of a sample's share as the point moves right and down.
        if sigma:
            alpha = _alpha(dx, dy, sigma)
            slope = torch.where(alpha < ALPHA_CAP, alpha / (1 - alpha) / sigma**2, 0)
            right = slope * dx
            down = slope * dy
        else:
            right = torch.where(dx > 0, 1, -1) * (1 - dy.abs())
            down = torch.where(dy > 0, 1, -1) * (1 - dx.abs())
        weight = grad.flatten()[places] * inside * (side / 2)
        grad_points += torch.stack([(weight * right).sum(1), -(weight * down).sum(1)], dim=1)
    return grad_points


def coverage(depth: Tensor, supersample: int) -> Tensor:
    """Turn optical depth into pixels. With one colour, blending needs no order.

    Args:
        depth: Each sample's sum of -log(1 - alpha) over the splats, in a square.
        supersample: The samples along each side of a pixel.

    Returns:
        The mean opacity of each pixel's samples, (size, size) in [0, 1].
    """
    return avg_pool2d(-torch.expm1(-depth)[None], supersample)[0]


def coverage_backward(grad: Tensor, depth: Tensor, supersample: int) -> Tensor:
    """Return the gradient in `depth` from `grad`, that in `coverage(depth, supersample)`."""
    spread = grad.repeat_interleave(supersample, 0).repeat_interleave(supersample, 1)
    return spread * torch.exp(-depth) / supersample**2


def ssim_moments(target: Tensor, rim: int) -> Tensor:
    """Return each window's mean and variance (2, H', W') in a `target` padded by `rim` zeros."""
    mean, square = _window_means(torch.stack([target, target * target]), rim)
    return torch.stack([mean, square - mean * mean])


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, Tensor]:
    """Measure structural similarity, and keep what the backward pass needs.

    Args:
        image: The picture x, (H, W).
        target: The picture y, (H, W).
        moments: `ssim_moments(target, rim)`, of shape (2, H', W').
        rim: The width of the zeros around both pictures, in pixels.

    Returns:
        The mean SSIM, and the slopes (3, H', W') of each window's SSIM in its means of x, x²
        and x y.
    """
    mean, square, product = _window_means(torch.stack([image, image * image, image * target]), rim)
    target_mean, target_variance = moments
    c1, c2 = STABILIZERS
    luminance_norm = mean * mean + target_mean * target_mean + c1
    structure_norm = square - mean * mean + target_variance + c2
    luminance = (2 * mean * target_mean + c1) / luminance_norm
    structure = (2 * (product - mean * target_mean) + c2) / structure_norm

    by_square = -luminance * structure / structure_norm
    by_product = 2 * luminance / structure_norm
    through_luminance = 2 * structure * (target_mean - luminance * mean) / luminance_norm
    by_mean = through_luminance - 2 * mean * by_square - target_mean * by_product
    return (luminance * structure).mean(), torch.stack([by_mean, by_square, by_product])


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    """Gather the windows' slopes into a gradient at each pixel.

    Args:
        slopes: The second result of `ssim`, (3, H', W').
        image: The first picture that was compared, (H, W).
        target: The second, (H, W).
        rim: The width of the zeros around both pictures, in pixels.

    Returns:
        The gradient (H, W) in the `image` of the sum of the windows' SSIM, not of their mean.
    """
    by_mean, by_square, by_product = _window_means(slopes, WINDOW - 1 - rim)
    return by_mean + 2 * image * by_square + target * by_product


def _window_means(planes: Tensor, rim: int) -> Tensor:
    """Blur by sums of shifted copies. On a GPU, a convolution would round to TF32's ten bits."""
    planes = pad(planes, [rim] * 4)
    for axis in (-2, -1):
        length = planes.shape[axis] - WINDOW + 1
        total = torch.zeros_like(planes.narrow(axis, 0, length))
        for shift, weight in enumerate(TAPS):
            total = total.add_(planes.narrow(axis, shift, length), alpha=weight)
        planes = total
    return planes


def _accumulate(points: Tensor, side: int, sigma: float) -> Tensor:
    """Sum each sample's optical depth (side, side), or with a `sigma` of 0 its mass."""
    total = points.new_zeros(side * side)
    for places, dx, dy, inside in _footprints(points, side, sigma):
        share = -torch.log1p(-_alpha(dx, dy, sigma)) if sigma else (1 - dx.abs()) * (1 - dy.abs())
        total = total.index_add(0, places.flatten(), (share * inside).flatten())
    return total.view(side, side)


def _alpha(dx: Tensor, dy: Tensor, sigma: float) -> Tensor:
    """Return a splat's opacity at the offsets `dx` and `dy` from its point."""
    squared_distance = (dx**2 + dy**2) / sigma**2
    return torch.exp(-squared_distance / 2).clamp(max=ALPHA_CAP) * (squared_distance <= REACH**2)


def _footprints(points: Tensor, side: int, sigma: float) -> Iterator[tuple[Tensor, ...]]:
    """Go through the squares of W by W samples that the points touch, a row at a time.

    Yields:
        The samples' flat indices (P, W), their offsets from the point across (P, W) and down
        (P, 1), and whether they lie inside the picture (P, W).
    """
    width = splat_width(sigma)
    flipped = points * points.new_tensor([1, -1])
    finite = flipped.isfinite().all(dim=1, keepdim=True)
    centres = torch.where(finite, (flipped + 1) * (side / 2) - 0.5, -_FAR).clamp(-_FAR, side + _FAR)
    first = (centres.detach() - REACH * sigma).ceil() if sigma else centres.detach().floor()
    columns = first[:, :1] + torch.arange(width, device=points.device)
    for step in range(width):
        row = first[:, 1:] + step
        inside = (columns >= 0) & (columns < side) & (row >= 0) & (row < side)
        places = (row.long() * side + columns.long()) * inside
        yield places, columns - centres[:, :1], row - centres[:, 1:], inside
