"""A page to print on: its size, its pen and its colours."""

import re
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from fractal_lab.errors import InputError, check_number, suggestion
from fractal_lab.render import batches, colour

DPI = 300
MAX_SIDE, MAX_PIXELS = 30_000, 200_000_000
_AN_INCH = {"mm": 25.4, "cm": 2.54, "in": 1.0, "pt": 72.0}
_PENS_A_SIDE = 2000
_WIDEST_PEN = 64
_FEW_COLOURS = 32
"""A palette with no more is a list of unlike colours, and no gradient."""

RGB = tuple[float, float, float]
BLACK, WHITE = (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Page:
    """Sizes are in pixels, and colours from 0 to 1.

    Attributes:
        ground: None is transparent.
        palette: The name of one of Matplotlib's, in place of our own colours.
        line: The pen's width. By default a 2000th of the longer side, and at least a pixel.
    """

    width: int
    height: int
    dpi: float = DPI
    ink: RGB = WHITE
    ground: RGB | None = BLACK
    palette: str | None = None
    line: float | None = None

    def __post_init__(self) -> None:
        sides = (self.width, self.height)
        if min(sides) < 1 or max(sides) > MAX_SIDE or self.width * self.height > MAX_PIXELS:
            raise InputError(
                f"The page would be {self.width:,} x {self.height:,} pixels. A side may have from "
                f"1 to {MAX_SIDE:,}, and a page {MAX_PIXELS:,}. Change width, height or dpi."
            )
        check_number("line, in pixels,", self.pen, 0.1, _WIDEST_PEN)
        if self.palette is not None:
            _colormap(self.palette)

    @property
    def pen(self) -> float:
        usual = max(1.0, max(self.width, self.height) / _PENS_A_SIDE)
        return usual if self.line is None else self.line

    def shades(self, levels: np.ndarray) -> np.ndarray:
        """Float32 (..., 3) for `levels` in [0, 1]."""
        if self.palette is None:
            return colour.heat(levels)
        table = _colormap(self.palette)(np.linspace(0, 1, 256))[:, :3].astype(np.float32)
        return table[np.round(255 * levels).astype(np.uint8)]

    def hues(self, count: int) -> np.ndarray:
        """(count, 3): a colour for each map."""
        if self.palette is None:
            return batches.palette(count)
        if (colours := _colormap(self.palette)).N <= _FEW_COLOURS:
            return colours(np.arange(count) % colours.N)[:, :3]
        return colours((np.arange(count) + 0.5) / count)[:, :3]


def pixels_of(name: str, length: Any, dpi: float) -> float:
    """A `length` in pixels, or with a unit as in 594mm."""
    given = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) *(px|mm|cm|in|pt)?", str(length).strip().lower())
    if not given:
        raise InputError(
            f"{name} must be pixels, or a length such as 594mm, 20cm, 8in or 1pt; not {length}."
        )
    return float(given[1]) * (dpi / _AN_INCH[given[2]] if given[2] in _AN_INCH else 1)


def colours_of(ink: Any, ground: Any, usual: RGB) -> tuple[RGB, RGB | None]:
    """One that is None stands out from the other. With neither, the ground is the `usual` one."""
    own = None if ink is None else _rgb("ink", ink)
    if str(ground).lower() in ("none", "transparent") and ground is not None:
        return own or BLACK, None
    if ground is not None:
        usual = _rgb("ground", ground)
    elif own:
        usual = BLACK if _lightness(own) > 0.6 else WHITE
    return own or (BLACK if _lightness(usual) > 0.5 else WHITE), usual


def _lightness(rgb: RGB) -> float:
    return float(np.dot(rgb, (0.3, 0.59, 0.11)))


def _rgb(name: str, given: Any) -> RGB:
    from matplotlib import colors  # slow to import, and plain drawing never needs it

    text = f"#{given}" if re.fullmatch("[0-9a-fA-F]{6}", str(given)) else str(given)
    with suppress(ValueError):
        red, green, blue, alpha = colors.to_rgba(text)
        if alpha == 1:
            return red, green, blue
    raise InputError(f"{name} must be an opaque colour such as navy or '#1b7837', not {given}.")


def _colormap(name: str) -> Any:
    from matplotlib import colormaps

    if not isinstance(name, str) or name not in colormaps:
        near = get_close_matches(str(name), list(colormaps), n=1)
        hint = suggestion(str(name), near or ["viridis", "magma", "Greens", "tab10"])
        raise InputError(f"palette must be one of Matplotlib's, and {name} is none. {hint}")
    return colormaps[name]
