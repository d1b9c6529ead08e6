"""`fractal-lab evaluate`."""

import io
from base64 import b64decode, b64encode
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from PIL import Image

from fractal_lab.cli.config import build
from fractal_lab.cli.earlier import OF_EVALUATION, take_back
from fractal_lab.cli.invert import finished, invert_into
from fractal_lab.cli.launching.parts import gathered, part_of
from fractal_lab.cli.output import claim_all
from fractal_lab.errors import InputError, check_choice, check_flag, check_whole
from fractal_lab.formats.atomic import write_json
from fractal_lab.formats.code import load_ifs
from fractal_lab.formats.picture import encoded, open_picture, write_picture
from fractal_lab.formats.settings import difference
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.inverse.canvas import resized
from fractal_lab.inverse.evaluation import Case, Upsampling, make_case, read_cases, score, views_of
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.affine import IFS

_THUMBNAIL = 224
_GALLERY_CASES = 100


def run(config: DictConfig) -> float | None:
    out, part = Path(config.out), part_of(config.part)
    claim_all(out, ("metrics.json", "table.csv", "gallery.png"), config.overwrite)
    check_whole("count", config.count, 1, 10_000)
    check_whole("size", config.size, 64, 2048)
    check_flag("lpips", config.lpips)
    check_choice("follows", config.follows, ("code", "text"))
    try:
        lpips = load_lpips(config.alexnet) if config.lpips else None
    except InputError as error:
        raise InputError(f"{error} Or add lpips=false to score without it.") from None
    if (out / "settings.json").exists() and not config.overwrite:
        take_back(config, OmegaConf.create(read_json(out / "settings.json")), OF_EVALUATION)
    method = None if config.codes else build(config.method)
    given = read_cases(Path(config.cases)) if config.cases else None
    if method:
        _keep_settings(config, out / "settings.json")
    total = len(given) if given else config.count
    numbers = part.of(range(total))
    cases = [given[k] for k in numbers] if given else _make(config, out / "cases", numbers)
    codes = Path(config.codes) if config.codes else out / "codes"
    floor = isinstance(method, Upsampling)
    for number, case in enumerate(cases if method and not floor else [], 1):
        if config.overwrite or finished(codes / case.name) is None:
            title = f"{case.name} ({number}/{len(cases)})"
            invert_into(config, method, case.picture, codes / case.name, title)  # type: ignore[arg-type]
    systems = [None if floor else load_ifs(_code_file(codes, case)) for case in cases]
    scored = []
    with progress("Scoring") as report:
        for number, case, system in zip(numbers, cases, systems, strict=True):
            report(number / total, case.name)
            scored.append(_score(number, case, system, codes, lpips, config.follows))
    if part.total > 1:
        settings = {**_settings(config), "codes": config.codes, "lpips": config.lpips}
        if (everything := gathered(out / ".parts", part, settings, scored)) is None:
            print(f"Wrote part {config.part} to {out}; other parts are not yet done")
            return None
        scored = sorted(everything, key=lambda each: each["number"])
    return _summarize(out, scored)


def _score(
    number: int, case: Case, system: IFS | None, codes: Path, lpips: Any, follows: str
) -> dict[str, Any]:
    """A case's row of the table and its panels in the gallery, as JSON."""
    size = max(open_picture(case.picture).size)
    truth, maps = views_of(case.system, case, size, 0), len(system or ())
    found = views_of(system, case, size, 1) if system else Upsampling().views(case, size)
    row: dict[str, Any] = {"case": case.name, "maps": maps, "true_maps": len(case.system)}
    row.update(score(truth, found, lpips, follows))
    if seconds := (finished(codes / case.name) or {}).get("seconds"):
        row["seconds"] = seconds
    panels = _panels(case, truth, found, row) if number < _GALLERY_CASES else []
    shown = [(caption, b64encode(encoded(view.clip(0, 1))).decode()) for caption, view in panels]
    return {"number": number, "row": row, "panels": shown}


def _summarize(out: Path, scored: list[dict[str, Any]]) -> float:
    rows = [each["row"] for each in scored]
    scores = [name for name in list(rows[0])[3:] if all(name in row for row in rows)]
    summary = {name: float(np.mean([row[name] for row in rows])) for name in scores}
    summary["recovered"] = sum(row["recovered"] for row in rows)
    panels = [
        (caption, np.asarray(Image.open(io.BytesIO(b64decode(text)), formats=["PNG"])))
        for each in scored
        for caption, text in each["panels"]
    ]
    write_picture(out / "gallery.png", sheet(panels, columns=8))
    write_csv(out / "table.csv", rows)
    write_json(out / "metrics.json", {"cases": len(rows), **summary})
    print(markdown([*rows, {"case": "all", **summary}]))
    print(f"Wrote {out / 'table.csv'} and {out / 'gallery.png'}")
    return summary["psnr"]


def _settings(config: DictConfig) -> dict[str, Any]:
    whole: Any = OmegaConf.to_container(config, resolve=True)
    return {key: whole[key] for key in ("method", "cases", "count", "size", "seed", "maps")}


def _keep_settings(config: DictConfig, path: Path) -> None:
    """A stopped evaluation goes on with the codes that it has, so they must be of this one."""
    settings = _settings(config)
    stored = read_json(path) if path.exists() and not config.overwrite else settings
    if other := difference(stored, _known_to(stored, settings)):
        raise InputError(
            f"{path.parent} holds an unfinished evaluation with other settings: {other}. Choose "
            "another out, or add overwrite=true."
        )
    write_json(path, settings)


def _known_to(stored: Any, settings: Any) -> Any:
    """`settings` without the keys that did not exist when `stored` was written."""
    if not (isinstance(stored, dict) and isinstance(settings, dict)):
        return settings
    return {key: _known_to(stored[key], each) for key, each in settings.items() if key in stored}


def _make(config: DictConfig, folder: Path, numbers: list[int]) -> list[Case]:
    if config.codes:
        raise InputError("codes= needs the test set that they were found for: give its folder.")
    cases: list[Case] = []
    with progress("Making the test set") as report:
        for index in numbers:
            report(index / config.count, "")
            cases.append(make_case(folder, index, config.seed, config.size))
    return cases


def _code_file(folder: Path, case: Case) -> Path:
    flat = folder / f"{case.name}.json"
    return flat if flat.is_file() else folder / case.name / "code.json"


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
