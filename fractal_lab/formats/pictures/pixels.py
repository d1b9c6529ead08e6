"""The numbers in a picture or a mask, at their own depth and with all their bands."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import imagecodecs
import numpy as np
from PIL import ExifTags, Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures import tiff
from fractal_lab.formats.pictures.picture import compression_noise, opened_picture

_TURNS = {
    2: (0, True),
    3: (2, False),
    4: (2, True),
    5: (3, True),
    6: (3, False),
    7: (1, True),
    8: (1, False),
}
"""For an EXIF orientation: the quarter turns to the left, and whether a mirroring follows."""


@dataclass(frozen=True)
class Pixels:
    """A decoded picture.

    Attributes:
        values: Shape (H, W, bands), of the file's own type. A palette has been looked up.
        indices: Shape (H, W): the places in the palette, if the file has one.
        has_alpha: Whether the file calls its last band transparency.
        is_lossy: Whether compression has changed the values.
        no_data: The value that a GeoTIFF gives to pixels that were not measured.
    """

    values: np.ndarray
    indices: np.ndarray | None = None
    has_alpha: bool = False
    is_lossy: bool = False
    no_data: float | None = None

    @classmethod
    def of(cls, picture: Image.Image | np.ndarray) -> Self:
        """Return the pixels of a `picture`: an image, or an array (H, W) or (H, W, bands)."""
        if isinstance(picture, np.ndarray):
            values = np.atleast_3d(picture)
            has_alpha = values.dtype == np.uint8 and values.shape[2] == 4
            return cls(_as_numbers(values), has_alpha=has_alpha)
        indices = np.asarray(picture) if picture.mode == "P" else None
        is_grey = picture.mode.startswith(("I", "F")) or picture.mode in ("1", "L")
        has_alpha = picture.has_transparency_data and not is_grey
        if not is_grey and picture.mode not in ("RGBA", "LA"):
            picture = picture.convert("RGBA" if has_alpha else "RGB")
        return cls(_as_numbers(np.atleast_3d(np.asarray(picture))), indices, has_alpha)


class Header(NamedTuple):
    """What a file says before its pixels.

    Attributes:
        shape: The rows and the columns, once it is upright.
        orientation: The orientation in its EXIF data, from 1 to 8, or None.
        is_deep: Whether a value has more than 8 bits.
    """

    shape: tuple[int, int]
    orientation: int | None
    is_deep: bool


def page_count(path: PathLike) -> int:
    """Return the number of pictures in the file at `path`. Only a TIFF stack has several."""
    if not tiff.is_tiff(path):
        return 1
    with tiff.pages_in(path) as pages:
        return len(pages)


def read_header(path: PathLike, page: int | None = None) -> Header:
    """Return the header of the file at `path`, or of a stack's `page`, counted from 1."""
    if tiff.is_tiff(path):
        with tiff.pages_in(path) as pages:
            tags = _chosen(pages, page, path).series.keyframe
            shape = tags.imagelength, tags.imagewidth
            orientation = _tiff_orientation(tags)
            is_deep = tags.dtype not in (np.uint8, bool)
    else:
        with opened_picture(path) as image:
            shape = image.height, image.width
            orientation = _orientation(image)
            is_deep = _is_deep(image)
    if orientation in (5, 6, 7, 8):  # it is stored on its side
        shape = shape[::-1]
    return Header(shape, orientation, is_deep)


def read_pixels(path: PathLike, page: int | None = None) -> Pixels:
    """Decode a picture, and turn it upright as its EXIF data asks.

    Args:
        path: The file.
        page: The page of a TIFF stack, counted from 1; by default the first.

    Returns:
        Its numbers, at their own depth and with all their bands.

    Raises:
        InputError: If the file is no picture, is damaged or too large, or has no such page.
    """
    if tiff.is_tiff(path):
        with tiff.pages_in(path) as pages:
            chosen = _chosen(pages, page, path)
            pixels = _tiff_pixels(chosen)
            orientation = _tiff_orientation(chosen.series.keyframe)
    else:
        with opened_picture(path) as image:
            is_lossy = compression_noise(image) > 0
            orientation = _orientation(image)
            pixels = _deep_pixels(image, Path(path)) if _is_deep(image) else Pixels.of(image)
        pixels = replace(pixels, is_lossy=is_lossy)
    indices = None if pixels.indices is None else upright(pixels.indices, orientation)
    return replace(pixels, values=upright(pixels.values, orientation), indices=indices)


def upright(values: np.ndarray, orientation: int | None) -> np.ndarray:
    """Return a view of stored `values` (H, W, ...) that is turned as an EXIF `orientation` asks."""
    quarters, is_mirrored = _TURNS.get(orientation or 1, (0, False))
    turned = np.rot90(values, quarters)
    return turned[:, ::-1] if is_mirrored else turned


def _as_numbers(values: np.ndarray) -> np.ndarray:
    return values * np.uint8(255) if values.dtype == bool else values


def _orientation(image: Image.Image) -> int | None:
    # Pillow's own method for PNG would decode the whole picture in search of EXIF data.
    return Image.Image.getexif(image).get(ExifTags.Base.Orientation)


def _is_deep(image: Any) -> bool:
    """Tell whether values have over 8 bits. For colour, only the decoder's arguments say so."""
    if image.format == "PNG":
        return ";16" in image.tile[0][3]
    if image.format == "PPM" and image.tile[0][0] == "ppm":
        return bool(image.tile[0][3][-1] > 255)
    return bool(image.mode.startswith(("I", "F")))


def _deep_pixels(image: Any, path: Path) -> Pixels:
    """Decode over 8 bits. Pillow would cut colour to 8, and scale the levels of PGM and PPM."""
    if image.format == "PNG":
        values = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        return Pixels(values, has_alpha=values.shape[2] in (2, 4))
    if image.tile[0][0] == "ppm":
        shape = image.height, image.width, len(image.getbands())
        stored = np.fromfile(path, ">u2", np.prod(shape), offset=image.tile[0][2])
        return Pixels(stored.reshape(shape).astype(np.uint16))
    return Pixels.of(image)


def _chosen(pages: list[tiff.TiffPage], page: int | None, path: PathLike) -> tiff.TiffPage:
    if page and page > len(pages):
        raise InputError(f"{path} has no page {page}, but only {len(pages)}.")
    return pages[(page or 1) - 1]


def _tiff_orientation(tags: Any) -> int | None:
    """Return a TIFF's orientation. A 1 gives None, since many programs write it into every file."""
    orientation = int(tags.tags.valueof("Orientation", 1))
    return orientation if orientation > 1 else None


def _tiff_pixels(page: tiff.TiffPage) -> Pixels:
    """Decode a `page`, and interpret its numbers as its tags say."""
    tags = page.series.keyframe
    values = _as_numbers(page.values())
    if tags.photometric == PHOTOMETRIC.PALETTE and values.shape[2] == 1:
        indices = values[:, :, 0] // 255 if tags.dtype == bool else values[:, :, 0]
        palette = tags.colormap.T >> (8 if tags.colormap.max() > 255 else 0)
        return Pixels(palette.astype(np.uint8)[indices], indices)
    if tags.photometric == PHOTOMETRIC.MINISWHITE and values.dtype.kind == "u":
        return Pixels(~values)
    if tags.photometric == PHOTOMETRIC.SEPARATED and values.dtype == np.uint8:
        size = values.shape[1], values.shape[0]
        return Pixels.of(Image.frombytes("CMYK", size, values[:, :, :4].tobytes()))
    has_alpha = tags.extrasamples[-1:] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    is_lossy = tags.compression.name.endswith("JPEG")
    no_data = tags.tags.valueof("GDAL_NODATA")
    if no_data is not None:
        no_data = float(no_data)
    return Pixels(values, has_alpha=has_alpha, is_lossy=is_lossy, no_data=no_data)
