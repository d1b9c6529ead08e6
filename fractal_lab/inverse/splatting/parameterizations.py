"""How the optimizer's raw numbers become maps."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn
from typing_extensions import override


class Parameterization(nn.Module, ABC):
    """N affine maps of the plane, as a differentiable function of raw numbers.

    Args:
        count: The number of maps, N.
        rng: Draws the raw numbers at the start, uniformly from [-1, 1].
        **shapes: For each group of raw numbers, by name, the shape of one map's part of it.

    Attributes:
        raw: Those groups as parameters, by name, each with a leading axis of N.
    """

    def __init__(self, count: int, rng: np.random.Generator, **shapes: tuple[int, ...]) -> None:
        super().__init__()
        draws = {
            name: torch.tensor(rng.uniform(-1, 1, (count, *shape))).float()
            for name, shape in shapes.items()
        }
        self.raw = nn.ParameterDict(draws)
        self.project()

    @abstractmethod
    def forward(self) -> tuple[Tensor, Tensor]:
        """Return the maps' matrices (N, 2, 2) and offsets (N, 2)."""

    @abstractmethod
    def singular_values(self) -> Tensor:
        """Return the singular values (N, 2) of the matrices, the larger of each pair first."""

    @abstractmethod
    def assign(self, maps: Tensor) -> None:
        """Make the first M maps equal `maps` (M, 2, 3), offsets last, as nearly as they can."""

    def project(self) -> None:
        """Restore any constraint on the raw numbers, after they have moved."""

    def vector(self) -> Tensor:
        """Return a flat copy (V,) of all raw numbers, without a gradient."""
        return nn.utils.parameters_to_vector(self.parameters()).detach()

    @torch.no_grad()
    def set_vector(self, vector: Tensor) -> None:
        """Take the raw numbers from a flat `vector` (V,), and project them."""
        parameters = list(self.parameters())
        parts = vector.split([parameter.numel() for parameter in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.copy_(part.view_as(parameter))
        self.project()


class Direct(Parameterization):
    """The raw numbers are the coefficients. Nothing keeps the maps contractive.

    Args:
        count: The number of maps.
        rng: Draws the coefficients at the start.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, matrices=(2, 2), offsets=(2,))
        self.raw["matrices"].data /= 2  # so that the maps contract at least at the start

    @override
    def forward(self) -> tuple[Tensor, Tensor]:
        return self.raw["matrices"], self.raw["offsets"]

    @override
    def singular_values(self) -> Tensor:
        return torch.linalg.svdvals(self.raw["matrices"])

    @override
    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        count = len(maps)
        self.raw["matrices"][:count] = maps[:, :, :2]
        self.raw["offsets"][:count] = maps[:, :, 2]


class SVD(Parameterization):
    """M = U diag(sigmoid(s)) V' and b = tanh(t): always contractive, with 12 numbers a map.

    In `raw`, U is `left`, s is `scales`, V is `right` and t is `offsets`.

    Args:
        count: The number of maps.
        rng: Draws the raw numbers at the start.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, left=(2, 2), scales=(2,), right=(2, 2), offsets=(2,))

    @override
    def forward(self) -> tuple[Tensor, Tensor]:
        scaled = self.raw["left"] * self.raw["scales"].sigmoid()[:, None, :]
        return scaled @ self.raw["right"].mT, self.raw["offsets"].tanh()

    @override
    def singular_values(self) -> Tensor:
        return self.raw["scales"].sigmoid().sort(dim=1, descending=True).values

    @override
    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        count = len(maps)
        left, scales, right = torch.linalg.svd(maps[:, :, :2])
        self.raw["left"][:count] = left
        self.raw["right"][:count] = right.mT
        self.raw["scales"][:count] = scales.logit(1e-3)
        self.raw["offsets"][:count] = maps[:, :, 2].clamp(-0.999, 0.999).atanh()

    @override
    @torch.no_grad()
    def project(self) -> None:
        """Apply Gram-Schmidt to the columns of U and V. In the plane, the second picks a side."""
        for factor in (self.raw["left"], self.raw["right"]):
            first = nn.functional.normalize(factor[:, :, 0], dim=1)
            normal = torch.stack([-first[:, 1], first[:, 0]], dim=1)
            along_normal = (normal * factor[:, :, 1]).sum(1, keepdim=True)
            side = torch.where(along_normal < 0, -1, 1)
            factor.copy_(torch.stack([first, side * normal], dim=2))


class QR(SVD):
    """The SVD as the authors have it: U and V' are the Q of a QR decomposition of free numbers.

    Such a Q is always a reflection, so no map mirrors, unless `assign` gave it other signs.

    Args:
        count: The number of maps, N.
        rng: Draws the raw numbers at the start. `left` and `right` begin orthogonal, and `scales`
            in [0, 1].

    Attributes:
        signs: A factor of 1 or -1 on each singular value, of shape (N, 2). It is not optimized.
    """

    signs: Tensor

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng)
        self.register_buffer("signs", torch.ones(count, 2))
        self.raw["scales"].data.add_(1).div_(2)
        for name in ("left", "right"):
            # A column is a complex number here. The second is the first, turned to either side.
            directions = np.exp(2j * np.pi * rng.random(count))
            quarter_turns = rng.choice([1j, -1j], count)
            columns = np.column_stack([directions, quarter_turns * directions])
            orthogonal = np.stack([columns.real, columns.imag], axis=1)
            self.raw[name].data.copy_(torch.tensor(orthogonal))

    @override
    def forward(self) -> tuple[Tensor, Tensor]:
        left = _reflections(self.raw["left"])
        right = _reflections(self.raw["right"])
        scales = self.signs * self.raw["scales"].sigmoid()
        return (left * scales[:, None]) @ right, self.raw["offsets"].tanh()

    @override
    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        super().assign(maps)
        count = len(maps)
        left = _reflections(self.raw["left"][:count])
        right = _reflections(self.raw["right"][:count])
        # A reflection is its own inverse, so this leaves the singular values with their signs.
        signed_scales = (left @ maps[:, :, :2] @ right).diagonal(dim1=1, dim2=2)
        self.signs[:count] = torch.where(signed_scales >= 0, 1, -1)

    @override
    def project(self) -> None:
        """Leave the raw numbers free, since `forward` makes the factors orthogonal."""


def _reflections(raw: Tensor) -> Tensor:
    """Return Householder's Q (N, 2, 2) of the `raw` matrices (N, 2, 2), in closed form."""
    first_columns = nn.functional.normalize(raw[:, :, 0])
    signs = torch.where(raw[:, :1, 0] < 0, 1, -1)
    x, y = (first_columns * signs).T
    return torch.stack([x, y, y, -x], dim=1).unflatten(1, (2, 2))
