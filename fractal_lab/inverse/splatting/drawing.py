"""The differentiable way from maps to a picture: trajectories, then splats."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from fractal_lab.errors import check_choice, check_number, check_whole
from fractal_lab.ops import chaos_game, draw_choices, splat
from fractal_lab.systems.affine import PROBABILITY_FLOOR, determinant_probabilities

NORMAL_SIDE = 1.5
"""The longer side of a normalized cloud: three quarters of the picture."""


def to_device_of(tensor: Tensor, other: Tensor) -> Tensor:
    """Return a CPU `tensor` on the device of an `other`, without making a GPU wait."""
    if other.is_cuda:
        tensor = tensor.pin_memory()
    return tensor.to(other.device, non_blocking=True)


@dataclass
class Trajectories:
    """Chaos games side by side, whose points are differentiable in the maps.

    Attributes:
        count: The number of chaos games.
        length: The number of points in each, with the warm-up.
        warm_up: How many of the first points of each are dropped.
        choice: How maps are picked: `uniform`, by `determinant` (|det| + 0.01), or by `area`
            (|det|).
        normalize: Whether the points' bounding box is centred, and its longer side made
            `NORMAL_SIDE`.
        starts: How far from 0 each coordinate of a game's start may lie. With `fixed_point`, all
            games start at that of the first map.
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
        """Return the points (P, 2) that `raw` gives, normalized if `normalize` is set."""
        points = self.raw(matrices, offsets, rng)
        if not self.normalize:
            return points
        scale, shift = normalization(points)
        return torch.addcmul(shift, points, scale)

    def raw(self, matrices: Tensor, offsets: Tensor, rng: np.random.Generator) -> Tensor:
        """Play the chaos games.

        Args:
            matrices: The maps' linear parts (N, 2, 2).
            offsets: The maps' translations (N, 2).
            rng: Draws the choices of maps, and then the starts.

        Returns:
            The points (P, 2) before any normalization, where P is `count * (length - warm_up)`.
        """
        choices = draw_choices(self.probabilities(matrices), self.length, self.count, rng)
        if isinstance(self.starts, str):
            fixed = torch.linalg.solve(torch.eye(2).to(offsets) - matrices[0], offsets[0])
            starts = fixed.detach().repeat(self.count, 1)
        else:
            drawn = torch.from_numpy(self.starts * rng.uniform(-1, 1, (self.count, 2)))
            starts = to_device_of(drawn.to(offsets.dtype), offsets)
        points = chaos_game(matrices, offsets, to_device_of(choices, offsets), starts)
        return points[self.warm_up :].reshape(-1, 2)

    def probabilities(self, matrices: Tensor) -> np.ndarray:
        """Return the probabilities (N,) of the maps with these `matrices` (N, 2, 2).

        They take no part in the gradient.
        """
        if self.choice == "uniform":
            return np.full(len(matrices), 1 / len(matrices))
        floor = PROBABILITY_FLOOR if self.choice == "determinant" else 1e-12
        return determinant_probabilities(matrices.detach().double().cpu().numpy(), floor)


def normalization(points: Tensor) -> tuple[Tensor, Tensor]:
    """Find the scale and the shift that centre a cloud and make its longer side `NORMAL_SIDE`.

    Args:
        points: Shape (P, 2).

    Returns:
        A scalar `scale` and a `shift` (2,), to be applied as `scale * points + shift`. Both are
        differentiable in the points.
    """
    # Indexing the four extreme points is far cheaper than the backward pass of min and max.
    rows = points.detach().T.contiguous()
    extremes = points.index_select(0, torch.cat([rows.argmin(dim=1), rows.argmax(dim=1)]))
    low = extremes[:2].diagonal()
    high = extremes[2:].diagonal()
    scale = NORMAL_SIDE / (high - low).max().clamp(min=1e-6)
    return scale, -scale * (low + high) / 2


class Splats(ABC):
    """A differentiable way to turn points into a picture."""

    @abstractmethod
    def __call__(self, points: Tensor, size: int) -> Tensor:
        """Return the coverage (size, size), in [0, 1], of `points` (P, 2) in [-1, 1]², y up."""


@dataclass
class GaussianSplats(Splats):
    """Draws each point as a Gaussian, and blends them by their alpha.

    Attributes:
        sigma: The standard deviation of a Gaussian, in samples.
        supersample: The number of samples along each side of a pixel.
    """

    sigma: float = 2.5
    supersample: int = 5

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, 0.1, 32)
        check_whole("supersample", self.supersample, 1, 16)

    @override
    def __call__(self, points: Tensor, size: int) -> Tensor:
        return splat(points, size, self.sigma, self.supersample)
