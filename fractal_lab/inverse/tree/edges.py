"""The straight edges of a drawing. Points are (column, row), in the pixels of a canvas.

A tree's first generations have its longest edges, and stand clear where the later ones crowd. So
each point of an edge counts as much as its edge is long.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur

_FAINT = 0.08
"""Share of the fullest ink below which a pixel is ground."""
_ALIGNED = 0.5
"""The coherence from which the contours around a pixel run one way."""
_DIRECTIONS = 12
_THICKEST = 1.4
"""Pixels: the deviation of a straight edge's points from its line. A thin line is one edge."""
_SHORTEST = 5.0
"""Pixels."""
_LONGEST = 1 / 14
"""Share of the canvas's side from which an edge counts no more for being longer."""


class Field(NamedTuple):
    """For each pixel of a canvas, the nearest point of a straight edge.

    Attributes:
        nearest: Shape (S, S): its index among the P points.
        points: Shape (P, 2).
        normals: Shape (P, 2), of length 1 and of either sign.
        lengths: Shape (P,): that of the edge which each lies on.
    """

    nearest: np.ndarray
    points: np.ndarray
    normals: np.ndarray
    lengths: np.ndarray


class Edges:
    """The straight parts of the outline of a `canvas`'s ink (Burns, Hanson and Riseman, 1986).

    Attributes:
        lit: Booleans (S, S): the ink.
        field: Its edges, of which there may be none.
        ends: Shape (E, 2): the ends of the edges, those of the longest first.
        stretch: The factor on y after which the contours run as far up as across.
        skeleton: Booleans (S, S): the ink's centre lines.
        allowed: Booleans (S, S): the pixels near the ink, or where the picture could hide some.
    """

    def __init__(self, canvas: Canvas) -> None:
        grey = canvas.image
        self.lit = grey > np.maximum(0.4 * ndimage.maximum_filter(grey, 5), _FAINT * grey.max())
        self.allowed = ndimage.maximum_filter(self.lit | (canvas.known < 0.5), 5)
        outline = self.lit & ~ndimage.binary_erosion(self.lit)
        down, across = np.gradient(blur(grey, 0.7))
        self.stretch = float((abs(down).sum() + 1e-9) / (abs(across).sum() + 1e-9))
        tensor = (across**2 - down**2, 2 * across * down, across**2 + down**2)
        real, imaginary, energy = (blur(each, 1.5)[outline] for each in tensor)
        is_straight = np.hypot(real, imaginary) > _ALIGNED * energy
        angles = np.arctan2(imaginary, real)[is_straight] / 2
        pixels = np.argwhere(outline)[is_straight]

        # An edge whose direction lies between two sectors is whole in the staggered ones.
        runs = [
            _runs(pixels, angles * _DIRECTIONS / np.pi + shift, canvas.side) for shift in (0, 0.5)
        ]
        first, second = runs
        steps, middles = np.where(abs(first[0]) > abs(second[0]), first, second)
        kept = abs(steps) > _SHORTEST
        pixels = pixels[kept]
        steps = steps[kept]
        self.ends = _ends(steps, middles[kept])
        owners = np.full(grey.shape, -1, np.int32)
        owners[tuple(pixels.T)] = np.arange(len(pixels))
        places = ndimage.distance_transform_edt(owners < 0, None, False, True)
        normals = np.column_stack([-steps.imag, steps.real]) / abs(steps)[:, None]
        points = np.ascontiguousarray(pixels[:, ::-1], float)
        self.field = Field(owners[tuple(places)], points, normals, abs(steps))

    @cached_property
    def skeleton(self) -> np.ndarray:
        from skimage.morphology import skeletonize  # slow to import

        return skeletonize(self.lit)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` indices of the field's points from `rng`, most often on long edges."""
        weights = self.field.lengths.clip(max=_LONGEST * len(self.lit))
        return rng.choice(len(weights), count, p=weights / weights.sum())


def _runs(pixels: np.ndarray, sectors: np.ndarray, side: int) -> np.ndarray:
    """Join the `pixels` (P, 2) that touch and have the same whole part of their `sectors` (P,).

    Returns:
        Complex (2, P): for each pixel the step from end to end of its run, and the run's middle.
        The step is 0 for a run that is not straight.
    """
    from skimage.measure import label  # slow to import

    image = np.zeros((side, side), np.uint8)
    image[tuple(pixels.T)] = 1 + np.floor(sectors) % _DIRECTIONS
    runs = label(image, connectivity=2)[tuple(pixels.T)]
    counts = np.bincount(runs)[runs]

    def means(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(runs, values.real) + 1j * np.bincount(runs, values.imag)
        return sums[runs] / counts

    points = pixels @ [1j, 1]
    middles = means(points)
    arms = points - middles
    oblong = means(arms**2)
    across = (means(arms * arms.conj()).real - abs(oblong)) / 2
    return np.array([np.sqrt(12 * oblong) * (across < _THICKEST**2), middles])


def _ends(steps: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Return the ends (E, 2) of the runs that some pixels lie on, the longest runs' first."""
    _, firsts = np.unique(middles, return_index=True)
    order = firsts[np.argsort(-abs(steps[firsts]), kind="stable")]
    ends = (middles[order, None] + steps[order, None] * [-0.5, 0.5]).ravel()
    return np.column_stack([ends.real, ends.imag])
