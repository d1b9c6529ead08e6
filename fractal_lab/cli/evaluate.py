"""`fractal-lab evaluate`."""

import io
from base64 import b64decode, b64encode
from collections.abc import Sized
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig
from PIL import Image

from fractal_lab.atomic import write_json
from fractal_lab.cli.config import build
from fractal_lab.cli.invert import finished, invert_into
from fractal_lab.cli.launching.parts import Part, gathered, part_of
from fractal_lab.cli.output import inputs_of, results_of, settings_of
from fractal_lab.errors import InputError, about, check_choice, check_flag, check_whole
from fractal_lab.formats.code import load
from fractal_lab.formats.migrations import upgrade_scores
from fractal_lab.formats.pictures.picture import encoded, open_picture, write_picture
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.tables.writing import markdown, write_csv
from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.inverse.evaluation import (
    Case,
    Upsampling,
    comparable,
    make_case,
    read_case,
    read_cases,
    score,
    views_of,
)
from fractal_lab.inverse.method import Method
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.system import System
from fractal_lab.terminal import say

_SUMMARY = ("metrics.json", "table.csv", "gallery.png")
_SETTINGS = ("method", "cases", "count", "size", "seed", "maps")
_THUMBNAIL = 224
_GALLERY_CASES = 100


def run(config: DictConfig) -> float | None:
    check_whole("count", config.count, 1, 10_000)
    check_whole("size", config.size, 64, 2048)
    check_flag("lpips", config.lpips)
    check_choice("follows", config.follows, ("code", "text"))
    try:
        lpips = load_lpips(config.alexnet) if config.lpips else None
    except InputError as error:
        raise InputError(f"{error} Or add lpips=false to score without it.") from None
    if config.codes and not config.cases:
        raise InputError("codes= needs the test set that they were found for: give its folder.")
    given = read_cases(Path(config.cases)) if config.cases else []
    truths = [case.picture.parent / "truth" / f"{case.name}.json" for case in given]
    inputs, part = (
        [*inputs_of(config), *truths, *(case.picture for case in given)],
        part_of(config.part),
    )
    with results_of(config, "evaluate", inputs=inputs, part=part) as results:
        return _evaluate(config, results, part, given, lpips)


def _evaluate(
    config: DictConfig, results: Results, part: Part, given: list[Case], lpips: Any
) -> float | None:
    out, total = results.folder, len(given) or config.count
    numbers = part.of(range(total))
    results.claim(_SUMMARY, again=not results.finished)
    results.claim([] if given else [name for k in numbers for name in _files_of(k)], again=True)
    method = None if config.codes else build(config.method)
    if method:
        results.begin(settings_of(config, _SETTINGS))
    cases = [given[k] for k in numbers] if given else _make(config, results, numbers)
    codes = Path(config.codes) if config.codes else out / "codes"
    floor = isinstance(method, Upsampling)
    if method and not floor:
        _invert_cases(config, method, cases, codes)
    systems = [None if floor else _code_of(codes, case) for case in cases]
    scored = []
    with progress("Scoring") as report:
        for number, case, system in zip(numbers, cases, systems, strict=True):
            report(number / total, case.name)
            scored.append(_score(number, case, system, codes, lpips, config.follows))
    if part.total > 1:
        settings = settings_of(config, (*_SETTINGS, "codes", "lpips", "follows"))
        if (everything := gathered(results, part, settings, scored)) is None:
            say(f"Wrote part {config.part} to {out}; other parts are not yet done")
            return None
        scored = sorted(everything, key=lambda each: each["number"])
    return _summarize(results, scored)


def _invert_cases(config: DictConfig, method: Method, cases: list[Case], codes: Path) -> None:
    due = [case for case in cases if config.overwrite or not finished(codes / case.name, config)]
    for number, case in enumerate(due, 1):
        with results_of(config, "invert", codes / case.name, [case.picture]) as results:
            invert_into(config, method, case.picture, results, f"{case.name} ({number}/{len(due)})")


def _score(
    number: int, case: Case, system: System | None, codes: Path, lpips: Any, follows: str
) -> dict[str, Any]:
    """A case's row of the table and its panels in the gallery, as JSON."""
    size = max(open_picture(case.picture).size)
    truth, maps = views_of(case.system, case, size, 0), _maps(system)
    found = views_of(system, case, size, 1) if system else Upsampling().views(case, size)
    row: dict[str, Any] = {"case": case.name, "maps": maps, "true_maps": _maps(case.system)}
    row.update(score(truth, found, lpips, follows))
    if seconds := (finished(codes / case.name) or {}).get("seconds"):
        row["seconds"] = seconds
    panels = _panels(case, truth, found, row) if number < _GALLERY_CASES else []
    shown = [(caption, b64encode(encoded(view.clip(0, 1))).decode()) for caption, view in panels]
    return {"number": number, "row": row, "panels": shown}


def _summarize(results: Results, scored: list[dict[str, Any]]) -> float:
    rows = [upgrade_scores(each["row"]) for each in scored]
    scores = [name for name in list(rows[0])[3:] if all(name in row for row in rows)]
    summary = {name: float(np.mean([row[name] for row in rows])) for name in scores}
    summary["matched"] = sum(row["matched"] for row in rows)
    panels = [
        (caption, np.asarray(Image.open(io.BytesIO(b64decode(text)), formats=["PNG"])))
        for each in scored
        for caption, text in each["panels"]
    ]
    with results.adding(finished=True) as drafts:
        write_picture(drafts / "gallery.png", sheet(panels, columns=8))
        write_csv(drafts / "table.csv", rows)
        write_json(drafts / "metrics.json", {"cases": len(rows), **summary})
    say(markdown([*rows, {"case": "all", **summary}]))
    say(f"Wrote {results.folder / 'table.csv'} and {results.folder / 'gallery.png'}")
    return summary["psnr"]


def _files_of(number: int) -> tuple[str, str]:
    """The picture and the truth of a case that is made here."""
    return f"cases/{number:03d}.png", f"cases/truth/{number:03d}.json"


def _make(config: DictConfig, results: Results, numbers: list[int]) -> list[Case]:
    with progress("Making the test set") as report, results.adding() as drafts:
        for index in numbers:
            report(index / config.count, "")
            make_case(drafts / "cases", index, config.seed, config.size)
    return [read_case(results.folder / _files_of(index)[1]) for index in numbers]


def _code_of(folder: Path, case: Case) -> System:
    flat = folder / f"{case.name}.json"
    path = flat if flat.is_file() else folder / case.name / "code.json"
    system = load(path)
    with about(path):
        return comparable(system)


def _maps(system: System | None) -> int:
    return len(system) if isinstance(system, Sized) else 0


def _panels(
    case: Case, truth: list[np.ndarray], found: list[np.ndarray], row: dict[str, Any]
) -> list[tuple[str, np.ndarray]]:
    """Truth and result, whole and in the deepest view that shows something."""
    deepest = max(range(len(truth)), key=lambda i: case.views[i][0] * truth[i].any())
    zoom = f"{case.views[deepest][0]:.1f}x"
    views = [
        (f"{case.name}: truth", truth[0]),
        (f"found, {row['psnr']:.1f} dB", found[0]),
        (f"truth at {zoom}", truth[deepest]),
        (f"found at {zoom}", found[deepest]),
    ]
    return [(caption, resized(view, _THUMBNAIL)) for caption, view in views]
