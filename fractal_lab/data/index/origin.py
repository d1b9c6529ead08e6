"""How a run read its data set, as its checkpoints keep it for `test`."""

import os
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from fractal_lab.data.index.contents import sketch_of
from fractal_lab.data.index.samples import Index, spread
from fractal_lab.data.index.source import Source

_WITNESSES = 50


def origin_of(source: Source, index: Index) -> dict[str, Any]:
    """The `source` as plain values, and some of its files by which to know it in another place."""
    origin = asdict(source) | {"root": os.path.realpath(source.root)}
    if source.table:
        origin["table"] = os.path.realpath(source.table_path())
    origin["witnesses"] = {s.picture: s.sketch for s in spread(index.samples, _WITNESSES)}
    return origin


def settings_for_test(root: str, origin: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The `given` settings of a `Source`. On the run's own data set, the others are the run's."""
    if not _is_same_set(root, origin):
        return given
    kept = {field.name for field in fields(Source)} - {"root", "download", "multi_label"}
    settings = {key: value for key, value in origin.items() if key in kept}
    if table := settings.get("table"):  # it may have moved with the pictures
        moved = os.path.normpath(Path(root, os.path.relpath(table, origin["root"])))
        settings["table"] = moved if Path(moved).is_file() else table
    columns = dict(settings.get("columns") or {})
    if "table" in given:  # the run's has its own splits
        own = Source(root, table=given["table"]).table_path().resolve()
        if own != Path(settings.get("table") or "").resolve():
            columns["split"] = None
        settings.pop("masks", None)
    return settings | given | {"columns": columns | given.get("columns", {})}


def _is_same_set(root: str, origin: dict[str, Any]) -> bool:
    if origin.get("root") == os.path.realpath(root):
        return True
    witnesses = origin.get("witnesses", {})
    found = 0
    for name, sketch in witnesses.items():
        with suppress(OSError):
            found += sketch_of(f"{root}/{name}")[0] == sketch
    return found > len(witnesses) / 2
