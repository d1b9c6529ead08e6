"""`draw`: a view of any kind of system."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.render.coverage import POINTS_PER_PIXEL, attractor
from fractal_lab.render.escape import escape_times
from fractal_lab.render.lines import turtle_lines
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem
from fractal_lab.systems.system import System

MAX_SIZE = 8192
MAX_ZOOM = 1e12
"""Beyond this, float64 no longer places a point to within a pixel."""


def draw(
    system: System,
    size: int = 1024,
    zoom: float = 1.0,
    center: Sequence[float] = (0.0, 0.0),
    *,
    points: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """A view as float32 (size, size) in [0, 1], row 0 at the top.

    The whole picture spans [-1, 1] with y up, and a system that does not fit is fitted to it. The
    values are coverage, or for a Julia set the share of the iterations before escape.

    Args:
        system: A plane IFS, a Julia set or an L-system.
        size: Pixels a side.
        zoom: The view spans `center` plus or minus 1 / zoom.
        center: (x, y) in the whole picture.
        points: How many of an IFS's land in the view; by default about 48 a pixel.
        seed: The same seed gives the same picture.
    """
    check_whole("size", size, 1, MAX_SIZE)
    check_number("zoom", zoom, 0.001, MAX_ZOOM)
    check_whole("seed", seed, 0)
    if points is None:
        points = round(POINTS_PER_PIXEL * size**2)
    check_whole("points", points, 1, 10**11)
    if isinstance(center, str) or not np.iterable(center) or len(center) != 2:
        raise InputError(f"center must be two numbers such as [0.1,0.2], not {center!r}.")
    for coordinate in center:
        check_number("Each coordinate of center", coordinate, -1000, 1000)
    if isinstance(system, IFS):
        return attractor(system, size, zoom, center, points, np.random.default_rng(seed))
    if isinstance(system, Julia):
        return escape_times(system, size, zoom, center)
    if isinstance(system, LSystem):
        return turtle_lines(system, size, zoom, center)
    raise InputError(f"draw needs a system, not {type(system).__name__}; see fractal_lab.load.")
