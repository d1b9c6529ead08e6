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
MAX_SIDE = 30_000
MAX_PIXELS = 200_000_000
_UNITS_PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1.0, "pt": 72.0}
_PENS_A_SIDE = 2000
_WIDEST_PEN = 64
_FEW_COLOURS = 32
"""A palette with no more is a list of unlike colours, and no gradient."""

RGB = tuple[float, float, float]
BLACK = (0.0, 0.0, 0.0)
WHITE = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Page:
    """The size and the colours of a poster. A colour is red, green and blue from 0 to 1.

    Attributes:
        width: In pixels.
        height: In pixels.
        dpi: The pixels to an inch of paper.
        ink: The colour of a shape that is drawn as coverage.
        ground: The colour behind it, or None for a transparent page.
        palette: The name of a Matplotlib colormap, in place of our own colours.
        line: The pen's width in pixels. By default a 2000th of the longer side, and at least 1.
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
        """The pen's width in pixels: `line`, or its default."""
        if self.line is not None:
            return self.line
        return max(1.0, max(self.width, self.height) / _PENS_A_SIDE)

    def shades(self, levels: np.ndarray) -> np.ndarray:
        """Return the page's float32 colours (..., 3) for `levels` in [0, 1]."""
        if self.palette is None:
            return colour.heat(levels)
        table = _colormap(self.palette)(np.linspace(0, 1, 256))[:, :3].astype(np.float32)
        return table[np.round(255 * levels).astype(np.uint8)]

    def hues(self, count: int) -> np.ndarray:
        """Return the page's colours (count, 3) for `count` maps."""
        if self.palette is None:
            return batches.palette(count)
        colours = _colormap(self.palette)
        if colours.N <= _FEW_COLOURS:
            return colours(np.arange(count) % colours.N)[:, :3]
        return colours((np.arange(count) + 0.5) / count)[:, :3]


def pixels_of(name: str, length: Any, dpi: float) -> float:
    """Convert a length to pixels.

    Args:
        name: The setting that gave it, for the error message.
        length: A number of pixels, or text with a unit of px, mm, cm, in or pt, such as `594mm`.
        dpi: The pixels to an inch.

    Returns:
        The pixels, not rounded.

    Raises:
        InputError: If it is no length.
    """
    given = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) *(px|mm|cm|in|pt)?", str(length).strip().lower())
    if not given:
        raise InputError(
            f"{name} must be pixels, or a length such as 594mm, 20cm, 8in or 1pt; not {length}."
        )
    number, unit = given.groups()
    pixels_per_unit = dpi / _UNITS_PER_INCH[unit] if unit in _UNITS_PER_INCH else 1
    return float(number) * pixels_per_unit


def colours_of(ink: Any, ground: Any, default: RGB) -> tuple[RGB, RGB | None]:
    """Choose the ink and the ground. One that is not given stands out from the other.

    Args:
        ink: A Matplotlib colour, six hexadecimal digits, or None.
        ground: The same, or `none` or `transparent`.
        default: The ground if neither is given.

    Returns:
        The ink and the ground. The ground is None if it is transparent.

    Raises:
        InputError: If either names no opaque colour.
    """
    ink_rgb = None if ink is None else _rgb("ink", ink)
    if ground is not None:
        if str(ground).lower() in ("none", "transparent"):
            return ink_rgb or BLACK, None
        ground_rgb = _rgb("ground", ground)
    elif ink_rgb:
        ground_rgb = BLACK if _lightness(ink_rgb) > 0.6 else WHITE
    else:
        ground_rgb = default
    contrasting = BLACK if _lightness(ground_rgb) > 0.5 else WHITE
    return ink_rgb or contrasting, ground_rgb


def _lightness(rgb: RGB) -> float:
    return float(np.dot(rgb, (0.3, 0.59, 0.11)))


def _rgb(name: str, given: Any) -> RGB:
    """Return the colour that the user has `given` for the setting `name`, or refuse it."""
    from matplotlib import colors  # slow to import, and plain drawing never needs it

    text = f"#{given}" if re.fullmatch("[0-9a-fA-F]{6}", str(given)) else str(given)
    with suppress(ValueError):
        red, green, blue, alpha = colors.to_rgba(text)
        if alpha == 1:
            return red, green, blue
    raise InputError(f"{name} must be an opaque colour such as navy or '#1b7837', not {given}.")


def _colormap(name: str) -> Any:
    """Return Matplotlib's colormap of this `name`, or refuse it with a suggestion."""
    from matplotlib import colormaps

    if not isinstance(name, str) or name not in colormaps:
        near = get_close_matches(str(name), list(colormaps), n=1)
        hint = suggestion(str(name), near or ["viridis", "magma", "Greens", "tab10"])
        raise InputError(f"palette must be one of Matplotlib's, and {name} is none. {hint}")
    return colormaps[name]
