"""The page that the settings of `render` describe, and the view that fills it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from omegaconf import DictConfig

from fractal_lab.errors import InputError, check_number
from fractal_lab.formats.pictures.poster import is_vector
from fractal_lab.render.pages import BLACK, DPI, WHITE, Page, colours_of, pixels_of
from fractal_lab.render.posters import ink_box, zoom_to_fill
from fractal_lab.render.views import checked_color
from fractal_lab.systems.system import System

PAGE_KEYS = ("width", "height", "dpi", "ink", "ground", "palette", "line")
_NARROWEST = 0.1
"""Of a page whose proportions follow the ink's, which may be a mere line."""


class Layout(NamedTuple):
    page: Page
    zoom: float
    center: Sequence[float]
    color: str


def asks_for_page(config: DictConfig, out: Path) -> bool:
    return is_vector(out) or any(config[key] is not None for key in PAGE_KEYS)


def layout_of(config: DictConfig, system: System, out: Path, center: Sequence[float]) -> Layout:
    """With a width or a height, the whole shape is made to fill the page."""
    dpi = DPI if config.dpi is None else config.dpi
    check_number("dpi", dpi, 10, 10_000)
    width, height, line = (
        None if config[key] is None else pixels_of(key, config[key], dpi)
        for key in ("width", "height", "line")
    )
    is_whole = config.zoom == 1 and not any(center) and config.morph is None
    box = ink_box(system, config.turn) if is_whole and (width or height) else None
    ratio = 1.0 if box is None else np.clip(box[1][0] / box[1][1], _NARROWEST, 1 / _NARROWEST)
    if width is None:
        width = config.size if height is None else height * ratio
    if height is None:
        height = width / ratio
    color = _color(config, system)
    usual = WHITE if is_vector(out) and color == "coverage" else BLACK
    if color == "photo" and system.texture:
        usual = tuple(np.divide(system.texture.ground, 255))
    ink, ground = colours_of(config.ink, config.ground, usual)
    page = Page(round(width), round(height), dpi, ink, ground, config.palette, line)
    if box is None:
        return Layout(page, config.zoom, center, color)
    return Layout(page, zoom_to_fill(page, box[1]), box[0], color)


def _color(config: DictConfig, system: System) -> str:
    """An ink or a palette decides what `auto` leaves open."""
    if config.ink is not None and config.palette is not None:
        raise InputError("Give either ink, for one colour, or palette, for many.")
    for key, colors in (("ink", ["coverage"]), ("palette", ["density", "map"])):
        if config[key] is not None and config.color == "auto":
            return colors[0]
        if config[key] is not None and config.color not in colors:
            raise InputError(f"{key} goes with color={' or '.join(colors)}, not {config.color}.")
    return checked_color(system, config.color, config.seed, config.turn)
