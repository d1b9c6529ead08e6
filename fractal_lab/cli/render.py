"""`fractal-lab render`."""

import math
from itertools import islice
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.errors import InputError, check_flag, check_number, check_whole
from fractal_lab.formats.picture import picture_format, write_animation, write_picture
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.render.stages import check_work, stages
from fractal_lab.render.views import check_view, draw
from fractal_lab.render.zooms import nearest_point, zoom_frames
from fractal_lab.systems.system import System
from fractal_lab.terminal import say

_EMPTY = " (empty: no part lies in this view)."


def run(config: DictConfig) -> None:
    moving = config.frames is not None
    system, out = system_of(config), file_for(config, ".gif" if moving else ".png")
    picture_format(out, moving)
    check_view(config.size, config.zoom, config.center)
    check_flag("snap", config.snap)
    if config.stages is not None:
        with result_file(config, out) as draft:
            _write_stages(config, system, draft)
        say(f"Wrote {out}")
        return
    center = nearest_point(system, config.center, config.turn) if config.snap else config.center
    options = {key: config[key] for key in ("size", "zoom", "points", "seed", "color", "turn")}
    with result_file(config, out) as draft:
        if moving:
            picture = _write_zoom(config, system, draft, center=center, **options)
        else:
            with progress(out.name) as report:
                picture = draw(system, center=center, report=report, **options)
                write_picture(draft, picture)
    place = f" at center=[{center[0]!r},{center[1]!r}]" if config.snap else ""
    hint = " Add snap=true to move onto the attractor." * system.has_maps
    say(
        f"Wrote {out}{place}"
        + ("" if _shows_something(picture, config.color) else f"{_EMPTY}{hint}")
    )


def _shows_something(picture: Any, color: str) -> bool:
    return bool((picture != (picture[0, 0] if color == "photo" else 0)).any())


def _write_zoom(config: DictConfig, system: System, out: Path, **options: Any) -> Any:
    """Returns the last frame."""
    check_number("fps", config.fps, 0.1, 50)
    frames = []
    with progress(out.name) as report:
        for frame in zoom_frames(system, config.frames, **options):
            frames.append(frame)
            report(len(frames) / config.frames, f"frame {len(frames)} of {config.frames}")
        write_animation(out, frames, config.fps)
    return frames[-1]


def _write_stages(config: DictConfig, system: System, out: Path) -> None:
    check_whole("stages", config.stages, 1, 100)
    if config.frames is not None or config.zoom != 1 or config.color not in ("auto", "coverage"):
        raise InputError("stages shows the whole shape in grey: leave out frames, zoom and color.")
    columns, panels = math.ceil(math.sqrt(config.stages + 1)), []
    side = min(max(config.size // columns, 16), 512)
    check_work(system, side, config.stages)
    with progress(out.name) as report:
        for number, stage in enumerate(islice(stages(system, side), config.stages + 1)):
            panels.append((f"stage {number}", stage))
            report(number / config.stages, panels[-1][0])
    write_picture(out, sheet(panels, columns))
