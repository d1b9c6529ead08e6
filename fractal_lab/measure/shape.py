"""A picture from a file, an image or an array, and all that stands out from its ground."""

import os
from typing import NamedTuple

import numpy as np
from PIL import Image

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, about
from fractal_lab.formats.pictures.picture import NOISE, open_picture, pixels
from fractal_lab.measure.ground import check_foreground, coverage_of

MAX_SIDE = 2048
"""A larger picture is scaled down by a whole factor before anything looks at it."""


class Picture(NamedTuple):
    planes: np.ndarray  # float32 (H, W, C), with 1 as full scale
    noise: float  # of lossy compression, on the same scale
    name: str


Source = PathLike | np.ndarray | Image.Image | Picture


def read_picture(source: Source) -> Picture:
    """The pixels of a file, an image, or an array (H, W), (H, W, 3) or (H, W, 4) in any range."""
    if isinstance(source, Picture):
        return source
    name = "The picture"
    if isinstance(source, str | os.PathLike):
        name, source = str(source), open_picture(source)
    if isinstance(source, Image.Image):
        return Picture(_planes(pixels(source), name), source.info.get(NOISE, 0), name)
    return Picture(_planes(np.asarray(source), name), 0, name)


def read_shape(picture: Source, foreground: str = "auto") -> np.ndarray:
    """Float32 coverage (H, W): 0 on the ground, and up to 1 on the shape.

    Args:
        picture: A file, an image, or an array (H, W), (H, W, 3) or (H, W, 4) in any range.
        foreground: `light`, `dark`, `alpha` or a colour says where the shape is. `auto` takes the
            ground from the picture's border, and whatever differs from it as the shape.
    """
    check_foreground(foreground)
    return all_ink(read_picture(picture), foreground)


def all_ink(picture: Picture, foreground: str) -> np.ndarray:
    """The coverage (H, W) of all that is not ground. A blank picture is refused."""
    with about(picture.name):
        coverage = coverage_of(picture.planes, foreground, picture.noise)
    if not coverage.any():
        raise InputError(f"{picture.name} is blank: nothing stands out from its background.")
    return coverage


def square(coverage: np.ndarray) -> np.ndarray:
    """The picture centred on a square of its longer side: the frame of its code."""
    side = max(coverage.shape)
    for axis in (0, 1):
        gap = side - coverage.shape[axis]
        before, after = ([(0, 0), (0, 0)] for _ in range(2))
        before[axis], after[axis] = (gap // 2, gap - gap // 2), (gap - gap // 2, gap // 2)
        # An odd gap puts the picture half a pixel off the square's grid.
        coverage = (np.pad(coverage, before) + np.pad(coverage, after)) / 2
    return coverage


def _planes(array: np.ndarray, name: str) -> np.ndarray:
    """Float32 (H, W, C) with 1 as full scale, no larger than `MAX_SIDE`."""
    if array.ndim == 2:
        array = array[:, :, None]
    if array.dtype.kind not in "buif" or array.ndim != 3 or not 1 <= array.shape[2] <= 4:
        raise InputError(
            f"{name} must be numbers of shape (H, W), (H, W, 3) or (H, W, 4), not {array.shape}."
        )
    if min(array.shape[:2]) < 8:
        raise InputError(f"{name} is too small: it needs 8 pixels a side.")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise InputError(f"{name} holds values that are not finite.")
    full = max(float(array.max()), 1.0)
    if array.dtype.kind in "ui":  # a deep file often holds fewer bits than it could
        full = next((2**bits - 1 for bits in (1, 8, 10, 12, 14, 16) if 2**bits > full), full)
    factor = -(-max(array.shape[:2]) // MAX_SIDE)
    planes = []
    for plane in np.moveaxis(array, 2, 0):
        image = Image.fromarray(plane.astype(np.float32))
        size = (max(1, round(image.width / factor)), max(1, round(image.height / factor)))
        planes.append(np.asarray(image.resize(size, Image.Resampling.BOX)) / np.float32(full))
    return np.stack(planes, axis=2)
