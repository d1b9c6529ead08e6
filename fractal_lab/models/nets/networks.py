"""Our own backbones. `thesis` and `small` take grey pictures, and keep where things are."""

from collections.abc import Callable, Sequence
from functools import partial

from torch import Tensor, nn
from torchvision.ops import Conv2dNormActivation

from fractal_lab.errors import InputError
from fractal_lab.models.nets.unet import Slim

_THESIS_CHUNKS = (3, 5, 7, 11, 29, 23, 17)
_SMALL_WIDTHS = (16, 32, 64, 128)


def _unit(before: int, after: int, kernel: int, stride: int = 1) -> nn.Module:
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
    """Section 6.1 of Graham's thesis. At 640 px its flat layer has 12,800 features.

    His own code has a batch `norm` after the next layer.
    """
    side = size >> len(_THESIS_CHUNKS)
    if not side:
        raise InputError(f"The thesis's network needs pictures of at least 128 px, not {size}.")
    stages, before = [], 1
    for number, blocks in enumerate(_THESIS_CHUNKS):
        width = 8 << number
        stages.append(
            nn.Sequential(_unit(before, width, 4, 2), *(_Bottleneck(width) for _ in range(blocks)))
        )
        before = width
    head = [
        nn.Flatten(),
        nn.Linear(before * side**2, 1000),
        *[nn.BatchNorm1d(1000)] * norm,
        nn.LeakyReLU(),
        nn.Linear(1000, outputs),
    ]
    return nn.Sequential(_Grey(), *stages, *head)


def small(outputs: int, size: int) -> nn.Module:
    """Seven convolutions and two wide flat layers, which a CPU runs well."""
    layers, before = [_unit(1, _SMALL_WIDTHS[0], 4, 2)], _SMALL_WIDTHS[0]
    for width in _SMALL_WIDTHS[1:]:
        layers += [_unit(before, width, 3, 2), _unit(width, width, 3)]
        before = width
    flat: list[nn.Module] = [nn.Flatten()]
    for inputs in (before * (-(-(size // 2) // 8)) ** 2, 512):
        flat += [nn.Linear(inputs, 512, bias=False), nn.BatchNorm1d(512), nn.LeakyReLU()]
    return nn.Sequential(_Grey(), *layers, *flat, nn.Linear(512, outputs))


def compact(
    outputs: int, size: int, widths: Sequence[int] = (24, 48, 64, 128, 256), features: int = 512
) -> nn.Module:
    """Seven convolutions for small colour images, which two CPU cores can pre-train.

    Each stage after the first halves the image. The last layer widens, which costs little there.
    """
    first, between, second, third, fourth = widths
    halve, unit = partial(nn.MaxPool2d, 2), Conv2dNormActivation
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
