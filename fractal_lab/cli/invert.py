"""`fractal-lab invert`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fractal_lab.cli.codes import show_maps
from fractal_lab.cli.config import build, escaped
from fractal_lab.cli.folders import names_for, pictures_of, raise_failures
from fractal_lab.cli.launching.parts import part_of
from fractal_lab.cli.memory import keep_freed_memory
from fractal_lab.cli.output import by_content, inputs_of, results_of, settings_of
from fractal_lab.compiled import compiling_ahead
from fractal_lab.errors import InputError
from fractal_lab.formats.code import load
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.results.record import digest
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.tables.writing import markdown, write_csv
from fractal_lab.inverse import history
from fractal_lab.inverse.figure.axes import Axes
from fractal_lab.inverse.figure.boxes import check_crop
from fractal_lab.inverse.figure.readings import check_readable
from fractal_lab.inverse.inversion import IN_UNITS, Interrupted, invert
from fractal_lab.inverse.method import Method
from fractal_lab.measure.ground import check_foreground
from fractal_lab.progress import progress
from fractal_lab.terminal import remark, say

_COLUMNS = ("verdict", "maps", "detail_error", "iou", "psnr", "seconds", "kind", "code")
_FILES = ("code.json", "metrics.json", "comparison.png", "shape.png")
_STATE, _SUMMARY = "progress.ckpt", "summary.csv"
_FIT = "detail error {detail_error:.3f}, IoU {iou:.3f}, PSNR {psnr:.1f} dB"
_LIKENESS = "likeness {likeness:.3f}, streakiness {streakiness:.1f}"
_DRAWING = "import fractal_lab as fl; fl.draw(fl.load('fern'), 32, zoom=8)"
"""Uses the kernels that an inversion needs last."""

_Outcome = dict[str, Any] | InputError | None
"""A picture's metrics, or why it has none; None while it is still to be done."""


def run(config: DictConfig) -> float | None:
    source, out = Path(str(config.image)), Path(config.out)
    if source.is_dir():
        _invert_folder(config, source, out)
        return None
    if part_of(config.part).total > 1:
        raise InputError(f"part shares out a folder of pictures, and {source} is no folder.")
    # Before the method, whose imports may take seconds.
    check_readable(source, config.foreground, _crop(config))
    with results_of(config, "invert") as results:
        results.claim(_FILES, again=not results.finished)
        metrics = invert_into(config, build(config.method), source, results)
    fit = _LIKENESS if "likeness" in metrics else _FIT
    say(f"{metrics['verdict'].capitalize()}: {metrics['code']}, {fit.format(**metrics)}")
    code = out / (IN_UNITS if _axes(config) else "code.json")
    if "likeness" not in metrics:
        show_maps(load(code))
    if metrics["advice"]:
        say(metrics["advice"])
    say(f"Wrote {code} and {out / 'comparison.png'}")
    return metrics["detail_error"]


def _crop(config: DictConfig) -> Any:
    return settings_of(config, ["crop"])["crop"]


def _axes(config: DictConfig) -> dict[str, Any]:
    """Those of the ticks and limits that are given."""
    given = settings_of(config, Axes.__dataclass_fields__)
    return {name: ends for name, ends in given.items() if ends is not None}


def _settings(config: DictConfig) -> dict[str, Any]:
    """All but the picture that decides a result."""
    files = settings_of(config, ("start", "checkpoint", "mask"))
    others = settings_of(config, ("method", "seed", "maps", "foreground", "crop"))
    if config.get("kind", "auto") != "auto":
        others["kind"] = config.kind
    return others | _axes(config) | {key: by_content(value) for key, value in files.items()}


def finished(folder: Path, config: DictConfig | None = None) -> dict[str, Any] | None:
    """The metrics of a whole result in `folder`. Other settings than `config` are refused."""
    with Results(folder, "invert", writes=False) as results:
        if not results.finished:
            return None
        if config:
            results.check_settings(_settings(config))
    metrics = read_json(folder / "metrics.json")
    return metrics if isinstance(metrics, dict) else None


def invert_into(
    config: DictConfig, method: Method, picture: Path, results: Results, title: str = ""
) -> dict[str, Any]:
    """Invert one picture and save the result, after Ctrl-C or SIGTERM too."""
    more = [*(history.FILES if method.takes_steps else ()), *([IN_UNITS] if _axes(config) else ())]
    results.claim([*_FILES, *more], again=True)
    if method.takes_steps:
        keep_freed_memory()
    if config.overwrite and _STATE in results.record.files:
        results.remove([_STATE])
    if method.keeps_state and not results.owns(_STATE):
        results.reserve([_STATE])
    keys = ("maps", "start", "foreground", "mask", "kind")
    options = {key: config[key] for key in keys if key in config}
    options |= {"crop": _crop(config), **_axes(config)}
    options["checkpoint"] = str(config.checkpoint) if config.get("checkpoint") else None
    options["state"] = results.folder / _STATE if method.keeps_state else None
    try:
        with (
            _loggers(config, results.folder) as options["loggers"],
            compiling_ahead(_DRAWING),
            progress(title or picture.name) as report,
        ):
            result = invert(picture, method, seed=config.seed, report=report, **options)
        result.metrics["picture_digest"] = digest(picture)
        with results.replacing(_settings(config)) as drafts:
            result.save(drafts)
    except Interrupted as interruption:
        if not results.finished:  # a whole result is worth more than half of a new one
            with results.replacing(_settings(config), finished=False) as drafts:
                interruption.result.save(drafts)
            remark(f"Wrote the best code so far to {results.folder / 'code.json'}")
        raise
    except InputError:
        if method.keeps_state and not options["state"].exists():
            results.remove([_STATE])
        raise
    if method.keeps_state:
        results.remove([_STATE])
    return result.metrics


@contextmanager
def _loggers(config: DictConfig, folder: Path) -> Iterator[list[Any]]:
    """Those of the config, which write into the picture's own `folder`."""
    if not config.get("logger"):
        yield []
        return
    from fractal_lab.cli.training.logs import close_loggers, make_loggers  # they import torch

    (own := deepcopy(config)).out = escaped(str(folder))
    loggers = make_loggers(own, resuming=False)
    try:
        yield loggers
    finally:
        close_loggers(loggers)


def _invert_folder(config: DictConfig, source: Path, out: Path) -> None:
    if config.get("mask"):
        raise InputError(f"mask belongs to one picture, and {source} is a folder.")
    check_foreground(config.foreground)
    check_crop(_crop(config))
    Axes(**_axes(config))
    part, pictures = part_of(config.part), pictures_of(source)
    names = names_for(pictures, reserved=[_SUMMARY])
    folders = {picture: out / name for picture, name in zip(pictures, names, strict=True)}
    own, inputs = part.of(pictures), [*inputs_of(config), *pictures]
    with results_of(config, "invert-folder", inputs=inputs, part=part) as results:
        results.claim([_SUMMARY], again=True)
        outcomes = _invert_each(config, {picture: folders[picture] for picture in own})
        # The part that ends last finds all the others' results, and writes the summary.
        for picture in (each for each in pictures if each not in outcomes):
            outcomes[picture] = _others_outcome(config, picture, folders[picture])
        if None in outcomes.values():
            say(f"Wrote part {config.part} to {out}; other parts are not yet done")
        elif any(isinstance(outcome, dict) for outcome in outcomes.values()):
            rows = [_row(picture, outcomes[picture]) for picture in pictures]
            with results.replacing(_settings(config)) as drafts:
                write_csv(drafts / _SUMMARY, rows)
            say(f"{markdown(rows)}\nWrote the codes to {out}")
    failed = (outcomes[picture] for picture in own)
    raise_failures([each for each in failed if isinstance(each, InputError)], len(own))


def _invert_each(config: DictConfig, folders: dict[Path, Path]) -> dict[Path, _Outcome]:
    """Invert each picture into its folder, unless that holds its result."""
    outcomes: dict[Path, _Outcome] = {
        picture: None
        if config.overwrite
        else _of_picture(finished(folder, config), picture, folder)
        for picture, folder in folders.items()
    }
    if done := sum(isinstance(outcome, dict) for outcome in outcomes.values()):
        remark(f"{done} of the {len(folders)} pictures have their results already.")
    method, inputs = cache(lambda: build(config.method)), inputs_of(config)
    for number, (picture, folder) in enumerate(folders.items(), 1):
        if outcomes[picture] is not None:
            continue
        with ExitStack() as stack:
            try:
                check_readable(picture, config.foreground, _crop(config))
                results = results_of(config, "invert", folder, [picture, *inputs])
                stack.enter_context(results).claim(_FILES, again=True)
            except InputError as error:
                outcomes[picture] = error
                continue
            title = f"{picture.name} ({number}/{len(folders)})"
            outcomes[picture] = invert_into(config, method(), picture, results, title)
    return outcomes


def _row(picture: Path, result: object) -> dict[str, Any]:
    if isinstance(result, dict):
        return {"picture": picture.name, **{key: result.get(key, "") for key in _COLUMNS}}
    return {"picture": picture.name, "verdict": "failed"}


def _others_outcome(config: DictConfig, picture: Path, folder: Path) -> _Outcome:
    """That of a picture of another part."""
    try:
        metrics = finished(folder, config)
    except InputError:  # that part has yet to replace it
        return None
    try:
        if metrics is None:
            check_readable(picture, config.foreground, _crop(config))
    except InputError as error:
        return error
    return _of_picture(metrics, picture, folder)


def _of_picture(metrics: dict[str, Any] | None, picture: Path, folder: Path) -> _Outcome:
    """The `metrics` in `folder`, if they are those of this `picture`."""
    if metrics and metrics.get("picture_digest") not in (None, digest(picture)):
        return InputError(
            f"{picture} is not the picture whose result is in {folder}. Delete that folder, or "
            "choose another out."
        )
    return metrics
