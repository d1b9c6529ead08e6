"""The palette and the number of iterations with which a picture was drawn."""

import numpy as np

from fractal_lab.inverse.julia.pose import Pose
from fractal_lab.inverse.julia.tones import Pixels
from fractal_lab.systems.escape import Palette, distance_places
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.window import checked_view

_ENOUGH = 20
"""Pixels whose mean gives a colour."""
_SAME = 0.0005
"""Share of the colours' variance that may be lost to fewer iterations."""


def coloured(pose: Pose, shading: str, pixels: Pixels, colours: np.ndarray) -> Julia:
    """The code that draws the `pixels` in their `colours` (K, 3)."""
    found, view = pixels.orbits(pose), checked_view(pose.view)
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
    """(N, 3): each entry's colour. Rare entries share theirs, and the last has its own."""
    counts = np.bincount(entries, minlength=2)
    groups, filled = np.zeros(len(counts), int), 0
    for entry in range(1, len(counts)):
        filled += counts[entry - 1]
        begins = counts[entry] > 0 and (filled >= _ENOUGH or (filled and entry == len(counts) - 1))
        groups[entry], filled = groups[entry - 1] + bool(begins), 0 if begins else filled
    sums = np.stack([np.bincount(groups[entries], part) for part in colours.T], axis=1)
    return (sums / np.bincount(groups[entries])[:, None])[groups]


def _iterations(counts: np.ndarray, table: np.ndarray, allowed: float) -> int:
    """The fewest after which all counts may share one colour, at the `allowed` squared error."""
    shares = (np.bincount(counts, minlength=len(table)) / len(counts))[::-1, None]
    share, first, second = (np.cumsum(shares * table[::-1] ** k, axis=0) for k in range(3))
    errors = (second - first**2 / np.maximum(share, 1e-12)).sum(axis=1)[::-1]
    return max(1, int(np.argmax(errors <= allowed)))


def _named(table: np.ndarray) -> tuple[str, ...]:
    return tuple(f"#{bytes(each).hex()}" for each in np.round(255 * table.clip(0, 1)).astype("u1"))
