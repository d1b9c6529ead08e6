"""The affine iterated function system."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.systems.map_table import table_of_maps
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent, orbit, outline, warm_up_steps
from fractal_lab.systems.system import Fields, Iterated, Table
from fractal_lab.systems.tables import columns_of, matrix_text, rows_of, stored_maps
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import FITTED_SIDE, TURN, SelfAffine, Window, fitting_view

MAX_MAPS = 4096
_UNMOVED = (1.0, 0.0, 0.0)
PROBABILITY_FLOOR = 0.01
"""Added to each |det|, so that a flat map such as the fern's stem is still drawn."""


def determinant_probabilities(matrices: np.ndarray, floor: float = PROBABILITY_FLOOR) -> np.ndarray:
    """Probabilities (N,) that spread points evenly: in proportion to |det| + 0.01."""
    weights = np.abs(np.linalg.det(matrices)) + floor
    return weights / weights.sum()


class IFS(Iterated):
    """N maps x' = matrix @ x + offset in D dimensions, each picked with its probability.

    The arrays are read-only. A system must contract on average; single maps may expand.

    Args:
        matrices: (N, D, D).
        offsets: (N, D).
        probabilities: (N,), in any scale. By default in proportion to |det| + 0.01.
        name: What the system is called.
        framed: The coordinates are those of a picture, so drawing must never move them.
        texture: The colours of the photograph that a plane system came from.
    """

    kind, format, needs = "affine", "ifs", '"maps"'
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
        self.name, self.framed, self.texture = name, framed, texture
        if texture and self.dimension != 2:
            raise InputError("Only a system in the plane can have a texture.")
        stretch = np.linalg.norm(self.matrices, 2, axis=(1, 2))
        self._rate = self.probabilities @ np.log(stretch + 1e-12)  # a bound, and mostly enough
        if self._rate > -0.1:
            self._rate = lyapunov_exponent(self.matrices, choice_table(self.probabilities))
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
    def dimension(self) -> int:
        return self.offsets.shape[1]

    @property
    def maps(self) -> np.ndarray:
        """(N, D, D + 1): each matrix with its offset as a last column."""
        return np.concatenate([self.matrices, self.offsets[:, :, None]], axis=2)

    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        return points @ self.matrices[index].T + self.offsets[index]

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, D) points of the attractor, by the chaos game."""
        check_whole("count", count, 1)
        return orbit(self.maps, self.probabilities, count, rng, self.warm_up, np.float64).T.copy()

    def orbit(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """As `points`, but float32 (D, count), which kernels take."""
        return orbit(self.maps, self.probabilities, count, rng, self.warm_up)

    def moved(self, scale: float, shift: ArrayLike, *, framed: bool = False) -> Self:
        """The system whose attractor is `scale` times this one's, plus `shift` (D,)."""
        vector = np.asarray(shift, float)
        offsets = scale * self.offsets + vector - self.matrices @ vector
        moved = type(self)(
            self.matrices, offsets, self.probabilities, name=self.name, framed=framed
        )
        moved.texture = self.texture and self.texture.moved(scale, vector)
        return moved

    def fitted(self, side: float = FITTED_SIDE) -> Self:
        """The same plane attractor, centred on the origin, its longer side `side` long."""
        view = fitting_view(self.outline, side)
        return self.moved(view[0, 0], view[:, 2], framed=True)

    @cached_property
    def drawable(self) -> Self:
        """The system in the frame of a picture: as it is if it lies within [-1, 1], or fitted."""
        scale, *shift = self._into_frame
        return self if self._into_frame == _UNMOVED else self.moved(scale, shift, framed=True)

    @cached_property
    def _into_frame(self) -> tuple[float, ...]:
        if self.placement:
            return self.placement
        if self.side not in (None, FITTED_SIDE):  # by drawn points, as the splatting paper does
            view = fitting_view(self.points(1 << 21, np.random.default_rng(0)), self.side)
        elif self.framed or (not self.side and np.abs(self.outline).max() <= 1.02):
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
        """(64, 2): the outermost points of a plane attractor."""
        if self.dimension != 2:
            raise InputError(f"This needs a system in the plane; this is {self.dimension}-D.")
        few = self.points(256, np.random.default_rng(0))
        # Float32 would blur a small attractor far from the origin, as in a survey's coordinates.
        anchor = few[0] * (np.abs(few[0]).max() > 100 * np.ptp(few, axis=0).max())
        near = np.dstack([self.matrices, self.offsets + self.matrices @ anchor - anchor])
        return outline(near, self.probabilities, self.warm_up) + anchor

    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        return self._projected(turn)[:2]

    def draw(self, window: Window) -> np.ndarray:
        system, view, corners = self._projected(window.turn)
        return window.copies(
            SelfAffine(
                system.maps, system.probabilities, corners, view, system.orbit, system.texture
            )
        )

    def fields(self) -> Fields:
        maps = rows_of(matrix=self.matrices, offset=self.offsets, probability=self.probabilities)
        for entry, spread in zip(
            maps, () if self.deviations is None else self.deviations, strict=False
        ):
            entry["deviations"] = [[float(f"{x:.2g}") for x in row] for row in spread]
        fields: Fields = {"framed": True, "maps": maps} if self.framed else {"maps": maps}
        fields |= {"side": self.side} if self.side else {}
        fields |= {"placement": list(self.placement)} if self.placement else {}
        return fields | ({"texture": self.texture.fields()} if self.texture else {})

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        (entries, odds), framed = stored_maps(fields), fields.get("framed") is True
        matrices, offsets = columns_of(entries, "matrix", "offset")
        system = cls(matrices, offsets, odds, name=fields["name"], framed=framed)
        if all("deviations" in entry for entry in entries):
            spreads = numbers("deviations", [entry["deviations"] for entry in entries])
            system.deviations = spreads if spreads.shape == system.maps.shape else None
        if fields.get("side") is not None and system.dimension == 2 and not framed:
            check_number("side", fields["side"], 0.01, 100)
            system.side = fields["side"]
        if fields.get("placement") is not None and system.dimension == 2:
            placement = numbers("placement", fields["placement"])
            if placement.shape != (3,) or placement[0] <= 0:
                raise InputError('"placement" must be a positive scale and a shift: [0.5, 0, -1].')
            system.placement = tuple(placement.tolist())
        if fields.get("texture") is not None and system.dimension == 2:
            system.texture = Texture.from_fields(fields["texture"])
        return system

    def measures(self) -> Fields:
        return {
            "maps": len(self),
            "coordinates": self.dimension,
            "largest_stretch": float(np.linalg.norm(self.matrices, 2, axis=(1, 2)).max()),
            "similarity_dimension": similarity_dimension(self),
        }

    def table(self) -> Table:
        return table_of_maps(self.maps, self.probabilities, self.deviations)

    def painter(self, turn: Sequence[float]) -> Fields:
        system, view, corners = self._projected(turn)
        low, high, axes = corners.min(axis=0), corners.max(axis=0), min(self.dimension, 3)
        bits = np.array(list(product((0, 1), repeat=axes)))
        box = np.tile((low + high) / 2, (len(bits), 1))
        box[:, :axes] = np.where(bits, high[:axes], low[:axes])
        edges = np.argwhere(np.triu(np.abs(bits[:, None] - bits).sum(axis=2) == 1))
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
        """As `placed`, and corners (M, D) around that attractor. Space is seen from afar."""
        if (size := self.dimension) == 2:
            rim = self.drawable.outline[::2]
            # It is a polygon inside the true hull, and an unbounded attractor strays beyond.
            return self.drawable, np.eye(2, 3), rim + 0.05 * (rim - rim.mean(axis=0))
        sample = self.points(1 << 15, rng := np.random.default_rng(0))
        centre, reach = sample.mean(axis=0), np.ptp(sample, axis=0).max() or 1.0
        system, sample = self.moved(1 / reach, -centre / reach), (sample - centre) / reach
        (cos, upright), (sin, tilt) = np.cos(np.radians(turn)), np.sin(np.radians(turn))
        rows = [[cos, 0, sin], [tilt * sin, upright, -tilt * cos]] if size > 1 else [[1], [0]]
        camera = np.pad(rows, ((0, 0), (0, max(size - 3, 0))))[:, :size]
        heights = sample @ np.concatenate([camera, np.eye(size), rng.normal(size=(24, size))]).T
        corners = sample[np.unique(np.r_[heights.argmin(axis=0), heights.argmax(axis=0)])]
        fit = fitting_view(sample @ camera.T)
        return system, np.column_stack([fit[:, :2] @ camera, fit[:, 2]]), 1.2 * corners


def similarity_dimension(system: IFS) -> float | None:
    """The d at which the scales to the power d sum to 1; None unless all maps are similitudes.

    It is the attractor's dimension if the copies do not overlap, and an upper bound if they do. A
    map counts as a similitude if it stretches all directions within 1% of each other.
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
    """`system`, if it is affine and plane."""
    if not isinstance(system, IFS) or system.dimension != 2:
        raise InputError(f"Only an affine system in the plane can be {verb}.")
    return system


def checked_maps(
    matrices: ArrayLike, offsets: ArrayLike, probabilities: ArrayLike | None, evenly: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three as read-only arrays that agree. Missing probabilities follow |det|, or `evenly`."""
    linear, shifts = numbers("matrices", matrices), numbers("offsets", offsets)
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
    total = weights.sum() if abs(weights.sum() - 1) > 1e-12 else 1.0
    return linear, shifts, numbers("probabilities", weights / total)


def numbers(name: str, values: ArrayLike) -> np.ndarray:
    """`values` as a read-only array of finite floats."""
    try:
        array = np.asarray(values, np.float64).copy()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {name} must be numbers, in rows of equal length.") from None
    if not (np.abs(array) < 1e30).all():
        raise InputError(f"The {name} must be finite numbers below 1e30.")
    array.flags.writeable = False
    return array
