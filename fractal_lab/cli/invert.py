"""`fractal-lab invert`."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fractal_lab.cli.codes import show_maps
from fractal_lab.cli.config import build, escaped
from fractal_lab.cli.inverting.folder import invert_folder
from fractal_lab.cli.inverting.settings import FILES, axes_of, deciding_settings
from fractal_lab.cli.launching.parts import part_of
from fractal_lab.cli.memory import keep_freed_memory
from fractal_lab.cli.output import results_of, setting_of
from fractal_lab.compiled import compiling_ahead
from fractal_lab.errors import InputError
from fractal_lab.formats.code import load
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.results.record import digest
from fractal_lab.inverse import history
from fractal_lab.inverse.figure.readings import check_readable
from fractal_lab.inverse.inversion import IN_UNITS, Interrupted, invert
from fractal_lab.inverse.solver import Solver
from fractal_lab.progress import progress
from fractal_lab.terminal import remark, say

_STATE = "progress.ckpt"
_FIT = "detail error {detail_error:.3f}, IoU {iou:.3f}, PSNR {psnr:.1f} dB"
_LIKENESS = "likeness {likeness:.3f}, streakiness {streakiness:.1f}"
_DRAWING = "import fractal_lab as fl; fl.draw(fl.load('fern'), 32, zoom=8)"
"""Uses the kernels that an inversion needs last."""


def run(config: DictConfig) -> float | None:
    """Find the code of a picture, or of each picture in a folder.

    Args:
        config: The settings of `conf/invert.yaml`.

    Returns:
        The detail error of one picture's code, or None for a folder.
    """
    source = Path(str(config.image))
    if source.is_dir():
        invert_folder(config, source, invert_into)
        return None
    if part_of(config.part).total > 1:
        raise InputError(f"part shares out a folder of pictures, and {source} is no folder.")
    # Before the method, whose imports may take seconds.
    check_readable(source, config.foreground, setting_of(config, "crop"))
    with results_of(config, "invert") as results:
        results.claim(FILES, again=not results.finished)
        metrics = invert_into(config, build(config.method), source, results)

    is_likeness = "likeness" in metrics
    scores = _LIKENESS if is_likeness else _FIT
    say(f"{metrics['verdict'].capitalize()}: {metrics['code']}, {scores.format(**metrics)}")
    code_file = results.folder / (IN_UNITS if axes_of(config) else "code.json")
    if not is_likeness:
        show_maps(load(code_file))
    if metrics["advice"]:
        say(metrics["advice"])
    say(f"Wrote {code_file} and {results.folder / 'comparison.png'}")
    return metrics["detail_error"]


def invert_into(
    config: DictConfig, method: Solver, picture: Path, results: Results, title: str = ""
) -> dict[str, Any]:
    """Invert one picture and save the result.

    After Ctrl-C or SIGTERM the best code so far is saved, unless a whole result is there.

    Args:
        config: The settings of `invert` or of `evaluate`.
        method: The object that `config.method` names.
        picture: The picture's file.
        results: The hold on the picture's folder of results, already entered.
        title: What the progress bar is called; by default, the picture's name.

    Returns:
        The content of `metrics.json`.
    """
    files = [*FILES]
    if method.takes_steps:
        files += history.FILES
    if axes_of(config):
        files.append(IN_UNITS)
    results.claim(files, again=True)
    if config.overwrite and _STATE in results.record.files:
        results.remove([_STATE])
    state = None
    if method.takes_steps:
        keep_freed_memory()
        state = results.folder / _STATE
        if not results.owns(_STATE):
            results.reserve([_STATE])
    options = _options_of(config)
    try:
        with (
            _loggers(config, results.folder) as loggers,
            compiling_ahead(_DRAWING),
            progress(title or picture.name) as report,
        ):
            result = invert(picture, method, report=report, state=state, loggers=loggers, **options)
        result.metrics["picture_digest"] = digest(picture)
        with results.replacing(deciding_settings(config)) as drafts:
            result.save(drafts)
    except Interrupted as interruption:
        if not results.finished:  # a whole result is worth more than half of a new one
            with results.replacing(deciding_settings(config), finished=False) as drafts:
                interruption.result.save(drafts)
            remark(f"Wrote the best code so far to {results.folder / 'code.json'}")
        raise
    except InputError:
        if state and not state.exists():
            results.remove([_STATE])
        raise
    if state:
        results.remove([_STATE])
    return result.metrics


def _options_of(config: DictConfig) -> dict[str, Any]:
    """Return the keyword arguments of `invert` that the `config` gives."""
    keys = ("seed", "maps", "start", "foreground", "mask", "kind")
    return {
        **{key: config[key] for key in keys if key in config},
        **axes_of(config),
        "crop": setting_of(config, "crop"),
        "root": setting_of(config, "root") if "root" in config else None,
        "checkpoint": str(config.checkpoint) if config.get("checkpoint") else None,
    }


@contextmanager
def _loggers(config: DictConfig, folder: Path) -> Iterator[list[Any]]:
    """Yield the loggers of the `config`, set to write into the picture's own `folder`."""
    if not config.get("logger"):
        yield []
        return
    from fractal_lab.cli.training.logs import close_loggers, make_loggers  # they import torch

    own_config = deepcopy(config)
    own_config.out = escaped(str(folder))
    loggers = make_loggers(own_config, resuming=False)
    try:
        yield loggers
    finally:
        close_loggers(loggers)
