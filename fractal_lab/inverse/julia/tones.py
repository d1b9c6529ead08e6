"""How well a free table from each pixel's orbit to its tone explains a picture.

The table may be any colour map, and the picture a filled set, an outline or a scatter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur, positions
from fractal_lab.inverse.drawing.tables import by_table
from fractal_lab.inverse.julia.pose import Pose
from fractal_lab.systems.escape import Orbits, distance_places, orbits


@dataclass(frozen=True)
class Tuning:
    wide_bands: int = 12
    """The first bands, within which the table follows a smooth shading."""
    parts: int = 4
    """Entries of the table for each of those."""


TUNING = Tuning()


class Pixels(NamedTuple):
    """Some of a picture's pixels, and the `iterations` for which their orbits are followed."""

    points: np.ndarray  # complex (K,), in the frame
    tones: np.ndarray  # (K,)
    iterations: int
    budget: Budget

    @classmethod
    def of(cls, canvas: Canvas, chosen: np.ndarray, iterations: int, budget: Budget) -> "Pixels":
        """Those with the flat indices `chosen`."""
        x, y = canvas.scale * positions(chosen, canvas.side) + canvas.shift[:, None]
        return cls(x + 1j * y, canvas.image.ravel()[chosen].astype(float), iterations, budget)

    def orbits(self, pose: Pose) -> Orbits:
        radius = max(pose.radius, 2, abs(pose.c))
        found = orbits(pose.in_plane(self.points), pose.c, radius, self.iterations)
        self.budget.spend(4 * len(self.points) + found.counts.sum() / 6)
        return found

    def entries(self, pose: Pose, shading: str) -> np.ndarray:
        """(K,): each pixel's place in the table of a `Palette`'s `shading`."""
        counts, fractions, distances, doublings = self.orbits(pose)
        if shading == "distance":  # a scatter of backward orbits seldom enters deep inlets
            places = distance_places(distances / (2 * pose.scale)).astype(int) // 2
            return 8 * places + (doublings // 2).clip(max=7)
        wide, parts = TUNING.wide_bands, TUNING.parts if shading == "smooth" else 1
        # The entries of later bands are one count wide at first, and then ever wider.
        late = parts * wide + (3 * wide + len(counts) / 1000) * np.log(counts.clip(wide) / wide)
        places = np.where(counts < wide, parts * (counts + fractions), np.round(late))
        return np.where(counts < self.iterations, 1 + places, 0).astype(int)

    def residual(self, pose: Pose, shading: str) -> np.ndarray:
        """(K,): what the table leaves, in deviations of the tones."""
        expected = by_table(self.entries(pose, shading), self.tones)
        return (self.tones - expected) / (self.tones.std() + 1e-9)

    def unexplained(self, pose: Pose, shading: str) -> float:
        """The share of the tones' variance that the table leaves."""
        return float(np.square(self.residual(pose, shading)).mean())


def telling(canvas: Canvas, count: int, rng: np.random.Generator) -> np.ndarray:
    """The sorted flat indices of known pixels, most of them where the tone changes nearby."""
    changes = np.abs(canvas.image - blur(canvas.image, 1.5)) * (blur(canvas.known, 1.5) > 0.99)
    nearby = np.sqrt(blur(changes, canvas.side / 200))
    weights = np.cumsum((nearby + 0.3 * nearby.mean() + 1e-9) * (canvas.known > 0.99), dtype=float)
    marks = (np.arange(count) + rng.random(count)) * (weights[-1] / count)
    return np.unique(np.searchsorted(weights, marks).clip(max=len(weights) - 1))
