"""Affine maps with a branch on each side of a boundary: section 4.2 of Graham's thesis."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_number, check_point
from fractal_lab.systems.affine import IFS, checked_maps, numbers, plane_ifs
from fractal_lab.systems.orbit import orbit
from fractal_lab.systems.program import BOUNDARIES, PlaneSystem, Program, lie_inside
from fractal_lab.systems.system import Fields
from fractal_lab.systems.tables import columns_of, matrix_text, rows_of, stored_maps

_SAMPLE = 8192
_ESCAPED = 1e9


@dataclass(frozen=True)
class Boundary:
    """The region of the plane in which the inside branch of a `PiecewiseIFS` acts.

    Attributes:
        shape: Inside a `line` is x < 0. Inside a `quadrant` is x >= 0 and y >= 0. Inside a
            `diamond` is |x| + |y| < radius, and inside a `circle` a distance below the radius.
        radius: The size of a diamond or a circle.
        angle: The degrees by which the region is turned counter-clockwise.
        center: The (x, y) to which its origin is then moved.

    Examples:
        >>> fl.Boundary("circle", radius=0.5).holds(np.array([(0, 0), (1, 0)])).tolist()
        [True, False]
    """

    shape: str = "circle"
    radius: float = 1.0
    angle: float = 0.0
    center: Sequence[float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_choice("The boundary", self.shape, BOUNDARIES)
        check_number("The boundary's radius", self.radius, 0, 1e30)
        check_number("The boundary's angle", self.angle, -360, 360)
        check_point("The boundary's center", self.center, 1e30)
        object.__setattr__(self, "center", tuple(map(float, self.center)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return booleans (P,) that say which of `points` (P, 2) lie inside."""
        return lie_inside(self.row, np.ascontiguousarray(points, float))

    @property
    def row(self) -> np.ndarray:
        """The boundary as the six numbers that a `Program` holds."""
        turn = np.radians(self.angle)
        cos, sin = np.round([np.cos(turn), np.sin(turn)], 15)  # a right angle is exact
        return np.array([BOUNDARIES.index(self.shape), *self.center, cos, sin, self.radius], float)


class PiecewiseIFS(PlaneSystem):
    """N plane maps, each with one affine branch inside a boundary and another outside it.

    Such a map is no contraction across the boundary. Contractive branches keep every orbit bounded,
    but the attractor need not be unique.

    Args:
        inside: The branches for points inside, of shape (N, 2, 3): each matrix with its offset as
            a last column.
        outside: The branches for all other points, in the same form.
        boundary: The region that decides which branch acts on a point.
        probabilities: Shape (N,), in any scale. By default they are equal.
        name: What the system is called.

    Raises:
        InputError: If the arrays do not agree, or if the orbits grow without bound.

    Examples:
        >>> fl.PiecewiseIFS.splicing(fl.load("sierpinski"), fl.load("maple"))
        PiecewiseIFS(4 maps, split by a circle)
    """

    kind = "piecewise"
    needs = 'a "boundary" with a "shape", and maps with "inside" and "outside"'

    def __init__(
        self,
        inside: ArrayLike,
        outside: ArrayLike,
        boundary: Boundary,
        probabilities: ArrayLike | None = None,
        *,
        name: str = "",
    ) -> None:
        self.inside = numbers("inside maps", inside)
        self.outside = numbers("outside maps", outside)
        if self.inside.shape != self.outside.shape or self.inside.shape[1:] != (2, 3):
            raise InputError("Each piecewise map needs two branches, both in the plane.")
        if not isinstance(boundary, Boundary):
            raise InputError(f"The boundary must be a fractal_lab.Boundary, not {boundary!r}.")
        self.matrices, _, self.probabilities = checked_maps(
            self.inside[:, :, :2], self.inside[:, :, 2], probabilities, evenly=True
        )
        self.boundary = boundary
        self.name = name
        branches = np.concatenate([self.inside, self.outside])
        if np.linalg.norm(branches[:, :, :2], 2, axis=(1, 2)).max() >= 1:
            orbits, _ = self.play(1 << 16, np.uint32(0))
            if not np.abs(orbits).max() <= _ESCAPED * np.abs(branches).max():
                raise InputError(
                    "The system diverges: its orbits grow without bound. Scale the branches that "
                    "stretch below 1."
                )

    @classmethod
    def splicing(cls, inside: IFS, outside: IFS, boundary: Boundary | None = None) -> Self:
        """Join two affine systems, each placed as it is drawn, as the branches of one.

        Maps are paired in order, and the longer system's last maps act on both sides. A pair has
        the mean of its probabilities.

        Args:
            inside: The plane system that acts inside the boundary.
            outside: The plane system that acts outside it.
            boundary: By default the circle of radius 1/2.

        Returns:
            The joined system.

        Raises:
            InputError: If either attractor lies wholly on one side of the boundary.
        """
        parts = [plane_ifs(system, "spliced").drawable for system in (inside, outside)]
        longer = max(parts, key=len)
        boundary = boundary or Boundary(radius=0.5)
        stuck = stuck_branch([(part.maps, part.probabilities) for part in parts], boundary)
        if stuck:
            raise InputError(
                f"The attractor of the {stuck} system lies on one side of the boundary, so the "
                "branches do not reach each other. Choose a boundary that cuts both."
            )
        first, second = (np.concatenate([part.maps, longer.maps[len(part) :]]) for part in parts)
        probabilities = sum(
            np.r_[part.probabilities, longer.probabilities[len(part) :]] for part in parts
        )
        name = " and ".join(part.name for part in parts if part.name)
        return cls(first, second, boundary, probabilities, name=name)

    def __repr__(self) -> str:
        return f"PiecewiseIFS({len(self)} maps, split by a {self.boundary.shape})"

    @property
    def connected(self) -> bool:
        """Whether each branch's attractor lies on both sides: the thesis's check, on samples."""
        branches = [(maps, self.probabilities) for maps in (self.inside, self.outside)]
        return not stuck_branch(branches, self.boundary)

    @cached_property
    @override
    def program(self) -> Program:
        maps = np.concatenate([self.inside, self.outside])
        rows = np.hstack([maps[:, :, :2].reshape(-1, 4), np.ones((len(maps), 4)), maps[:, :, 2]])
        return Program(rows, np.zeros(4, int), self.boundary.row)

    @override
    def fields(self) -> Fields:
        sides = {
            side: np.array(rows_of(matrix=maps[:, :, :2], offset=maps[:, :, 2]))
            for side, maps in (("inside", self.inside), ("outside", self.outside))
        }
        maps = rows_of(**sides, probability=self.probabilities)
        return {"boundary": asdict(self.boundary), "maps": maps}

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        def branch(side: str) -> np.ndarray:
            matrices, offsets = columns_of([entry[side] for entry in entries], "matrix", "offset")
            return np.dstack([numbers("matrices", matrices), numbers("offsets", offsets)])

        entries, probabilities = stored_maps(fields)
        given = dict(fields["boundary"])
        place = {key: given[key] for key in ("radius", "angle", "center") if key in given}
        boundary = Boundary(str(given["shape"]).lower(), **place)
        return cls(
            branch("inside"), branch("outside"), boundary, probabilities, name=fields["name"]
        )

    @override
    def measures(self) -> Fields:
        return {"maps": len(self), "connected": self.connected}

    @override
    def legend(self) -> tuple[str, list[str]]:
        edge = self.boundary
        pairs = zip(self.inside, self.outside, strict=True)
        note = f"{edge.shape} at {edge.center}, radius {edge.radius:g}, turned {edge.angle:g}°"
        return note, [f"inside\n{matrix_text(a)}\noutside\n{matrix_text(b)}" for a, b in pairs]


def stuck_branch(branches: list[tuple[np.ndarray, np.ndarray]], boundary: Boundary) -> str | None:
    """Find a branch whose own attractor keeps to one side of a boundary.

    Args:
        branches: The maps (N, 2, 3) and probabilities (N,) of the inside, and then of the outside.
        boundary: What each attractor should cross.

    Returns:
        `inside` or `outside` for the first such branch, or None if both cross.
    """
    for name, (maps, probabilities) in zip(("inside", "outside"), branches, strict=True):
        sample = orbit(maps, probabilities, _SAMPLE, np.random.default_rng(0), 50, np.float64).T
        held = boundary.holds(sample)
        if held.all() or not held.any():
            return name
    return None
