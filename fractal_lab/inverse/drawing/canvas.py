"""The square part of a picture in which a shape is inverted."""

from copy import copy
from functools import cached_property
from itertools import compress

import numpy as np
from PIL import Image
from scipy import ndimage

from fractal_lab.inverse.drawing.grids import positions, shrink
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.systems.affine import IFS

_MOST_SIDE = 1152
_MARGIN = 1.08
_TWINS = 3.0
"""Pixels between the copies of two maps that are one."""
_BRIDGE = 5
"""Pixels: the shape is taken to go on under a line narrower than this."""


def resized(coverage: np.ndarray, side: int) -> np.ndarray:
    """A square picture at another size, averaged where it shrinks."""
    how = Image.Resampling.BOX if side <= len(coverage) else Image.Resampling.BILINEAR
    return np.array(Image.fromarray(coverage.astype(np.float32)).resize((side, side), how))


class Canvas:
    """The shape with a narrow margin, on the picture's own pixel grid.

    Canvas coordinates span [-1, 1] with y up. Level k is the canvas halved k times.

    Attributes:
        image: Float32 coverage (side, side). Thin unknown lines are bridged.
        known: Float32 (side, side): 0 where the picture does not show whether there is shape.
        side: A multiple of 32.
        picture_side: The picture's longer side, in canvas pixels.
        picture_area: Its area, likewise.
        scale, shift: From canvas coordinates to the picture's.
        coarsest: The level of about a hundred pixels.
    """

    def __init__(self, reading: Reading | np.ndarray) -> None:
        reading = reading if isinstance(reading, Reading) else Reading.plain(reading)
        coverage, (height, width) = reading.coverage, reading.coverage.shape
        rows, columns = (np.flatnonzero(coverage.any(axis=axis)) for axis in (1, 0))
        extent = max(np.ptp(rows), np.ptp(columns)) + 1
        level = max(0, int(np.ceil(np.log2(extent * _MARGIN / _MOST_SIDE))))
        self.side = max(64, 32 * int(np.ceil(extent * _MARGIN / (32 << level))))
        span = self.side << level
        top, left = ((ends[0] + ends[-1] + 1 - span) // 2 for ends in (rows, columns))
        inner = np.s_[max(-top, 0) : height - top, max(-left, 0) : width - left]
        outer = np.s_[max(top, 0) : top + span, max(left, 0) : left + span]
        image, known = np.zeros((span, span), np.float32), np.ones((span, span), np.float32)
        image[inner], known[inner] = coverage[outer], reading.known[outer]
        beyond = [known[: inner[0].start], known[:, : inner[1].start]]
        beyond += [known[inner[0].stop :], known[:, inner[1].stop :]]
        for part in compress(beyond, reading.open_sides):
            part[:] = 0
        if not known.all():
            image = np.where(known, image, ndimage.grey_closing(image, _BRIDGE))
        self.image, self.known = shrink(image, level), shrink(known, level)
        longer = max(height, width)
        self.picture_side = longer / (1 << level)
        self.picture_area = height * width / 4**level
        self.coarsest = max(0, round(np.log2(self.side / 104)))
        self.scale = span / longer
        self.shift = np.array([2 * left + span - width, height - 2 * top - span]) / longer

    def halved(self, level: int) -> "Canvas":
        """The same canvas, with the same coordinates, at a level."""
        other, factor = copy(self), 1 << level
        for name, value in vars(Canvas).items():
            if isinstance(value, cached_property):
                vars(other).pop(name, None)
        other.image, other.known = shrink(self.image, level), shrink(self.known, level)
        other.side, other.coarsest = self.side // factor, max(0, self.coarsest - level)
        other.picture_side /= factor
        other.picture_area /= factor**2
        return other

    def to_picture(self, maps: np.ndarray, probabilities: np.ndarray | None = None) -> IFS:
        """The system of canvas `maps` (N, 2, 3), in the picture's frame."""
        system = IFS(maps[:, :, :2], maps[:, :, 2], probabilities)
        return system.moved(self.scale, self.shift, framed=True)

    def from_picture(self, system: IFS) -> np.ndarray:
        """The canvas maps (N, 2, 3) of a system in the picture's frame."""
        return system.moved(1 / self.scale, -self.shift / self.scale).maps

    def deviations_in_picture(self, covariances: np.ndarray) -> np.ndarray:
        """(N, 2, 3): the standard deviations in the picture's frame of canvas maps' (N, 6, 6)."""
        row = np.eye(3)
        row[2] = (*-self.shift, self.scale)
        carried = np.kron(np.eye(2), row)
        return np.sqrt(np.einsum("ij,njk,ik->ni", carried, covariances, carried)).reshape(-1, 2, 3)

    def placed(self, image: np.ndarray) -> np.ndarray:
        """An `image` of the canvas, on a square that is the picture's frame."""
        side = round(self.picture_side)
        left, top = (1 + self.shift * (1, -1) - self.scale) * (-len(image) / 2 / self.scale)
        box = (left, top, left + len(image) / self.scale, top + len(image) / self.scale)
        moved = Image.fromarray(image).transform(
            (side, side), Image.Transform.EXTENT, box, Image.Resampling.BILINEAR
        )
        return np.array(moved)

    def to_pixels(self, maps: np.ndarray) -> np.ndarray:
        """Float32 `maps` (N, 2, 3) whose results are columns and rows, not canvas coordinates."""
        half = self.side / 2
        return (maps * [[half], [-half]] + [0, 0, half]).astype(np.float32)

    @cached_property
    def near(self) -> np.ndarray:
        """(side, side) booleans: on the shape or beside it."""
        return ndimage.maximum_filter(self.image > 0, 3)

    @cached_property
    def possible(self) -> np.ndarray:
        """(side, side) booleans: there, or where the picture could hide the shape."""
        return self.near | (self.known < 0.5)

    @cached_property
    def nearness(self) -> np.ndarray:
        """At half the size: 1 on the shape, and a half at a hundredth of the side from it."""
        return 1 / (1 + ndimage.distance_transform_edt(~self.near[::2, ::2]) * 200 / self.side)

    def on_shape(self, maps: np.ndarray, hidden: float) -> np.ndarray:
        """(N,): the mean nearness of each copy, where what the picture hides counts as `hidden`."""
        unseen = np.where(self.known[::2, ::2] < 0.5, hidden, 0)
        return self.on_copies(np.maximum(self.nearness, unseen), maps)

    @cached_property
    def support(self) -> np.ndarray:
        """Flat indices of the shape's pixels."""
        return np.flatnonzero(self.image)

    @cached_property
    def points(self) -> np.ndarray:
        """(2, K): the centres of the shape's pixels."""
        return positions(self.support, self.side)

    @cached_property
    def values(self) -> np.ndarray:
        """(K,): their coverage."""
        return self.image.ravel()[self.support]

    @cached_property
    def weights(self) -> np.ndarray:
        """(K,): what each tells about the maps. Any map covers an interior, few cover an edge."""
        darkest = ndimage.minimum_filter(self.image, 3).ravel()[self.support]
        return 1.15 * self.values - darkest

    @cached_property
    def frame(self) -> np.ndarray:
        """(3, 3): sends a cloud of zero mean and unit covariance onto the shape."""
        return cloud_frame(self.points, self.values, 2 / self.side)

    def sample(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(2, count) of the shape's pixel centres, drawn by `weights` (K,), in random order."""
        edges = np.cumsum(weights, dtype=float)
        marks = (np.arange(count) + rng.random(count)) * (edges[-1] / count)
        chosen = np.minimum(np.searchsorted(edges, marks), len(edges) - 1)
        return self.points.take(rng.permutation(chosen), axis=1)

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(A, B): how far apart, in pixels, maps (A, 2, 3) and (B, 2, 3) put the shape's points."""
        a, b = ((maps @ self.frame).reshape(-1, 6) for maps in (first, second))
        squares = (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T
        return np.sqrt(np.maximum(squares, 0)) * self.side / 2

    def on_copies(self, image: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """(N,): the mean of an `image` of the canvas, at any level, on each copy by `maps`."""
        points = self.sample(self.values, 300, np.random.default_rng(0)).astype(np.float32)
        copies = self.to_pixels(maps) * np.float32(len(image) / self.side)
        cells = np.clip(copies[:, :, :2] @ points + copies[:, :, 2:], 0, len(image) - 1).astype(int)
        return image[cells[:, 1], cells[:, 0]].mean(axis=1)

    def are_twins(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(A, B) booleans: whether they are so near that they lead to the same fit."""
        return self.distances(first, second) < _TWINS


def cloud_frame(points: np.ndarray, weights: np.ndarray, pixel: float) -> np.ndarray:
    """(3, 3): the map that gives a white cloud the mean and covariance of `points` (2, K)."""
    shares = weights / weights.sum(dtype=float)
    mean = points @ shares
    centred = points - mean[:, None]
    variances, axes = np.linalg.eigh((centred * shares) @ centred.T)
    frame = np.eye(3)
    frame[:2, :2] = axes * np.sqrt(np.maximum(variances, (0.02 * pixel) ** 2)) @ axes.T
    frame[:2, 2] = mean
    return frame


def squared(maps: np.ndarray) -> np.ndarray:
    """Maps (N, 2, 3) as (N, 3, 3) matrices, which compose by multiplying."""
    return np.concatenate([maps, np.broadcast_to([0.0, 0.0, 1.0], (len(maps), 1, 3))], axis=1)
