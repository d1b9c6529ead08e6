"""Captioned pictures in a grid."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_GAP = 6
_CAPTION = 24
_PAPER = (34, 34, 38)
_INK = (225, 225, 225)


def sheet(
    panels: Sequence[tuple[str, np.ndarray | str]], columns: int, side: int = 0
) -> Image.Image:
    """Lay out captioned panels in a grid.

    Args:
        panels: The caption and the content of each. Content is text, or a square picture, grey or
            RGB, of uint8 or of floats in [0, 1].
        columns: The most panels in a row.
        side: The width of a panel in pixels. By default it is that of the first picture.

    Returns:
        An RGB image.
    """
    side = side or len(panels[0][1])
    head = _CAPTION if any(caption for caption, _ in panels) else 0
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    cell_width = side + _GAP
    cell_height = side + head + _GAP
    page = Image.new("RGB", (columns * cell_width + _GAP, rows * cell_height + _GAP), _PAPER)
    for number, (caption, content) in enumerate(panels):
        row, column = divmod(number, columns)
        corner = (_GAP + column * cell_width, _GAP + row * cell_height)
        page.paste(_tile(caption, content, side, head), corner)
    return page


def _tile(caption: str, content: np.ndarray | str, side: int, head: int) -> Image.Image:
    """Draw one panel, with `head` rows of pixels for its caption."""
    tile = Image.new("RGB", (side, side + head), _PAPER)
    pen = ImageDraw.Draw(tile)
    pen.text((2, 3), caption, _INK, ImageFont.load_default(15 if side >= 200 else 11))
    if isinstance(content, str):
        pen.multiline_text((20, head + 20), content, _INK, ImageFont.load_default(24), spacing=10)
        return tile
    levels = np.round(255 * content.clip(0, 1)) if content.dtype.kind == "f" else content
    picture = Image.fromarray(levels.astype(np.uint8))
    resampling = Image.Resampling.NEAREST if len(content) <= side else Image.Resampling.LANCZOS
    tile.paste(picture.resize((side, side), resampling), (0, head))
    return tile
