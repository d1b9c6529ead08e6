"""The palette and the number of iterations with which a picture was drawn."""

import numpy as np

from fractal_lab.inverse.julia.pose import Pose
from fractal_lab.inverse.julia.tones import PixelSample
from fractal_lab.systems.escape import Palette, distance_places
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.window import checked_view

_ENOUGH = 20
"""Pixels whose mean gives a colour."""
_SAME = 0.0005
"""Share of the colours' variance that may be lost to fewer iterations."""


def coloured(pose: Pose, shading: str, pixels: PixelSample, colours: np.ndarray) -> Julia:
    """Make the code that draws a picture's pixels in their own colours.

    Args:
        pose: The constant and the view.
        shading: One of a `Palette`'s shadings.
        pixels: The K pixels whose orbits are followed.
        colours: Shape (K, 3): their colours, from 0 to 1.

    Returns:
        The Julia set with a fitted palette. Unless it is shaded by distance, it has the fewest
        iterations that the colours show.
    """
    found = pixels.orbits(pose)
    view = checked_view(pose.view)
    radius = max(pose.radius, 2)
    if shading == "distance":
        table = _means(distance_places(found.distances / (2 * pose.scale)).astype(int), colours)
        palette = Palette(_named(table), shading, radius)
        return Julia(pose.c, pixels.iterations, view=view, palette=palette)
    table = _means(found.counts, colours)
    iterations = _iterations(found.counts, table, _SAME * colours.var(axis=0).sum())
    names = _named(_means(found.counts.clip(max=iterations), colours))
    return Julia(pose.c, iterations, view=view, palette=Palette(names, shading, radius))


def _means(entries: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Return each entry's mean colour (N, 3). Rare entries share theirs; the last has its own."""
    counts = np.bincount(entries, minlength=2)
    groups = np.zeros(len(counts), int)
    filled = 0
    for entry in range(1, len(counts)):
        filled += counts[entry - 1]
        begins = counts[entry] > 0 and (filled >= _ENOUGH or (filled and entry == len(counts) - 1))
        groups[entry] = groups[entry - 1] + bool(begins)
        if begins:
            filled = 0
    sums = np.stack([np.bincount(groups[entries], part) for part in colours.T], axis=1)
    return (sums / np.bincount(groups[entries])[:, None])[groups]


def _iterations(counts: np.ndarray, table: np.ndarray, allowed: float) -> int:
    """Return the count from which all may share one colour, at the `allowed` squared error."""
    shares = (np.bincount(counts, minlength=len(table)) / len(counts))[::-1, None]
    share, first, second = (np.cumsum(shares * table[::-1] ** k, axis=0) for k in range(3))
    errors = (second - first**2 / np.maximum(share, 1e-12)).sum(axis=1)[::-1]
    return max(1, int(np.argmax(errors <= allowed)))


def _named(table: np.ndarray) -> tuple[str, ...]:
    """Return the colours of a `table` (N, 3) in the form #rrggbb."""
    return tuple(f"#{bytes(each).hex()}" for each in np.round(255 * table.clip(0, 1)).astype("u1"))
