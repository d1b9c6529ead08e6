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
        """Return the box of `slices` of rows and columns, such as `find_objects` gives."""
        return cls(slices[0].start, slices[1].start, slices[0].stop, slices[1].stop)

    @classmethod
    def around(cls, mask: np.ndarray) -> "Box":
        """Return the smallest box that holds all of a `mask` (H, W), which must not be empty."""
        rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        return cls(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1)

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and the columns, with which to index a picture."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def height(self) -> int:
        """The number of rows."""
        return self.bottom - self.top

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.right - self.left

    @property
    def area(self) -> int:
        """The number of pixels."""
        return self.height * self.width

    @property
    def is_usable(self) -> bool:
        """Whether the box is large enough for a shape to be read from it."""
        return min(self.height, self.width) >= _LEAST_SIDE

    def grown(self, margin: int) -> "Box":
        """Return the box with `margin` more pixels on each side, but none before index 0."""
        top = max(self.top - margin, 0)
        left = max(self.left - margin, 0)
        return Box(top, left, self.bottom + margin, self.right + margin)

    def within(self, outer: "Box") -> "Box":
        """Return this box, which is relative to `outer`, in the coordinates that `outer` has."""
        down = outer.top
        across = outer.left
        return Box(self.top + down, self.left + across, self.bottom + down, self.right + across)

    def holds(self, other: "Box") -> bool:
        """Return whether the `other` box lies wholly inside this one."""
        starts = self.top <= other.top and self.left <= other.left
        return starts and other.bottom <= self.bottom and other.right <= self.right


def check_crop(crop: object) -> None:
    """Refuse a `crop` that is neither None nor [left, top, right, bottom] as shares of 1."""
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
    """Return the pixels that a checked `crop` leaves of a picture of `height` by `width`.

    Raises:
        InputError: If they are too few to hold a shape.
    """
    edges = np.multiply(crop, [width, height, width, height])
    left, top, right, bottom = map(round, edges.tolist())
    box = Box(top, left, bottom, right)
    if not box.is_usable:
        raise InputError(f"crop is too small: it needs {_LEAST_SIDE} pixels a side.")
    return box
