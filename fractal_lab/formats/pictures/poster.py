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
    return Path(path).suffix.lower() in SUFFIXES


def write_poster(path: PathLike, poster: Poster, report: Report = silent) -> None:
    """Write SVG, PDF or any picture format. The file knows its size on paper if it can."""
    if is_vector(path):
        write_vector(path, poster, report)
        return
    kind, page = picture_format(path), poster.page
    if page.ground is None and kind not in ("PNG", "TIFF", "WEBP"):
        raise InputError(f"{kind} has no transparency. Write .png, .tif, .webp, .svg or .pdf.")
    if kind == "WEBP" and max(page.width, page.height) > _WEBP_SIDE:
        raise InputError(f"WebP holds at most {_WEBP_SIDE:,} pixels a side. Write .png.")
    write_picture(path, poster.image(report), page.dpi)
