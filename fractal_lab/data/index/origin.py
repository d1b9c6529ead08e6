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
"""The files by which a data set is known after it has moved."""


def origin_of(source: Source, index: Index) -> dict[str, Any]:
    """Return how a data set was read, as plain values for a checkpoint.

    Args:
        source: Its fields are kept, with absolute paths.
        index: The sketches of some of its files are kept as `witnesses`, by which to know the
            data set in another place.
    """
    origin = asdict(source) | {"root": os.path.realpath(source.root)}
    if source.table:
        origin["table"] = os.path.realpath(source.table_path())
    witnesses = spread(index.samples, _WITNESSES)
    origin["witnesses"] = {sample.picture: sample.sketch for sample in witnesses}
    return origin


def settings_for_test(root: str, origin: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of the `Source` by which a test reads its data, apart from the root.

    Args:
        root: The folder that is tested.
        origin: How the network's run read its data, from `origin_of`. If `root` holds that data
            set, its settings fill in for those that are not given.
        given: The fields that the user has set for the test.
    """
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
    """Whether `root` is the folder of the `origin`, or holds most of its witnesses."""
    if origin.get("root") == os.path.realpath(root):
        return True
    witnesses = origin.get("witnesses", {})
    found = 0
    for name, sketch in witnesses.items():
        with suppress(OSError):
            found += sketch_of(f"{root}/{name}")[0] == sketch
    return found > len(witnesses) / 2
