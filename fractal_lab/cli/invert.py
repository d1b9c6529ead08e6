"""`fractal-lab invert`."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.config import build
from fractal_lab.cli.folders import digest, names_for, pictures_of, raise_failures
from fractal_lab.cli.launching.parts import part_of
from fractal_lab.cli.output import begins_with, claim, claim_all
from fractal_lab.compiled import compiling_ahead
from fractal_lab.errors import InputError
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.inverse.inversion import Interrupted, invert
from fractal_lab.inverse.method import Method
from fractal_lab.progress import progress
from fractal_lab.shapes.boxes import check_crop
from fractal_lab.shapes.ground import check_foreground
from fractal_lab.shapes.readings import check_readable

_COLUMNS = ("verdict", "maps", "detail_error", "iou", "psnr", "seconds")
_FILES = ("code.json", "metrics.json", "comparison.png", "shape.png")
_FIT = "detail error {detail_error:.3f}, IoU {iou:.3f}, PSNR {psnr:.1f} dB"
_LIKENESS = "likeness {likeness:.3f}, streakiness {streakiness:.1f}"
_DRAWING = "import fractal_lab as fl; fl.draw(fl.load('fern'), 32, zoom=8)"
"""Uses the kernels that an inversion needs last."""


def run(config: DictConfig) -> float | None:
    source, out = Path(str(config.image)), Path(config.out)
    if source.is_dir():
        _invert_folder(config, source, out)
        return None
    if part_of(config.part).total > 1:
        raise InputError(f"part shares out a folder of pictures, and {source} is no folder.")
    # Before the method, whose imports may take seconds.
    check_readable(source, config.foreground, _crop(config))
    _claim_result(out, config.overwrite)
    metrics = invert_into(config, build(config.method), source, out)
    fit = _LIKENESS if "likeness" in metrics else _FIT
    print(f"{metrics['verdict'].capitalize()}: {metrics['maps']} maps, {fit.format(**metrics)}")
    if metrics["advice"]:
        print(metrics["advice"])
    print(f"Wrote {out / 'code.json'} and {out / 'comparison.png'}")
    return metrics["detail_error"]


def _crop(config: DictConfig) -> Any:
    crop = config.get("crop")
    return OmegaConf.to_object(crop) if OmegaConf.is_config(crop) else crop


def finished(folder: Path) -> dict[str, Any] | None:
    """The metrics of the result in `folder`, unless there is none or it was interrupted."""
    if not (folder / "code.json").is_file():
        return None
    return None if (metrics := _metrics(folder)).get("interrupted") else metrics


def _metrics(folder: Path) -> dict[str, Any]:
    metrics = read_json(folder / "metrics.json") if (folder / "metrics.json").is_file() else {}
    return metrics if isinstance(metrics, dict) else {}


def _claim_result(folder: Path, overwrite: bool) -> None:
    """An inversion that was stopped may be replaced unasked; anything else may not."""
    claim_all(
        folder, _FILES, overwrite or (finished(folder) is None and "verdict" in _metrics(folder))
    )


def invert_into(
    config: DictConfig, method: Method, picture: Path, folder: Path, title: str = ""
) -> dict[str, Any]:
    """Invert one picture and save the result in `folder`, after Ctrl-C too."""
    state = folder / "progress.ckpt"
    if config.overwrite:
        state.unlink(missing_ok=True)
    options = {key: config[key] for key in ("maps", "start", "foreground", "mask") if key in config}
    options["crop"] = _crop(config)
    if config.get("checkpoint"):
        if config.start:
            raise InputError("Give either start or checkpoint to begin from, not both.")
        options["start"] = _regressor(str(config.checkpoint)).read(picture, options["foreground"])[
            1
        ]
    try:
        with compiling_ahead(_DRAWING), progress(title or picture.name) as report:
            result = invert(
                picture, method, seed=config.seed, state=state, report=report, **options
            )
    except Interrupted as interruption:
        if finished(folder) is None:  # a whole result is worth more than half of a new one
            interruption.result.save(folder)
            print(f"Wrote the best code so far to {folder / 'code.json'}", file=sys.stderr)
        raise
    result.metrics["picture_digest"] = digest(picture)
    result.save(folder)
    state.unlink(missing_ok=True)
    return result.metrics


@cache
def _regressor(path: str) -> Any:
    from fractal_lab.models.loading import load_network  # torch takes seconds to import

    network = load_network(path)
    if network.task != "regress":
        raise InputError(f"{path} does not predict codes. Train one with experiment=regress.")
    return network


def _invert_folder(config: DictConfig, source: Path, out: Path) -> None:
    if config.get("mask"):
        raise InputError(f"mask belongs to one picture, and {source} is a folder.")
    check_foreground(config.foreground)
    check_crop(_crop(config))
    part, pictures = part_of(config.part), pictures_of(source)
    claim(
        out / "summary.csv", config.overwrite or begins_with(out / "summary.csv", "picture,verdict")
    )
    method = cache(lambda: build(config.method))
    folders = dict(zip(pictures, (out / name for name in names_for(pictures)), strict=True))
    own = part.of(pictures)
    results: dict[Path, dict[str, Any] | InputError | None] = {}
    for number, picture in enumerate(own, 1):
        results[picture] = _earlier_result(config, picture, folders[picture], config.overwrite)
        if results[picture] is None:
            title = f"{picture.name} ({number}/{len(own)})"
            results[picture] = invert_into(config, method(), picture, folders[picture], title)
    # The part that ends last finds all the others' results, and writes the summary.
    for picture in (each for each in pictures if each not in results):
        results[picture] = _earlier_result(config, picture, folders[picture], False, True)
        if results[picture] is None:
            print(f"Wrote part {config.part} to {out}; other parts are not yet done")
            break
    else:
        if any(isinstance(result, dict) for result in results.values()):
            rows = [_row(picture, results[picture]) for picture in pictures]
            write_csv(out / "summary.csv", rows)
            print(f"{markdown(rows)}\nWrote the codes to {out}")
    failed = (results[picture] for picture in own)
    raise_failures([each for each in failed if isinstance(each, InputError)], len(own))


def _row(picture: Path, result: object) -> dict[str, Any]:
    if isinstance(result, dict):
        return {"picture": picture.name, **{key: result.get(key, "") for key in _COLUMNS}}
    return {"picture": picture.name, "verdict": "failed"}


def _earlier_result(
    config: DictConfig, picture: Path, folder: Path, overwrite: bool, others: bool = False
) -> dict[str, Any] | InputError | None:
    """The metrics of a picture that is done, or why it cannot be; None if it is ready to invert.

    The folder of one of the `others`' pictures may be half written.
    """
    try:
        if overwrite or (metrics := finished(folder)) is None:
            check_readable(picture, config.foreground, _crop(config))
            _claim_result(folder, overwrite or others)
            return None
    except InputError as error:
        return error
    if metrics.get("picture_digest") not in (None, digest(picture)):
        return InputError(
            f"{picture} is not the picture whose result is in {folder}. Delete that folder, or "
            "choose another out."
        )
    return metrics
