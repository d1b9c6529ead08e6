"""A line drawing as its centre lines. Points are complex numbers in pixels, with y up."""

from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage

from fractal_lab.compiled import inline
from fractal_lab.inverse.figure.boxes import Box
from fractal_lab.inverse.figure.readings import Reading


@dataclass(frozen=True)
class Tuning:
    """The constants that tell a line drawing, and those of taking its centre lines.

    Attributes:
        faint: Share of the fullest ink below which a pixel is no part of a line.
        gaps: The most separate parts for each pixel of a line drawing's length. A scatter has ten
            times as many, as a rule.
        widest: Pixels across its lines.
        sides: A drawing is enlarged or shrunk to have so many pixels across.
        reach: Share of its side, and at least 1.5 of the picture's pixels, within which lines
            match.
        symmetric: Reaches by which the ink may miss itself on average after a turn.
    """

    faint: float = 0.15
    gaps: float = 0.0015
    widest: float = 16
    sides: tuple[int, int] = (400, 900)
    reach: float = 1 / 130
    symmetric: float = 0.3


TUNING = Tuning()
_AROUND = np.ones((3, 3), bool)
_HALF_STEPS = np.hypot(*np.mgrid[-1:2, -1:2]) / 2


def bridged(reading: Reading) -> Reading:
    """Return the `reading` with its lines going on where they are hidden, as under a grid."""
    if reading.known.all():
        return reading
    closed = ndimage.grey_closing(reading.coverage, 7)
    coverage = np.where(reading.known, reading.coverage, closed)
    return replace(reading, coverage=coverage, cut_from=reading.figure)


def largest_part(reading: Reading) -> Reading:
    """Return the `reading` with all but its largest connected part set aside.

    A thin line may have gaps of a pixel or two. Lines are taken to go on under a grid, and just
    beyond an edge of the picture.
    """
    reading = bridged(reading)
    lit = reading.coverage > TUNING.faint * reading.coverage.max()
    joined = ndimage.maximum_filter(lit, 3)
    for turn in range(4):
        edge = np.rot90(joined, turn)[0]
        edge[:] = ndimage.maximum_filter1d(edge, 1 + len(edge) // 15)
    labels, _ = ndimage.label(joined, _AROUND)
    kept = ndimage.maximum_filter(labels == np.bincount(labels[lit]).argmax(), 3)
    aside = reading.aside | (lit & ~kept)
    return replace(reading, coverage=reading.coverage * kept, aside=aside, cut_from=reading.figure)


def unbranched(coverage: np.ndarray) -> float:
    """Return the share of a `coverage`'s centre lines that are no forks or ends.

    It is 0 for a scatter or a solid.
    """
    coverage = coverage[Box.around(coverage > 0).slices]
    lit = coverage > TUNING.faint * coverage.max()
    parts = ndimage.label(lit, _AROUND)[1]
    if parts > 3 + TUNING.gaps * lit.sum():
        return 0.0
    skeleton = _thinned(_on_lines(coverage))
    length = skeleton.sum()
    neighbours = ndimage.convolve(skeleton.view(np.uint8), _AROUND)
    is_thin = lit.sum() < TUNING.widest * length and parts <= 3 + TUNING.gaps * length
    return float(np.mean(neighbours[skeleton] == 3)) if is_thin else 0.0


def _on_lines(grey: np.ndarray) -> np.ndarray:
    """Return where the ink is over half of that nearby, so that faint lines count too."""
    return grey > np.maximum(0.5 * ndimage.maximum_filter(grey, 7), TUNING.faint * grey.max())


def _thinned(lit: np.ndarray) -> np.ndarray:
    from skimage.morphology import skeletonize  # slow to import

    return skeletonize(lit)


class Ink:
    """The ink of a line drawing, at a size that suits the search. Row 0 is at the bottom.

    Args:
        coverage: Shape (H, W): the drawing, with row 0 at the top.
        rng: Shuffles the points, of which the first few stand for the ink.

    Attributes:
        skeleton: Booleans: the centre lines.
        points: Shape (K,), in random order: the centre lines, and the insides of what is solid.
        ends: Shape (E,): where a centre line stops.
        length: That of the centre lines, in pixels.
        width: That of the lines around them.
        symmetries: The numbers of sides of the regular polygons whose turns leave it as it is.
        centre: The mean of its points, or its centre of symmetry.
        radius: The deviation of its points from the centre.
        oblong: From 0 if they spread alike in all directions, to 1 for a line.
        distances: Float32: from each pixel to the nearest of the `points`.
        nearest: Complex64: that point.
        reach: Pixels within which two lines match.
        pixel: The picture's pixel, in these.
        scale: The length of one of these pixels in the picture's frame.
        corner: Where the point 0 lies in that frame.
    """

    def __init__(self, coverage: np.ndarray, rng: np.random.Generator) -> None:
        box = Box.around(coverage > 0)
        side = max(box.height, box.width)
        self.pixel = min(float(np.ceil(TUNING.sides[0] / side)), TUNING.sides[1] / side)
        self.reach = max(TUNING.reach * side, 1.5) * self.pixel
        margin = int(np.ceil(4 * self.reach / self.pixel))
        padded = np.pad(coverage[box.slices][::-1], margin)
        size = [int(each * self.pixel) for each in padded.shape[::-1]]
        part = (0, 0, size[0] / self.pixel, size[1] / self.pixel)
        grey = np.array(Image.fromarray(padded).resize(size, Image.Resampling.BICUBIC, part))
        lit = _on_lines(grey)
        self.skeleton = _thinned(lit)
        inside = ndimage.distance_transform_cdt(lit)
        self.width = 2 * float(np.quantile(inside[self.skeleton], 0.3))
        core = self.skeleton | (inside > self.width / 2 + max(self.pixel, 1))
        distances, (rows, columns) = ndimage.distance_transform_edt(~core, return_indices=True)
        self.distances = distances.astype("f4")
        self.nearest = (columns + 1j * rows).astype("c8")
        points = places(core)
        self.points = rng.permutation(points)
        neighbours = ndimage.convolve(self.skeleton.view(np.uint8), _AROUND)
        self.ends = places(self.skeleton & (neighbours == 2))
        # A slanted line has fewer pixels than a level one of its length.
        lengths = ndimage.convolve(self.skeleton.astype("f4"), _HALF_STEPS)[core].clip(1, 2**0.5)
        self.length = float(lengths[self.skeleton[core]].sum())
        middle = _middle(points[self.skeleton[core]])
        self.symmetries = [k for k in (2, 3, 4, 5, 6, 8) if self._is_symmetric(middle, k)]
        self.centre = middle if self.symmetries else complex(np.average(points, weights=lengths))
        arms = points - self.centre
        self.radius = float(np.average(abs(arms) ** 2, weights=lengths)) ** 0.5
        self.oblong = float(abs(np.average(arms**2, weights=lengths))) / self.radius**2
        height, width = coverage.shape
        self.scale = 2 / max(height, width) / self.pixel
        first = complex(box.left - margin - width / 2, height / 2 - box.bottom - margin)
        self.corner = self.scale * (first * self.pixel + 0.5 + 0.5j)

    def _is_symmetric(self, middle: complex, sides: int) -> bool:
        turned = middle + (self.points[:1000] - middle) * np.exp(2j * np.pi / sides)
        return bool(self.misses(turned).mean() < TUNING.symmetric)

    def misses(self, points: np.ndarray) -> np.ndarray:
        """Return how far each of the `points` is from the ink, in reaches and at most 1."""
        return np.minimum(self.distances_at(points) / self.reach, 1)

    def distances_at(self, points: np.ndarray) -> np.ndarray:
        """Return the pixels from each of the `points` to the ink; those outside go to the rim."""
        height, width = self.distances.shape
        rows = np.rint(points.imag).astype(int).clip(0, height - 1)
        return self.distances[rows, np.rint(points.real).astype(int).clip(0, width - 1)]


def _middle(points: np.ndarray) -> complex:
    """Return the mean of the farthest point in each direction, however densely they lie."""
    ways = np.exp(2j * np.pi * (np.arange(240) + 0.5) / 240)
    reaches = np.array([(points * way.conjugate()).real.max() for way in ways])
    return complex(2 * np.mean(reaches * ways))


def places(mask: np.ndarray) -> np.ndarray:
    """Return the points (K,) at which a `mask` is true."""
    rows, columns = np.nonzero(mask)
    return columns + 1j * rows


@inline
def value_at(image: np.ndarray, point: complex) -> float:
    """Return an `image`'s value at the pixel that is nearest to a `point`."""
    row = min(max(int(point.imag + 0.5), 0), image.shape[0] - 1)
    return image[row, min(max(int(point.real + 0.5), 0), image.shape[1] - 1)]
