"""Pictures in a folder for each class."""

import re
from collections import defaultdict
from pathlib import Path

from fractal_lab.data.folders import given_splits, split_named, subfolders, words_of
from fractal_lab.data.listing import Listing
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError, suggestion
from fractal_lab.formats.picture import no_pictures

_TABLES = (".csv", ".tsv")
_PLAIN = re.compile(r"\d+|(image|img|picture|photo|data|dataset|set|file)s?")


def split_folders(root: Path) -> dict[str, Path]:
    """The folder of each split. Where `train` is none, or a class of railway trains, the root."""
    splits = given_splits(root)
    if "train" in splits and (subfolders(splits["train"]) or len(subfolders(root)) == len(splits)):
        return labelled(splits)
    return {"train": root}


def labelled(splits: dict[str, Path]) -> dict[str, Path]:
    """Without a `test` that has no class folders, as a competition's has none."""
    return {name: path for name, path in splits.items() if name != "test" or subfolders(path)}


def classes_in(folder: Path, selection: Selection, check_names: bool) -> list[str]:
    """The names of the class folders."""
    classes = [each.name for each in subfolders(folder) if not selection.excludes(str(each))]
    if len(classes) < 2:
        raise InputError(
            f"{folder} needs a folder of images for each of two or more classes."
            + _table_hint(selection.root)
        )
    if check_names and (splits := _named_like_splits(classes)):
        raise InputError(
            f"{' and '.join(splits)} in {folder} are named like splits, and would be taken for "
            f"classes.{_table_hint(selection.root)} Splits with class folders in them must be "
            "named train, val and test. If these are classes, add data.check_names=false."
        )
    return classes


def listing_of(folder: Path, classes: list[str], selection: Selection, complete: bool) -> Listing:
    """The pictures in the class folders. Unless `complete`, a class may have none."""
    listing, labels = Listing([], []), {name: label for label, name in enumerate(classes)}
    for each in subfolders(folder):
        found = selection.pictures(each, deep=True)
        if found and each.name not in labels:
            hint = suggestion(each.name, classes) if len(classes) <= 20 else ""
            raise InputError(f"{each} is not among the classes that are trained on. {hint}")
        if complete and not found and each.name in labels:
            raise no_pictures(each)
        listing.paths += found
        listing.targets += [labels.get(each.name, 0)] * len(found)
    if not listing.paths:
        raise InputError(f"{folder} needs one folder of images for each class.")
    return listing.by_page(selection)


def _named_like_splits(classes: list[str]) -> list[str]:
    """Those that differ only in a split's name, unlike "bullet train" and "test tube"."""
    alike = defaultdict(list)
    for name in classes:
        if any(map(split_named, words := words_of(name))):
            alike[tuple(w for w in words if not (split_named(w) or _PLAIN.fullmatch(w)))].append(
                name
            )
    every = [name for names in alike.values() for name in names]
    if len(every) == len(classes):
        return every
    return next((names for names in alike.values() if len(names) > 1), [])


def _table_hint(root: Path) -> str:
    tables = sorted(each.name for each in root.iterdir() if each.suffix.lower() in _TABLES)
    likeliest = next(
        (name for name in tables if "train" in name.lower()), tables[0] if tables else "FILE"
    )
    return f" If a table has the labels, add data.table={likeliest}."
