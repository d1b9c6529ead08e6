"""Baselines without gradients. A step is a generation, and the maps are left at its best member."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fractal_lab.errors import check_number, check_whole
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.strategies import normal_like


@dataclass
class Population(ABC):
    """`size` raw vectors: the fit's own start and random ones."""

    size: int = 30

    def __post_init__(self) -> None:
        check_whole("The population's size", self.size, 3, 10_000)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        if "members" not in fit.memory:
            start = fit.maps.vector().cpu()
            others = torch.from_numpy(rng.uniform(-1, 1, (self.size - 1, len(start)))).to(start)
            first = _judged(fit, torch.cat([start[None], others]), rng)
            fit.memory["members"], fit.memory["energies"] = first
        members, energies = self.breed(fit, fit.memory["members"], fit.memory["energies"], rng)
        fit.memory.update(members=members, energies=energies)
        fit.maps.set_vector(members[energies.argmin()])
        fit.latest = energies.min().item()

    @abstractmethod
    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """The next generation (size, V) and its energies (size,)."""


@dataclass
class Evolution(Population):
    """Evolutionary programming: a mutated child each, then survival by tournament.

    Attributes:
        mutation: A child's standard deviation, per root of its parent's energy.
        opponents: How many each member meets; those with the most wins survive.
    """

    mutation: float = 0.3
    opponents: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("mutation", self.mutation, 0)
        check_whole("opponents", self.opponents, 1, 10_000)

    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        spread = self.mutation * energies.sqrt()[:, None]
        children, theirs = _judged(fit, members + spread * normal_like(members, rng), rng)
        members, energies = torch.cat([members, children]), torch.cat([energies, theirs])
        rivals = torch.from_numpy(rng.integers(len(members), size=(len(members), self.opponents)))
        wins = (energies[:, None] <= energies[rivals]).sum(dim=1)
        survivors = (energies / 2 - wins).argsort(stable=True)[: self.size]  # energy breaks ties
        return members[survivors], energies[survivors]


@dataclass
class Cuckoo(Population):
    """Cuckoo search: Lévy flights scaled by the distance from the best nest, then abandonment.

    Attributes:
        stride: The factor on a flight.
        exponent: The index of the Lévy distribution.
        abandon: The chance that a coordinate is built again from the gap between two other nests.
    """

    stride: float = 0.05
    exponent: float = 1.5
    abandon: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("stride", self.stride, 0)
        check_number("exponent", self.exponent, 0.3, 1.99)
        check_number("abandon", self.abandon, 0, 1)

    @property
    def spread(self) -> float:
        """The numerator's standard deviation in Mantegna's recipe for Lévy steps."""
        index = self.exponent
        top = math.gamma(1 + index) * math.sin(math.pi * index / 2)
        return (top / (math.gamma((1 + index) / 2) * index * 2 ** ((index - 1) / 2))) ** (1 / index)

    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        def improve(moves: Tensor) -> tuple[Tensor, Tensor]:
            eggs, theirs = _judged(fit, (members + moves).clamp(-5, 5), rng)
            return torch.where((theirs < energies)[:, None], eggs, members), theirs.minimum(
                energies
            )

        divisor = normal_like(members, rng).abs().clamp(min=1e-9) ** (1 / self.exponent)
        flights = self.spread * normal_like(members, rng) / divisor
        members, energies = improve(self.stride * flights * (members - members[energies.argmin()]))
        gaps = members[rng.permutation(self.size)] - members[rng.permutation(self.size)]
        found = rng.random(tuple(members.shape)) < self.abandon
        return improve(gaps * torch.from_numpy(found * rng.random((self.size, 1))).to(gaps))


def _judged(fit: SplatFit, vectors: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """The `vectors` as projected, and their energies."""
    pairs = [(fit.energy(vector, rng), fit.maps.vector().cpu()) for vector in vectors]
    return torch.stack([vector for _, vector in pairs]), torch.tensor([e for e, _ in pairs])
