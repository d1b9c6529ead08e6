"""The window into which a system draws itself, and the frame that places a whole picture.

The frame spans [-1, 1] on both axes, with y up.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.linalg import det

from fractal_lab.errors import InputError
from fractal_lab.systems.texture import Texture

FITTED_SIDE = 1.8
"""The longer side of a fractal that was fitted to the frame."""
TURN = (24.0, 11.0)
"""How a system in space is seen: degrees about the y axis, and then about the x axis.

From here no face of a cube, an octahedron or a tetrahedron is seen edge-on.
"""

Sampler = Callable[[int, np.uint32], tuple[np.ndarray, np.ndarray | None]]
"""From a count and a seed to points (2, count), and to the map (count,) that made each, or None."""

View = tuple[tuple[float, ...], ...]
"""An affine map of the plane as two rows of three numbers, the offset last."""


def checked_view(view: Any) -> View | None:
    """Return a `view` (2, 3) as plain numbers, or None for None. It must be an invertible map."""
    if view is None:
        return None
    with suppress(TypeError, ValueError):
        numbers = np.array(view, float)
        if numbers.shape == (2, 3) and np.abs(numbers).max() < 1e100 and det(numbers[:, :2]):
            return tuple(map(tuple, numbers.tolist()))
    raise InputError("view must be an invertible map, such as [[1,0,0],[0,1,0]].")


def fitting_view(points: np.ndarray, side: float = FITTED_SIDE) -> np.ndarray:
    """Return the map (2, 3) that centres `points` (P, 2) and makes their longer side `side`."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    extent = (high - low).max()
    scale = side / extent if extent > 1e-9 * np.abs(points).max() else 1.0
    return np.column_stack([scale * np.eye(2), -scale * (low + high) / 2])


class SelfAffine(NamedTuple):
    """A set that is made of affine copies of itself, which can be drawn at any zoom.

    Attributes:
        maps: Each matrix with its offset as a last column, of shape (N, D, D + 1).
        probabilities: Shape (N,), summing to 1.
        corners: Points (M, D) whose convex hull holds the set.
        placement: The affine map (2, D + 1) from the set's coordinates into the frame.
        orbit: Takes a count and a generator, and gives float32 points (D, count) of the set.
        texture: The colours of the photograph that it came from, if any.
    """

    maps: np.ndarray
    probabilities: np.ndarray
    corners: np.ndarray
    placement: np.ndarray
    orbit: Callable[[int, np.random.Generator], np.ndarray]
    texture: Texture | None = None


class Condensation(NamedTuple):
    """A trunk together with affine copies of the whole, which can be drawn at any zoom.

    `Tree` describes its `depth`, `pen` and `taper`.

    Attributes:
        maps: Each matrix with its offset as a last column, of shape (N, 2, 3).
        trunk: Polygons, each of shape (corners, 2). One of two corners is a line.
        centre: That (2,) of a disc which holds the endless tree.
        radius: That of the disc.
        texture: The colours of the photograph that it came from, if any.
    """

    maps: np.ndarray
    trunk: list[np.ndarray]
    depth: int | None
    pen: float
    taper: float
    centre: np.ndarray
    radius: float
    texture: Texture | None = None


class Window(Protocol):
    """The square of pixels that a system is asked to draw.

    Each way of drawing returns the finished picture: (size, size), or (size, size, 3) in colour.

    Attributes:
        size: The pixels along a side.
        zoom: The window spans `center` plus or minus 1 / zoom in the frame.
        center: The (x, y) of its middle, in the frame.
        turn: For a system in space, degrees about the y axis and then about the x axis.
        color: `coverage`, `density`, `map`, `depth` or `photo`, as for `draw`.
        whole: The centre and the zoom of the view of which this may be one tile. Colours that
            depend on the view go by these, so that tiles agree.
    """

    size: int
    zoom: float
    center: Sequence[float]
    turn: Sequence[float]
    color: str
    whole: tuple[Sequence[float], float]

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the x (size,) of each column's centre, and the y of each row's from the top."""

    def lines(self, segments: np.ndarray, framed: bool = False) -> np.ndarray:
        """Draw straight lines.

        Args:
            segments: The start and the end of each line, of shape (K, 2, 2).
            framed: Whether their coordinates are the frame's. Otherwise they are fitted to it.

        Returns:
            The picture.
        """

    def points(
        self, sample: Sampler, placement: np.ndarray | None = None, maps: int = 1
    ) -> np.ndarray:
        """Draw a cloud of points.

        Args:
            sample: Takes a count and a seed. It gives points (2, count), and the index (count,) of
                the map that made each, or None.
            placement: The map (2, 3) that scales and shifts the points into the frame, if needed.
            maps: The number of maps, for colouring by map.

        Returns:
            The picture.
        """

    def copies(self, attractor: SelfAffine) -> np.ndarray:
        """Return the picture of an `attractor`, from only its copies that reach the window."""

    def trunks(self, tree: Condensation) -> np.ndarray:
        """Return the picture of a `tree` in the frame, from the copies that reach the window."""
