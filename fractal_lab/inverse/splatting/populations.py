"""Baselines without gradients. A step is a generation, and the maps are left at its best member."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from fractal_lab.errors import check_number, check_whole
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.inverse.splatting.strategies import normal_like

_NEST_BOUND = 5
"""The raw numbers of a nest that has moved are clamped to within this of 0."""


@dataclass
class Population(ABC):
    """A strategy that breeds vectors of raw numbers. A subclass needs only `breed`.

    Attributes:
        size: The number of members. At first they are the fit's own start and random vectors.
    """

    size: int = 30

    def __post_init__(self) -> None:
        check_whole("The population's size", self.size, 3, 10_000)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        """Breed one generation with `rng`, and set the maps of the `fit` to its best member."""
        if "members" in fit.memory:
            members = fit.memory["members"]
            energies = fit.memory["energies"]
        else:
            start = fit.maps.vector().cpu()
            others = torch.from_numpy(rng.uniform(-1, 1, (self.size - 1, len(start)))).to(start)
            members, energies = _evaluated(fit, torch.cat([start[None], others]), rng)
        members, energies = self.breed(fit, members, energies, rng)
        fit.memory.update(members=members, energies=energies)
        fit.maps.set_vector(members[energies.argmin()])
        fit.latest = energies.min().item()

    @abstractmethod
    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Make the next generation.

        Args:
            fit: Gives the energy of a new member. Its maps are overwritten on the way.
            members: The present generation (size, V), on the CPU.
            energies: The energy (size,) of each member. Lower is better.
            rng: The source of all random numbers.

        Returns:
            The next generation (size, V) and its energies (size,).
        """


@dataclass
class Evolution(Population):
    """Evolutionary programming: each member has a mutated child, and a tournament picks survivors.

    Attributes:
        mutation: The standard deviation of a child around its parent, as a multiple of the square
            root of the parent's energy.
        opponents: How many random rivals each member meets. Those with the most wins survive.
    """

    mutation: float = 0.3
    opponents: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("mutation", self.mutation, 0)
        check_whole("opponents", self.opponents, 1, 10_000)

    @override
    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        deviations = self.mutation * energies.sqrt()[:, None]
        mutated = members + deviations * normal_like(members, rng)
        children, child_energies = _evaluated(fit, mutated, rng)
        members = torch.cat([members, children])
        energies = torch.cat([energies, child_energies])
        count = len(members)
        rivals = torch.from_numpy(rng.integers(count, size=(count, self.opponents)))
        wins = (energies[:, None] <= energies[rivals]).sum(dim=1)
        survivors = (energies / 2 - wins).argsort(stable=True)[: self.size]  # energy breaks ties
        return members[survivors], energies[survivors]


@dataclass
class Cuckoo(Population):
    """Cuckoo search: Lévy flights scaled by the distance from the best nest, then abandonment.

    Attributes:
        stride: The factor on the length of a flight.
        exponent: The index of the Lévy distribution.
        abandon: The probability that a coordinate is built again, from the gap between two random
            nests.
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
        bottom = math.gamma((1 + index) / 2) * index * 2 ** ((index - 1) / 2)
        return (top / bottom) ** (1 / index)

    @override
    def breed(
        self, fit: SplatFit, members: Tensor, energies: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        divisor = normal_like(members, rng).abs().clamp(min=1e-9) ** (1 / self.exponent)
        flights = self.spread * normal_like(members, rng) / divisor
        moves = self.stride * flights * (members - members[energies.argmin()])
        members, energies = _moved_where_better(fit, members, energies, moves, rng)

        gaps = members[rng.permutation(self.size)] - members[rng.permutation(self.size)]
        abandoned = rng.random(tuple(members.shape)) < self.abandon
        shares = np.where(abandoned, rng.random((self.size, 1)), 0.0)
        moves = gaps * torch.from_numpy(shares).to(gaps)
        return _moved_where_better(fit, members, energies, moves, rng)


def _moved_where_better(
    fit: SplatFit, nests: Tensor, energies: Tensor, moves: Tensor, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Return the `nests` (size, V) and their `energies`, after those `moves` that lower them."""
    moved = (nests + moves).clamp(-_NEST_BOUND, _NEST_BOUND)
    eggs, egg_energies = _evaluated(fit, moved, rng)
    is_better = egg_energies < energies
    return torch.where(is_better[:, None], eggs, nests), egg_energies.minimum(energies)


def _evaluated(fit: SplatFit, vectors: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Return the `vectors` (size, V) as the maps project them, and their energies (size,)."""
    projected = []
    energies = []
    for vector in vectors:
        energies.append(fit.energy(vector, rng))
        projected.append(fit.maps.vector().cpu())
    return torch.stack(projected), torch.tensor(energies)
