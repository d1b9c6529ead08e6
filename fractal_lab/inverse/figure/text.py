"""Lines of text: rows of small, separate marks on one baseline, with room around them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.figure.boxes import Box


@dataclass(frozen=True)
class Tuning:
    """What counts as a line of text.

    Attributes:
        least_height: Pixels: the smallest legible line.
        most_height: Share of the picture's longer side: the largest title.
        spaces: Pixels. Marks this near are one line; the widths serve type from small to large.
        least_letters: The fewest marks in a line. Two are on one baseline by accident too often.
        on_baseline: Share of the letters that end on one row; the others have descenders.
        elongation: A line is at least this many times as wide as it is high.
        lettered: Share of a line's ink in marks of a letter's height. A fractal's marks have all
            sizes.
    """

    least_height: int = 6
    most_height: float = 0.09
    spaces: tuple[int, ...] = (5, 9, 17, 33)
    least_letters: int = 3
    on_baseline: float = 0.6
    elongation: float = 1.6
    lettered: float = 0.75


TUNING = Tuning()
_CORNERS = np.ones((3, 3))


def text_lines(ink: np.ndarray) -> list[Box]:
    """Return a box around each line of text, level or upright, in the booleans `ink` (H, W)."""
    upright = [Box(box.left, box.top, box.right, box.bottom) for box in _level_lines(ink.T)]
    return [*_level_lines(ink), *upright]


def _level_lines(ink: np.ndarray) -> list[Box]:
    found: list[Box] = []
    tallest = TUNING.most_height * max(ink.shape)
    spread = ndimage.maximum_filter1d(ink, 3, axis=0)
    for space in TUNING.spaces[::-1]:
        joined = ndimage.maximum_filter1d(spread, space, axis=1)
        for slices in ndimage.find_objects(ndimage.label(joined)[0]):
            rough = Box.of(slices)
            if not max(TUNING.least_height, space / 2) <= rough.height <= tallest:
                continue
            if rough.width < TUNING.elongation * rough.height:
                continue
            box = Box.around(ink[slices]).within(rough)
            if not any(line.holds(box) for line in found) and _is_text(ink, box):
                found.append(box)
    return found


def _is_text(ink: np.ndarray, box: Box) -> bool:
    """Return whether the `ink` in a `box` stands clear, and is letters on one baseline."""
    if box.height < TUNING.least_height or box.width < TUNING.elongation * box.height:
        return False
    own = ink[box.slices]
    if ink[box.grown(max(2, box.height // 5)).slices].sum() > 1.05 * own.sum():
        return False
    labels, _ = ndimage.label(own, _CORNERS)
    marks = np.array([Box.of(slices) for slices in ndimage.find_objects(labels)])
    tops, _, bottoms, _ = marks.T
    is_letter = bottoms - tops >= 0.45 * box.height
    bottoms = bottoms[is_letter]
    sizes = np.bincount(labels.ravel())[1:]
    if len(bottoms) < TUNING.least_letters or sizes[is_letter].sum() < TUNING.lettered * own.sum():
        return False
    level = np.abs(bottoms - np.median(bottoms)) <= max(1, box.height // 14)
    return bool(level.mean() >= TUNING.on_baseline)
