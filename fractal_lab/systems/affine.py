"""The affine iterated function system."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.systems.map_table import table_of_maps
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent, orbit, outline, warm_up_steps
from fractal_lab.systems.system import Fields, Iterated, Table
from fractal_lab.systems.tables import columns_of, matrix_text, rows_of, stored_maps
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import FITTED_SIDE, TURN, SelfAffine, Window, fitting_view

MAX_MAPS = 4096
_UNMOVED = (1.0, 0.0, 0.0)
"""The scale and the shift of a system that already lies in the frame."""
_FRAME_REACH = 1.02
"""An attractor whose coordinates stay below this counts as lying in the frame."""
PROBABILITY_FLOOR = 0.01
"""Added to each |det|, so that a flat map such as the fern's stem is still drawn."""


def determinant_probabilities(matrices: np.ndarray, floor: float = PROBABILITY_FLOOR) -> np.ndarray:
    """Choose the probabilities that spread points evenly over an attractor.

    Args:
        matrices: The linear part of each map, of shape (N, D, D).
        floor: Added to each |det|, so that a flat map is still drawn.

    Returns:
        Probabilities (N,) in proportion to |det| + `floor`.
    """
    weights = np.abs(np.linalg.det(matrices)) + floor
    return weights / weights.sum()


class IFS(Iterated):
    """An affine iterated function system: N maps x' = matrix @ x + offset in D dimensions.

    The chaos game picks each map with its probability. The system must contract on average, but
    single maps may expand. Its arrays are read-only, and its `len` is the number of maps.

    Args:
        matrices: The linear part of each map, of shape (N, D, D).
        offsets: The translation of each map, of shape (N, D).
        probabilities: Shape (N,), in any scale. By default in proportion to |det| + 0.01.
        name: What the system is called.
        framed: Whether the coordinates are those of a picture, so that drawing never moves them.
        texture: The colours of the photograph that a plane system came from.

    Raises:
        InputError: If the arrays do not agree or are not finite, or if the system diverges.

    Examples:
        >>> half = [[0.5, 0], [0, 0.5]]
        >>> triangle = fl.IFS([half, half, half], [(0, 0), (0.5, 0), (0.25, 0.5)])
        >>> triangle.points(1000, np.random.default_rng(0)).shape
        (1000, 2)
    """

    kind = "affine"
    format = "ifs"
    needs = '"maps"'
    side: float | None = None
    """Set for another program's code: it is always centred and scaled to this for drawing."""
    placement: tuple[float, ...] | None = None
    """Set for an edited code: the scale, and the shift in x and y, that take it to the frame."""
    deviations: np.ndarray | None = None
    """(N, D, D + 1), for a fitted code: the standard deviation of each number of `maps`."""

    def __init__(
        self,
        matrices: ArrayLike,
        offsets: ArrayLike,
        probabilities: ArrayLike | None = None,
        *,
        name: str = "",
        framed: bool = False,
        texture: Texture | None = None,
    ) -> None:
        self.matrices, self.offsets, self.probabilities = checked_maps(
            matrices, offsets, probabilities
        )
        self.name = name
        self.framed = framed
        self.texture = texture
        if texture and self.dimension != 2:
            raise InputError("Only a system in the plane can have a texture.")
        stretch = np.linalg.norm(self.matrices, 2, axis=(1, 2))
        self._rate = self.probabilities @ np.log(stretch + 1e-12)  # a bound, and mostly enough
        if self._rate > -0.1:
            estimate = lyapunov_exponent(self.matrices, choice_table(self.probabilities))
            self._rate = estimate if estimate < -1e-4 else min(self._rate, estimate)
        if not self._rate < -1e-4:
            raise InputError(
                "The system diverges: its maps do not shrink distances on average, so it has no "
                f"attractor. Map {stretch.argmax() + 1} stretches most, by {stretch.max():.3g}; "
                "scale it below 1."
            )

    def __repr__(self) -> str:
        title = f"{self.name!r}, " if self.name else ""
        return f"IFS({title}{len(self)} maps in {self.dimension} dimensions)"

    @property
    @override
    def dimension(self) -> int:
        return self.offsets.shape[1]

    @property
    def maps(self) -> np.ndarray:
        """Each matrix with its offset as a last column, of shape (N, D, D + 1)."""
        return np.concatenate([self.matrices, self.offsets[:, :, None]], axis=2)

    @override
    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        return points @ self.matrices[index].T + self.offsets[index]

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points (count, D) of the attractor, by a chaos game drawn from `rng`."""
        check_whole("count", count, 1)
        return orbit(self.maps, self.probabilities, count, rng, self.warm_up, np.float64).T.copy()

    def orbit(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points drawn from `rng` as kernels take them: float32 (D, count)."""
        return orbit(self.maps, self.probabilities, count, rng, self.warm_up)

    def moved(self, scale: float, shift: ArrayLike, *, framed: bool = False) -> Self:
        """Scale the attractor about the origin, and then shift it.

        Args:
            scale: The factor by which the attractor grows.
            shift: The vector (D,) that is then added.
            framed: Whether the new coordinates are those of a picture.

        Returns:
            A system with the same matrices and probabilities, whose texture has moved with it.
        """
        vector = np.asarray(shift, float)
        offsets = scale * self.offsets + vector - self.matrices @ vector
        moved = type(self)(
            self.matrices, offsets, self.probabilities, name=self.name, framed=framed
        )
        moved.texture = self.texture and self.texture.moved(scale, vector)
        return moved

    def fitted(self, side: float = FITTED_SIDE) -> Self:
        """Return this plane system, centred on the origin and with a longer side `side` long."""
        view = fitting_view(self.outline, side)
        return self.moved(view[0, 0], view[:, 2], framed=True)

    @cached_property
    def drawable(self) -> Self:
        """The system in the frame of a picture: as it is if it lies within [-1, 1], or fitted."""
        scale, *shift = self._into_frame
        return self if self._into_frame == _UNMOVED else self.moved(scale, shift, framed=True)

    @cached_property
    def _into_frame(self) -> tuple[float, ...]:
        """The scale, and the shift in x and y, that take the attractor to the frame."""
        if self.placement:
            return self.placement
        if self.side not in (None, FITTED_SIDE):  # by drawn points, as the splatting paper does
            view = fitting_view(self.points(1 << 21, np.random.default_rng(0)), self.side)
        elif self.framed or (not self.side and np.abs(self.outline).max() <= _FRAME_REACH):
            return _UNMOVED
        else:
            view = fitting_view(self.outline)
        return (float(view[0, 0]), *view[:, 2].tolist())

    @cached_property
    def warm_up(self) -> int:
        """The steps after which the chaos game has forgotten its start."""
        return warm_up_steps(self._rate)

    @cached_property
    def outline(self) -> np.ndarray:
        """The outermost point of a plane attractor in each of 64 directions, of shape (64, 2)."""
        if self.dimension != 2:
            raise InputError(f"This needs a system in the plane; this is {self.dimension}-D.")
        few = self.points(256, np.random.default_rng(0))
        # Float32 would blur a small attractor far from the origin, as in a survey's coordinates.
        is_far = np.abs(few[0]).max() > 100 * np.ptp(few, axis=0).max()
        anchor = few[0] if is_far else np.zeros(2)
        near = np.dstack([self.matrices, self.offsets + self.matrices @ anchor - anchor])
        return outline(near, self.probabilities, self.warm_up) + anchor

    @override
    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        system, view, _ = self._projected(turn)
        return system, view

    @override
    def draw(self, window: Window) -> np.ndarray:
        system, view, corners = self._projected(window.turn)
        attractor = SelfAffine(
            system.maps, system.probabilities, corners, view, system.orbit, system.texture
        )
        return window.copies(attractor)

    @override
    def fields(self) -> Fields:
        maps = rows_of(matrix=self.matrices, offset=self.offsets, probability=self.probabilities)
        add_deviations(maps, self.deviations)
        fields: Fields = {"framed": True, "maps": maps} if self.framed else {"maps": maps}
        if self.side:
            fields["side"] = self.side
        if self.placement:
            fields["placement"] = list(self.placement)
        if self.texture:
            fields["texture"] = self.texture.fields()
        return fields

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        entries, probabilities = stored_maps(fields)
        matrices, offsets = columns_of(entries, "matrix", "offset")
        framed = fields.get("framed") is True
        system = cls(matrices, offsets, probabilities, name=fields["name"], framed=framed)
        system.deviations = stored_deviations(entries, system.maps.shape)
        if system.dimension != 2:
            return system
        side = fields.get("side")
        if side is not None and not framed:
            check_number("side", side, 0.01, 100)
            system.side = side
        if fields.get("placement") is not None:
            placement = numbers("placement", fields["placement"])
            if placement.shape != (3,) or placement[0] <= 0:
                raise InputError('"placement" must be a positive scale and a shift: [0.5, 0, -1].')
            system.placement = tuple(placement.tolist())
        if fields.get("texture") is not None:
            system.texture = Texture.from_fields(fields["texture"])
        return system

    @override
    def measures(self) -> Fields:
        return {
            "maps": len(self),
            "coordinates": self.dimension,
            "largest_stretch": float(np.linalg.norm(self.matrices, 2, axis=(1, 2)).max()),
            "similarity_dimension": similarity_dimension(self),
        }

    @override
    def table(self) -> Table:
        return table_of_maps(self.maps, self.probabilities, self.deviations)

    @override
    def painter(self, turn: Sequence[float]) -> Fields:
        system, view, corners = self._projected(turn)
        box, edges = _bounding_box(corners)
        images = (system.images(box, k) @ view[:, :-1].T + view[:, -1] for k in range(len(self)))
        return {
            "painter": "affine",
            "maps": system.maps.reshape(len(self), -1),
            "probabilities": self.probabilities,
            "corners": corners,
            "view": view.ravel(),
            "placement": self._into_frame if self.dimension == 2 else None,
            "warmUp": 2 * system.warm_up,
            "frames": [image[edges].round(6) for image in images],
            "texts": [matrix_text(one) for one in self.maps],
            "texture": system.texture and system.texture.fields(),
        }

    def _projected(self, turn: Sequence[float]) -> tuple[Self, np.ndarray, np.ndarray]:
        """Return what `placed` does, and corners (M, D) whose hull holds that attractor."""
        if self.dimension == 2:
            rim = self.drawable.outline[::2]
            # It is a polygon inside the true hull, and an unbounded attractor strays beyond.
            corners = rim + 0.05 * (rim - rim.mean(axis=0))
            return self.drawable, np.eye(2, 3), corners

        rng = np.random.default_rng(0)
        sample = self.points(1 << 15, rng)
        centre = sample.mean(axis=0)
        extent = np.ptp(sample, axis=0).max() or 1.0
        system = self.moved(1 / extent, -centre / extent)
        sample = (sample - centre) / extent

        camera = _camera(turn, self.dimension)
        fit = fitting_view(sample @ camera.T)
        view = np.column_stack([fit[:, :2] @ camera, fit[:, 2]])

        directions = [camera, np.eye(self.dimension), rng.normal(size=(24, self.dimension))]
        heights = sample @ np.concatenate(directions).T
        outermost = np.union1d(heights.argmin(axis=0), heights.argmax(axis=0))
        return system, view, 1.2 * sample[outermost]


def _camera(turn: Sequence[float], dimension: int) -> np.ndarray:
    """Return the projection (2, D) that shows the first three axes from afar, at this `turn`."""
    radians = np.radians(turn)
    cos_yaw, cos_pitch = np.cos(radians)
    sin_yaw, sin_pitch = np.sin(radians)
    rows = [[cos_yaw, 0, sin_yaw], [sin_pitch * sin_yaw, cos_pitch, -sin_pitch * cos_yaw]]
    if dimension == 1:
        rows = [[1], [0]]
    return np.pad(rows, ((0, 0), (0, max(dimension - 3, 0))))[:, :dimension]


def _bounding_box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices (V, D) of a box around `points` in up to 3 axes, and its edges (E, 2)."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    axes = min(len(low), 3)
    bits = np.array(list(product((0, 1), repeat=axes)))
    vertices = np.tile((low + high) / 2, (len(bits), 1))
    vertices[:, :axes] = np.where(bits, high[:axes], low[:axes])
    are_neighbours = np.abs(bits[:, None] - bits).sum(axis=2) == 1
    return vertices, np.argwhere(np.triu(are_neighbours))


def similarity_dimension(system: IFS) -> float | None:
    """Find the d at which the maps' scales to the power d sum to 1.

    It is the attractor's dimension if the copies do not overlap, and an upper bound if they do.

    Args:
        system: Its maps of probability 0 are left out.

    Returns:
        That d, or None unless every map is a contracting similitude. A map counts as a similitude
        if it stretches all directions within 1% of each other.
    """
    from scipy.optimize import brentq  # slow to import, and drawing never needs it

    values = np.linalg.svd(system.matrices[system.probabilities > 0], compute_uv=False)
    scales = values.mean(axis=1)
    if (values[:, -1] < 0.99 * values[:, 0]).any() or scales.max() > 1 - 1e-9:
        return None
    scales = scales[scales > 0]
    if len(scales) < 2:
        return 0.0
    bound = 1 - np.log(len(scales)) / np.log(scales.max())
    return float(brentq(lambda d: (scales**d).sum() - 1, 0, bound))


def plane_ifs(system: object, verb: str) -> IFS:
    """Require an affine system in the plane.

    Args:
        system: What the user gave.
        verb: What is to be done to it, such as "spliced". The error message ends with it.

    Returns:
        The same system.

    Raises:
        InputError: If it is of another kind or dimension.
    """
    if not isinstance(system, IFS) or system.dimension != 2:
        raise InputError(f"Only an affine system in the plane can be {verb}.")
    return system


def checked_maps(
    matrices: ArrayLike, offsets: ArrayLike, probabilities: ArrayLike | None, evenly: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check that the arrays of a system are finite and agree with each other.

    Args:
        matrices: Shape (N, D, D).
        offsets: Shape (N, D).
        probabilities: Shape (N,), in any scale, or None for the default.
        evenly: Whether the default is equal probabilities. Otherwise it follows |det|.

    Returns:
        The three as read-only float64 arrays, with the probabilities summing to 1.

    Raises:
        InputError: If they describe no system, or one of more than `MAX_MAPS` maps.
    """
    linear = numbers("matrices", matrices)
    shifts = numbers("offsets", offsets)
    shape = shifts.shape
    if len(shape) != 2 or 0 in shape or linear.shape != (*shape, shape[1]):
        raise InputError(
            "A system needs matrices of shape (N, D, D) and offsets of shape (N, D), "
            f"not {linear.shape} and {shape}."
        )
    if len(shifts) > MAX_MAPS:
        raise InputError(f"The system has {len(shifts):,} maps; the limit is {MAX_MAPS:,}.")
    if probabilities is None:
        probabilities = np.ones(len(shifts)) if evenly else determinant_probabilities(linear)
    weights = numbers("probabilities", probabilities)
    if weights.shape != shape[:1] or weights.min() < 0 or weights.max() == 0:
        raise InputError("Each map needs one probability: none negative, and not all zero.")
    # Dividing by a sum that is 1 but for rounding would change a stored code on each load.
    total = weights.sum()
    if abs(total - 1) > 1e-12:
        weights = numbers("probabilities", weights / total)
    return linear, shifts, weights


def numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Return `values` as a read-only array of finite floats, or refuse them by their `name`."""
    try:
        array = np.asarray(values, np.float64).copy()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {name} must be numbers, in rows of equal length.") from None
    if not (np.abs(array) < 1e30).all():
        raise InputError(f"The {name} must be finite numbers below 1e30.")
    array.flags.writeable = False
    return array


def add_deviations(entries: list[Fields], deviations: np.ndarray | None) -> None:
    """Give each of a code file's `entries` for its maps its own of any `deviations`."""
    for entry, own in zip(entries, () if deviations is None else deviations, strict=False):
        entry["deviations"] = [[float(f"{x:.2g}") for x in row] for row in own]


def stored_deviations(entries: list[Fields], shape: tuple[int, ...]) -> np.ndarray | None:
    """Return the deviations in a code file's `entries`, if all have them and in this `shape`."""
    if not all("deviations" in entry for entry in entries):
        return None
    deviations = numbers("deviations", [entry["deviations"] for entry in entries])
    return deviations if deviations.shape == shape else None
