"""Our own backbones. `thesis` and `small` take grey pictures, and keep where things are."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from torch import Tensor, nn
from torchvision.ops import Conv2dNormActivation

from fractal_lab.errors import InputError
from fractal_lab.models.nets.unet import Slim

_THESIS_CHUNKS = (3, 5, 7, 11, 29, 23, 17)
"""The number of residual blocks in each stage."""
_SMALL_WIDTHS = (16, 32, 64, 128)


def _unit(before: int, after: int, kernel: int, stride: int = 1) -> nn.Module:
    """Return a convolution from `before` to `after` channels, with batch norm and a leaky ReLU."""
    padding = (kernel - 1) // 2
    return Conv2dNormActivation(
        before, after, kernel, stride, padding, activation_layer=nn.LeakyReLU
    )


class _Bottleneck(nn.Sequential):
    def __init__(self, width: int) -> None:
        narrow = width // 4
        super().__init__(_unit(width, narrow, 1), _unit(narrow, narrow, 3), _unit(narrow, width, 1))

    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)


class _Grey(nn.Module):
    def forward(self, images: Tensor) -> Tensor:
        return images.mean(dim=1, keepdim=True)


def thesis(outputs: int, size: int, norm: bool = False) -> nn.Module:
    """Build the residual network of section 6.1 of Graham's thesis.

    Args:
        outputs: The number of its outputs.
        size: Pixels a side of its pictures. At 640 px its flat layer has 12,800 features.
        norm: Put a batch norm after the first linear layer, as his own code does.

    Returns:
        The untrained network.

    Raises:
        InputError: If the size is below 128 px.
    """
    side = size >> len(_THESIS_CHUNKS)
    if not side:
        raise InputError(f"The thesis's network needs pictures of at least 128 px, not {size}.")
    stages = []
    before = 1
    for number, blocks in enumerate(_THESIS_CHUNKS):
        width = 8 << number
        halving = _unit(before, width, 4, 2)
        stages.append(nn.Sequential(halving, *(_Bottleneck(width) for _ in range(blocks))))
        before = width
    head: list[nn.Module] = [nn.Flatten(), nn.Linear(before * side**2, 1000)]
    if norm:
        head.append(nn.BatchNorm1d(1000))
    return nn.Sequential(_Grey(), *stages, *head, nn.LeakyReLU(), nn.Linear(1000, outputs))


def small(outputs: int, size: int) -> nn.Module:
    """Build a network of seven convolutions and two wide flat layers, which a CPU runs well.

    Args:
        outputs: The number of its outputs.
        size: Pixels a side of its pictures.

    Returns:
        The untrained network.
    """
    before = _SMALL_WIDTHS[0]
    layers = [_unit(1, before, 4, 2)]
    for width in _SMALL_WIDTHS[1:]:
        layers += [_unit(before, width, 3, 2), _unit(width, width, 3)]
        before = width
    side = math.ceil(size // 2 / 8)  # the first halving rounds down, and the other three up
    flat: list[nn.Module] = [nn.Flatten()]
    for inputs in (before * side**2, 512):
        flat += [nn.Linear(inputs, 512, bias=False), nn.BatchNorm1d(512), nn.LeakyReLU()]
    return nn.Sequential(_Grey(), *layers, *flat, nn.Linear(512, outputs))


def compact(
    outputs: int, size: int, widths: Sequence[int] = (24, 48, 64, 128, 256), features: int = 512
) -> nn.Module:
    """Build seven convolutions for small colour images, which two CPU cores can pre-train.

    Each stage after the first halves the image. The last layer widens, which costs little there.

    Args:
        outputs: The number of its outputs.
        size: Not used, since the features are pooled. Each of the `NETWORKS` is given it.
        widths: The channels after the first stage, within the second, after the second, after the
            third, and within the fourth.
        features: The number of pooled features that the head takes.

    Returns:
        The untrained network.
    """
    first, between, second, third, fourth = widths
    halve = partial(nn.MaxPool2d, 2)
    unit = Conv2dNormActivation
    return nn.Sequential(
        unit(3, first),
        nn.Sequential(halve(), unit(first, between), unit(between, second)),
        nn.Sequential(halve(), unit(second, third), unit(third, third)),
        nn.Sequential(halve(), unit(third, fourth), unit(fourth, features, 1)),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(features, outputs),
    )


NETWORKS: dict[str, Callable[..., nn.Module]] = {
    "graham": partial(thesis, norm=True),
    "thesis": thesis,
    "small": small,
    "compact": compact,
    "slim": Slim,
}
