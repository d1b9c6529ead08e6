"""Zooming in: a point worth closing in on, and the frames on the way to it."""

from collections.abc import Iterator, Sequence

import numpy as np

from fractal_lab.errors import check_point, check_whole
from fractal_lab.systems.system import System, with_maps

MAX_PIXELS = 500_000_000
"""The most pixels in all frames together."""


def zoom_path(
    frames: int, pixels: int, zoom: float, center: Sequence[float]
) -> Iterator[tuple[float, list[float]]]:
    """Plan an animation that closes in on a point at a steady rate, from the whole picture.

    Args:
        frames: The number of frames, from 2.
        pixels: The pixels in one frame, which limit that number.
        zoom: The zoom of the last frame.
        center: The (x, y) of the last frame's middle.

    Yields:
        The zoom and the centre of each frame.
    """
    check_whole("frames", frames, 2, min(10_000, max(2, MAX_PIXELS // pixels)))
    for done in np.linspace(0, 1, frames).tolist():
        # The target glides to the middle of the frame, however deep the zoom.
        frame_zoom = zoom**done
        glide = 1 - (1 - done) ** 2 / frame_zoom
        yield frame_zoom, np.multiply(center, glide).tolist()


def nearest_point(system: System, center: Sequence[float], turn: Sequence[float]) -> list[float]:
    """Find a point of an attractor to zoom in on. There is detail around it at any zoom.

    Args:
        system: A system of maps.
        center: The (x, y) in the frame that the point should be near.
        turn: For a system in space, degrees about the y axis and then about the x axis.

    Returns:
        The (x, y) in the frame of the nearest among 200,000 points of the attractor.
    """
    check_point("center", center, 1000)
    check_point("turn", turn, 360)
    system, view = with_maps(system, "snap", plane=False).placed(turn)
    points = system.detailed_points(200_000, np.random.default_rng(0))
    points = points @ view[:, :-1].T + view[:, -1]
    squared_distances = np.square(points - list(center)).sum(axis=1)
    return points[squared_distances.argmin()].tolist()
