"""Reading and writing picture files."""

import io
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageFile, ImageOps, UnidentifiedImageError

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.errors import InputError
from fractal_lab.formats.text import opened

MAX_PIXELS = 100_000_000
MAX_BYTES = 512 << 20
_FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".jpe": "JPEG",
    ".jfif": "JPEG",
    ".gif": "GIF",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
    ".avif": "AVIF",
    ".pbm": "PPM",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
}
_FOR_PRINT: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95},
    "TIFF": {"compression": "tiff_lzw"},
}
_SIGNATURES = (b"GIF8", b"II", b"MM", b"BM", b"RIFF", b"P4", b"P5", b"P6")
NOISE = "fractal_lab.noise"
"""The key in an opened picture's `info` for its compression noise."""
_WEBP_NOISE = 0.12
_KINDS = "PNG, JPEG, GIF, TIFF, BMP, WebP, AVIF, PGM or PPM"


def is_picture(path: Path) -> bool:
    """Return whether `path` is a visible file with the extension of a picture."""
    return is_named_as_picture(path.name) and path.is_file()


def is_named_as_picture(name: str) -> bool:
    """Return whether a file's `name` has the extension of a picture, and is not hidden."""
    return _format_of(name) is not None and not name.startswith(".")


def is_named_as_jpeg(name: str) -> bool:
    """Return whether a file's `name` has one of the extensions of JPEG."""
    return _format_of(name) == "JPEG"


def is_named_as_tiff(name: str) -> bool:
    """Return whether a file's `name` has one of the extensions of TIFF."""
    return _format_of(name) == "TIFF"


def _format_of(name: str) -> str | None:
    return _FORMATS.get(name[name.rfind(".") :].lower())


def looks_whole(ends: bytes) -> bool:
    """Return whether the `ends` of a file, joined, are those of a picture that was not cut short.

    Only JPEG and PNG mark their end. False may also mean that something follows that mark.
    """
    if ends.startswith(b"\xff\xd8\xff"):
        return b"\xff\xd9" in ends[-64:]
    if ends.startswith(b"\x89PNG"):
        return b"IEND" in ends[-64:]
    return ends.startswith(_SIGNATURES) or ends.startswith(b"ftypavif", 4)


def pictures_in(folder: Path) -> list[Path]:
    """Return the pictures directly in `folder`, sorted by name.

    Raises:
        InputError: If there is none.
    """
    paths = sorted(filter(is_picture, folder.iterdir()))
    if not paths:
        raise no_pictures(folder)
    return paths


def no_pictures(folder: Path) -> InputError:
    """Return the error to raise about a `folder` that holds no pictures."""
    return InputError(f"{folder} holds no pictures ({_KINDS}).")


def open_picture(path: PathLike, side: int | None = None) -> Image.Image:
    """Decode a picture, and turn it upright as its EXIF data asks.

    Args:
        path: The file, in any of the formats that are read.
        side: If given, a JPEG is decoded at a half, a quarter or an eighth of its size, as long as
            both its sides keep so many pixels.

    Returns:
        The picture in its own mode, with its `compression_noise` in `info[NOISE]`.

    Raises:
        InputError: If the file is no picture, is damaged or is too large.
    """
    with opened_picture(path) as image:
        noise = compression_noise(image)
        if side:
            image.draft(None, (side, side))
        image.load()
        is_turned = image.getexif().get(ExifTags.Base.Orientation, 1) != 1
        # A copy of a huge photograph would double the memory. Other formats have frames to shed.
        is_plain = image.format in ("JPEG", "PNG") and not getattr(image, "is_animated", False)
        upright = image if is_plain and not is_turned else ImageOps.exif_transpose(image)
    upright.info[NOISE] = noise
    return upright


def compression_noise(image: ImageFile.ImageFile) -> float:
    """Estimate how far lossy compression has moved the grey levels beside an edge.

    Args:
        image: A picture whose file is still open.

    Returns:
        A share of the range from black to white; 0 for a lossless file.
    """
    tables = getattr(image, "quantization", None)
    if tables:
        luminance_table = next(iter(tables.values()))
        return float(np.clip(np.mean(luminance_table) / 130, 0.03, 0.35))
    if image.format == "AVIF":
        return _WEBP_NOISE
    if image.format == "WEBP" and image.fp:
        image.fp.seek(0)
        if b"VP8 " in image.fp.read(4096):  # the chunk of lossy WebP
            return _WEBP_NOISE
    return 0.0


@contextmanager
def opened_picture(path: PathLike) -> Iterator[ImageFile.ImageFile]:
    """Yield the picture at `path` before it is decoded.

    Raises:
        InputError: If the file is no picture or is too large. Any other failure inside the `with`
            block, but for a lack of memory, is put down to a damaged file.
    """
    with opened(Path(path), MAX_BYTES) as file, warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(file, formats=sorted(set(_FORMATS.values())))
            if image.width * image.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            yield image
        except Image.DecompressionBombError:
            raise InputError(
                f"{path} has more than {MAX_PIXELS:,} pixels. Scale it down."
            ) from None
        except UnidentifiedImageError:
            raise InputError(f"{path} is not a picture. Give a {_KINDS} file.") from None
        except MemoryError:
            raise
        except Exception as error:  # Pillow's decoders may raise nearly anything
            raise InputError(f"{path} is a damaged picture: {error}.") from None


def rgb(image: Image.Image) -> Image.Image:
    """Return an `image` in 8-bit RGB. Deep grey is scaled to its brightest, and clear is white."""
    if image.mode.startswith(("I", "F")):
        levels = np.nan_to_num(np.asarray(image)).clip(0)
        gain = 255 / max(float(levels.max()), 1)
        parts = np.array_split(levels, 16)  # a huge picture would not fit as doubles
        grey = [np.round(part.astype(float) * gain).astype(np.uint8) for part in parts]
        image = Image.fromarray(np.concatenate(grey))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image if image.mode == "RGB" else image.convert("RGB")


def pixels(image: Image.Image) -> np.ndarray:
    """Turn an `image` into an array.

    Returns:
        Grey levels (H, W) at their own depth, or uint8 (H, W, 3), or with alpha (H, W, 4).
    """
    if image.mode.startswith(("I", "F")):
        return np.asarray(image)
    if image.has_transparency_data:
        return np.asarray(image.convert("RGBA"))
    return np.asarray(image.convert("L" if image.mode in ("1", "L") else "RGB"))


def picture_format(path: PathLike, moving: bool = False, others: Sequence[str] = ()) -> str:
    """Find the format in which a file is to be written.

    Args:
        path: The file, whose extension decides.
        moving: Whether the format must hold an animation.
        others: Further extensions that the caller takes, to offer in an error.

    Returns:
        Pillow's name for the format, such as `PNG`.

    Raises:
        InputError: If the extension is not that of such a format.
    """
    known = (".gif", ".webp", ".png") if moving else _FORMATS
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        noun = "an animation" if moving else "a picture"
        raise InputError(f"{path} needs the extension of {noun}: {', '.join([*known, *others])}.")
    return _FORMATS[suffix]


def write_animation(path: PathLike, frames: list[np.ndarray], fps: float) -> None:
    """Write an animation that plays in a loop.

    Args:
        path: The file: GIF, WebP or PNG, by its extension.
        frames: Uint8 pictures, each (H, W) or (H, W, 3).
        fps: The frames in a second.
    """
    kind = picture_format(path, moving=True)
    first, *rest = map(Image.fromarray, frames)
    with replacing(path) as file:
        first.save(
            file, kind, save_all=True, append_images=rest, duration=round(1000 / fps), loop=0
        )


def write_picture(
    path: PathLike, picture: np.ndarray | Image.Image, dpi: float = 0, is_photograph: bool = False
) -> None:
    """Write a picture, so that its file appears whole or not at all.

    Args:
        path: The file, whose extension names the format.
        picture: An image, or an array (H, W) or (H, W, 3) that is uint8 or floats in [0, 1].
        dpi: If above 0, the file records this resolution, and is compressed as suits print.
        is_photograph: Compress a PNG in the quick way that suits a noisy picture.
    """
    content = encoded(picture, picture_format(path), dpi, is_photograph)
    with replacing(path) as file:
        file.write(content)


def encoded(
    picture: np.ndarray | Image.Image,
    kind: str = "PNG",
    dpi: float = 0,
    is_photograph: bool = False,
    **options: Any,
) -> bytes:
    """Encode a picture in memory.

    Args:
        picture: An image, or an array (H, W) or (H, W, 3) that is uint8 or floats in [0, 1].
        kind: Pillow's name for the format.
        dpi: If above 0, the file records this resolution, and is compressed as suits print.
        is_photograph: Compress a PNG in the quick way that suits a noisy picture.
        **options: Further options of Pillow's encoder.

    Returns:
        The bytes of the file.
    """
    if isinstance(picture, np.ndarray):
        levels = np.round(255 * picture) if picture.dtype.kind == "f" else picture
        picture = Image.fromarray(levels.astype(np.uint8))
    if kind == "PNG":
        options["compress_level"] = 3
        if is_photograph:  # its noise has no repeats to look for
            options["compress_type"] = zlib.Z_RLE
    if dpi:  # it is for print
        options |= {"dpi": (dpi, dpi), **_FOR_PRINT.get(kind, {})}
    # In memory first: Pillow's encoders write to the descriptor, and miss a disk that fills up.
    content = io.BytesIO()
    picture.save(content, kind, **options)
    return content.getvalue()


def write_figure(path: PathLike, figure: Any) -> None:
    """Write a Matplotlib `figure` to `path` as PNG, without warnings of letters its font lacks."""
    with replacing(path) as file, warnings.catch_warnings(action="ignore"):
        figure.savefig(file, format="png")
