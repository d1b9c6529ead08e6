"""The terms of the objective. Each has a weight, and a weight of 0 switches it off.

Where the authors' code departs from the plain reading of their text, a term `follows` either.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, mse_loss
from typing_extensions import override

from fractal_lab.errors import check_choice, check_number, check_whole
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.inverse.splatting.alexnet import distance_from
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.ops import ssim, ssim_moments


class _Prepared(NamedTuple):
    """What `Term.prepare` gave for a target, and PyTorch's count of that tensor's changes."""

    target: Tensor
    version: int
    value: Any


class Term(nn.Module, ABC):
    """One term of the loss of a `SplatFit`. A subclass needs only `forward`.

    A term that needs something of the target alone computes it once in `prepare`, and gets it from
    `prepared` at each step.

    Args:
        weight: The factor on this term in the loss, which the fit applies. 0 leaves the term out.
        follows: Whether to follow the `code` or the `text` of the splatting paper where they
            differ. A term of your own can ignore it.

    Examples:
        >>> import fractal_lab as fl
        >>> class Similitudes(fl.Term):
        ...     def forward(self, image, target, maps):
        ...         scales = maps.singular_values()
        ...         return (scales[:, 0] - scales[:, 1]).square().sum()
        >>> terms = {"similitudes": Similitudes(weight=50)}
        >>> fit = fl.SplatFit.from_picture("maple.png", terms=terms)
    """

    _cached: _Prepared | None = None

    def __init__(self, weight: float, follows: str = "code") -> None:
        super().__init__()
        check_choice("follows", follows, ("code", "text"))
        check_number("A term's weight", weight, 0)
        self.weight = weight
        self.follows = follows

    @abstractmethod
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        """Compute the term for one step.

        Args:
            image: The picture (S, S) that the maps drew, in [0, 1]. It is differentiable in them.
            target: The picture (S, S) that they are to draw.
            maps: The N maps. `maps()` gives their matrices (N, 2, 2) and offsets (N, 2), and
                `maps.singular_values()` their scales (N, 2).

        Returns:
            A scalar to be made small, not yet multiplied by `weight`.
        """

    def own_settings(self) -> dict[str, Any]:
        """Return the settings, beside `weight` and `follows`, that a stopped fit must keep."""
        names = ("levels", "condition", "order")
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def prepare(self, target: Tensor) -> Any:
        """Return whatever the term needs of the `target` (S, S) alone, which by default is None.

        Override this method, and call `prepared` in `forward`.
        """

    def prepared(self, target: Tensor) -> Any:
        """Return what `prepare` gives for the `target`, computed anew only when that has changed.

        Nothing is cached for a target that needs a gradient or was made in inference mode.
        """
        if target.requires_grad or target.is_inference():
            return self.prepare(target)
        cached = self._cached
        if cached is None or cached.target is not target or cached.version != target._version:
            cached = _Prepared(target, target._version, self.prepare(target))
            self._cached = cached
        return cached.value


class MipError(Term):
    """The mean squared error at each level of a MIP map, summed, and divided by `levels` - 1.

    Args:
        weight: The factor on this term in the loss.
        levels: The number of sizes: the full one, and then each half of the last. With 1, the term
            is the plain mean squared error.
        follows: `code` stretches each halved picture to [0, 1], as the authors' code does. `text`
            leaves it as it is.
    """

    def __init__(self, weight: float = 10.0, levels: int = 10, follows: str = "code") -> None:
        super().__init__(weight, follows)
        check_whole("levels", levels, 1, 16)
        self.levels = levels

    @override
    def prepare(self, target: Tensor) -> list[Tensor]:
        return list(self._pyramid(target))

    @override
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        pairs = zip(self._pyramid(image), self.prepared(target), strict=True)
        errors = [mse_loss(*torch.broadcast_tensors(*pair)) for pair in pairs]
        return torch.stack(errors).sum() / max(1, self.levels - 1)

    def _pyramid(self, picture: Tensor) -> Iterator[Tensor]:
        """Yield the levels of a `picture`, the largest first, each with a leading axis of 1."""
        level = picture[None]
        yield level
        for _ in range(self.levels - 1):
            level = avg_pool2d(level, 2, ceil_mode=True)
            if self.follows == "code":
                level = level - level.amin(dim=(-2, -1), keepdim=True)
                level = level / level.amax(dim=(-2, -1), keepdim=True).clamp(min=1e-9)
            yield level


class Dissimilarity(Term):
    """The structural dissimilarity D-SSIM, which is 1 - SSIM.

    Args:
        weight: The factor on this term in the loss.
        follows: `code` pads the pictures with zeros, as the authors' code does. `text` counts only
            the windows that lie within them.
    """

    def __init__(self, weight: float = 1.0, follows: str = "code") -> None:
        super().__init__(weight, follows)

    @override
    def prepare(self, target: Tensor) -> Tensor:
        return ssim_moments(target, padded=self.follows == "code")

    @override
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        return 1 - ssim(image, target, padded=self.follows == "code", moments=self.prepared(target))


class Perceptual(Term):
    """The perceptual distance LPIPS, on AlexNet.

    Args:
        weight: The factor on this term in the loss. With 0, no network is loaded.
        alexnet: A file with AlexNet's trained weights. Without it, they come from the file that
            `FRACTAL_LAB_ALEXNET` names, or from a download.
        follows: `code` gives pictures in [0, 1] to a network that expects [-1, 1], as the authors'
            code does. `text` brings them to that range first.
    """

    def __init__(
        self, weight: float = 2.0, alexnet: str | None = None, follows: str = "code"
    ) -> None:
        super().__init__(weight, follows)
        self.distance = load_lpips(alexnet) if weight else nn.Identity()

    @override
    def prepare(self, target: Tensor) -> Any:
        return distance_from(self.distance, target, self.follows)

    @override
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        distance_from_target = self.prepared(target)
        return distance_from_target(image)


class Regularizer(Term):
    """Keeps the singular values and the offsets small, and the maps far from flat.

    A map's flatness is c = (s₁ + 1) / (s₂ + 1), where s₁ is the larger of its singular values.

    Args:
        weight: The factor on this term in the loss.
        condition: The factor on the penalty for flatness, within this term.
        follows: That penalty is the mean of c² for `code`, as the authors' code has it, and the sum
            of (c - 1)² for `text`.
    """

    def __init__(
        self, weight: float = 0.01, condition: float = 10.0, follows: str = "code"
    ) -> None:
        super().__init__(weight, follows)
        check_number("condition", condition, 0)
        self.condition = condition

    @override
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        scales = maps.singular_values()
        _, offsets = maps()
        ratios = (scales[:, 0] + 1) / (scales[:, 1] + 1)
        flatness = ratios.square().mean() if self.follows == "code" else (ratios - 1).square().sum()
        return scales.square().sum() + offsets.square().sum() + self.condition * flatness


class Moments(Term):
    """The squared distance between the moments of the two pictures.

    Args:
        weight: The factor on this term in the loss.
        order: The moments are all E[x^p y^q] with p + q up to this. With None they are the
            authors': the mean, variance, skewness and kurtosis along each axis.
    """

    def __init__(self, weight: float = 1.0, order: int | None = None) -> None:
        super().__init__(weight)
        if order is not None:
            check_whole("order", order, 1, 32)
        self.order = order

    @override
    def forward(self, image: Tensor, target: Tensor, maps: Parameterization) -> Tensor:
        if self.order is None:
            return _axis_moment_error(image, target)
        size = len(image)
        exponents = torch.arange(self.order + 1, device=image.device)
        coordinates = (torch.arange(size, device=image.device) * 2 + 1) / size - 1
        powers = coordinates ** exponents[:, None]
        image_moments, target_moments = (
            powers @ (picture / picture.sum().clamp(min=1e-6)) @ powers.T
            for picture in (image, target)
        )
        counted = exponents[:, None] + exponents <= self.order
        return mse_loss(image_moments[counted], target_moments[counted], reduction="sum")


def _axis_moment_error(image: Tensor, target: Tensor) -> Tensor:
    """Return the squared distance between two pictures' first four moments along each axis."""
    # Four distributions: the image's along x and along y, and then the target's.
    sums = torch.stack([picture.sum(dim=axis) for picture in (image, target) for axis in (0, 1)])
    marginals = sums / sums.sum(dim=1, keepdim=True).clamp(min=1e-6)
    size = len(image)
    coordinates = torch.arange(size, device=image.device) / size
    mean = marginals @ coordinates
    second, third, fourth = (
        (marginals * (coordinates - mean[:, None]) ** power).sum(1) for power in (2, 3, 4)
    )
    variance = second.clamp(min=1e-9)
    skewness = third / variance**1.5
    kurtosis = fourth / variance**2
    moments = torch.stack([mean, variance, skewness, kurtosis], dim=1)
    return mse_loss(moments[:2], moments[2:], reduction="sum")
