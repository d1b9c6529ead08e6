"""Writing a poster as SVG or PDF: lines as strokes, flat ink as outlines, colours as a picture.

Matplotlib could write both, but it would hold several copies of a poster in floating point.
"""

import base64
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.formats.pictures.picture import encoded
from fractal_lab.progress import Report, silent
from fractal_lab.render.pages import RGB, Page
from fractal_lab.render.posters import Poster

SUFFIXES = (".svg", ".pdf")
_INKED = 0.4
"""The coverage at an outline. It is under a half, since a hairline may lie between two pixels."""
# Coordinates are whole numbers, with so many to a pixel.
_OUTLINE_GRID = 4
_LINE_GRID = 32
_LINES_A_PATH = 20_000
_ROWS_A_STRIP = 256
_MM_AN_INCH = 25.4
_POINTS_AN_INCH = 72

Paths = Iterable[list[np.ndarray]]
"""Each path is a list of runs of whole points (P, 2)."""


def write_vector(path: PathLike, poster: Poster, report: Report = silent) -> None:
    """Draw a poster and write it as a vector file.

    Args:
        path: The file. It is SVG if its extension says so, and else PDF.
        poster: What to draw, and on what page.
        report: Is told the progress of the drawing.
    """
    content: Paths | Image.Image
    pen = None  # with a pen, paths are stroked and not filled
    if not poster.is_flat:
        content = poster.image(report)
    elif (lines := poster.lines) is None:
        content = _outlines(poster, report)
    else:
        content = _strokes(lines)
        pen = poster.page.pen
    writer = _svg if Path(path).suffix.lower() == ".svg" else _pdf
    with replacing(path) as file:
        file.writelines(writer(poster.page, content, pen))


def _outlines(poster: Poster, report: Report) -> Paths:
    """Yield a path for each strip. They overlap, or a viewer would show the ground between them."""
    from contourpy import contour_generator

    for top, ink in poster.coverages(report, rim=4):
        tracer = contour_generator(z=np.pad(ink, 1), line_type="Separate")
        rings = (_OUTLINE_GRID * (ring + np.array([0, top]) - 0.5) for ring in tracer.lines(_INKED))
        yield [_corners(np.round(ring).astype(int)) for ring in rings]


def _corners(run: np.ndarray) -> np.ndarray:
    """Return a `run` (P, 2) without the points at which it goes on as before."""
    steps = np.diff(run, axis=0)
    return run[np.r_[True, (steps[1:] != steps[:-1]).any(axis=1), True]]


def _strokes(lines: np.ndarray) -> Paths:
    """Yield `lines` (L, 2, 2) as paths, in which lines that meet end to start make one run."""
    for first in range(0, len(lines), _LINES_A_PATH):
        part = np.round(_LINE_GRID * lines[first : first + _LINES_A_PATH]).astype(int)
        breaks = np.flatnonzero((part[1:, 0] != part[:-1, 1]).any(axis=1)) + 1
        yield [np.vstack([run[0, 0], run[:, 1]]) for run in np.split(part, breaks)]


def _svg(page: Page, content: Paths | Image.Image, pen: float | None) -> Iterator[bytes]:
    """Yield the parts of an SVG file."""
    size = f'width="{page.width}" height="{page.height}"'
    wide, tall = (f"{_MM_AN_INCH * side / page.dpi:.2f}mm" for side in (page.width, page.height))
    yield (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{wide}" height="{tall}" viewBox="0 0 {page.width} {page.height}">\n'
    ).encode()
    if isinstance(content, Image.Image):
        yield f'<image {size} xlink:href="data:image/png;base64,'.encode()
        yield base64.encodebytes(encoded(content))
        yield b'"/>\n</svg>\n'
        return
    if page.ground is not None:
        yield f'<rect {size} fill="{_hex(page.ground)}"/>\n'.encode()
    ink = _hex(page.ink)
    if pen:
        grid = _LINE_GRID
        paint = (
            f'fill="none" stroke="{ink}" stroke-width="{grid * pen:g}" '
            'stroke-linecap="round" stroke-linejoin="round"'
        )
    else:
        grid = _OUTLINE_GRID
        paint = f'fill="{ink}" fill-rule="evenodd"'
    yield f'<g transform="scale({1 / grid})" {paint}>\n'.encode()
    for runs in filter(None, content):
        moves = (f"M{_words(run[0])}l{_words(np.diff(run, axis=0))}" for run in runs)
        yield ('<path d="' + "\n".join(moves).replace(" -", "-") + '"/>\n').encode()
    yield b"</g>\n</svg>\n"


def _hex(rgb: RGB) -> str:
    return "#" + bytes(round(255 * level) for level in rgb).hex()


def _words(numbers: np.ndarray) -> str:
    return " ".join(map(str, numbers.ravel().tolist()))


def _pdf(page: Page, content: Paths | Image.Image, pen: float | None) -> Iterator[bytes]:
    """Yield the parts of a PDF file of one page, by ISO 32000-1."""
    wide = _POINTS_AN_INCH * page.width / page.dpi
    tall = _POINTS_AN_INCH * page.height / page.dpi
    if isinstance(content, Image.Image):
        resources = "/XObject << /Picture 5 0 R >>"
        streams = [_stream("", [f"{wide:.3f} 0 0 {tall:.3f} 0 0 cm /Picture Do".encode()])]
        streams += _picture(content)
    else:
        resources = ""
        streams = [_stream("", map(str.encode, _drawing(page, content, pen)))]
    # They refer to each other by their places in this list, counted from 1.
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R >>",
        b"<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {wide:.3f} {tall:.3f}] "
        f"/Resources << {resources} >> /Contents 4 0 R >>".encode(),
        *streams,
    ]
    head = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"
    yield head
    offset = len(head)
    entries = len(objects) + 1
    table = f"xref\n0 {entries}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        whole = b"%d 0 obj\n%b\nendobj\n" % (number, body)
        yield whole
        table += f"{offset:010d} 00000 n \n"
        offset += len(whole)
    trailer = f"trailer\n<< /Size {entries} /Root 1 0 R >>\nstartxref\n{offset}\n%%EOF\n"
    yield (table + trailer).encode()


def _drawing(page: Page, paths: Paths, pen: float | None) -> Iterator[str]:
    """Yield the PDF operators that paint the ground, and then stroke or fill the `paths`."""
    grid = _LINE_GRID if pen else _OUTLINE_GRID
    unit = _POINTS_AN_INCH / page.dpi / grid
    top = _POINTS_AN_INCH * page.height / page.dpi
    ink = _words(np.round(page.ink, 3))
    yield f"{unit:.9f} 0 0 {-unit:.9f} 0 {top:.3f} cm\n"
    if page.ground is not None:
        sides = f"{grid * page.width} {grid * page.height}"
        yield f"{_words(np.round(page.ground, 3))} rg 0 0 {sides} re f\n"
    yield f"{ink} RG {grid * pen:.2f} w 1 J 1 j\n" if pen else f"{ink} rg\n"
    for runs in filter(None, paths):
        for run in runs:
            template = "%d %d m " + "%d %d l " * (len(run) - 1) + "\n"
            yield template % tuple(run.ravel().tolist())
        yield "S\n" if pen else "f*\n"


def _picture(image: Image.Image) -> list[bytes]:
    """Return the PDF objects of an `image`'s colours, and of its opacity if it has one."""
    wide, tall = image.size
    head = f"/Subtype /Image /Width {wide} /Height {tall} /BitsPerComponent 8 /ColorSpace "

    def rows(channels: slice) -> Iterator[bytes]:
        for top in range(0, tall, _ROWS_A_STRIP):
            strip = image.crop((0, top, wide, min(top + _ROWS_A_STRIP, tall)))
            yield np.asarray(strip)[:, :, channels].tobytes()

    if image.mode == "RGB":
        return [_stream(head + "/DeviceRGB", rows(slice(3)))]
    colours = _stream(head + "/DeviceRGB /SMask 6 0 R", rows(slice(3)))
    return [colours, _stream(head + "/DeviceGray", rows(slice(3, 4)))]


def _stream(entries: str, chunks: Iterable[bytes]) -> bytes:
    """Return a PDF stream of the compressed `chunks`, with further `entries` in its dictionary."""
    packer = zlib.compressobj(3)
    packed = b"".join(map(packer.compress, chunks)) + packer.flush()
    head = f"<< {entries} /Filter /FlateDecode /Length {len(packed)} >>\nstream\n"
    return head.encode() + packed + b"\nendstream"
