"""A view of a shape that no affine change of the picture alters.

Changing the coordinates of an attractor conjugates its maps. So a network need only predict the
maps of the standardized shape, which has six degrees of freedom fewer.
"""

import torch
from torch import Tensor
from torch.nn import functional

_REACH = 2.6
"""Standard deviations from the centre to the edge of the view."""


def standard_frames(pictures: Tensor) -> Tensor:
    """(B, 2, 3): the maps from standard coordinates to those of `pictures` (B, S, S).

    There the shape has zero mean and unit covariance, and its third moments point right and up.
    """
    side = pictures.shape[-1]
    axis = (2 * torch.arange(side, device=pictures.device) + 1) / side - 1
    powers = axis ** torch.arange(4, device=pictures.device)[:, None]
    mass = pictures.flip(1) / pictures.sum(dim=(1, 2), keepdim=True).clamp(min=1e-6)
    raw = powers @ mass.mT @ powers.T  # [p, q] is the mean of x^p y^q
    raw = raw.to(device_for_doubles(pictures.device)).double()
    ones = torch.tensor([0, 1], device=raw.device)
    ys = [ones, ones[:, None] + ones, ones[:, None, None] + ones[:, None] + ones]
    mean, second, third = (raw[:, order - y, y] for order, y in enumerate(ys, 1))
    covariance = second - mean[:, :, None] * mean[:, None]
    mixed = covariance[..., None] * mean[:, None, None]
    third = third - mixed - mixed.permute(0, 3, 1, 2) - mixed.permute(0, 2, 3, 1)
    third = third - torch.einsum("bi,bj,bk->bijk", mean, mean, mean)

    root = _cholesky(covariance + torch.eye(2).to(raw) / side**2)
    white = _inverse(root)
    third = torch.einsum("bijk,bxi,byj,bzk->bxyz", third, white, white, white)
    right = functional.normalize(third[:, :, 0, 0] + third[:, :, 1, 1] + 1e-9, dim=1)
    up = torch.stack([-right[:, 1], right[:, 0]], dim=1)
    up = up * torch.einsum("bijk,bi,bj,bk->b", third, up, up, up).add(1e-12).sign()[:, None]
    frames = torch.cat([root @ torch.stack([right, up], dim=2), mean[:, :, None]], dim=2)
    return frames.float().to(pictures.device)


def _cholesky(matrices: Tensor) -> Tensor:
    """The lower roots of matrices (B, 2, 2), in closed form since ONNX has no such operator."""
    a, _, c, d = matrices.flatten(-2).unbind(-1)
    first = a.sqrt()
    entries = [first, torch.zeros_like(a), c / first, (d - c * c / a).sqrt()]
    return torch.stack(entries, dim=-1).unflatten(-1, (2, 2))


def _inverse(matrices: Tensor) -> Tensor:
    """Those of matrices (..., 2, 2), in closed form too."""
    a, b, c, d = matrices.flatten(-2).unbind(-1)
    adjugate = torch.stack([d, -b, -c, a], dim=-1).unflatten(-1, (2, 2))
    return adjugate / (a * d - b * c)[..., None, None]


def device_for_doubles(device: torch.device) -> torch.device:
    """`device`, or the CPU if it may lack float64, as Apple's GPUs do."""
    return device if device.type == "cuda" else torch.device("cpu")


def standard_views(pictures: Tensor, frames: Tensor, size: int) -> Tensor:
    """(B, size, size, 1): `pictures` (B, S, S) in their `frames`."""
    placed = frames * frames.new_tensor([[_REACH, -_REACH, 1], [-_REACH, _REACH, -1]])
    grid = functional.affine_grid(
        placed, [frames.shape[0], 1, 2 * size, 2 * size], align_corners=False
    )
    views = functional.grid_sample(pictures[:, None], grid, align_corners=False)
    return functional.avg_pool2d(views, 2).permute(0, 2, 3, 1)


def conjugated(maps: Tensor, frames: Tensor) -> Tensor:
    """`maps` (B, N, 2, 3) of standard coordinates, as they act in those of the pictures."""
    linear, centre = frames[:, None, :, :2], frames[:, None, :, 2:]
    matrices = linear @ maps[..., :2] @ _inverse(linear)
    return torch.cat([matrices, linear @ maps[..., 2:] + centre - matrices @ centre], dim=-1)
