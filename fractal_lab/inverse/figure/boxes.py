"""Upright rectangles of pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fractal_lab.errors import InputError, check_number

_LEAST_SIDE = 8

Crop = Sequence[float]
"""Left, top, right and bottom, as shares of a picture's width and height."""


class Box(NamedTuple):
    """The rows from `top` and the columns from `left`, without `bottom` and `right` themselves."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, slices: tuple[slice, ...]) -> "Box":
        return cls(slices[0].start, slices[1].start, slices[0].stop, slices[1].stop)

    @classmethod
    def around(cls, mask: np.ndarray) -> "Box":
        """The smallest box that holds all of a `mask` (H, W), which must not be empty."""
        rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        return cls(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def area(self) -> int:
        return self.height * self.width

    @property
    def is_usable(self) -> bool:
        """Whether a shape could be read from it."""
        return min(self.height, self.width) >= _LEAST_SIDE

    def grown(self, margin: int) -> "Box":
        """Wider by `margin` on each side, but never beginning before row or column 0."""
        top, left = max(self.top - margin, 0), max(self.left - margin, 0)
        return Box(top, left, self.bottom + margin, self.right + margin)

    def within(self, outer: "Box") -> "Box":
        """This box, given relative to `outer`, in the coordinates that `outer` is given in."""
        down, across = outer.top, outer.left
        return Box(self.top + down, self.left + across, self.bottom + down, self.right + across)

    def holds(self, other: "Box") -> bool:
        starts = self.top <= other.top and self.left <= other.left
        return starts and other.bottom <= self.bottom and other.right <= self.right


def check_crop(crop: object) -> None:
    """Refuse what is neither None nor [left, top, right, bottom] as shares of the picture."""
    if crop is None:
        return
    if not isinstance(crop, list | tuple | np.ndarray) or len(crop) != 4:
        raise InputError(
            "crop must be [left,top,right,bottom] as shares of the width and height, such as "
            f"[0.1,0.1,0.9,0.8], not {crop!r}."
        )
    for share in crop:
        check_number("Each share of crop", share, 0, 1)
    if crop[0] >= crop[2] or crop[1] >= crop[3]:
        raise InputError("crop must have left below right and top below bottom.")


def cropped(crop: Crop, height: int, width: int) -> Box:
    """The pixels of a checked `crop`."""
    left, top, right, bottom = (round(v) for v in np.multiply(crop, [width, height] * 2).tolist())
    box = Box(top, left, bottom, right)
    if not box.is_usable:
        raise InputError(f"crop is too small: it needs {_LEAST_SIDE} pixels a side.")
    return box
