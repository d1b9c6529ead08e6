"""Random views of a batch of images, all made at once on its device."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from fractal_lab.errors import check_number

_LUMA = (0.299, 0.587, 0.114)
_WIDEST = 4 / 3
"""The greatest ratio of a crop's sides."""
_JITTERED = 0.8
"""The probability that a view's colours are changed."""


@dataclass(frozen=True)
class Views:
    """A resized crop, a mirror, a change of colour, and sometimes grey, as in SimCLR.

    Attributes:
        crop: The least share of the image's area that a view keeps.
        jitter: Brightness, contrast and saturation change by up to this share, four times in five.
        hue: The most that the hue then turns, in turns.
        grey: The probability that a view loses its colour.
    """

    crop: float = 0.2
    jitter: float = 0.4
    hue: float = 0.1
    grey: float = 0.2

    def __post_init__(self) -> None:
        check_number("crop", self.crop, 0.001, 1)
        for name in ("jitter", "hue", "grey"):
            check_number(name, getattr(self, name), 0, 1)

    def __call__(self, images: Tensor, draws: Tensor, size: int) -> Tensor:
        """Make one view of each image.

        Args:
            images: Uint8 (B, H, H, 3).
            draws: Uniform random numbers (B, 11): five for the crop, and six for the colour.
            size: Pixels a side of a view.

        Returns:
            Float (B, size, size, 3), with levels from 0 to 255.
        """
        with torch.autocast(images.device.type, enabled=False):
            return self._recoloured(self._cropped(images, draws[:, :5], size), draws[:, 5:])

    def _cropped(self, images: Tensor, draws: Tensor, size: int) -> Tensor:
        area, ratio, across, down, mirror = draws.T
        side = (self.crop + (1 - self.crop) * area).sqrt()
        stretch = _WIDEST ** (ratio - 0.5)
        width = (side * stretch).clamp(max=1)
        height = (side / stretch).clamp(max=1)
        x = (1 - width) * (2 * across - 1)
        y = (1 - height) * (2 * down - 1)
        steps = (2 * torch.arange(size, device=images.device) + 1) / size - 1
        columns = x[:, None] + torch.where(mirror < 0.5, width, -width)[:, None] * steps
        rows = y[:, None] + height[:, None] * steps
        grid = torch.stack(torch.broadcast_tensors(columns[:, None], rows[:, :, None]), dim=3)
        planes = images.permute(0, 3, 1, 2).float()
        # The same as padding with the border, which Apple's GPUs lack before PyTorch 2.13.
        edge = 1 - 1 / images.shape[1]
        cropped = functional.grid_sample(planes, grid.clamp(-edge, edge), align_corners=False)
        return cropped.permute(0, 2, 3, 1)

    def _recoloured(self, images: Tensor, draws: Tensor) -> Tensor:
        """Change the colours. Each change is linear, so one matrix an image makes them all."""
        changes = (2 * draws[:, :4] - 1) * (draws[:, 4:5] < _JITTERED)
        brightness, contrast, saturation = (1 + self.jitter * changes[:, :3]).T[..., None, None]
        saturation = saturation * (draws[:, 5, None, None] >= self.grey)
        angle = 2 * math.pi * self.hue * changes[:, 3, None, None]
        identity = torch.eye(3, device=images.device)
        # Filled on the device, since a copy would wait for the GPU.
        luma = torch.stack([identity.new_full((), share) for share in _LUMA])
        # A quarter turn about the grey axis.
        quarter = (identity.roll(1, 0) - identity.roll(-1, 0)) / math.sqrt(3)
        turn = angle.cos() * identity + angle.sin() * quarter + (1 - angle.cos()) / 3
        matrices = brightness * contrast * (luma + saturation * turn @ (identity - luma))
        pixels = images.flatten(1, 2)
        mean = brightness * (pixels.mean(dim=1) @ luma)[:, None, None]
        result = torch.baddbmm((1 - contrast) * mean, pixels, matrices.mT)
        return result.clamp_(0, 255).view(images.shape)
