"""`fractal-lab render`."""

import math
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.cli.printing import PAGE_KEYS, Layout, asks_for_page, layout_of
from fractal_lab.errors import InputError, check_flag, check_number, check_whole
from fractal_lab.formats.code import load
from fractal_lab.formats.pictures.picture import picture_format, write_animation, write_picture
from fractal_lab.formats.pictures.poster import is_vector, write_poster
from fractal_lab.formats.pictures.vector import SUFFIXES
from fractal_lab.progress import progress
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


def run(config: DictConfig) -> None:
    moving = config.frames is not None or config.morph is not None
    system, out = system_of(config), file_for(config, ".gif" if moving else ".png")
    if moving or not is_vector(out):
        picture_format(out, moving, others=() if moving else SUFFIXES)
    check_view(config.size, config.zoom, config.center)
    check_flag("snap", config.snap)
    if config.stages is not None:
        with result_file(config, out) as draft:
            _write_stages(config, system, draft)
        say(f"Wrote {out}")
        return
    center = nearest_point(system, config.center, config.turn) if config.snap else config.center
    layout = layout_of(config, system, out, center) if asks_for_page(config, out) else None
    write = _write_animation if moving else _write_still
    with result_file(config, out) as draft:
        is_empty = write(config, system, center, layout, draft)
    place = f" at center=[{center[0]!r},{center[1]!r}]" if config.snap else ""
    hint = " Add snap=true to move onto the attractor." if system.has_maps else ""
    say(f"Wrote {out}{place}" + (f"{_EMPTY}{hint}" if is_empty else ""))


def _is_empty(picture: np.ndarray, color: str) -> bool:
    return not (picture != (picture[0, 0] if color == "photo" else 0)).any()


def _write_still(
    config: DictConfig, system: System, center: Sequence[float], layout: Layout | None, out: Path
) -> bool:
    """Returns whether the picture is empty."""
    options = {key: config[key] for key in ("points", "seed", "turn")}
    with progress(out.name) as report:
        if layout:
            poster = Poster(system, *layout[:3], color=layout.color, **options)
            write_poster(out, poster, report)
            return poster.is_empty
        view = (config.size, config.zoom, center)
        picture = draw(system, *view, color=config.color, report=report, **options)
        write_picture(out, picture)
    return _is_empty(picture, config.color)


def _write_animation(
    config: DictConfig, system: System, center: Sequence[float], layout: Layout | None, out: Path
) -> bool:
    """A zoom, a morph or both. Returns whether the last frame is empty."""
    check_number("fps", config.fps, 0.1, 50)
    if layout and layout.page.ground is None:
        raise InputError("An animation needs an opaque ground, such as ground=white.")
    morph = None
    if config.morph is not None:
        morph = Morph(*(plane_ifs(end, "morphed") for end in (system, load(str(config.morph)))))
    count = _MORPH_FRAMES if config.frames is None else config.frames
    options = {key: config[key] for key in ("points", "seed", "turn")}
    pixels = layout.page.width * layout.page.height if layout else config.size**2
    is_still = config.zoom == 1 and not any(center)
    frames: list[np.ndarray] = []
    with progress(out.name) as report:
        for view in zoom_path(count, pixels, config.zoom, center):
            shown = morph.at(len(frames) / (count - 1)) if morph else system
            if layout:
                view = (layout.zoom, list(layout.center)) if is_still else view
                poster = Poster(shown, layout.page, *view, color=layout.color, **options)
                frames.append(np.asarray(poster.image()))
            else:
                picture = draw(shown, config.size, *view, color=config.color, **options)
                frames.append(np.round(255 * picture).astype(np.uint8))
            report(len(frames) / count, f"frame {len(frames)} of {count}")
        write_animation(out, frames, config.fps)
    return poster.is_empty if layout else _is_empty(frames[-1], config.color)


def _write_stages(config: DictConfig, system: System, out: Path) -> None:
    check_whole("stages", config.stages, 1, 100)
    if config.frames is not None or config.zoom != 1 or config.color not in ("auto", "coverage"):
        raise InputError("stages shows the whole shape in grey: leave out frames, zoom and color.")
    if config.morph is not None or asks_for_page(config, out):
        others = ", ".join(["morph", *PAGE_KEYS])
        raise InputError(f"stages writes a plain picture: leave out {others}, SVG and PDF.")
    columns, panels = math.ceil(math.sqrt(config.stages + 1)), []
    side = min(max(config.size // columns, 16), 512)
    check_work(system, side, config.stages)
    with progress(out.name) as report:
        for number, stage in enumerate(islice(stages(system, side), config.stages + 1)):
            panels.append((f"stage {number}", stage))
            report(number / config.stages, panels[-1][0])
    write_picture(out, sheet(panels, columns))
