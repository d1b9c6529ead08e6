"""Zooming in: a point worth closing in on, and the frames on the way to it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fractal_lab.errors import check_point, check_whole
from fractal_lab.render.views import check_view, draw
from fractal_lab.systems.system import System, with_maps

MAX_PIXELS = 500_000_000
"""Of all frames."""


def zoom_frames(
    system: System, frames: int, size: int, zoom: float, center: Sequence[float], **options: Any
) -> Iterator[np.ndarray]:
    """Uint8 views that close in on `center` at a steady rate, from the whole picture to `zoom`."""
    check_view(size, zoom, center)
    for each, at in zoom_path(frames, size**2, zoom, center):
        yield np.round(255 * draw(system, size, each, at, **options)).astype(np.uint8)


def zoom_path(
    frames: int, pixels: int, zoom: float, center: Sequence[float]
) -> Iterator[tuple[float, list[float]]]:
    """The zoom and the centre of each frame, of so many `pixels`."""
    check_whole("frames", frames, 2, min(10_000, max(2, MAX_PIXELS // pixels)))
    for done in np.linspace(0, 1, frames).tolist():
        # The target glides to the middle of the frame, however deep the zoom.
        yield zoom**done, np.multiply(center, 1 - (1 - done) ** 2 / zoom**done).tolist()


def nearest_point(system: System, center: Sequence[float], turn: Sequence[float]) -> list[float]:
    """A point of the attractor near `center`. There is detail around it at any zoom."""
    check_point("center", center, 1000)
    check_point("turn", turn, 360)
    system, view = with_maps(system, "snap", plane=False).placed(turn)
    points = system.points(200_000, np.random.default_rng(0)) @ view[:, :-1].T + view[:, -1]
    return points[np.square(points - list(center)).sum(axis=1).argmin()].tolist()
