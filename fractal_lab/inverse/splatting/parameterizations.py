"""How the optimizer's raw numbers become maps."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn


class Parameterization(nn.Module, ABC):
    """`count` maps, at first from raw numbers that are uniform in [-1, 1]."""

    def __init__(self, count: int, rng: np.random.Generator, **shapes: tuple[int, ...]) -> None:
        super().__init__()
        draws = {name: rng.uniform(-1, 1, (count, *shape)) for name, shape in shapes.items()}
        self.raw = nn.ParameterDict({name: torch.tensor(v).float() for name, v in draws.items()})
        self.project()

    @abstractmethod
    def forward(self) -> tuple[Tensor, Tensor]:
        """Matrices (N, 2, 2) and offsets (N, 2)."""

    @abstractmethod
    def singular_values(self) -> Tensor:
        """(N, 2), the larger first."""

    @abstractmethod
    def assign(self, maps: Tensor) -> None:
        """Make the first of the maps equal `maps` (M, 2, 3), as nearly as they can."""

    def project(self) -> None:
        """Restore any constraint on the raw numbers, after they have moved."""

    def vector(self) -> Tensor:
        """A copy of all raw numbers, flat."""
        return nn.utils.parameters_to_vector(self.parameters()).detach()

    @torch.no_grad()
    def set_vector(self, vector: Tensor) -> None:
        """Take the raw numbers from `vector`, and project them."""
        parameters = list(self.parameters())
        for each, part in zip(
            parameters, vector.split([p.numel() for p in parameters]), strict=True
        ):
            each.copy_(part.view_as(each))
        self.project()


class Direct(Parameterization):
    """The raw numbers are the coefficients. Nothing keeps the maps contractive."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, matrices=(2, 2), offsets=(2,))
        self.raw["matrices"].data /= 2  # so that they at least begin so

    def forward(self) -> tuple[Tensor, Tensor]:
        return self.raw["matrices"], self.raw["offsets"]

    def singular_values(self) -> Tensor:
        return torch.linalg.svdvals(self.raw["matrices"])

    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        self.raw["matrices"][: len(maps)] = maps[:, :, :2]
        self.raw["offsets"][: len(maps)] = maps[:, :, 2]


class SVD(Parameterization):
    """M = U diag(sigmoid(s)) V' and b = tanh(t): always contractive, with 12 numbers a map."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, left=(2, 2), scales=(2,), right=(2, 2), offsets=(2,))

    def forward(self) -> tuple[Tensor, Tensor]:
        scaled = self.raw["left"] * self.raw["scales"].sigmoid()[:, None, :]
        return scaled @ self.raw["right"].mT, self.raw["offsets"].tanh()

    def singular_values(self) -> Tensor:
        return self.raw["scales"].sigmoid().sort(dim=1, descending=True).values

    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        left, scales, right = torch.linalg.svd(maps[:, :, :2])
        self.raw["left"][: len(maps)], self.raw["right"][: len(maps)] = left, right.mT
        self.raw["scales"][: len(maps)] = scales.logit(1e-3)
        self.raw["offsets"][: len(maps)] = maps[:, :, 2].clamp(-0.999, 0.999).atanh()

    @torch.no_grad()
    def project(self) -> None:
        """Gram-Schmidt on the columns of U and V. In the plane the second only picks a side."""
        for name in ("left", "right"):
            first = nn.functional.normalize(self.raw[name][:, :, 0], dim=1)
            normal = torch.stack([-first[:, 1], first[:, 0]], dim=1)
            side = torch.where((normal * self.raw[name][:, :, 1]).sum(1, keepdim=True) < 0, -1, 1)
            self.raw[name].copy_(torch.stack([first, side * normal], dim=2))


class QR(SVD):
    """As the authors have it: U and V' are the Q of a QR decomposition of free raw numbers.

    Such a Q is always a reflection, so no map mirrors, unless `assign` gave it other signs.
    """

    signs: Tensor

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng)
        self.register_buffer("signs", torch.ones(count, 2))
        self.raw["scales"].data.add_(1).div_(2)
        for name in ("left", "right"):
            turns, sides = np.exp(2j * np.pi * rng.random(count)), rng.choice([1j, -1j], count)
            columns = np.column_stack([turns, sides * turns])
            self.raw[name].data.copy_(torch.tensor(np.stack([columns.real, columns.imag], axis=1)))

    def forward(self) -> tuple[Tensor, Tensor]:
        left, right = (_reflections(self.raw[name]) for name in ("left", "right"))
        scales = self.signs * self.raw["scales"].sigmoid()
        return (left * scales[:, None]) @ right, self.raw["offsets"].tanh()

    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        super().assign(maps)
        left, right = (_reflections(self.raw[name][: len(maps)]) for name in ("left", "right"))
        self.signs[: len(maps)] = (left @ maps[:, :, :2] @ right).diagonal(0, 1, 2).ge(0) * 2 - 1

    def project(self) -> None:
        pass


def _reflections(raw: Tensor) -> Tensor:
    """Householder's Q of matrices (N, 2, 2), in closed form."""
    x, y = (nn.functional.normalize(raw[:, :, 0]) * torch.where(raw[:, :1, 0] < 0, 1, -1)).T
    return torch.stack([x, y, y, -x], dim=1).unflatten(1, (2, 2))
