"""TIFF files as microscopes and satellites write them: any depth, many bands, and stacks."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import MAX_BYTES, MAX_PIXELS, is_named_as_tiff
from fractal_lab.formats.text import opened

_BAND_AXES = "CS"
"""tifffile's letters for a microscope's channels and for a pixel's samples."""
_PAGE_AXES = f"YX{_BAND_AXES}"
_MOST_VALUES = 4 * MAX_PIXELS


class TiffPage(NamedTuple):
    """One picture of a file: a slice or a moment of a stack, with all its channels.

    Attributes:
        series: The tifffile series that holds it.
        place: Its index on each axis of that series, with a slice for rows, columns and bands.
    """

    series: Any
    place: tuple[int | slice, ...]

    def values(self) -> np.ndarray:
        """Return the stored numbers (H, W, bands). Only the page's own planes are decoded."""
        series = self.series
        plane_axes = series.keyframe.ndim
        if len(series) == 1:  # which may stand for a whole stack of ImageJ's
            values = series.asarray()[self.place]
        else:
            numbers = np.arange(len(series)).reshape(series.shape[:-plane_axes])
            chosen = numbers[self.place[:-plane_axes]]
            planes = series.asarray(key=np.ravel(chosen).tolist())
            planes = planes.reshape(np.shape(chosen) + series.shape[-plane_axes:])
            values = planes[(..., *self.place[-plane_axes:])]
        axes = [axis for axis in series.axes if axis in _PAGE_AXES]
        values = np.moveaxis(values, [axes.index("Y"), axes.index("X")], [0, 1])
        return values.reshape(*values.shape[:2], -1)


def is_tiff(path: PathLike) -> bool:
    """Return whether the file at `path` has the extension of a TIFF, and begins as one does."""
    if not is_named_as_tiff(str(path)):
        return False
    with opened(Path(path), MAX_BYTES) as file:
        return file.read(2) in (b"II", b"MM")


@contextmanager
def pages_in(path: PathLike) -> Iterator[list[TiffPage]]:
    """Yield the pictures of the TIFF file at `path`, apart from thumbnails, while it is open.

    Raises:
        InputError: If a page is too large. Any other failure inside the `with` block, but for a
            lack of memory, is put down to a damaged file.
    """
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a failure gets one message
    try:
        with tifffile.TiffFile(path) as file:
            whole = [series for series in file.series if not series.keyframe.is_reduced]
            pages = [page for series in whole for page in _pages_of(series, path)]
            if not pages:
                raise ValueError("it has no page")
            yield pages
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the decoders may raise nearly anything
        raise InputError(f"{path} is a damaged picture: {error}.") from None


def _pages_of(series: Any, path: PathLike) -> Iterator[TiffPage]:
    """Yield a page for each index on the axes of a `series` that are not rows, columns or bands."""
    sizes = dict(zip(series.axes, series.shape, strict=True))
    pixels = sizes["Y"] * sizes["X"]
    bands = math.prod(sizes.get(axis, 1) for axis in _BAND_AXES)
    if pixels > MAX_PIXELS or pixels * bands > _MOST_VALUES:
        raise InputError(
            f"{path} has more than {MAX_PIXELS:,} pixels, or {_MOST_VALUES:,} values in all its "
            "bands. Scale it down."
        )
    choices: list[Sequence[int | slice]] = [
        [slice(None)] if axis in _PAGE_AXES else range(size)
        for axis, size in zip(series.axes, series.shape, strict=True)
    ]
    for place in itertools.product(*choices):
        yield TiffPage(series, place)
