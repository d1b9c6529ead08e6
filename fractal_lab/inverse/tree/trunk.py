"""Guesses at a tree's trunk, which is the ink that the copies of the whole leave uncovered."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from fractal_lab.inverse.tree.edges import Edges

Trunk = list[np.ndarray]
"""Polygons of (column, row). One of two corners is a line."""

_MOST_LINES = 8
_SHORTEST = 0.15
"""Share of the longest line's points that another needs."""
_BESIDE = 1.8
"""Pixels from a line within which a point is on it."""
_TRIED_LINES = 150
_MINOR = 0.15
"""Share of the largest uncovered part's weight below which another is a crumb."""
_FLAT = 0.012
"""Share of a polygon's area that a corner must cut off or add."""


def uncovered(lit: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return booleans (S, S): all that is not near an image of the ink `lit` under the `maps`."""
    rows, columns = np.nonzero(lit)
    images = maps[:, :, :2] @ np.array([columns, rows]) + maps[:, :, 2:]
    columns, rows = images.round().clip(0, len(lit) - 1).astype(int).transpose(1, 0, 2)
    covered = np.zeros_like(lit)
    covered[rows, columns] = True
    return ~ndimage.maximum_filter(covered, 3)


def lines_in(edges: Edges, bare: np.ndarray, rng: np.random.Generator) -> tuple[Trunk, float]:
    """Lay straight lines along the middle of the uncovered ink.

    Args:
        edges: The ink.
        bare: Booleans (S, S): where no copy lies.
        rng: Chooses the pairs of points that are tried.

    Returns:
        The lines, the longest first, and the width of that one in pixels.
    """
    lit = edges.lit
    points = np.argwhere(edges.skeleton & bare) @ [1j, 1]
    near = ndimage.maximum_filter(lit, 3)
    lines: Trunk = []
    least = 8.0
    while len(points) > least and len(lines) < _MOST_LINES:
        starts, ends = rng.choice(points, (2, 10 * _TRIED_LINES))
        is_inked = _at(near, np.linspace(starts, ends, 16)).all(axis=0)
        order = np.argsort(-abs(ends - starts) * is_inked)[: min(_TRIED_LINES, is_inked.sum())]
        steps = (ends - starts)[order, None] + 1e-9
        places = (points - starts[order, None]) * abs(steps) / steps
        on_line = (abs(places.imag) < _BESIDE) & (
            abs(places.real - abs(steps) / 2) < abs(steps) / 2 + 6
        )
        counts = on_line.sum(axis=1)
        if counts.max(initial=0) < least:
            break
        own = on_line[counts.argmax()]
        lines.append(line_through(points[own], 1))
        least = max(least, _SHORTEST * own.sum())
        points = points[~own]
    if not lines:
        return [], 0.0
    start, end = lines[0] @ [1, 1j]
    aside = 1j * (end - start) / abs(end - start) * np.arange(-40, 40.5, 0.5)
    across = _at(lit, np.linspace(start, end, 15)[:, None] + aside)
    reaches = (
        np.logical_and.accumulate(side, axis=1).sum(axis=1)
        for side in (across[:, 80:], across[:, 79::-1])
    )
    return lines, float(np.quantile(sum(reaches), 0.3) / 2)


def _at(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return an `image` at the pixels that are nearest to complex `points`."""
    rows, columns = np.round([points.imag, points.real]).clip(0, len(image) - 1).astype(int)
    return image[rows, columns]


def line_through(points: np.ndarray, beyond: float) -> np.ndarray:
    """Return the ends (2, 2) of the line that fits complex `points`, so far `beyond` them."""
    arms = points - points.mean()
    heading = np.exp(0.5j * np.angle(np.sum(arms**2)))
    along = (arms / heading).real
    ends = points.mean() + heading * np.array([along.min() - beyond, along.max() + beyond])
    return np.column_stack([ends.real, ends.imag])


def polygons_in(lit: np.ndarray, bare: np.ndarray) -> list[Trunk]:
    """Outline the thick parts of the ink `lit` that is `bare`, which are booleans (S, S).

    Returns:
        No trunk if all is thin. Otherwise their hull, as twigs may hang over the trunk, and their
        own outlines if those are far from that.
    """
    from skimage.measure import approximate_polygon, find_contours

    parts, count = ndimage.label(ndimage.binary_opening(lit & bare, np.ones((3, 3))))
    if not count:
        return []
    weights = ndimage.sum(ndimage.distance_transform_cdt(parts), parts, range(1, count + 1))
    kept = 1 + np.flatnonzero(weights > _MINOR * weights.max())[:_MOST_LINES]
    outlines = [max(find_contours(np.pad(parts == k, 1), 0.5), key=len)[:, ::-1] - 1 for k in kept]
    rim = np.concatenate(outlines)
    hull = ConvexHull(rim)
    found = [[_simplified(rim[hull.vertices], hull.volume)]]
    if np.isin(parts, kept).sum() < 0.9 * hull.volume:
        rough = (approximate_polygon(each, 1.5)[:-1] for each in outlines)
        found.append([_simplified(each, hull.volume) for each in rough if len(each) > 2])
    return [trunk for trunk in found if trunk]


def _simplified(polygon: np.ndarray, area: float) -> np.ndarray:
    """Drop the corners that matter least to a `polygon` of this `area` (Visvalingam and Whyatt)."""
    corners = polygon @ [1, 1j]
    while len(corners) > 3:
        before = np.roll(corners, 1) - corners
        after = np.roll(corners, -1) - corners
        triangles = abs((before.conj() * after).imag) / 2
        if triangles.min() > _FLAT * area and len(corners) <= 12:
            break
        corners = np.delete(corners, triangles.argmin())
    return np.column_stack([corners.real, corners.imag])
