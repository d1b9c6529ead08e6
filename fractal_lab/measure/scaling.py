"""The box dimension and the lacunarity of a shape that a pen or a camera has thickened.

A count of boxes depends on where the grid lies, and takes a wide line for an area. So the count at
a scale r is here the area within r of the shape, over that of a box 2r wide, which gives the same
dimension (Minkowski and Bouligand). A pen has already covered the first half of its width of that
distance, so it can be taken out exactly.
"""

from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.distance import pdist
from skimage.morphology import convex_hull_image, skeletonize

from fractal_lab.measure.dimension import BoxCounts

NO_RANGE = "no range of scales: the shape is too small for the width of its lines"
_COARSEST = 1 / 12
"""The largest radius, as a share of the diameter. Beyond it only the shape's outline counts."""
_NEAREST_SHARE = 0.4
_NEAREST_PIXELS = 2
"""The least distance from a shape, as a share of its lines' width, and in pixels."""
_PROBES = np.array([0.5, 1.4])
"""Times the least distance: how the area grows between these two tells the pen's radius."""
_ROUNDS = 6
_PER_OCTAVE = 4
_OCTAVES = 4
_FEWEST_STEPS = 20
_LACUNARITY_GRID = 160
_LACUNARITY_BOXES = (1 / 32, 1 / 16, 1 / 8)


def pen_width(mask: np.ndarray) -> float:
    """Return the usual width in pixels of the lines of a `mask` (H, W), along its skeleton."""
    return float(2 * np.median(radii_along(mask, np.argwhere(skeletonize(mask)))))


def radii_along(mask: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return how far `pixels` (K, 2) of a `mask`'s skeleton lie from its edge, shape (K,)."""
    padded = np.pad(mask, 1)
    beside = [np.roll(padded, step, axis) for step in (1, -1) for axis in (0, 1)]
    shore = np.argwhere(np.logical_or.reduce(beside) & ~padded) - 1
    # The edge is half a pixel nearer than the shore, and a skeleton is up to half off the middle.
    return KDTree(shore, balanced_tree=False, compact_nodes=False).query(pixels)[0] - 0.25


def diameter_of(lit: np.ndarray) -> float:
    """Return the greatest distance in pixels across the booleans `lit` (H, W), which has some."""
    rows = np.flatnonzero(lit.any(axis=1))
    lefts = lit[rows].argmax(axis=1)
    rights = lit.shape[1] - lit[rows, ::-1].argmax(axis=1)
    corners = np.hstack(
        [[rows + down, columns] for down in (0, 1) for columns in (lefts, rights)]
    ).T
    return float(pdist(corners[ConvexHull(corners).vertices]).max())


def dimension_of(lit: np.ndarray, width: float) -> BoxCounts | None:
    """Estimate the box dimension of what a pen has drawn.

    The distances run from under half of the lines' width to a twelfth of the shape's diameter. The
    fit takes the four octaves of those in which the slope is steepest. Finer ones lack detail
    that was not drawn or not seen, and coarser ones feel the shape's outline.

    Args:
        lit: Booleans (H, W), true on the shape.
        width: That of its lines in pixels, as `pen_width` gives it. A skeleton has its mask's.

    Returns:
        The dimension with the counts that were fitted, or None if the range is under an octave.
    """
    block = _block_side(lit)
    lit = np.ascontiguousarray(lit[::block, ::block])
    width /= block
    diameter = diameter_of(lit)
    nearest = max(_NEAREST_SHARE * width, _NEAREST_PIXELS)
    farthest = _COARSEST * diameter - width / 2
    if farthest + width / 2 < 2 * (nearest + width / 2):
        return None
    area_within, is_ring = _area_function(lit, farthest)
    ends = 0 if is_ring else np.pi  # by Steiner's formula, they add a disc to any open shape
    inner, outer = probes = nearest * _PROBES
    # Where fine detail has run together the lines look wider than the pen, by as much as the
    # dimension says. So the pen's radius and the dimension are found in turn.
    dimension = 1.0
    pen_radius = 0.0
    for _ in range(_ROUNDS):
        inner_area, outer_area = area_within(probes) - ends * (probes + pen_radius) ** 2
        growth = max(outer_area / inner_area, 1.01) ** (1 / max(2 - dimension, 0.05))
        pen_radius = np.clip((outer - inner) / (growth - 1) - inner, -nearest / 2, width)
        octaves = np.log2((farthest + pen_radius) / (nearest + pen_radius))
        count = max(3, round(_PER_OCTAVE * octaves) + 1)
        radii = np.geomspace(nearest + pen_radius, farthest + pen_radius, count)
        areas = area_within(radii - pen_radius) - ends * radii**2
        counts = _steepest(diameter / (2 * radii), areas.clip(min=1) / (2 * radii) ** 2)
        dimension = counts.dimension
    return counts


def _block_side(lit: np.ndarray) -> int:
    """Return by how much a mask's pixels have been enlarged, since their stairs are no detail."""
    changes = (np.flatnonzero(np.diff(each, axis=0).any(axis=1)) for each in (lit, lit.T))
    gaps = np.concatenate([np.diff(each) for each in changes])
    return int(np.gcd.reduce(gaps)) if len(gaps) > _FEWEST_STEPS else 1


def _steepest(across: np.ndarray, counts: np.ndarray) -> BoxCounts:
    """Return the run of `_OCTAVES` in which the `counts` grow fastest with the boxes `across`."""
    length = min(len(across), _PER_OCTAVE * _OCTAVES + 1)
    windows = [slice(first, first + length) for first in range(len(across) - length + 1)]
    slopes = [np.polyfit(np.log(across[each]), np.log(counts[each]), 1)[0] for each in windows]
    best = windows[int(np.argmax(slopes))]
    return BoxCounts(float(np.clip(max(slopes), 0, 2)), across[best], counts[best])


def _area_function(lit: np.ndarray, farthest: float) -> tuple[Callable[..., np.ndarray], bool]:
    """Measure the surroundings of the `lit` pixels, up to the `farthest` distance.

    Returns:
        The area within any distances of their edge, and whether they lie around a wide hole.
    """
    (box,) = ndimage.find_objects(lit.view(np.uint8))
    away = ndimage.distance_transform_edt(~np.pad(lit[box], int(farthest) + 2))
    counts = np.bincount(np.round(8 * away[away < farthest + 1]).astype(int))
    levels = np.arange(len(counts)) / 8
    voids = np.bincount(ndimage.label(away > farthest)[0].ravel())[2:]  # the first is the outside
    is_ring = bool(voids.sum() > counts.sum() / 2)
    return lambda distances: (distances[:, None] + 1 - levels).clip(0, 1) @ counts, is_ring


def lacunarity_of(lit: np.ndarray) -> float:
    """Measure how unevenly a shape fills its convex hull, by gliding boxes (Allain and Cloitre).

    Args:
        lit: Booleans (H, W), true on the shape.

    Returns:
        The mean square of a box's mass over the square of its mean, which is 1 for an even shape.
        It is the mean for boxes of a 32nd, a 16th and an 8th of the shape's diameter.
    """
    (box,) = ndimage.find_objects(lit.view(np.uint8))
    shape = Image.fromarray(lit[box].astype(np.float32))
    scale = _LACUNARITY_GRID / diameter_of(lit)
    width, height = (max(1, round(side * scale)) for side in shape.size)
    masses = np.asarray(shape.resize((width, height), Image.Resampling.BILINEAR), float)
    hull = convex_hull_image(masses > masses.max() / 10)
    ratios = []
    for share in _LACUNARITY_BOXES:
        side = share * _LACUNARITY_GRID
        # The box's rim cuts through cells.
        weights = (side / 2 + 0.5 - abs(np.arange(-int(side), int(side) + 1))).clip(0, 1)
        in_rows = ndimage.convolve1d(masses, weights, 0, mode="constant")
        in_boxes = ndimage.convolve1d(in_rows, weights, 1, mode="constant")[hull]
        ratios.append(np.mean(in_boxes**2) / np.mean(in_boxes) ** 2)
    return float(np.mean(ratios))
