"""The parts of LearningFractals (Tu et al., 2023), a baseline of the splatting paper.

Its picture spans [-5, 5], and ours [-1, 1], so a raw offset here is five times the map's.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from typing_extensions import override

from fractal_lab.errors import check_number, check_whole
from fractal_lab.inverse.splatting.drawing import Splats
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.inverse.splatting.strategies import normal_like

_REACH = 5.0
"""Half the side of their picture."""
_SIGN_SIZE = 0.005
"""The size of a raw sign at the start. It is small, so that one step can flip it."""
_STEPS_BETWEEN_KICKS = 10


class Angles(Parameterization):
    """Each matrix is the product of a rotation, two scales, a rotation and two signs.

    `raw["shapes"]` (N, 6) holds the two angles, the logits of the scales, and two numbers whose
    signs are taken. The gradient passes through the signs unchanged.

    Args:
        count: The number of maps, N.
        rng: Draws the raw numbers at the start.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        super().__init__(count, rng, shapes=(6,), offsets=(2,))
        half_ranges = torch.tensor([np.pi, np.pi, 0.5, 0.5, 0, 0])
        middles = torch.tensor([0, 0, 0.5, 0.5, _SIGN_SIZE, _SIGN_SIZE])
        self.raw["shapes"].data.mul_(half_ranges).add_(middles)

    @override
    def forward(self) -> tuple[Tensor, Tensor]:
        angles, logits, raw_signs = self.raw["shapes"].split(2, dim=1)
        cos = angles.T.cos()
        sin = angles.T.sin()
        left, right = torch.stack([cos, -sin, sin, cos], dim=2).unflatten(2, (2, 2))
        signs = raw_signs + (raw_signs.sign() - raw_signs).detach()
        scaled = left * logits.sigmoid()[:, None]
        matrices = (scaled @ right) * signs[:, None]
        return matrices, self.raw["offsets"] / _REACH

    @override
    def singular_values(self) -> Tensor:
        return self.raw["shapes"][:, 2:4].sigmoid().sort(dim=1, descending=True).values

    @override
    @torch.no_grad()
    def assign(self, maps: Tensor) -> None:
        left, scales, right = torch.linalg.svd(maps[:, :, :2])
        right[:, 1] *= left.det()[:, None]  # so that the first factor is a rotation
        angles = [torch.atan2(factor[:, 1, 0], factor[:, 0, 0]) for factor in (left, right)]
        orientations = right.det()
        signs = _SIGN_SIZE * torch.stack([orientations.abs(), orientations], dim=1)
        count = len(maps)
        self.raw["shapes"][:count] = torch.column_stack([*angles, scales.logit(1e-3), signs])
        self.raw["offsets"][:count] = _REACH * maps[:, :, 2]


@dataclass
class KernelSums(Splats):
    """Draws a picture for each trajectory: the sum of a kernel at each point, cut off at 1.

    Attributes:
        count: The number of trajectories, whose points come interleaved.
        width: The kernel is exp(-d² / `width`) at a distance of d pixels.
    """

    count: int = 50
    width: float = 1.0

    def __post_init__(self) -> None:
        check_whole("count", self.count, 1)
        check_number("width", self.width, 1e-3)

    def __call__(self, points: Tensor, size: int) -> Tensor:
        """Return the pictures (count, size, size) of the `points` (P, 2) of all trajectories.

        The kernel is a product of one factor for each axis, so the sums are a product of matrices.
        """
        y_down = points * points.new_tensor([1, -1])
        pixels = ((1 + y_down) * size / 2 - 0.5).clamp(0, size - 1)
        by_axis = pixels.unflatten(0, (-1, self.count)).permute(2, 1, 0)  # (2, count, P / count)
        gaps = by_axis[..., None] - torch.arange(size, device=points.device)
        across, down = torch.exp((-gaps.square() / self.width).clamp(min=-30))
        return (down.mT @ across).clamp(max=1)


@dataclass
class NoisyDescent:
    """A strategy: Adam on clipped gradients, with a random kick to the maps every tenth step.

    Attributes:
        rate: The first learning rate. It halves after each quarter of the run.
        noise: The standard deviation of a kick, which moves all raw numbers but the offsets.
        until: The share of the run during which there are kicks.
    """

    rate: float = 0.05
    noise: float = 0.1
    until: float = 0.6

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 10)
        check_number("noise", self.noise, 0)
        check_number("until", self.until, 0, 1)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        """Kick the maps of the `fit` if that is due, and take one Adam step, drawing from `rng`."""
        number = fit.done + 1
        if number % _STEPS_BETWEEN_KICKS == 0 and number < self.until * fit.steps:
            for name, raw in fit.maps.raw.items():
                if name != "offsets":
                    raw.data += self.noise * normal_like(raw, rng)
        loss = fit.loss(rng)
        fit.adam.zero_grad()
        loss.backward()
        fit.note(loss.item())
        if all(nn.utils.clip_grad_norm_(raw, 1.0).isfinite() for raw in fit.maps.parameters()):
            quarters_done = 4 * fit.done // fit.steps
            fit.adam.param_groups[0]["lr"] = self.rate / 2**quarters_done
            fit.adam.step()
            fit.maps.project()
