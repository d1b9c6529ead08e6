"""The operators in plain PyTorch: what the tuned versions must equal, and the fallback.

The forward passes work under autograd. The backward passes are written out as well, because
autograd is off inside an operator.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

ALPHA_CAP = 0.99
REACH = 3.0
"""In sigmas."""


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
