"""Captioned pictures in a grid."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_GAP, _CAPTION = 6, 24
_PAPER, _INK = (34, 34, 38), (225, 225, 225)


def sheet(
    panels: Sequence[tuple[str, np.ndarray | str]], columns: int, side: int = 0
) -> Image.Image:
    """A grid of (caption, content), each `side` pixels wide; by default as wide as the first.

    Content is text, or a square picture, grey or RGB, of uint8 or of floats in [0, 1].
    """
    side = side or len(panels[0][1])
    head = _CAPTION if any(caption for caption, _ in panels) else 0
    columns, cell = min(columns, len(panels)), (side + _GAP, side + head + _GAP)
    rows = -(-len(panels) // columns)
    page = Image.new("RGB", (columns * cell[0] + _GAP, rows * cell[1] + _GAP), _PAPER)
    for number, (caption, content) in enumerate(panels):
        tile = Image.new("RGB", (side, side + head), _PAPER)
        pen = ImageDraw.Draw(tile)
        pen.text((2, 3), caption, _INK, ImageFont.load_default(15 if side >= 200 else 11))
        if isinstance(content, str):
            pen.multiline_text(
                (20, head + 20), content, _INK, ImageFont.load_default(24), spacing=10
            )
        else:
            levels = np.round(255 * content.clip(0, 1)) if content.dtype.kind == "f" else content
            how = Image.Resampling.NEAREST if len(content) <= side else Image.Resampling.LANCZOS
            tile.paste(
                Image.fromarray(levels.astype(np.uint8)).resize((side, side), how), (0, head)
            )
        row, column = divmod(number, columns)
        page.paste(tile, (_GAP + column * cell[0], _GAP + row * cell[1]))
    return page
