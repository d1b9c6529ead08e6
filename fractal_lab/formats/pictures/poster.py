"""Writing a poster in the format that a file's extension names."""

from pathlib import Path

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import picture_format, write_picture
from fractal_lab.formats.pictures.vector import SUFFIXES, write_vector
from fractal_lab.progress import Report, silent
from fractal_lab.render.posters import Poster

_WEBP_SIDE = 16383


def is_vector(path: PathLike) -> bool:
    """Return whether `path` has the extension of SVG or PDF."""
    return Path(path).suffix.lower() in SUFFIXES


def write_poster(path: PathLike, poster: Poster, report: Report = silent) -> None:
    """Draw a poster and write it. Where the format allows, the file knows its size on paper.

    Args:
        path: The file: SVG, PDF or any picture format, by its extension.
        poster: What to draw, and on what page.
        report: Is told the progress of the drawing.

    Raises:
        InputError: If the format cannot hold the page's transparency or its size.
    """
    if is_vector(path):
        write_vector(path, poster, report)
        return
    kind = picture_format(path)
    page = poster.page
    if page.ground is None and kind not in ("PNG", "TIFF", "WEBP"):
        raise InputError(f"{kind} has no transparency. Write .png, .tif, .webp, .svg or .pdf.")
    if kind == "WEBP" and max(page.width, page.height) > _WEBP_SIDE:
        raise InputError(f"WebP holds at most {_WEBP_SIDE:,} pixels a side. Write .png.")
    write_picture(path, poster.image(report), page.dpi)
