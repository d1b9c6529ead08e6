"""Class sets for pre-training: each class is one system, or a group of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from fractal_lab.errors import InputError, check_range, check_whole
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.sampling import sample_system


class ClassSet(ABC):
    """Named groups of systems."""

    names: list[str]

    def __len__(self) -> int:
        return len(self.names)

    @abstractmethod
    def size(self, label: int) -> int:
        """How many systems the class has."""

    @abstractmethod
    def system(self, label: int, member: int) -> IFS:
        """One of them."""

    def group(self, label: int) -> list[IFS]:
        """All of them."""
        return [self.system(label, member) for member in range(self.size(label))]


class GivenClasses(ClassSet):
    """The systems of each class, by its name."""

    def __init__(self, groups: Mapping[str, Sequence[IFS]]) -> None:
        if len(groups) < 2 or not all(groups.values()):
            raise InputError("A class set needs two classes or more, each with a system.")
        self.names, self._groups = list(groups), list(groups.values())

    def size(self, label: int) -> int:
        return len(self._groups[label])

    def system(self, label: int, member: int) -> IFS:
        return self._groups[label][member]


class RandomClasses(ClassSet):
    """`count` classes of `group` random systems, each sampled when it is first needed."""

    def __init__(
        self, count: int, group: int = 1, maps: Sequence[int] = (2, 4), seed: int = 0
    ) -> None:
        check_whole("classes", count, 2, 1_000_000)
        check_whole("systems_per_class", group, 1, 10_000_000 // count)
        check_range("maps", maps, 2, 64)
        self.names = [f"{label:05d}" for label in range(count)]
        self._group, self._maps, self._seed = group, maps, seed
        self._made: dict[tuple[int, int], IFS] = {}

    def size(self, label: int) -> int:
        return self._group

    def system(self, label: int, member: int) -> IFS:
        if (label, member) not in self._made:
            rng = np.random.default_rng([self._seed, label, member])
            count = int(rng.integers(self._maps[0], self._maps[1] + 1))
            self._made[label, member] = sample_system(count, rng)
        return self._made[label, member]
