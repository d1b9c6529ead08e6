"""`fractal-lab render`."""

import math
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.cli.printing import PAGE_KEYS, PageView, asks_for_page, page_view_of
from fractal_lab.errors import InputError, check_flag, check_number, check_whole
from fractal_lab.formats.code import load
from fractal_lab.formats.pictures.picture import picture_format, write_animation, write_picture
from fractal_lab.formats.pictures.poster import is_vector, write_poster
from fractal_lab.formats.pictures.vector import SUFFIXES
from fractal_lab.progress import progress
from fractal_lab.render.pages import Page
from fractal_lab.render.posters import Poster
from fractal_lab.render.sheet import sheet
from fractal_lab.render.stages import check_work, stages
from fractal_lab.render.views import check_view, draw
from fractal_lab.render.zooms import nearest_point, zoom_path
from fractal_lab.systems.affine import plane_ifs
from fractal_lab.systems.morphing import Morph
from fractal_lab.systems.system import System
from fractal_lab.terminal import say

_EMPTY = " (empty: no part lies in this view)."
_MORPH_FRAMES = 48
_SMALLEST_PANEL = 16
_LARGEST_PANEL = 512


def run(config: DictConfig) -> None:
    """Draw a code as a picture, a page, an animation or a sheet of stages.

    Args:
        config: The settings of `conf/render.yaml`.
    """
    moving = config.frames is not None or config.morph is not None
    system = system_of(config)
    out = file_for(config, ".gif" if moving else ".png")
    if moving:
        picture_format(out, moving)
    elif not is_vector(out):
        picture_format(out, others=SUFFIXES)
    check_view(config.size, config.zoom, config.center)
    check_flag("snap", config.snap)
    if config.stages is not None:
        with result_file(config, out) as draft:
            _write_stages(config, system, draft)
        say(f"Wrote {out}")
        return

    center = nearest_point(system, config.center, config.turn) if config.snap else config.center
    page_view = page_view_of(config, system, out, center) if asks_for_page(config, out) else None
    write = _write_animation if moving else _write_still
    with result_file(config, out) as draft:
        is_empty = write(config, system, center, page_view, draft)
    place = f" at center=[{center[0]!r},{center[1]!r}]" if config.snap else ""
    paper = _paper_size(page_view.page) if page_view and is_vector(out) else ""
    warning = f"{_EMPTY}{_cure(system, config.snap)}" if is_empty else ""
    say(f"Wrote {out}{paper}{place}{warning}")


def _paper_size(page: Page) -> str:
    """Return the size of a `page` in words, which shows if a length has lost its unit."""
    width, height = (25.4 * side / page.dpi for side in (page.width, page.height))
    return f" on {width:.0f} x {height:.0f} mm"


def _cure(system: System, is_snapped: bool) -> str:
    """Return what would bring a `system` into an empty view."""
    if not is_snapped:
        return " Add snap=true to move onto the attractor." if system.has_maps else ""
    return " Add depth=inf to grow it without end." if system.has_generations else ""


def _is_empty(picture: np.ndarray, color: str) -> bool:
    ground = picture[0, 0] if color == "photo" else 0
    return not (picture != ground).any()


def _drawing_options(config: DictConfig) -> dict[str, Any]:
    return {"points": config.points, "seed": config.seed, "turn": config.turn}


def _write_still(
    config: DictConfig,
    system: System,
    center: Sequence[float],
    page_view: PageView | None,
    out: Path,
) -> bool:
    """Write one picture or page, and return whether it is empty."""
    options = _drawing_options(config)
    with progress(out.name) as report:
        if page_view:
            page, zoom, center, color = page_view
            poster = Poster(system, page, zoom, center, color=color, **options)
            write_poster(out, poster, report)
            return poster.is_empty
        picture = draw(
            system, config.size, config.zoom, center, color=config.color, report=report, **options
        )
        write_picture(out, picture)
    return _is_empty(picture, config.color)


def _write_animation(
    config: DictConfig,
    system: System,
    center: Sequence[float],
    page_view: PageView | None,
    out: Path,
) -> bool:
    """Write a zoom, a morph or both, and return whether the last frame is empty."""
    check_number("fps", config.fps, 0.1, 50)
    if page_view and page_view.page.ground is None:
        raise InputError("An animation needs an opaque ground, such as ground=white.")
    morph = None
    if config.morph is not None:
        target = load(str(config.morph))
        morph = Morph(plane_ifs(system, "morphed"), plane_ifs(target, "morphed"))
    count = _MORPH_FRAMES if config.frames is None else config.frames
    options = _drawing_options(config)
    pixels = page_view.page.width * page_view.page.height if page_view else config.size**2
    is_view_fixed = config.zoom == 1 and not any(center)
    frames: list[np.ndarray] = []
    with progress(out.name) as report:
        for number, view in enumerate(zoom_path(count, pixels, config.zoom, center)):
            shown = morph.at(number / (count - 1)) if morph else system
            if page_view:
                if is_view_fixed:
                    view = (page_view.zoom, list(page_view.center))
                poster = Poster(shown, page_view.page, *view, color=page_view.color, **options)
                frames.append(np.asarray(poster.image()))
            else:
                picture = draw(shown, config.size, *view, color=config.color, **options)
                frames.append(np.round(255 * picture).astype(np.uint8))
            report(len(frames) / count, f"frame {len(frames)} of {count}")
        write_animation(out, frames, config.fps)
    return poster.is_empty if page_view else _is_empty(frames[-1], config.color)


def _write_stages(config: DictConfig, system: System, out: Path) -> None:
    """Write a sheet with a panel for the starting shape, and one for each pass through the maps."""
    check_whole("stages", config.stages, 1, 100)
    if config.frames is not None or config.zoom != 1 or config.color not in ("auto", "coverage"):
        raise InputError("stages shows the whole shape in grey: leave out frames, zoom and color.")
    if config.morph is not None or asks_for_page(config, out):
        others = ", ".join(["morph", *PAGE_KEYS])
        raise InputError(f"stages writes a plain picture: leave out {others}, SVG and PDF.")
    count = config.stages + 1
    columns = math.ceil(math.sqrt(count))
    side = min(max(config.size // columns, _SMALLEST_PANEL), _LARGEST_PANEL)
    check_work(system, side, config.stages)
    panels = []
    with progress(out.name) as report:
        for number, stage in enumerate(islice(stages(system, side), count)):
            caption = f"stage {number}"
            panels.append((caption, stage))
            report(number / config.stages, caption)
    write_picture(out, sheet(panels, columns))
