"""The parts of LearningFractals (Tu et al., 2023), a baseline of the splatting paper.

Its picture spans [-5, 5], and ours [-1, 1], so a raw offset here is five times the map's.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from fractal_lab.errors import check_number, check_whole
from fractal_lab.inverse.splatting.drawing import Splats
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.inverse.splatting.strategies import normal_like

_REACH, _FIRST_SIGN = 5.0, 0.005


class Angles(Parameterization):
    """A turn, two sigmoids, a turn and two signs, through which the gradient passes unchanged."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, shapes=(6,), offsets=(2,))
        spans, middles = [np.pi, np.pi, 0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5, _FIRST_SIGN, _FIRST_SIGN]
        self.raw["shapes"].data.mul_(torch.tensor(spans)).add_(torch.tensor(middles))

    def forward(self) -> tuple[Tensor, Tensor]:
        angles, scales, signs = self.raw["shapes"].split(2, dim=1)
        cos, sin = angles.T.cos(), angles.T.sin()
        first, second = torch.stack([cos, -sin, sin, cos], dim=2).unflatten(2, (2, 2))
        signs = signs + (signs.sign() - signs).detach()
        matrices = (first * scales.sigmoid()[:, None]) @ second * signs[:, None]
        return matrices, self.raw["offsets"] / _REACH

    def singular_values(self) -> Tensor:
        return self.raw["shapes"][:, 2:4].sigmoid().sort(dim=1, descending=True).values

    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        left, scales, right = torch.linalg.svd(maps[:, :, :2])
        right[:, 1] *= left.det()[:, None]  # so that the first factor is a turn
        angles = [torch.atan2(each[:, 1, 0], each[:, 0, 0]) for each in (left, right)]
        signs = _FIRST_SIGN * torch.stack([right.det().abs(), right.det()], dim=1)
        self.raw["shapes"][: len(maps)] = torch.column_stack([*angles, scales.logit(1e-3), signs])
        self.raw["offsets"][: len(maps)] = _REACH * maps[:, :, 2]


@dataclass
class KernelSums(Splats):
    """A picture for each of `count` trajectories: sums of exp(-d² / `width`), cut off at 1."""

    count: int = 50
    width: float = 1.0

    def __post_init__(self) -> None:
        check_whole("count", self.count, 1)
        check_number("width", self.width, 1e-3)

    def __call__(self, points: Tensor, size: int) -> Tensor:
        """(count, size, size). The kernel is a product, so the sums are one of matrices."""
        places = ((1 + points * points.new_tensor([1, -1])) * size / 2 - 0.5).clamp(0, size - 1)
        gaps = places.unflatten(0, (-1, self.count)).permute(2, 1, 0)[..., None] - torch.arange(
            size, device=points.device
        )
        across, down = torch.exp((-gaps.square() / self.width).clamp(min=-30))
        return (down.mT @ across).clamp(max=1)


@dataclass
class NoisyDescent:
    """Adam on clipped gradients, at a `rate` that halves after each quarter of the run.

    Attributes:
        noise: The deviation of a kick to all but the offsets, every tenth step.
        until: The share of the run with kicks.
    """

    rate: float = 0.05
    noise: float = 0.1
    until: float = 0.6

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 10)
        check_number("noise", self.noise, 0)
        check_number("until", self.until, 0, 1)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        if (fit.done + 1) % 10 == 0 and fit.done + 1 < self.until * fit.steps:
            for raw in (each for name, each in fit.maps.raw.items() if name != "offsets"):
                raw.data += self.noise * normal_like(raw, rng)
        loss = fit.loss(rng)
        fit.adam.zero_grad()
        loss.backward()
        fit.note(loss.item())
        if all(nn.utils.clip_grad_norm_(raw, 1.0).isfinite() for raw in fit.maps.parameters()):
            fit.adam.param_groups[0]["lr"] = self.rate / 2 ** (4 * fit.done // fit.steps)
            fit.adam.step()
            fit.maps.project()
