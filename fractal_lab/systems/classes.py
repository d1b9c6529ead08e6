"""Class sets for pre-training: each class is one system, or a group of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from fractal_lab.errors import InputError, check_choice, check_range, check_whole
from fractal_lab.systems.kinds import KINDS, sample_kind
from fractal_lab.systems.system import Iterated

_TRIES, _GRID, _LEAST_FILL = 50, 48, 0.08
_MOST_KEPT = 60_000
"""Systems. In a larger set each is sampled whenever it is needed, so that memory stays flat."""


class ClassSet(ABC):
    """Named groups of systems."""

    names: list[str]

    def __len__(self) -> int:
        return len(self.names)

    @abstractmethod
    def size(self, label: int) -> int:
        """How many systems the class has."""

    @abstractmethod
    def system(self, label: int, member: int) -> Iterated:
        """One of them."""

    def group(self, label: int) -> list[Iterated]:
        """All of them."""
        return [self.system(label, member) for member in range(self.size(label))]


class GivenClasses(ClassSet):
    """The systems of each class, by its name."""

    def __init__(self, groups: Mapping[str, Sequence[Iterated]]) -> None:
        if len(groups) < 2 or not all(groups.values()):
            raise InputError("A class set needs two classes or more, each with a system.")
        self.names, self._groups = list(groups), list(groups.values())

    def size(self, label: int) -> int:
        return len(self._groups[label])

    def system(self, label: int, member: int) -> Iterated:
        return self._groups[label][member]


class RandomClasses(ClassSet):
    """`count` classes of `group` random systems, each sampled when it is first needed."""

    def __init__(
        self,
        count: int,
        group: int = 1,
        maps: Sequence[int] = (2, 4),
        seed: int = 0,
        kind: str = "affine",
    ) -> None:
        check_choice("kind", kind, KINDS)
        check_whole("classes", count, 2, 1_000_000)
        check_whole("systems_per_class", group, 1, 10_000_000 // count)
        check_range("maps", maps, 2, 64)
        self.names = [f"{label:05d}" for label in range(count)]
        self._group, self._maps, self._seed, self._kind = group, maps, seed, kind
        self._made: dict[tuple[int, int], Iterated] = {}

    def size(self, label: int) -> int:
        return self._group

    def system(self, label: int, member: int) -> Iterated:
        if (label, member) in self._made:
            return self._made[label, member]
        rng = np.random.default_rng([self._seed, label, member])
        count = int(rng.integers(self._maps[0], self._maps[1] + 1))
        for _ in range(_TRIES):
            system = sample_kind(self._kind, count, rng)
            # Only the affine sampler avoids sparse attractors by construction.
            if self._kind == "affine" or _fill(system.points(4096, rng)) >= _LEAST_FILL:
                break
        if len(self) * self._group <= _MOST_KEPT:
            self._made[label, member] = system
        return system


def _fill(points: np.ndarray) -> float:
    """The share of a coarse grid over their box that `points` (P, 2) touch."""
    return np.count_nonzero(np.histogram2d(points[:, 0], points[:, 1], _GRID)[0]) / _GRID**2
