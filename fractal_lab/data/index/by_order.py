"""The training pictures of a checkpoint that names only its folder and its held-out share.

Such a run's split follows from the order of the files.
"""

import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.data.index.groups import kind_of
from fractal_lab.data.index.origin import origin_of
from fractal_lab.data.index.reading import read_index
from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.data.index.source import Columns, Source
from fractal_lab.data.index.split import balanced_order, strata_of
from fractal_lab.data.index.torchvision_sets import load_datasets
from fractal_lab.data.index.trained import TrainedOn
from fractal_lab.errors import InputError

_GROUP_COLUMN = re.compile(r"(group|patient|subject|case|lesion|person)(id)?")
_DOUBT = (
    "This checkpoint names its training folder and not its pictures, and that folder has changed "
    "or is gone. "
)


def split_by_order(index: Index, origin: dict[str, Any]) -> bool:
    """Give the samples of an `index` the splits that they had in the run of this `origin`.

    Returns:
        False if the run's counts show that its folder has changed since.
    """
    for sample in index.samples:
        sample.split = sample.given_split or "train"
        sample.reason = ""
    training = index.of("train")
    strata = strata_of(training, origin["classes"])
    if len(training) == len(index.samples):
        chosen = (origin.get("columns") or {}).get("group")
        column = next((x for x in index.group_columns if chosen or _GROUP_COLUMN.fullmatch(x)), "")
        owners = [
            next((name for name in sample.owners if name.startswith(f"{kind_of(column)}=")), "")
            for sample in training
        ]
        for place in _held_out(strata, owners, origin["val_share"]):
            training[place].split = "val"
        strata = [x for x, sample in zip(strata, training, strict=True) if sample.split == "train"]
        training = index.of("train")
    if origin["labels"]:
        for place in balanced_order(strata, origin["seed"])[origin["labels"] :]:
            training[place].leave_out("as data.labels asks")
    labels = [label for sample in index.of("train") for label in sample.labels]
    if origin["class_counts"]:
        return list(map(labels.count, origin["classes"])) == list(origin["class_counts"])
    return origin["images"] in (None, len(index.of("train")))


def _held_out(strata: list[int], owners: list[str], share: float) -> list[int]:
    """The places of the samples that are held out, given each one's class and any owner."""
    numbers: dict[str | int, int] = {}
    groups = [numbers.setdefault(name or place, len(numbers)) for place, name in enumerate(owners)]
    if len(numbers) < 3:
        return list(range(1, len(groups)))
    firsts = np.unique(groups, return_index=True)[1]
    order = balanced_order([strata[place] for place in firsts], 0)
    count = min(max(1, round(share * len(numbers))), len(numbers) - 2)
    return np.flatnonzero(np.isin(groups, order[-count:])).tolist()


def perhaps_trained(index: Index) -> list[Sample]:
    """Return the samples of an `index` that no folder or column holds out."""
    return [sample for sample in index.samples if sample.given_split in ("", "train")]


def with_contents(
    origin: dict[str, Any], root: str, target: str, columns: Columns
) -> dict[str, Any]:
    """Work out which pictures a run was trained on.

    They are read from the run's folder, or if that is gone from `root`. Where that has changed, or
    cannot be shown to be the run's, all that is not plainly held out may have been trained on.

    Args:
        origin: What the run's checkpoint says of its data.
        root: The folder that is to be tested.
        target: What a picture has: a `label` or a `mask`.
        columns: Those of the run's table that the user names now.

    Returns:
        The `origin` with the digests of those pictures, and with a `doubt` if they are a guess.
    """
    is_there = Path(origin["root"]).is_dir()
    known = {field.name: origin[field.name] for field in fields(Source) if field.name in origin}
    known |= {"spellings": "keep", "check_names": False}
    if known.get("table"):
        known["columns"] = {**(known.get("columns") or {}), **(columns or {})}
    source = Source(**known)
    if not is_there:
        source = replace(source, root=root, table=source.table and Path(source.table).name)
    try:
        index = read_index(
            source, target, origin["classes"] * (target == "label"), load_datasets(source)
        )
    except InputError:
        return origin | {"doubt": _DOUBT}
    is_counted = bool(origin["class_counts"] or origin["images"])
    folders = {Path(index.path(sample.picture)).parent for sample in index.samples}
    is_unchanged = split_by_order(index, origin) and (
        is_counted or (is_there and all(x.stat().st_mtime < origin["saved"] for x in folders))
    )
    if not is_unchanged and not is_there:
        return origin | {"doubt": _DOUBT}
    trained = [x for x in perhaps_trained(index) if not (is_unchanged and x.split == "val")]
    record = TrainedOn.of(trained).stored()
    return origin | origin_of(source, index) | record | ({} if is_unchanged else {"doubt": _DOUBT})
