"""The terms of the objective. Each has a weight, and a weight of 0 switches it off.

Where the authors' code departs from the plain reading of their text, a term `follows` either.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, mse_loss

from fractal_lab.errors import check_choice, check_number, check_whole
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.inverse.splatting.alexnet import distance_from
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.ops import ssim, ssim_moments


class Term(nn.Module, ABC):
    """One term, before its `weight`. A subclass needs only `forward`."""

    _kept: tuple[Tensor, int, Any] | None = None

    def __init__(self, weight: float, follows: str = "code") -> None:
        super().__init__()
        check_choice("follows", follows, ("code", "text"))
        check_number("A term's weight", weight, 0)
        self.weight, self.follows = weight, follows

    @abstractmethod
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        """A scalar, from two pictures (S, S) and the maps that drew `image`."""

    def prepare(self, target: Tensor) -> Any:
        """Whatever the term needs of the `target` alone. `forward` gets it from `prepared`."""

    def prepared(self, target: Tensor) -> Any:
        """What `prepare` gave, until the target is another or has been changed."""
        if target.requires_grad or target.is_inference():
            return self.prepare(target)
        kept = self._kept
        if kept is None or kept[0] is not target or kept[1] != target._version:
            kept = self._kept = (target, target._version, self.prepare(target))
        return kept[2]


class MipError(Term):
    """The mean squared error at each of `levels` halvings, summed, over `levels` - 1.

    The authors' code stretches each halved picture to [0, 1].
    """

    def __init__(self, weight: float = 10.0, levels: int = 10, follows: str = "code") -> None:
        super().__init__(weight, follows)
        check_whole("levels", levels, 1, 16)
        self.levels = levels

    def prepare(self, target: Tensor) -> list[Tensor]:
        return list(self._pyramid(target))

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        pairs = zip(self._pyramid(image), self.prepared(target), strict=True)
        errors = [mse_loss(*torch.broadcast_tensors(*pair)) for pair in pairs]
        return torch.stack(errors).sum() / max(1, self.levels - 1)

    def _pyramid(self, picture: Tensor) -> Iterator[Tensor]:
        yield (level := picture[None])
        for _ in range(self.levels - 1):
            level = avg_pool2d(level, 2, ceil_mode=True)
            if self.follows == "code":
                level = level - level.amin(dim=(-2, -1), keepdim=True)
                level = level / level.amax(dim=(-2, -1), keepdim=True).clamp(min=1e-9)
            yield level


class Dissimilarity(Term):
    """D-SSIM: 1 - SSIM."""

    def __init__(self, weight: float = 1.0, follows: str = "code") -> None:
        super().__init__(weight, follows)

    def prepare(self, target: Tensor) -> Tensor:
        return ssim_moments(target, self.follows == "code")

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        return 1 - ssim(image, target, self.follows == "code", self.prepared(target))


class Perceptual(Term):
    """LPIPS on AlexNet, whose trained weights come from the file `alexnet` or a download."""

    def __init__(
        self, weight: float = 2.0, alexnet: str | None = None, follows: str = "code"
    ) -> None:
        super().__init__(weight, follows)
        self.distance = load_lpips(alexnet) if weight else nn.Identity()

    def prepare(self, target: Tensor) -> Any:
        return distance_from(self.distance, target, self.follows)

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        return self.prepared(target)(image)


class Regularizer(Term):
    """Keeps singular values and offsets small, and by `condition` the maps far from flat.

    For the latter, the authors' code has the mean of c², and `text` the sum of (c - 1)².
    """

    def __init__(
        self, weight: float = 0.01, condition: float = 10.0, follows: str = "code"
    ) -> None:
        super().__init__(weight, follows)
        check_number("condition", condition, 0)
        self.condition = condition

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        scales, (_, offsets) = maps.singular_values(), maps()
        ratios = (scales[:, 0] + 1) / (scales[:, 1] + 1)
        flatness = ratios.square().mean() if self.follows == "code" else (ratios - 1).square().sum()
        return scales.square().sum() + offsets.square().sum() + self.condition * flatness


class Moments(Term):
    """The squared distance between the pictures' moments.

    They are the authors' mean, variance, skewness and kurtosis along each axis; or, given an
    `order`, all E[x^p y^q] with p + q up to that.
    """

    def __init__(self, weight: float = 1.0, order: int | None = None) -> None:
        super().__init__(weight)
        if order is not None:
            check_whole("order", order, 1, 32)
        self.order = order

    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        if self.order is None:
            return _axis_moments(image, target)
        exponents = torch.arange(self.order + 1, device=image.device)
        axis = (torch.arange(len(image), device=image.device) * 2 + 1) / len(image) - 1
        powers = axis ** exponents[:, None]
        moments = [powers @ (p / p.sum().clamp(min=1e-6)) @ powers.T for p in (image, target)]
        counted = exponents[:, None] + exponents <= self.order
        return mse_loss(moments[0][counted], moments[1][counted], reduction="sum")


def _axis_moments(image: Tensor, target: Tensor) -> Tensor:
    shares = torch.stack([each.sum(dim=k) for each in (image, target) for k in (0, 1)])
    shares = shares / shares.sum(dim=1, keepdim=True).clamp(min=1e-6)
    mean = shares @ (places := torch.arange(len(image), device=image.device) / len(image))
    second, third, fourth = ((shares * (places - mean[:, None]) ** k).sum(1) for k in (2, 3, 4))
    second = second.clamp(min=1e-9)
    moments = torch.stack([mean, second, third / second**1.5, fourth / second**2], dim=1)
    return mse_loss(moments[:2], moments[2:], reduction="sum")
