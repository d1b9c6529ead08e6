"""One self-contained HTML page for a system."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Sequence
from importlib.resources import files

import numpy as np

from fractal_lab.errors import InputError, check_point
from fractal_lab.render.batches import palette
from fractal_lab.render.views import MAX_ZOOM
from fractal_lab.systems.system import Fields, System
from fractal_lab.systems.window import TURN, fitting_view

MAX_LINES = 500_000
MAX_EDITED_MAPS = 200
_SCRIPTS = ("maps", "pieces", "julia", "tree", "painters", "view", "editor", "controls")
_DEEPEST = {
    "affine": MAX_ZOOM,
    "julia": MAX_ZOOM,
    "tree": MAX_ZOOM,
    "nonaffine": 1000,
    "lines": 10_000,
}
"""The zoom up to which each painter has something to show."""


def page(system: System, title: str, turn: Sequence[float] = TURN) -> str:
    """Build the viewer's page for a system.

    Args:
        system: A system of a kind that has a painter.
        title: It is shown as text, whatever it holds.
        turn: For a system in space, degrees about the y axis and then about the x axis.

    Returns:
        HTML that needs no other file.

    Raises:
        InputError: If the kind has no painter, or the system has more than `MAX_LINES` lines.
    """
    check_point("turn", turn, 360)
    folder = files(__package__)
    data = _data(system, turn)
    data["digest"] = hashlib.sha256(_json(data).encode()).hexdigest()  # names the stored view
    parts = {
        "title": html.escape(title),
        "data": _json(data),
        "script": "\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }
    template = (folder / "page.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _json(data: Fields) -> str:
    """Return JSON without a "<", so that no text can end the script element or open a comment."""
    return json.dumps(data, default=np.ndarray.tolist).replace("<", "\\u003c")


def _data(system: System, turn: Sequence[float]) -> Fields:
    """Return all that the page's scripts need to know about the `system`."""
    data = system.painter(turn)
    if data is None:
        raise InputError(f"The viewer has no painter for the kind {system.kind}. Use render.")
    if "segments" in data:
        ends = data.pop("segments").reshape(-1, 2)
        if len(ends) > 2 * MAX_LINES:
            raise InputError(f"A page holds up to {MAX_LINES:,} lines. Use a smaller depth.")
        view = np.eye(2, 3) if data.pop("framed", False) else fitting_view(ends)
        data["lines"] = base64.b64encode((ends * view[0, 0] + view[:, 2]).astype("<f4")).decode()
    code = data.pop("code", None)
    if data.get("placement") and len(data["maps"]) <= MAX_EDITED_MAPS:
        data["code"] = code or system.stored()
    colours = np.round(255 * palette(len(data.get("texts", ())))).astype(int)
    return {**data, "deepest": _DEEPEST[data["painter"]], "colours": colours}
