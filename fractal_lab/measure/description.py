"""`describe`: what can be measured of a system or a picture."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.code import load
from fractal_lab.formats.pictures.picture import is_picture
from fractal_lab.measure.dimension import (
    BoxCounts,
    box_dimension,
    cloud_box_dimension,
    pixel_dimension,
)
from fractal_lab.measure.distance import hausdorff_distance, picture_distance
from fractal_lab.measure.scaling import NO_RANGE, diameter_of, dimension_of, pen_width
from fractal_lab.measure.shape import read_picture, read_shape, square
from fractal_lab.render.views import draw
from fractal_lab.systems.system import System

_CLOUD = 2_000_000
_NEARLY_AREA = 1.75
_LARGEST_PICTURE = 8192
"""Pixels a side up to which a picture is measured as it is."""

Subject = System | PathLike | np.ndarray | Image.Image


@dataclass(frozen=True)
class Description:
    """The result of `describe`.

    Attributes:
        measures: Plain values by name. There are always `kind` and `box_dimension`, and a system
            adds those of its kind. A plane shape has `size`, `pixels` and `pixel_dimension`, and
            a comparison has `hausdorff_distance`.
        shape: The booleans (S, S) that were measured. Of a system in space, they are one view.
        boxes: The counts behind `box_dimension`. Both are None for a picture that has no range of
            scales, and `note` then says so.
    """

    measures: dict[str, Any]
    shape: np.ndarray
    boxes: BoxCounts | None


def describe(
    subject: Subject, against: Subject | None = None, *, size: int = 2048, foreground: str = "auto"
) -> Description:
    """Measure the dimensions of a system, a code or a picture, and its distance from another.

    Args:
        subject: A system, anything that `load` takes, or a picture as a file, image or array.
        against: Another of these, for the Hausdorff distance. That is measured in the frame of a
            picture, whose side is 2, or between two systems in space in their own coordinates.
        size: The pixels along a side at which a system is drawn to be measured.
        foreground: Where a picture's shape is, as for `invert`.

    Returns:
        The measures by name, with the shape and the box counts that they came from.

    Raises:
        InputError: If a subject cannot be read or is empty, or if the two differ in their number
            of coordinates.

    Examples:
        >>> measures = fl.describe("sierpinski", size=256).measures
        >>> round(measures["similarity_dimension"], 3)
        1.585
    """
    check_whole("size", size, 16, 8192)
    first = _opened(subject, foreground)
    second = None if against is None else _opened(against, foreground)
    if isinstance(first, np.ndarray):
        measures: dict[str, Any] = {"kind": "picture"}
        lit = first
    else:
        measures = {"kind": first.kind, **first.measures()}
        lit = _lit(first, size)
    if isinstance(first, np.ndarray) or first.dimension == 2:
        boxes = _boxes_of_picture(lit) if isinstance(first, np.ndarray) else box_dimension(lit)
        measures.update(size=len(lit), pixels=int(lit.sum()), pixel_dimension=pixel_dimension(lit))
    else:
        boxes = cloud_box_dimension(first.points(_CLOUD, np.random.default_rng(0)))
    measures["box_dimension"] = boxes.dimension if boxes else None
    if not boxes:
        measures["note"] = NO_RANGE
    if second is not None:
        measures["hausdorff_distance"] = _distance(first, second, size)
    return Description(measures, lit, boxes)


def _boxes_of_picture(lit: np.ndarray) -> BoxCounts | None:
    """Count with the pen taken out, unless the shape is nearly an area, and so has no lines."""
    width = pen_width(lit)
    boxes = dimension_of(lit, width)
    is_area = boxes.dimension > _NEARLY_AREA if boxes else width > max(8, diameter_of(lit) / 5)
    return box_dimension(lit) if is_area else boxes


def _opened(subject: Subject, foreground: str) -> System | np.ndarray:
    """Return the `subject` as a system, or as the booleans (S, S) of a picture's shape."""
    if isinstance(subject, System):
        return subject
    if isinstance(subject, str | os.PathLike) and not is_picture(Path(subject)):
        return load(subject)
    return square(read_shape(read_picture(subject, _LARGEST_PICTURE), foreground)) > 0


def _lit(system: System, size: int) -> np.ndarray:
    """Return the booleans (size, size) of a `system`'s shape."""
    points = max(12 * size**2, 2_000_000)
    if system.own_color == "photo":
        system = system.bare
    return system.shape_in(draw(system, size, points=points, color="coverage"))


def _distance(first: Any, second: Any, size: int) -> float:
    """Return the Hausdorff distance between two results of `_opened`."""
    dimensions = {getattr(each, "dimension", 2) for each in (first, second)}
    if len(dimensions) > 1:
        raise InputError(
            f"There is no distance between {min(dimensions)}-D and {max(dimensions)}-D shapes."
        )
    if dimensions != {2}:
        clouds = (each.points(200_000, np.random.default_rng(0)) for each in (first, second))
        return hausdorff_distance(*clouds)
    sides = [len(each) for each in (first, second) if isinstance(each, np.ndarray)]
    size = min(sides, default=size)
    one, other = (
        _reduced(each, size) if isinstance(each, np.ndarray) else _lit(each, size)
        for each in (first, second)
    )
    if not (one.any() and other.any()):
        raise InputError("One of the two has no part within the frame of the picture.")
    return picture_distance(one, other)


def _reduced(lit: np.ndarray, size: int) -> np.ndarray:
    """Shrink booleans (S, S) to (size, size). A pixel is lit if any part of it was."""
    cuts = np.arange(size) * len(lit) // size
    return np.logical_or.reduceat(np.logical_or.reduceat(lit, cuts), cuts, axis=1)
