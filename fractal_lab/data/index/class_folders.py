"""The layout with a folder for each class, perhaps under a folder for each split."""

import re
from pathlib import Path

import numpy as np

from fractal_lab.data.index.labels import unknown_class
from fractal_lab.data.index.mask_folders import find_mask_sets
from fractal_lab.data.index.names import composed, folder_of, says_mask, split_named, words_of
from fractal_lab.data.index.samples import Index, Sample, grouped, spread
from fractal_lab.data.index.source import Source
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.pixels import read_pixels

_PLAIN_WORD = re.compile(r"\d+|(image|img|picture|photo|data|dataset|set|file)s?")
_FLAT = 0.75
"""The least share of a mask's pixels that are like the one before. A photograph has noise."""


def class_folder_index(pictures: list[str], source: Source) -> Index:
    """Index a data set whose pictures are labelled by their folders.

    Args:
        pictures: The paths of all pictures within the root.
        source: Gives the root, `multi_label` and `check_names`.

    Returns:
        An index with a sample for each picture in a class's folder, and as yet no `classes`.

    Raises:
        InputError: If classes are named like splits, or one is missing from `train/`.
    """
    index = Index(Path(source.root), multi_label=source.multi_label is True)
    if source.check_names:
        masks = _masks_among(pictures, index)
        index.left_out = dict.fromkeys(masks, "masks; data.check_names=false takes them")
        pictures = [name for name in pictures if name not in masks]
    places = _places_of(set(map(folder_of, pictures)), source.check_names)
    for name in pictures:
        if place := places.get(folder_of(name)):
            split, labels = place
            index.samples.append(Sample(name, labels, given_split=split))
    if source.check_names:
        _refuse_splits_as_classes(sorted({label for _, (label,) in places.values()}), index.root)
    _check_against_training(index)
    return index


def _places_of(folders: set[str], check_names: bool) -> dict[str, tuple[str, tuple[str]]]:
    """The split and the label of each folder that has them. Either may be the outer name."""
    paths = {folder: composed(folder).split("/") for folder in folders if folder}
    deep = {folder: names for folder, names in paths.items() if len(names) > 1}

    def divided(split_level: int, label_level: int) -> dict[str, tuple[str, tuple[str]]]:
        places = {}
        for folder, names in deep.items():
            if split := split_named(names[split_level]):
                places[folder] = split, (names[label_level],)
        return places

    if splits_outside := divided(split_level=0, label_level=1):
        return splits_outside
    splits_inside = divided(split_level=1, label_level=0)
    if check_names and len({split for split, _ in splits_inside.values()}) > 1:
        return splits_inside
    return {folder: ("", (names[0],)) for folder, names in paths.items()}


def table_hint(root: Path) -> str:
    """Return a sentence that offers `data.table`, with the likeliest table in `root`."""
    tables = sorted(path.name for path in root.glob("*.[ctCT][sS][vV]"))
    likeliest = [name for name in tables if "train" in name.lower()] or tables or ["FILE"]
    return f"If a table has the labels, add data.table={likeliest[0]}."


def _masks_among(pictures: list[str], index: Index) -> set[str]:
    """The files that pair with pictures as masks do, and look like masks too."""
    masks: set[str] = set()
    for name, pairs in find_mask_sets(pictures).items():
        if len(pairs) < 2 and not says_mask(name):  # a scraped set has such chance pairs
            continue
        shown = spread(pairs, 3)
        if not all(_is_flat(index.path(pair.mask)) for pair in shown):
            continue
        if says_mask(name) or not any(_is_flat(index.path(pair.picture)) for pair in shown):
            folders = {folder_of(pair.mask) for pair in pairs if pair.folder}
            masks.update(pair.mask for pair in pairs)
            masks.update(path for path in pictures if folders and folder_of(path) in folders)
    return masks


def _is_flat(path: str) -> bool:
    """Whether the picture at `path` consists of plain areas, as a mask does."""
    values = read_pixels(path).values
    return bool(np.mean(values[:, 1:] == values[:, :-1]) >= _FLAT)


def _refuse_splits_as_classes(classes: list[str], root: Path) -> None:
    """Refuse `classes` that differ only in a split's name. "bullet train" and "test tube" pass."""

    def other_words(name: str) -> tuple[str, ...]:
        words = words_of(name)
        return tuple(
            word for word in words if not (split_named(word) or _PLAIN_WORD.fullmatch(word))
        )

    doubtful = [name for name in classes if any(map(split_named, words_of(name)))]
    for names in grouped(doubtful, other_words).values():
        if len(names) > 1:
            raise InputError(
                f"{' and '.join(names)} in {root} are named like splits, and would be taken for "
                f"classes. {table_hint(root)} Splits with class folders in them must be named "
                "train, val and test. If these are classes, add data.check_names=false."
            )


def _check_against_training(index: Index) -> None:
    """Refuse a class that `train/` lacks. A competition's `test/unknown/` is merely left out."""
    splits = grouped(index.samples, lambda sample: sample.given_split)
    known = {sample.labels[0].casefold() for sample in splits.pop("train", ())}
    if not known:
        return
    for split, samples in splits.items():
        strangers = [sample for sample in samples if sample.labels[0].casefold() not in known]
        if split == "test" and len(strangers) == len(samples):
            index.samples = [sample for sample in index.samples if sample.given_split != split]
        elif strangers:
            first = strangers[0]
            raise unknown_class(index.path(folder_of(first.picture)), first.labels[0], known)
