"""From a data set's settings to its index, whatever its layout."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fractal_lab.data.index.class_folders import class_folder_index, table_hint
from fractal_lab.data.index.contents import identify
from fractal_lab.data.index.files import Files
from fractal_lab.data.index.groups import add_owners_from_paths, join_groups
from fractal_lab.data.index.labels import settle_labels
from fractal_lab.data.index.mask_sets import mask_folder_index
from fractal_lab.data.index.samples import Index
from fractal_lab.data.index.source import Source
from fractal_lab.data.index.table import table_index
from fractal_lab.data.index.torchvision_sets import torchvision_index
from fractal_lab.errors import InputError


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Yield with Python's garbage collector off, and then put it back as it was.

    A million rows are as many small objects, and looking through them again is slow.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@without_garbage_collection()
def read_index(
    source: Source, target: str, classes: list[str], datasets: dict[str, Any] | None = None
) -> Index:
    """List a data set, in whichever layout it has.

    Args:
        source: Says where it is, and how its files are to be understood.
        target: What a picture has: a `label` or a `mask`.
        classes: Those of a trained network, which the labels must be among; or none.
        datasets: For `source.dataset`, what `load_datasets` gave.

    Returns:
        The index. Each sample has its group, and not yet its split.

    Raises:
        InputError: If there is no sample, or the files can be read in two ways.
    """
    if datasets:
        index = torchvision_index(datasets, source)
        settle_labels(index, source, classes or index.classes)
        join_groups(index.samples)
        return index
    files = Files(Path(source.root), source.exclude, takes_masks=target == "mask")
    if source.table:
        index = table_index(files.pictures, source, target)
        files.left_out.pop(os.path.relpath(source.table_path(), source.root), None)
    elif target == "mask":
        index = mask_folder_index(files.pictures, source)
    else:
        index = class_folder_index(files.pictures, source)
    if target == "label":
        settle_labels(index, source, classes)
        _check_classes(index, source)
    identify(index, source.stacks)
    if not index.samples:
        raise InputError(f"{source.root} has no picture with a {target}. {table_hint(index.root)}")
    add_owners_from_paths(index, source.groups)
    join_groups(index.samples)
    used = {
        name
        for sample in index.samples
        for name in (sample.picture, sample.mask, sample.field_of_view)
    }
    unused = [name for name in files.pictures if name not in used]
    reason = "no label" if target == "label" else "in no pair of a picture and its mask"
    index.left_out = dict.fromkeys(unused, reason) | files.left_out | index.left_out
    return index


def _check_classes(index: Index, source: Source) -> None:
    """Refuse labels that make no classes: a single one, or in a table another for every row."""
    count = len(index.classes)
    rows = len(index.samples)
    are_ids = count == rows > 5 and not index.is_final
    if source.table and (count < 2 or are_ids):
        raise InputError(
            f"{source.table} has {count:,} different labels in {rows:,} rows, which "
            "makes no classes. Choose another column with data.columns.label."
        )
    if count < 2:
        raise InputError(
            f"{source.root} needs a folder of images for each of two or more classes. "
            f"{table_hint(index.root)}"
        )
