"""The chaos game on a polygon: each step goes the same share of the way to a random corner.

Where its copies overlap, the shape is nearly solid and no cover can make them out. But the corners
are those of its convex hull, which leaves only the share to be found.
"""

import numpy as np
from scipy.spatial import ConvexHull

from fractal_lab.inverse.drawing.canvas import Canvas

_SCALES = np.arange(25, 60, 1.5) / 100
_MOST_CORNERS = 12
_LEAST_CORNER = 0.01
"""The share of the hull's area that a corner adds to it."""
_IRREGULAR = 0.06
"""The share of a polygon's size by which its corners may miss their places."""


def polygon_games(canvas: Canvas) -> list[np.ndarray]:
    """Return the maps (N, 2, 3) of the games on a `canvas`'s hull, if that is a regular polygon.

    The centre and the middles of the sides may be targets too.
    """
    corners = _corners(canvas.points.T)
    if not 3 <= len(corners) <= _MOST_CORNERS or not _is_regular(corners):
        return []
    centre = corners.mean(axis=0)
    middles = (corners + np.roll(corners, 1, axis=0)) / 2
    games = []
    for others in ([], [centre], [middles]):
        targets = np.vstack([corners, *others])[:, :, None]
        identities = np.tile(np.eye(2), (len(targets), 1, 1))
        games += [np.dstack([scale * identities, (1 - scale) * targets]) for scale in _SCALES]
    return games


def _is_regular(corners: np.ndarray) -> bool:
    """Return whether `corners` (N, 2) are those of a regular polygon, stretched in any way."""
    waves = np.abs(np.fft.fft(corners @ [1, 1j]))[1:]
    return bool(np.linalg.norm(waves[1:-1]) < _IRREGULAR * waves[0])


def _corners(points: np.ndarray) -> np.ndarray:
    """Return the corners (N, 2) of the hull of `points` (K, 2), without those that add little."""
    if len(points) < 4:
        return points
    hull = ConvexHull(points, qhull_options="QJ")  # which takes points on one line too
    corners = points[hull.vertices]
    while len(corners) > 2:
        sides = np.stack([np.roll(corners, step, axis=0) - corners for step in (1, -1)], axis=1)
        areas = np.abs(np.linalg.det(sides)) / 2
        if areas.min() > _LEAST_CORNER * hull.volume:
            break
        corners = np.delete(corners, areas.argmin(), axis=0)
    return corners
