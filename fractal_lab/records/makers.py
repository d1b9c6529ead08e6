"""What makes one labelled picture from a random generator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_range, check_whole
from fractal_lab.measure.codes import contractive, in_order
from fractal_lab.measure.pixels import pixel_statistics
from fractal_lab.render.scatter import dots_of, shrink_to_fit
from fractal_lab.render.views import draw
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.kinds import NONAFFINE_KINDS, PIECEWISE_KINDS, sample_kind
from fractal_lab.systems.lsystem import LSystem

SYMBOLS = "F+-[]!|"
"""The symbols that the rule of an L-system record may hold."""
_INKED = 0.29
"""The coverage above which an L-system's pixel is lit: half a diagonal, so that no line breaks."""


class Maker(ABC):
    """One kind of record. A subclass is a dataclass, whose fields are what a database stores.

    Attributes:
        name: The name of the data set, by which a stored file finds its maker.
        two_tone: Whether a picture is booleans, and not uint8 levels.
        size: The side of a picture, in pixels.
    """

    name: ClassVar[str]
    two_tone: ClassVar[bool] = True
    size: int

    @property
    @abstractmethod
    def fields(self) -> np.dtype:
        """The structured type of a record's labels."""

    @abstractmethod
    def make(self, rng: np.random.Generator) -> tuple[tuple[Any, ...], np.ndarray]:
        """Make one record.

        Args:
            rng: The source of all its randomness.

        Returns:
            The labels in the order of `fields`, and the picture (size, size): booleans if
            `two_tone`, or else uint8.
        """

    def record(self, seed: int, index: int) -> tuple[np.void, np.ndarray]:
        """Make one record of a database, the same wherever and whenever it is made.

        Args:
            seed: The seed of the database.
            index: The number of the record.

        Returns:
            The labels as a structured scalar of the type `fields`, and the picture (size, size).
        """
        labels, picture = self.make(np.random.default_rng([seed, index]))
        return np.array(labels, self.fields)[()], picture  # type: ignore[return-value]


@dataclass(frozen=True)
class Graham(Maker):
    """Section 3.2 of Graham's thesis: uniform contractive maps, shrunk to fit [-1, 1] squared.

    The labels are the maps (N, 2, 3) in a fixed order, and the picture's `pixel_statistics`.

    Attributes:
        maps: The number of maps in each system.
        size: The side of a picture, in pixels.
        points: The number of points of the chaos game.
    """

    name: ClassVar[str] = "graham"
    maps: int = 4
    size: int = 640
    points: int = 1_000_000

    def __post_init__(self) -> None:
        check_whole("maps", self.maps, 2, 256)
        check_whole("size", self.size, 8, 8192)
        check_whole("points", self.points, 100, 10**9)

    @property
    @override
    def fields(self) -> np.dtype:
        return np.dtype(
            [
                ("maps", "<f8", (self.maps, 2, 3)),
                ("pixels", "<u4"),
                ("dimension", "<f8"),
                ("centroid", "<f8", (2,)),
                ("deviation", "<f8", (2,)),
            ]
        )

    @override
    def make(self, rng: np.random.Generator) -> tuple[tuple[Any, ...], np.ndarray]:
        maps = np.empty((0, 2, 3))
        while len(maps) < self.maps:
            drawn = rng.uniform(-1, 1, (4 * self.maps, 2, 3))
            maps = np.concatenate([maps, drawn[contractive(drawn)]])
        maps, picture = shrink_to_fit(in_order(maps[: self.maps]), self.size, self.points, rng)
        return (maps, *pixel_statistics(picture)), picture


@dataclass(frozen=True)
class Attractors(Maker):
    """Random systems of a nonaffine or piecewise kind, as `sample_kind` draws them.

    The labels are those of `Graham`, the probabilities, the kind's own parameters, and a `view`
    (2, 3) that sends the system's coordinates to the picture's.

    Attributes:
        kind: One of `NONAFFINE_KINDS` or `PIECEWISE_KINDS`.
        maps: The number of maps in each system.
        size: The side of a picture, in pixels.
        points: The number of points of the chaos game.
        functions: The functions that bend the maps of a nonaffine kind; by default random.
        boundary: The shape that parts the branches of a piecewise kind; by default random.
    """

    name: ClassVar[str] = "attractors"
    kind: str = "piecewise"
    maps: int = 4
    size: int = 640
    points: int = 1_000_000
    functions: str | Sequence[str] | None = None
    boundary: str | None = None

    def __post_init__(self) -> None:
        Graham(self.maps, self.size, self.points)  # checks these three
        check_choice("kind", self.kind, (*NONAFFINE_KINDS, *PIECEWISE_KINDS))
        self._sample(np.random.default_rng(0))  # checks the other two

    @property
    @override
    def fields(self) -> np.dtype:
        own: list[Any]
        if self.kind in PIECEWISE_KINDS:
            own = [
                ("outside", "<f8", (self.maps, 2, 3)),
                ("boundary", "S8"),
                ("radius", "<f8"),
                ("angle", "<f8"),
            ]
        else:
            own = [("frequencies", "<f8", (self.maps, 2, 2)), ("functions", "S4", (2,))]
        shared = [("probabilities", "<f8", (self.maps,)), ("view", "<f8", (2, 3))]
        return np.dtype([*Graham(self.maps).fields.descr, *shared, *own])

    @override
    def make(self, rng: np.random.Generator) -> tuple[tuple[Any, ...], np.ndarray]:
        system = self._sample(rng)
        picture = dots_of(system, self.size, self.points, rng)
        own: tuple[Any, ...]
        if self.kind in PIECEWISE_KINDS:
            maps = system.inside
            boundary = system.boundary
            own = (system.outside, boundary.shape, boundary.radius, boundary.angle)
        else:
            maps = np.dstack([system.matrices, system.offsets])
            own = (system.frequencies, system.functions)
        shared = (system.probabilities, system.placement)
        return (maps, *pixel_statistics(picture), *shared, *own), picture

    def _sample(self, rng: np.random.Generator) -> Any:
        return sample_kind(
            self.kind, self.maps, rng, functions=self.functions, boundary=self.boundary
        )


@dataclass(frozen=True)
class JuliaSets(Maker):
    """Julia sets, labelled by their c. A pixel is 255 times its share of the iterations.

    Attributes:
        size: The side of a picture, in pixels.
        iterations: The most steps of an orbit.
        real: The range in which the real part of c is uniform.
        imaginary: The range in which its imaginary part is uniform.
    """

    name: ClassVar[str] = "julia"
    two_tone: ClassVar[bool] = False
    size: int = 128
    iterations: int = 64
    real: Sequence[float] = (-1.5, 0.5)
    imaginary: Sequence[float] = (-1.0, 1.0)

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 8192)
        check_range("real", self.real, -10, 10)
        check_range("imaginary", self.imaginary, -10, 10)
        Julia(0, self.iterations)  # checks the iterations

    @property
    @override
    def fields(self) -> np.dtype:
        return np.dtype([("c", "<f8", (2,))])

    @override
    def make(self, rng: np.random.Generator) -> tuple[tuple[Any, ...], np.ndarray]:
        c = [rng.uniform(low, high) for low, high in (self.real, self.imaginary)]
        picture = draw(Julia(complex(*c), self.iterations), self.size)
        return (c,), (255 * picture + 0.5).astype(np.uint8)


@dataclass(frozen=True)
class LSystems(Maker):
    """L-systems with one random rule for F, labelled by that rule, their angle and their depth.

    A rule is some Fs with a joint between each two. Each range includes both its ends.

    Attributes:
        size: The side of a picture, in pixels.
        axiom: The word that is rewritten.
        steps: The range of the number of Fs that the joints stand between.
        joints: The words of `SYMBOLS` from which each joint is drawn.
        angle: The range of the angle of a turn, in degrees.
        depth: The range of the number of rewritings.
    """

    name: ClassVar[str] = "lsystem"
    size: int = 128
    axiom: str = "F"
    steps: Sequence[int] = (3, 4)
    joints: Sequence[str] = ("+", "-", "[+F]", "[-F]", "[+F][-F]")
    angle: Sequence[float] = (15.0, 80.0)
    depth: Sequence[int] = (1, 3)

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 8192)
        check_range("angle", self.angle, 0, 180)
        for name, least in (("steps", 2), ("depth", 1)):
            check_range(name, getattr(self, name), least, 30)
            for end in getattr(self, name):
                check_whole(f"Each end of {name}", end, least)
        if isinstance(self.joints, str) or not isinstance(self.joints, Sequence) or not self.joints:
            raise InputError("joints must be a list of words such as ['+','[-F]'].")
        for joint in self.joints:
            for symbol in str(joint):
                check_choice("A symbol of a joint", symbol, SYMBOLS)
            longest_rule = str(joint).join("F" * self.steps[1])
            LSystem(self.axiom, {"F": longest_rule}, 90, self.depth[1])  # checks its length

    @property
    def longest(self) -> int:
        """The number of symbols in the longest possible rule."""
        steps = self.steps[1]
        return steps + (steps - 1) * max(len(str(joint)) for joint in self.joints)

    @property
    @override
    def fields(self) -> np.dtype:
        return np.dtype([("rule", f"S{self.longest}"), ("angle", "<f8"), ("depth", "<u4")])

    @override
    def make(self, rng: np.random.Generator) -> tuple[tuple[Any, ...], np.ndarray]:
        steps, depth = (int(rng.integers(low, high + 1)) for low, high in (self.steps, self.depth))
        picks = rng.integers(len(self.joints), size=steps - 1)
        rule = "F" + "".join(f"{self.joints[k]}F" for k in picks)
        angle = rng.uniform(self.angle[0], self.angle[1])
        picture = draw(LSystem(self.axiom, {"F": rule}, angle, depth), self.size)
        return (rule, angle, depth), picture > _INKED


_MAKERS: dict[str, type[Maker]] = {
    kind.name: kind for kind in (Graham, Attractors, JuliaSets, LSystems)
}


def maker_for(dataset: str, settings: dict[str, Any]) -> Maker:
    """Build the maker that a stored file describes.

    Args:
        dataset: The `name` of a maker. A stored file never names a class.
        settings: Its fields, as `settings_of` gives them.

    Returns:
        The maker.

    Raises:
        InputError: If there is no such data set, or the settings are not its own.
    """
    check_choice("dataset", dataset, _MAKERS)
    try:
        return _MAKERS[dataset](**settings)
    except TypeError as error:
        raise InputError(f"These are not settings of {dataset}: {error}.") from None


def settings_of(maker: Maker) -> dict[str, Any]:
    """Return the fields of a `maker` by name, as JSON would give them back."""
    return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(maker).items()}
