"""The page that the settings of `render` describe, and the view that fills it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from omegaconf import DictConfig

from fractal_lab.errors import InputError, check_number
from fractal_lab.formats.pictures.poster import is_vector
from fractal_lab.render.pages import BLACK, DPI, RGB, WHITE, Page, colours_of, pixels_of
from fractal_lab.render.posters import ink_box, zoom_to_fill
from fractal_lab.render.views import checked_color
from fractal_lab.systems.system import System

PAGE_KEYS = ("width", "height", "dpi", "ink", "ground", "palette", "line")
_NARROWEST = 0.1
"""The least ratio of the sides of a page that follows the ink's, which may be a mere line."""


class PageView(NamedTuple):
    """A page, and the view of a system that is printed on it.

    Attributes:
        page: Its size in pixels, its resolution and its colours.
        zoom: The page's shorter side spans `center` plus or minus 1 / `zoom`.
        center: The point (x, y) in the middle of the page.
        color: How the system is coloured, as for `draw`, but never `auto`.
    """

    page: Page
    zoom: float
    center: Sequence[float]
    color: str


def asks_for_page(config: DictConfig, out: Path) -> bool:
    """Return whether the `config` sets anything of a page, or `out` is a vector file."""
    return is_vector(out) or any(config[key] is not None for key in PAGE_KEYS)


def page_view_of(
    config: DictConfig, system: System, out: Path, center: Sequence[float]
) -> PageView:
    """Lay out the page that the settings describe.

    With a width or a height, and no zoom, centre or morph, the whole shape fills the page.

    Args:
        config: The settings of `render`.
        system: What is to be printed.
        out: The file to write. One ink in a vector file has a white ground by default.
        center: The point (x, y) to look at.

    Returns:
        The page and the view on it.
    """
    dpi = DPI if config.dpi is None else config.dpi
    check_number("dpi", dpi, 10, 10_000)
    width, height, line = (
        None if config[key] is None else pixels_of(key, config[key], dpi)
        for key in ("width", "height", "line")
    )
    is_whole = config.zoom == 1 and not any(center) and config.morph is None
    box = ink_box(system, config.turn) if is_whole and (width or height) else None
    ratio = 1.0
    if box is not None:
        center, sides = box
        ratio = np.clip(sides[0] / sides[1], _NARROWEST, 1 / _NARROWEST)
    if width is None:
        width = config.size if height is None else height * ratio
    if height is None:
        height = width / ratio
    color = _color(config, system)
    ink, ground = colours_of(config.ink, config.ground, _default_ground(system, color, out))
    page = Page(round(width), round(height), dpi, ink, ground, config.palette, line)
    zoom = config.zoom if box is None else zoom_to_fill(page, sides)
    return PageView(page, zoom, center, color)


def _default_ground(system: System, color: str, out: Path) -> RGB:
    if color == "photo" and system.texture:
        return tuple(np.divide(system.texture.ground, 255))
    return WHITE if is_vector(out) and color == "coverage" else BLACK


def _color(config: DictConfig, system: System) -> str:
    """Return how the `system` is coloured. An ink or a palette decides what `auto` leaves open."""
    if config.ink is not None and config.palette is not None:
        raise InputError("Give either ink, for one colour, or palette, for many.")
    for key, colors in (("ink", ["coverage"]), ("palette", ["density", "map"])):
        if config[key] is None:
            continue
        if config.color == "auto":
            return colors[0]
        if config.color not in colors:
            raise InputError(f"{key} goes with color={' or '.join(colors)}, not {config.color}.")
    return checked_color(system, config.color, config.seed, config.turn)
