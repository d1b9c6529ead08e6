"""Class sets for pre-training: each class is one system, or a group of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_range, check_whole
from fractal_lab.systems.kinds import KINDS, sample_kind
from fractal_lab.systems.system import Iterated

_TRIES = 50
_GRID = 48
_LEAST_FILL = 0.08
"""A system that touches a smaller share of the grid's cells is sampled again."""
_MOST_KEPT = 60_000
"""In a set of more systems each is sampled whenever it is needed, so that memory stays flat."""


class ClassSet(ABC):
    """Named groups of systems. Its `len` is the number of classes.

    Attributes:
        names: The name of each class. A label is an index into them.
    """

    names: list[str]

    def __len__(self) -> int:
        return len(self.names)

    @abstractmethod
    def size(self, label: int) -> int:
        """Return the number of systems in the class with this `label`."""

    @abstractmethod
    def system(self, label: int, member: int) -> Iterated:
        """Return the system with the index `member` in the class with this `label`."""

    def group(self, label: int) -> list[Iterated]:
        """Return all systems of the class with this `label`."""
        return [self.system(label, member) for member in range(self.size(label))]


class GivenClasses(ClassSet):
    """Classes whose systems already exist.

    Args:
        groups: The systems of each class, by its name. Two classes or more, and none empty.
    """

    def __init__(self, groups: Mapping[str, Sequence[Iterated]]) -> None:
        if len(groups) < 2 or not all(groups.values()):
            raise InputError("A class set needs two classes or more, each with a system.")
        self.names = list(groups)
        self._groups = list(groups.values())

    @override
    def size(self, label: int) -> int:
        return len(self._groups[label])

    @override
    def system(self, label: int, member: int) -> Iterated:
        return self._groups[label][member]


class RandomClasses(ClassSet):
    """Classes of random systems, each sampled when it is first needed.

    A system depends on the seed, its label and its index, and not on the order of asking.

    Args:
        count: The number of classes.
        group: The number of systems in each class.
        maps: The least and the greatest number of maps in a system.
        seed: The same seed gives the same classes.
        kind: The kind of system, as for `sample_kind`.
    """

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
        self._group = group
        self._maps = maps
        self._seed = seed
        self._kind = kind
        self._made: dict[tuple[int, int], Iterated] = {}

    @override
    def size(self, label: int) -> int:
        return self._group

    @override
    def system(self, label: int, member: int) -> Iterated:
        if (label, member) in self._made:
            return self._made[label, member]
        rng = np.random.default_rng([self._seed, label, member])
        fewest, most = self._maps
        count = int(rng.integers(fewest, most + 1))
        for _ in range(_TRIES):
            system = sample_kind(self._kind, count, rng)
            # Only the affine sampler avoids sparse attractors by construction.
            if self._kind == "affine" or _fill(system.points(4096, rng)) >= _LEAST_FILL:
                break
        if len(self) * self._group <= _MOST_KEPT:
            self._made[label, member] = system
        return system


def _fill(points: np.ndarray) -> float:
    """Return the share of a coarse grid over their box that `points` (P, 2) touch."""
    counts, _, _ = np.histogram2d(points[:, 0], points[:, 1], _GRID)
    return np.count_nonzero(counts) / counts.size
