"""The parts of a U-Net: a decoder for any backbone, and a slim backbone that a CPU runs fast."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional
from torchvision.ops import Conv2dNormActivation

from fractal_lab.measure.field import GREY

_WIDTHS = (16, 32, 64, 128, 256)
_LEAST_CONTRAST = 0.003
"""A sixth of a grey level, in the units of a normalized image."""


class Decoder(nn.Module):
    """The half of a U-Net that rises from the coarsest features, taking in each finer level.

    Args:
        channels: The channels of each level of the encoder, the image first.
        classes: The number of logits at each pixel.
        widths: The channels of its own levels, the finest first. The last one repeats.
        subpixel: Stop at the level of half the size, and give each cell's four pixels from there.
    """

    def __init__(
        self,
        channels: list[int],
        classes: int,
        widths: Sequence[int] = _WIDTHS,
        subpixel: bool = False,
    ) -> None:
        super().__init__()
        self.subpixel = subpixel
        if subpixel:
            channels = channels[1:]
        below = channels[-1]
        blocks = []
        for level in reversed(range(len(channels) - 1)):
            width = widths[min(level, len(widths) - 1)]
            first = Conv2dNormActivation(below + channels[level], width)
            blocks.append(nn.Sequential(first, Conv2dNormActivation(width, width)))
            below = width
        self.blocks = nn.ModuleList(blocks)
        self.head = nn.Conv2d(below, 4 * classes if subpixel else classes, 1)

    def forward(self, levels: list[Tensor]) -> Tensor:
        """Return logits (B, classes, H, W) from `levels`: the images, then coarser features."""
        *skips, features = levels[1:] if self.subpixel else levels
        for block, skip in zip(self.blocks, reversed(skips), strict=True):
            risen = functional.interpolate(features, skip.shape[-2:])
            features = block(torch.cat([risen, skip], dim=1))
        if not self.subpixel:
            return self.head(features)
        height, width = levels[0].shape[-2:]
        return functional.pixel_shuffle(self.head(features).contiguous(), 2)[..., :height, :width]


class LocalContrast(nn.Module):
    """Three bands of the grey image's detail, in units of the detail that is typical around them.

    So neither the exposure nor the lighting matters, and a tile looks as it does in the whole.

    Args:
        colour: Pass the image's own three channels on too.

    Attributes:
        channels: The number of channels that it gives, 3 or 6.
    """

    def __init__(self, colour: bool) -> None:
        super().__init__()
        self.colour = colour
        self.channels = 6 if colour else 3

    def forward(self, images: Tensor) -> Tensor:
        """Return the bands (B, channels, H, W) of normalized `images` (B, 3, H, W)."""
        red, green, blue = images.split(1, dim=1)
        grey = GREY[0] * red + GREY[1] * green + GREY[2] * blue
        fine, middle, coarse = (_blurred(grey, cell) for cell in (1, 2, 8))
        # A geometric mean, which a strong edge nearby hardly raises.
        typical = _blurred(((grey - middle).abs() + _LEAST_CONTRAST).log(), 8).exp()
        bands = torch.cat([grey - fine, grey - middle, (middle - coarse) / 2], dim=1)
        bands = bands / (4 * typical)
        bands = bands * (1 + bands.abs()).rsqrt()
        stacked = torch.cat([bands, images], dim=1) if self.colour else bands
        return stacked.contiguous(memory_format=torch.channels_last)


def _blurred(planes: Tensor, cell: int) -> Tensor:
    """Return `planes` (B, C, H, W) averaged over five cells each way, of `cell` pixels a side."""
    height, width = planes.shape[-2:]
    small = functional.avg_pool2d(planes, cell, ceil_mode=True) if cell > 1 else planes
    padded = functional.pad(small, (2, 2, 2, 2), mode="replicate")
    for axis in (2, 3):
        first, *others = (padded.narrow(axis, k, small.shape[axis]) for k in range(5))
        padded = sum(others, first) / 5
    if cell > 1:
        padded = functional.interpolate(padded, scale_factor=cell, mode="bilinear")
    return padded[..., :height, :width]


class Slim(nn.Sequential):
    """A backbone of four stages of two convolutions, of which the first halves the image.

    It looks only at a pixel's surroundings, so it takes tiles of any size.

    Args:
        outputs: The number of its head's outputs.
        size: Not used, since any size will do. Each of our networks is given it.
        widths: The channels of each stage.
        colour: Let it see the image's colours, beside their `LocalContrast`.

    Attributes:
        decoder_widths: The `widths` of the `Decoder` that suits it.
    """

    def __init__(
        self,
        outputs: int,
        size: int,
        widths: Sequence[int] = (24, 32, 48, 64),
        colour: bool = False,
    ) -> None:
        contrast = LocalContrast(colour)
        unit = Conv2dNormActivation
        stages = [
            nn.Sequential(unit(before, width, stride=2), unit(width, width))
            for before, width in zip((contrast.channels, *widths), widths, strict=False)
        ]
        head = nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(widths[-1], outputs)
        super().__init__(contrast, *stages, *head)
        self.decoder_widths = [widths[0], *((a + b) // 2 for a, b in pairwise(widths[:-1]))]
