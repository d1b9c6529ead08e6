"""Trees: a trunk together with copies of the whole, which is an IFS with condensation."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from fractal_lab.compiled import draw_seed, kernel, scramble
from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.systems.affine import (
    IFS,
    add_deviations,
    checked_maps,
    numbers,
    similarity_dimension,
    stored_deviations,
)
from fractal_lab.systems.map_table import table_of_maps
from fractal_lab.systems.orbit import choice_table, outermost, pick
from fractal_lab.systems.system import Fields, Iterated, Table
from fractal_lab.systems.tables import columns_of, matrix_text, rows_of, stored_maps
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.turns import rotations
from fractal_lab.systems.window import TURN, Condensation, Window, fitting_view

MAX_DEPTH = 1000
MAX_CORNERS = 20_000
MAX_SCALE = 0.99
_EVENING = 2 ** (np.arange(-16, 17)[:, None] / 8)
"""The factors on y under which the maps may shrink."""
_POOL = 4096
"""The points of the trunk from which a sample of the tree begins."""
_SAMPLED_DEPTH = 12
"""The generations that a sample of an endless tree has."""


class Tree(Iterated):
    """A tree in the plane: T = trunk + f1(T) + ... + fn(T), for affine maps that shrink.

    Its `len` is the number of maps.

    Args:
        matrices: The linear part of each map, of shape (N, 2, 2).
        offsets: The translation of each map, of shape (N, 2).
        trunk: Polygons, each of shape (corners, 2). One of two corners is a line.
        depth: The generations of copies after the trunk, or None for no end.
        pen: The width of the trunk's lines. No line is drawn thinner than a pixel.
        taper: A copy of scale s has lines s ** taper times as wide. With 0 all are equally wide.
        name: What the tree is called.
        framed: Whether the coordinates are those of a picture, so that drawing never moves them.
        texture: The colours of the photograph that it came from.

    Raises:
        InputError: If a map does not shrink, or the trunk is no list of polygons.

    Examples:
        >>> left, right = [[0.5, -0.5], [0.5, 0.5]], [[0.5, 0.5], [-0.5, 0.5]]
        >>> fl.Tree([left, right], [(0, 1), (0, 1)], trunk=[[(0, 0), (0, 1)]], depth=8)
        Tree(2 maps on a trunk, to depth 8)
    """

    kind = "tree"
    needs = '"maps", "trunk" and "depth"'
    settings = ("depth",)
    has_generations = True
    deviations: np.ndarray | None = None
    """(N, 2, 3), for a fitted code: the standard deviation of each number of `maps`."""

    def __init__(
        self,
        matrices: ArrayLike,
        offsets: ArrayLike,
        trunk: Sequence[ArrayLike],
        depth: int | None = None,
        *,
        pen: float = 0.0,
        taper: float = 1.0,
        name: str = "",
        framed: bool = False,
        texture: Texture | None = None,
    ) -> None:
        self.matrices, self.offsets, self.probabilities = checked_maps(matrices, offsets, None)
        if self.offsets.shape[1] != 2:
            raise InputError("A tree lies in the plane, so each offset needs two numbers.")
        scales = evened_scales(self.matrices)
        if scales.max() > MAX_SCALE:
            raise InputError(
                f"Each copy of a tree must be smaller than the whole, but map "
                f"{scales.argmax() + 1} has the scale {scales.max():.3g}. Keep it to {MAX_SCALE}."
            )
        if depth is not None:
            check_whole("depth", depth, 0, MAX_DEPTH)
        check_number("pen", pen, 0, 1e30)
        check_number("taper", taper, 0, 1)
        self.trunk = _checked_trunk(trunk)
        self.depth = None if depth is None else int(depth)
        self.pen = float(pen)
        self.taper = float(taper)
        self.name = name
        self.framed = framed
        self.texture = texture

    def __repr__(self) -> str:
        return f"Tree({self.summary()})"

    @property
    def maps(self) -> np.ndarray:
        """Each matrix with its offset as a last column, of shape (N, 2, 3)."""
        return np.dstack([self.matrices, self.offsets])

    @cached_property
    def crown(self) -> IFS:
        """The maps alone, whose attractor is the tips of the endless tree."""
        return IFS(self.matrices, self.offsets, framed=self.framed)

    @property
    @override
    def own_color(self) -> str:
        return "photo" if self.texture else "coverage"

    @property
    @override
    def endless(self) -> Self:
        return self.drawable.changed(depth=None)

    @override
    def changed(self, **settings: Any) -> Self:
        """Return a copy with other arguments. A `depth` of infinity is one without end."""
        if settings.get("depth") == math.inf:
            settings["depth"] = None
        kept = ("matrices", "offsets", "trunk", "depth", "pen", "taper", "name", "framed")
        return type(self)(**{key: getattr(self, key) for key in (*kept, "texture")} | settings)

    def moved(self, scale: float, shift: np.ndarray) -> Self:
        """Return the tree in a picture's frame, `scale` times as large and plus a `shift` (2,)."""
        return self.changed(
            offsets=scale * self.offsets + shift - self.matrices @ shift,
            trunk=[scale * polygon + shift for polygon in self.trunk],
            pen=scale * self.pen,
            texture=self.texture and self.texture.moved(scale, shift),
            framed=True,
        )

    @cached_property
    def drawable(self) -> Self:
        """The tree in the frame of a picture. It has the same place there at every depth."""
        if self.framed:
            return self
        view = fitting_view(self.outline)
        return self.moved(view[0, 0], view[:, 2])

    @cached_property
    def outline(self) -> np.ndarray:
        """The outermost point of the endless tree in each of 64 directions, of shape (64, 2)."""
        rim = outermost(np.concatenate(self.trunk))
        for _ in range(MAX_DEPTH):
            images = rim @ self.matrices.transpose(0, 2, 1) + self.offsets[:, None]
            before = rim
            rim = outermost(np.concatenate([rim, *images]))
            if np.abs(rim - before).max() <= 1e-5 * np.ptp(rim, axis=0).max():
                break
        return rim

    @property
    def condensation(self) -> Condensation:
        """The tree as it is drawn, in its own coordinates."""
        centre = (self.outline.min(axis=0) + self.outline.max(axis=0)) / 2
        radius = 1.01 * np.linalg.norm(self.outline - centre, axis=1).max()
        return Condensation(
            self.maps, self.trunk, self.depth, self.pen, self.taper, centre, radius, self.texture
        )

    @override
    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        return points @ self.matrices[index].T + self.offsets[index]

    @override
    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        return self.drawable, np.eye(2, 3)

    @override
    def draw(self, window: Window) -> np.ndarray:
        return window.trunks(self.drawable.condensation)

    @override
    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points (count, 2) drawn from `rng`, equally many of each generation."""
        check_whole("count", count, 1)
        return self.jittered_orbit(0, 1.0, self.probabilities, count, draw_seed(rng)).T

    @override
    def detailed_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return (self.crown if self.depth is None else self).points(count, rng)

    @override
    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.detailed_points(count, rng).T

    def jittered_orbit(
        self, index: int, factor: float, probabilities: np.ndarray, count: int, seed: np.uint32
    ) -> np.ndarray:
        """Sample the tree for a training image, as `PlaneSystem.jittered_orbit` describes."""
        maps = self.maps
        maps[index, :, :2] *= factor  # it stays where it grows from the trunk
        depth = _SAMPLED_DEPTH if self.depth is None else self.depth
        return _climbed(maps, choice_table(probabilities), self._pool, depth, count, seed)

    @cached_property
    def _pool(self) -> np.ndarray:
        """Points (P, 2) that are spread evenly over the trunk."""
        rng = np.random.default_rng(0)
        width = max(self.pen, 0.01 * np.ptp(np.concatenate(self.trunk), axis=0).max())
        areas = np.array([_area(polygon, width) for polygon in self.trunk]) + 1e-300
        counts = rng.multinomial(_POOL, areas / areas.sum())
        parts = zip(self.trunk, counts, strict=True)
        return np.concatenate([_within(each, self.pen, count, rng) for each, count in parts])

    @override
    def fields(self) -> Fields:
        fields: Fields = {"depth": self.depth, "trunk": [each.tolist() for each in self.trunk]}
        if self.pen:
            fields |= {"pen": self.pen, "taper": self.taper}
        if self.framed:
            fields["framed"] = True
        fields["maps"] = rows_of(matrix=self.matrices, offset=self.offsets)
        add_deviations(fields["maps"], self.deviations)
        if self.texture:
            fields["texture"] = self.texture.fields()
        return fields

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        entries, _ = stored_maps(fields)
        matrices, offsets = columns_of(entries, "matrix", "offset")
        stored = fields.get("texture")
        tree = cls(
            matrices,
            offsets,
            fields["trunk"],
            fields.get("depth"),
            pen=fields.get("pen", 0.0),
            taper=fields.get("taper", 1.0),
            name=fields["name"],
            framed=fields.get("framed") is True,
            texture=None if stored is None else Texture.from_fields(stored),
        )
        tree.deviations = stored_deviations(entries, tree.maps.shape)
        return tree

    @override
    def summary(self) -> str:
        extent = "without end" if self.depth is None else f"to depth {self.depth}"
        return f"{len(self)} maps on a trunk, {extent}"

    @override
    def measures(self) -> Fields:
        return {
            "maps": len(self),
            "depth": self.depth,
            "trunk_corners": sum(map(len, self.trunk)),
            "similarity_dimension": similarity_dimension(self.crown),
        }

    @override
    def table(self) -> Table:
        rows, rule = table_of_maps(self.maps, self.probabilities, self.deviations)
        return Table([{key: row[key] for key in row if key != "p"} for row in rows], rule)

    @override
    def painter(self, turn: Sequence[float]) -> Fields:
        tree = self.drawable
        return {
            "painter": "tree",
            "maps": tree.maps.reshape(len(self), -1),
            "trunk": tree.trunk,
            "depth": tree.depth,
            "pen": tree.pen,
            "taper": tree.taper,
            "corners": tree.outline,
            "placement": (1.0, 0.0, 0.0),
            "code": tree.stored(),
            "texts": [matrix_text(one) for one in tree.maps],
            "texture": tree.texture and tree.texture.fields(),
        }


def evened_scales(matrices: np.ndarray) -> np.ndarray:
    """Return the most (N,) by which `matrices` (N, 2, 2) stretch, if y is scaled to suit them.

    On a plot whose axes differ, a copy that is smaller than the whole may be the longer one way.
    """
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    b = b / _EVENING
    c = c * _EVENING
    scales = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2
    return scales[scales.max(axis=1).argmin()]


def sample_tree(count: int, rng: np.random.Generator) -> Tree:
    """Sample a tree of `count` maps from `rng`. Two grow from its top, and others lower down."""
    squares = rng.dirichlet(np.full(count, 6.0)) * rng.uniform(0.75, 1.1)
    scales = np.sqrt(np.sort(squares)[::-1]).clip(max=0.9)
    sides = rng.choice([-1, 1]) * (-1) ** np.arange(count)
    angles = sides * np.radians(rng.uniform(5, 80, count))
    matrices = scales[:, None, None] * rotations(angles)
    matrices[rng.random(count) < 0.2, :, 0] *= -1
    heights = np.r_[1, 1, rng.uniform(0.3, 1, count - 2)]
    foot = 0.02 * 20 ** rng.random()
    top = foot * rng.uniform(0.6, 1)
    trunk = [(-foot, 0), (foot, 0), (top, 1), (-top, 1)]
    depth = int(rng.integers(5, _SAMPLED_DEPTH))
    return Tree(matrices, np.outer(heights, [0, 1]), [trunk], depth)


def _checked_trunk(trunk: Sequence[ArrayLike]) -> list[np.ndarray]:
    is_list = isinstance(trunk, Sequence | np.ndarray) and len(trunk) > 0
    polygons = [numbers("corners of the trunk", each) for each in trunk] if is_list else []
    if not polygons or any(each.shape[1:] != (2,) or len(each) < 2 for each in polygons):
        raise InputError(
            'The "trunk" must be a list of polygons, each of two corners or more, such as '
            "[[[0,0],[0,1]]] for one line."
        )
    corners = np.concatenate(polygons)
    if len(corners) > MAX_CORNERS:
        raise InputError(f"The trunk has {len(corners):,} corners; the limit is {MAX_CORNERS:,}.")
    if not np.ptp(corners, axis=0).any():
        raise InputError("The trunk is a single point. Give its corners different places.")
    return polygons


def _area(polygon: np.ndarray, width: float) -> float:
    """Return the area of a `polygon`, or that of a line of this `width`."""
    if len(polygon) == 2:
        return width * math.dist(*polygon)
    x, y = polygon.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def _within(polygon: np.ndarray, pen: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` points (count, 2) on a line of the width `pen`, or inside a `polygon`."""
    if len(polygon) == 2:
        step = polygon[1] - polygon[0]
        across = pen * step[::-1] * [-1, 1] / (np.linalg.norm(step) or 1)
        along, aside = rng.random((2, count, 1))
        return polygon[0] + along * step + (aside - 0.5) * across
    from skimage.measure import points_in_poly  # slow to import

    tried = rng.uniform(polygon.min(axis=0), polygon.max(axis=0), (4 * count, 2))
    inside = tried[points_in_poly(tried, polygon)]
    return np.resize(inside if len(inside) else polygon, (count, 2))


@kernel
def _climbed(
    maps: np.ndarray, table: np.ndarray, pool: np.ndarray, depth: int, count: int, seed: np.uint32
) -> np.ndarray:
    """Return points (2, count): one of the `pool`, its images under `depth` maps, and so again."""
    points = np.empty((2, count))
    x = y = 0.0
    for i in range(count):
        if i % (depth + 1):
            k = pick(table, seed + i)
            next_x = maps[k, 0, 0] * x + maps[k, 0, 1] * y + maps[k, 0, 2]
            y = maps[k, 1, 0] * x + maps[k, 1, 1] * y + maps[k, 1, 2]
            x = next_x
        else:
            x, y = pool[scramble(np.uint32(seed + i)) % len(pool)]
        points[0, i] = x
        points[1, i] = y
    return points
