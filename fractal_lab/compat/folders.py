"""Our files in a folder that has no record, as the first two releases left it.

Each function tells a command's results by their content. What it cannot tell is a stranger's.
"""

import json
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fractal_lab.formats.database import INDEX, Layout, shard_path
from fractal_lab.formats.results.record import Record, digest

_LONGEST_HEAD = 1 << 16


def unrecorded(command: str) -> Callable[[Path], Record]:
    """What finds the files of a `command`. One that never goes on with its files needs none."""
    return _FINDERS.get(command, lambda folder: Record())


def _invert(folder: Path) -> Record:
    record, metrics = Record(complete=False), _json(folder / "metrics.json")
    if {"verdict", "maps", "seed"} <= metrics.keys():
        names = ("code.json", "metrics.json", "comparison.png", "shape.png")
        record.settings, record.files = {"seed": metrics["seed"]}, _digests(folder, names)
        record.finished = "code.json" in record.files and not metrics.get("interrupted")
    if _has_format(folder / "progress.ckpt", "fractal-lab/splat-fit"):
        record.files["progress.ckpt"] = None
    return record


def _invert_folder(folder: Path) -> Record:
    is_ours = _head(folder / "summary.csv").startswith("picture,verdict")
    return Record(files=_digests(folder, ["summary.csv"]) if is_ours else {})


def _evaluate(folder: Path) -> Record:
    settings = _json(folder / "settings.json")
    if settings.keys() != {"method", "cases", "count", "size", "seed", "maps"}:
        return Record()
    made = [*folder.glob(".parts/*-of-*.json")]
    for truth in folder.glob("cases/truth/[0-9][0-9][0-9]*.json") if not settings["cases"] else ():
        made += [truth, folder / "cases" / f"{truth.stem}.png"]
    names = ["settings.json", *(path.relative_to(folder).as_posix() for path in made)]
    if finished := "recovered" in _json(folder / "metrics.json"):
        names += ["metrics.json", "table.csv", "gallery.png"]
    return Record(settings, _digests(folder, names), finished, complete=False)


def _generate(folder: Path) -> Record:
    if _json(folder / INDEX).get("format") != "fractal-lab/database":
        return Record()
    layout = Layout.load(folder)
    shards = (shard_path(folder, shard).name for shard in range(layout.shards))
    files: dict[str, str | None] = dict.fromkeys([INDEX, *shards])
    if any(isinstance(x, dict) and "edges" in x for x in _json(folder / "summary.json").values()):
        files |= _digests(folder, ["samples.png", "summary.png", "summary.json"])
    return Record(layout.identity(), files)


def _predict(folder: Path) -> Record:
    state = _json(folder / ".predictions.json")
    if not (isinstance(state.get("settings"), list) and "pictures" in state):
        return Record()
    settings = dict(zip(("checkpoint", "top", "foreground"), state["settings"], strict=False))
    settings["checkpoint"] = f"file {settings.get('checkpoint')}"
    names = (".predictions.json", "predictions.csv", "predictions.png")
    return Record(settings, _digests(folder, names), finished=True, complete=False)


def _train(folder: Path) -> Record:
    last, best = "checkpoints/last.ckpt", "checkpoints/best.ckpt"
    saved = [name for name in (last, best) if _has_format(folder / name, "fractal-lab/checkpoint")]
    files: dict[str, str | None] = dict.fromkeys(saved)
    config = _head(folder / "config.yaml")
    # What --cfg prints is a user's own file, and has no out unless one was given.
    if "_target_: fractal_lab.data." in config and re.search(r"^out: (?!null)", config, re.M):
        names = ["config.yaml", "samples.png", "classes.json"]
        if last in saved:
            names += ["predictions.png"] if "data.records." in config else []
            names += ["metrics.json"] if "steps" in _json(folder / "metrics.json") else []
        if last in saved or (folder / "samples.png").is_file():
            files |= _digests(folder, names)
    return Record(files=files)


def _sweep(folder: Path) -> Record:
    if "hydra.job.chdir=false" not in (config := _head(folder / "multirun.yaml")):
        return Record()
    files: dict[str, str | None] = {"multirun.yaml": None}
    if "optuna" in config:
        files["optimization_results.yaml"] = None
    if _head(folder / "summary.csv").startswith("job,"):
        files |= _digests(folder, ["summary.csv"])
    return Record(files=files)


def _digests(folder: Path, names: Iterable[str]) -> dict[str, str | None]:
    return {name: digest(folder / name) for name in names if (folder / name).is_file()}


def _json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.is_file() else None
    except (RecursionError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _head(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return file.read(_LONGEST_HEAD).decode(errors="replace")


def _has_format(path: Path, name: str) -> bool:
    """Whether a file of tensors names this format. It is not loaded, so torch is not needed."""
    try:
        with zipfile.ZipFile(path) as archive:
            listed = (each for each in archive.namelist() if each.endswith("/data.pkl"))
            return any(name.encode() in archive.read(each) for each in listed)
    except (OSError, zipfile.BadZipFile):
        return False


_FINDERS = {
    "invert": _invert,
    "invert-folder": _invert_folder,
    "evaluate": _evaluate,
    "generate": _generate,
    "predict": _predict,
    "train": _train,
    "sweep": _sweep,
}
