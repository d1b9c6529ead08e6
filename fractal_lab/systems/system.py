"""The interface of every kind of fractal, and of those that iterate maps."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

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
    """A code's numbers for people to read."""

    rows: list[dict[str, str]]  # the first has every column
    rule: str = ""  # what the columns mean


class System(ABC):
    """A fractal. A kind that is a dataclass of plain values needs only `kind` and `draw`.

    Attributes:
        kind: Its name. Defining a class that has one lets `load` read its files.
        format: Its name in a code file, where that is another.
        needs: What a code file must hold, in words for an error.
        has_maps: Whether it can be coloured by map.
        settings: The fields that `changed` takes, and so the command line.
        texture: The colours of the photograph that it was made from, if any.
    """

    kind: ClassVar[str]
    format: ClassVar[str]
    needs: ClassVar[str] = "other fields"
    has_maps: ClassVar[bool] = False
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

    @abstractmethod
    def draw(self, window: Window) -> np.ndarray:
        """What a method of the `window` returns, or levels (size, size) from 0 to 1."""

    def fields(self) -> Fields:
        """What a code file stores of it, apart from its name."""
        return {k: v for k, v in dataclasses.asdict(self).items() if k != "name"}  # type: ignore[call-overload]

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        """The inverse of `fields`. The keys come in lower case, and `name` is among them."""
        names = (field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]
        return cls(**{name: fields[name.lower()] for name in names if name.lower() in fields})

    def measures(self) -> Fields:
        """What `describe` says of it, beside what it measures on a picture."""
        return {}

    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        """Booleans (S, S): the pixels of its own grey `picture` that belong to the fractal."""
        return picture > 0

    def painter(self, turn: Sequence[float]) -> Fields | None:
        """The name and the data of a painter in `viewer/painters.js`; None if it has none."""
        return None

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, dimension) points of the fractal, in its own coordinates."""
        raise InputError(f"A system of the kind {self.kind} is not drawn by points.")

    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(2, count) points of the fractal, where a code that `invert` found has them."""
        return self.points(count, rng).T

    def summary(self) -> str:
        """The code in a few words."""
        return self.kind

    def table(self) -> Table | None:
        """None for a kind that has no short table."""
        return None

    def changed(self, **settings: Any) -> Self:
        """The same with other values of its `settings`."""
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
    """N maps, each picked with its probability by the chaos game.

    Attributes:
        probabilities: (N,), summing to 1.
        matrices: (N, D, D): each map's linear part.
    """

    has_maps = True
    probabilities: np.ndarray
    matrices: np.ndarray

    def __len__(self) -> int:
        return len(self.probabilities)

    def summary(self) -> str:
        return f"{len(self)} maps"

    @abstractmethod
    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        """`points` (P, D) under the map with this `index`."""

    @abstractmethod
    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        """The system that is drawn for this one, and the map (2, D + 1) from it to the frame."""


def with_maps(system: object, subject: str, plane: bool = True) -> Iterated:
    """`system`, if it iterates maps, and in the `plane` if that is asked for."""
    if not isinstance(system, Iterated) or (plane and system.dimension != 2):
        raise InputError(f"{subject} needs a system of maps{' in the plane' * plane}.")
    return system
