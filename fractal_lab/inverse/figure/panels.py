"""Rectangles of one ground colour: a plot's panel in its page, or a window on its desktop."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.figure.boxes import Box
from fractal_lab.measure.ground import distance_from


@dataclass(frozen=True)
class Tuning:
    """What counts as a panel.

    Attributes:
        colours: Ground colours tried: a desktop, a window, a side bar, a page and a panel.
        same_colour: The difference, of full scale, below which two colours are one. The palest
            panels in use are 0.06 from their white page.
        least_area: The smallest panel, as a share of the picture. A smaller one is a button.
        bridge: Pixels. Closing by this joins the cells between grid lines.
        least_gap: Share of the picture's side that a ground leaves plain somewhere, which a lace
            does not.
        straight: Share of each side along which the colour must end; a shape may cover the rest.
    """

    colours: int = 5
    same_colour: float = 0.025
    least_area: float = 0.02
    bridge: int = 7
    least_gap: float = 0.03
    straight: float = 0.7


TUNING = Tuning()


def panels(planes: np.ndarray) -> list[Box]:
    """Return the panels in an opaque picture's `planes` (H, W, C), apart from the whole of it."""
    whole = Box(0, 0, *planes.shape[:2])
    colours = _flat_colours(planes)
    found = []
    gap = max(3, round(TUNING.least_gap * min(planes.shape[:2])))
    for colour in colours:
        same = distance_from(planes, colour) < TUNING.same_colour
        if not ndimage.minimum_filter(same[::2, ::2], gap // 2 + 1).any():
            continue
        opened = ndimage.maximum_filter(ndimage.minimum_filter(same, 3), 3)
        bridged = ndimage.maximum_filter(opened, TUNING.bridge)
        region = ndimage.minimum_filter(bridged, TUNING.bridge)
        labels, _ = ndimage.label(region)
        large = np.bincount(labels.ravel()) > TUNING.least_area / 4 * whole.area
        large[0] = False
        if not large.any():
            continue
        # A shape that reaches two sides cuts its panel in parts.
        parts = [Box.around(labels == label) for label in np.flatnonzero(large)]
        for box in dict.fromkeys([Box.around(large[labels]), *parts]):
            sized = box.is_usable and TUNING.least_area * whole.area < box.area < whole.area
            if sized and _has_straight_sides(region, box):
                found.append(box)
    return found


def _flat_colours(planes: np.ndarray) -> list[np.ndarray]:
    """Return the commonest colours among the pixels that equal their neighbour."""
    step = 1 + max(planes.shape[:2]) // 200
    here = planes[::step, :-1:step]
    beside = planes[::step, 1::step]
    flat = here[np.abs(here - beside).max(axis=2) < TUNING.same_colour / 2]
    colours: list[np.ndarray] = []
    while len(flat) and len(colours) < TUNING.colours:
        keys = np.round(flat * 63) @ 64.0 ** np.arange(flat.shape[1])
        values, counts = np.unique(keys, return_counts=True)
        colour = np.median(flat[keys == values[counts.argmax()]], axis=0)
        same = np.abs(flat - colour).max(axis=1) < TUNING.same_colour
        if same.sum() < TUNING.least_area / 2 * here[:, :, 0].size:
            break
        colours.append(colour)
        flat = flat[~same]
    return colours


def _has_straight_sides(region: np.ndarray, box: Box) -> bool:
    """Return whether the colour's `region` lies inside the sides of a `box`, and not outside.

    In a large panel the shape may stand on one side. A small one like that is a letter's hole,
    and one whose other sides are all the picture's own is only the ground beside a shape.
    """
    padded = np.pad(region, 4)
    rim = padded[box.top : box.bottom + 8, box.left : box.right + 8]
    sides = (np.rot90(rim, turn)[:8, 4:-4] for turn in range(4))
    ends = [(side[4:].any(axis=0) & ~side[:4].any(axis=0)).mean() for side in sides]
    inner_sides = np.count_nonzero(np.subtract(box, (0, 0, *region.shape)))
    may_be_covered = box.area > region.size / 3 and inner_sides > 1
    return sorted(ends)[1 if may_be_covered else 0] > TUNING.straight


def between_steps(planes: np.ndarray) -> Box:
    """Find a picture of many colours in its page.

    Args:
        planes: The opaque page, shape (H, W, C).

    Returns:
        The box from the middle up to the first straight changes of colour, or the whole page if
        that box is small. A grid line is no such change.
    """
    top, bottom = _between(planes)
    left, right = _between(planes.swapaxes(0, 1))
    box = Box(top, left, bottom, right)
    return box if box.area > planes[:, :, 0].size / 5 else Box(0, 0, *planes.shape[:2])


def _between(planes: np.ndarray) -> tuple[int, int]:
    """Return the range of rows between the steps of colour nearest to the middle row."""
    height, width = planes.shape[:2]
    gap = TUNING.bridge
    strip = planes[:, width // 4 : 3 * width // 4 + 1 : 1 + width // 200]
    steps = np.abs(strip[gap:] - strip[: max(height - gap, 0)]).max(axis=2) > 3 * TUNING.same_colour
    rows = np.flatnonzero(steps.mean(axis=1) > 0.97)
    above = rows[rows + gap < height / 2]
    below = rows[rows > height / 2]
    first = above.max(initial=-2) + 2
    last = min(below.min(initial=height) + gap - 1, height)
    return int(first), int(last)
