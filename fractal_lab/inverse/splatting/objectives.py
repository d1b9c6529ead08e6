"""The terms of the objective. Each has a weight, and a weight of 0 switches it off."""

from abc import ABC, abstractmethod

import torch
from pytorch_msssim import ssim
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, mse_loss

from fractal_lab.errors import check_number, check_whole
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.inverse.splatting.parameterizations import Parameterization


class Term(nn.Module, ABC):
    """One term, before its `weight`."""

    def __init__(self, weight: float) -> None:
        super().__init__()
        check_number("A term's weight", weight, 0)
        self.weight = weight

    @abstractmethod
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        """A scalar, from two pictures (S, S) and the maps that drew `image`."""


class MipError(Term):
    """The mean squared error at each of `levels` halvings, summed, over `levels` - 1."""

    def __init__(self, weight: float = 10.0, levels: int = 10) -> None:
        super().__init__(weight)
        check_whole("levels", levels, 1, 16)
        self.levels = levels

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        difference = (image - target)[None]
        total = difference.square().mean()
        for _ in range(self.levels - 1):
            difference = avg_pool2d(difference, 2, ceil_mode=True)
            total = total + difference.square().mean()
        return total / max(1, self.levels - 1)


class Dissimilarity(Term):
    """D-SSIM: 1 - SSIM."""

    def __init__(self, weight: float = 1.0) -> None:
        super().__init__(weight)

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        return 1 - ssim(image[None, None], target[None, None], data_range=1.0)


class Perceptual(Term):
    """LPIPS on AlexNet, whose trained weights come from the file `alexnet` or a download."""

    def __init__(self, weight: float = 2.0, alexnet: str | None = None) -> None:
        super().__init__(weight)
        self.distance = load_lpips(alexnet) if weight else nn.Identity()

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        pair = (picture.expand(1, 3, -1, -1) for picture in (image, target))
        return self.distance(*pair, normalize=True).sum()


class Regularizer(Term):
    """Keeps singular values and offsets small, and by `condition` the maps far from flat."""

    def __init__(self, weight: float = 0.01, condition: float = 10.0) -> None:
        super().__init__(weight)
        check_number("condition", condition, 0)
        self.condition = condition

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        scales, (_, offsets) = maps.singular_values(), maps()
        flatness = ((scales[:, 0] + 1) / (scales[:, 1] + 1) - 1).square().sum()
        return scales.square().sum() + offsets.square().sum() + self.condition * flatness


class Moments(Term):
    """The squared distance between the pictures' moments E[x^p y^q] with p + q up to `order`."""

    def __init__(self, weight: float = 1.0, order: int = 8) -> None:
        super().__init__(weight)
        check_whole("order", order, 1, 32)
        self.order = order

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        exponents = torch.arange(self.order + 1, device=image.device)
        axis = (torch.arange(len(image), device=image.device) * 2 + 1) / len(image) - 1
        powers = axis ** exponents[:, None]
        moments = [powers @ (p / p.sum().clamp(min=1e-6)) @ powers.T for p in (image, target)]
        counted = exponents[:, None] + exponents <= self.order
        return mse_loss(moments[0][counted], moments[1][counted], reduction="sum")
