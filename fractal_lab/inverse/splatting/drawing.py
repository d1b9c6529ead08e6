"""The differentiable way from maps to a picture: trajectories, then splats."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fractal_lab.errors import check_choice, check_number, check_whole
from fractal_lab.ops import chaos_game, draw_choices, splat
from fractal_lab.systems.affine import PROBABILITY_FLOOR, determinant_probabilities

NORMAL_SIDE = 1.5
"""The longer side of a normalized cloud: three quarters of the picture."""


def sent(tensor: Tensor, beside: Tensor) -> Tensor:
    """A CPU `tensor` on the device of another. From pinned memory, a GPU needs no wait."""
    return (tensor.pin_memory() if beside.is_cuda else tensor).to(beside.device, non_blocking=True)


@dataclass
class Trajectories:
    """`count` chaos games of `length` points side by side, less the first `warm_up` of each.

    Attributes:
        choice: Pick maps `uniform`ly, by `determinant` (|det| + 0.01), or by `area` (|det|).
        normalize: Centre the points' bounding box and give its longer side `NORMAL_SIDE`.
        starts: How far from 0 a first point may lie; or `fixed_point`, for that of the first map.
    """

    count: int = 2000
    length: int = 250
    warm_up: int = 10
    choice: str = "uniform"
    normalize: bool = True
    starts: float | str = 5.0

    def __post_init__(self) -> None:
        check_whole("The trajectories' length", self.length, 2, 10_000)
        check_whole("The trajectories' count", self.count, 1, 100_000_000 // self.length)
        check_whole("warm_up", self.warm_up, 0, self.length - 1)
        check_choice("choice", self.choice, ("determinant", "area", "uniform"))
        if self.starts != "fixed_point":
            check_number("starts", self.starts, 0, 100)

    def __call__(self, matrices: Tensor, offsets: Tensor, rng: np.random.Generator) -> Tensor:
        """Points (P, 2)."""
        points = self.raw(matrices, offsets, rng)
        if not self.normalize:
            return points
        scale, shift = normalization(points)
        return torch.addcmul(shift, points, scale)

    def raw(self, matrices: Tensor, offsets: Tensor, rng: np.random.Generator) -> Tensor:
        """The points before any normalization."""
        choices = draw_choices(self.probabilities(matrices), self.length, self.count, rng)
        if isinstance(self.starts, str):
            fixed = torch.linalg.solve(torch.eye(2).to(offsets) - matrices[0], offsets[0])
            starts = fixed.detach().repeat(self.count, 1)
        else:
            drawn = torch.from_numpy(self.starts * rng.uniform(-1, 1, (self.count, 2)))
            starts = sent(drawn.to(offsets.dtype), offsets)
        points = chaos_game(matrices, offsets, sent(choices, offsets), starts)
        return points[self.warm_up :].reshape(-1, 2)

    def probabilities(self, matrices: Tensor) -> np.ndarray:
        """(N,). They take no part in the gradient."""
        if self.choice == "uniform":
            return np.full(len(matrices), 1 / len(matrices))
        floor = PROBABILITY_FLOOR if self.choice == "determinant" else 1e-12
        return determinant_probabilities(matrices.detach().double().cpu().numpy(), floor)


def normalization(points: Tensor) -> tuple[Tensor, Tensor]:
    """The scale () and the shift (2,) that normalize `points` (P, 2)."""
    # Indexing the four extreme points is far cheaper than the backward pass of min and max.
    rows = points.detach().T.contiguous()
    ends = points.index_select(0, torch.cat([rows.argmin(dim=1), rows.argmax(dim=1)]))
    low, high = ends[:2].diagonal(), ends[2:].diagonal()
    scale = NORMAL_SIDE / (high - low).max().clamp(min=1e-6)
    return scale, -scale * (low + high) / 2


class Splats(ABC):
    """Turns points into coverage."""

    @abstractmethod
    def __call__(self, points: Tensor, size: int) -> Tensor:
        """Coverage (size, size) in [0, 1] from `points` (P, 2)."""


@dataclass
class GaussianSplats(Splats):
    """Alpha-blended Gaussians of `sigma` samples, at `supersample` squared samples a pixel."""

    sigma: float = 2.5
    supersample: int = 5

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, 0.1, 32)
        check_whole("supersample", self.supersample, 1, 16)

    def __call__(self, points: Tensor, size: int) -> Tensor:
        return splat(points, size, self.sigma, self.supersample)
