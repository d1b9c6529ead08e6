"""How a notebook shows a code: its picture above the table of its numbers."""

import io
from base64 import b64encode
from html import escape

import numpy as np
from PIL import Image


def as_png(picture: np.ndarray) -> bytes:
    """Return the PNG file of a `picture` (H, W) or (H, W, 3) with levels from 0 to 1."""
    file = io.BytesIO()
    Image.fromarray(np.round(255 * picture).astype(np.uint8)).save(file, "PNG")
    return file.getvalue()


def as_html(png: bytes, rows: list[dict[str, str]], caption: str) -> str:
    """Lay out a picture and a table.

    Args:
        png: The picture's file.
        rows: The cells of each row by their column. The first row has every column.
        caption: What the columns mean.

    Returns:
        HTML in which all text is escaped.
    """
    columns = list(rows[0])
    lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
    for row in rows:
        lines.append("".join(f"<td>{escape(row.get(column, ''))}</td>" for column in columns))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return (
        f'<img src="{source}" alt="The fractal" style="max-width: 100%">'
        f"<table><caption>{escape(caption)}</caption>{body}</table>"
    )
