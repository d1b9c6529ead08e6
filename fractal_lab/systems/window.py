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
    """`view` as plain numbers. One that is no invertible map is refused."""
    if view is None:
        return None
    with suppress(TypeError, ValueError):
        numbers = np.array(view, float)
        if numbers.shape == (2, 3) and np.abs(numbers).max() < 1e100 and det(numbers[:, :2]):
            return tuple(map(tuple, numbers.tolist()))
    raise InputError("view must be an invertible map, such as [[1,0,0],[0,1,0]].")


def fitting_view(points: np.ndarray, side: float = FITTED_SIDE) -> np.ndarray:
    """The map (2, 3) that centres `points` (P, 2), and makes their longer side `side` long."""
    low, high = points.min(axis=0), points.max(axis=0)
    extent = (high - low).max()
    scale = side / extent if extent > 1e-9 * np.abs(points).max() else 1.0
    return np.column_stack([scale * np.eye(2), -scale * (low + high) / 2])


class SelfAffine(NamedTuple):
    """A set that is made of affine copies of itself, which can be drawn at any zoom."""

    maps: np.ndarray  # (N, D, D + 1)
    probabilities: np.ndarray  # (N,)
    corners: np.ndarray  # (M, D), whose hull holds the set
    placement: np.ndarray  # (2, D + 1), into the frame
    orbit: Callable[[int, np.random.Generator], np.ndarray]  # float32 (D, count) of its points
    texture: Texture | None = None


class Window(Protocol):
    """A square of `size` pixels that spans `center` plus or minus 1 / `zoom` in the frame.

    Each way of drawing returns the finished picture.

    Attributes:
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
        """The x (size,) of each column's centre and the y (size,) of each row's, from the top."""

    def lines(self, segments: np.ndarray, framed: bool = False) -> np.ndarray:
        """Draw `segments` (K, 2, 2), each a start and an end. Unless `framed`, they are fitted."""

    def points(
        self, sample: Sampler, placement: np.ndarray | None = None, maps: int = 1
    ) -> np.ndarray:
        """Draw points of so many `maps`. `placement` (2, 3) scales and shifts them to the frame."""

    def copies(self, attractor: SelfAffine) -> np.ndarray:
        """Draw only those copies of the `attractor` that reach the window."""
