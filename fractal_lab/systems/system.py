"""The interface of every kind of fractal, and of those that iterate maps."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from typing_extensions import override

import fractal_lab
from fractal_lab.atomic import PathLike, write_text
from fractal_lab.errors import InputError
from fractal_lab.systems.code_file import PREFIX, VERSION, code_text
from fractal_lab.systems.notebook import as_html, as_png
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import TURN, Window

Fields = dict[str, Any]
"""Plain values by name, as JSON holds them."""

FORMATS: dict[str, type["System"]] = {}
"""Each kind that has been defined, by its name in a code file."""


class Table(NamedTuple):
    """A code's numbers, laid out for people to read.

    Attributes:
        rows: The cells of each row by their column. The first row has every column.
        rule: What the columns mean.
    """

    rows: list[dict[str, str]]
    rule: str = ""


class System(ABC):
    """The base class of every kind of fractal.

    `draw`, `describe` and `load` work through this interface, so they serve any subclass. A kind
    that is a dataclass of plain values needs only `kind` and `draw`.

    Attributes:
        kind: The name of the kind. Defining a class that has one lets `load` read its files.
        format: The name of the kind in a code file. By default it is `kind`.
        needs: What a code file must hold, in words for an error message.
        has_maps: Whether the system can be coloured by map.
        has_generations: Whether it can be coloured by depth.
        settings: The fields that `changed` takes, and that the command line can therefore set.
        name: What this system is called.
        texture: The colours of the photograph that the system was made from, if any.

    Examples:
        >>> @dataclasses.dataclass(frozen=True)
        ... class Cross(fl.System):
        ...     kind = "cross"
        ...     arm: float = 1.0
        ...
        ...     def draw(self, window):
        ...         return window.lines([[(-self.arm, 0), (self.arm, 0)], [(0, -1), (0, 1)]])
        >>> fl.draw(Cross(), size=64).shape
        (64, 64)
    """

    kind: ClassVar[str]
    format: ClassVar[str]
    needs: ClassVar[str] = "other fields"
    has_maps: ClassVar[bool] = False
    has_generations: ClassVar[bool] = False
    settings: ClassVar[tuple[str, ...]] = ()
    name: str = ""
    texture: Texture | None = None

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            cls.format = vars(cls).get("format", cls.kind).lower()
            if FORMATS.get(cls.format, cls).__module__ != cls.__module__:
                raise InputError(f"There is already a kind named {cls.format!r}. Choose another.")
            FORMATS[cls.format] = cls

    @property
    def dimension(self) -> int:
        """The number of coordinates. A kind that has other than two must also have `points`."""
        return 2

    @property
    def own_color(self) -> str:
        """The `color` in which it is drawn unless another is asked for."""
        return "coverage"

    @property
    def bare(self) -> "System":
        """The same fractal, whose `coverage` is the set alone, so that two can be compared."""
        return self

    @property
    def endless(self) -> "System":
        """The same fractal with detail at any zoom, if the kind has such a form."""
        return self

    @abstractmethod
    def draw(self, window: Window) -> np.ndarray:
        """Draw the part of the fractal that lies in a window.

        Args:
            window: The view that was asked for. Its methods draw lines, points or affine copies.

        Returns:
            What one of those methods returns, or levels (size, size) from 0 to 1.
        """

    def fields(self) -> Fields:
        """Return what a code file stores of the system, apart from its name."""
        fields = dataclasses.asdict(self)  # type: ignore[call-overload]
        return {key: value for key, value in fields.items() if key != "name"}

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        """Build a system from the content of its code file.

        Args:
            fields: What the method `fields` returned, with the keys in lower case, and `name`.

        Returns:
            The system that was stored.
        """
        names = (field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]
        return cls(**{name: fields[name.lower()] for name in names if name.lower() in fields})

    def measures(self) -> Fields:
        """Return what `describe` reports of the system, beside what it measures on a picture."""
        return {}

    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        """Return booleans (S, S): the fractal's pixels in a grey `picture` (S, S) of it."""
        return picture > 0

    def painter(self, turn: Sequence[float]) -> Fields | None:
        """Describe the system to the viewer's page.

        Args:
            turn: For a system in space, degrees about the y axis and then about the x axis.

        Returns:
            The name of a painter in `viewer/painters.js` under `painter`, and the data that it
            takes. None if the kind has no painter.
        """
        return None

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Sample points of the fractal, in its own coordinates.

        Args:
            count: How many points to sample.
            rng: The source of randomness.

        Returns:
            The points, of shape (count, dimension).

        Raises:
            InputError: If the kind is not drawn by points.
        """
        raise InputError(f"A system of the kind {self.kind} is not drawn by points.")

    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Sample points of a code that `invert` found, where they lie in the picture's frame.

        Args:
            count: How many points to sample.
            rng: The source of randomness.

        Returns:
            The points, of shape (2, count).
        """
        return self.points(count, rng).T

    def summary(self) -> str:
        """Return a description of the code in a few words."""
        return self.kind

    def table(self) -> Table | None:
        """Return the code's numbers as a table, or None if the kind has no short table."""
        return None

    def changed(self, **settings: Any) -> Self:
        """Return a copy in which the fields named in `settings` have the given values."""
        return dataclasses.replace(self, **settings)  # type: ignore[type-var]

    def stored(self) -> Fields:
        """Return the content of the system's code file."""
        name = {"name": self.name} if self.name else {}
        return {"format": PREFIX + self.format, "version": VERSION, **name, **self.fields()}

    def save(self, path: PathLike) -> None:
        """Write the code file to `path`. An earlier file is replaced whole or not at all."""
        write_text(path, code_text(self.stored()))

    def _repr_png_(self) -> bytes:
        """Return the picture that a notebook shows."""
        # The public name is looked up at the call, so that no system depends on the renderer.
        return as_png(fractal_lab.draw(self, 320, color="map" if self.has_maps else "auto"))

    def _repr_html_(self) -> str | None:
        """Return that picture with its table, if the kind has one."""
        table = self.table()
        return None if table is None else as_html(self._repr_png_(), table.rows, table.rule)


class Iterated(System):
    """A system of N maps, of which the chaos game picks each with its probability.

    Its `len` is the number of maps.

    Attributes:
        probabilities: Shape (N,), summing to 1.
        matrices: The linear part of each map, of shape (N, D, D).
    """

    has_maps = True
    probabilities: np.ndarray
    matrices: np.ndarray

    def __len__(self) -> int:
        return len(self.probabilities)

    @override
    def summary(self) -> str:
        return f"{len(self)} maps"

    def detailed_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points (count, D) from `rng`, around which there is the most detail."""
        return self.points(count, rng)

    @abstractmethod
    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        """Return the images (P, D) of `points` (P, D) under the map with this `index`."""

    @abstractmethod
    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        """Place the system in the frame of a picture.

        Args:
            turn: For a system in space, degrees about the y axis and then about the x axis.

        Returns:
            The system that is drawn for this one, and the affine map (2, D + 1) from its
            coordinates to the frame.
        """


def with_maps(system: object, subject: str, plane: bool = True) -> Iterated:
    """Require a system that iterates maps.

    Args:
        system: What the user gave.
        subject: What needs the maps. The error message begins with it.
        plane: Whether the system must also be two-dimensional.

    Returns:
        The same system.

    Raises:
        InputError: If it is of another kind or dimension.
    """
    if not isinstance(system, Iterated) or (plane and system.dimension != 2):
        where = " in the plane" if plane else ""
        raise InputError(f"{subject} needs a system of maps{where}.")
    return system
