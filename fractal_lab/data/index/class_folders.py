"""The layout with a folder for each class, perhaps under a folder for each split."""

import re
from pathlib import Path

import numpy as np

from fractal_lab.data.index.mask_folders import find_mask_sets
from fractal_lab.data.index.names import composed, folder_of, says_mask, split_named, words_of
from fractal_lab.data.index.samples import Index, Sample, grouped, spread
from fractal_lab.data.index.source import Source
from fractal_lab.errors import InputError, suggestion
from fractal_lab.formats.pictures.pixels import read_pixels

_PLAIN_WORD = re.compile(r"\d+|(image|img|picture|photo|data|dataset|set|file)s?")
_FLAT = 0.75
"""The least share of a mask's pixels that are like the one before. A photograph has noise."""


def class_folder_index(pictures: list[str], source: Source) -> Index:
    """The index of the `pictures` under the root, each labelled by its class's folder."""
    index = Index(Path(source.root))
    if source.multi_label is True:
        index.multi_label = True
    if source.check_names:
        masks = _masks_among(pictures, index)
        index.left_out = dict.fromkeys(masks, "masks; data.check_names=false takes them")
        pictures = [name for name in pictures if name not in masks]
    places = _places_of(set(map(folder_of, pictures)), source.check_names)
    for name in pictures:
        if place := places.get(folder_of(name)):
            index.samples.append(Sample(name, place[1], given_split=place[0]))
    if source.check_names:
        _refuse_splits_as_classes(sorted({label for _, (label,) in places.values()}), index.root)
    _check_against_training(index)
    return index


def _places_of(folders: set[str], check_names: bool) -> dict[str, tuple[str, tuple[str]]]:
    """The split and the label of each folder that has them. Either may be the outer name."""
    paths = {folder: composed(folder).split("/") for folder in folders if folder}
    deep = {folder: names for folder, names in paths.items() if len(names) > 1}
    outer, inner = ({split_named(names[k]) for names in deep.values()} - {""} for k in (0, 1))
    if not outer and not (check_names and len(inner) > 1):
        return {folder: ("", (names[0],)) for folder, names in paths.items()}
    split, label = (0, 1) if outer else (1, 0)
    places = {folder: (split_named(x[split]), (x[label],)) for folder, x in deep.items()}
    return {folder: place for folder, place in places.items() if place[0]}


def table_hint(root: Path) -> str:
    """A sentence that offers `data.table`, with the likeliest table in `root`."""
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
    values = read_pixels(path).values
    return bool(np.mean(values[:, 1:] == values[:, :-1]) >= _FLAT)


def _refuse_splits_as_classes(classes: list[str], root: Path) -> None:
    """Those that differ only in a split's name, unlike "bullet train" and "test tube"."""

    def other_words(name: str) -> tuple[str, ...]:
        words = words_of(name)
        return tuple(w for w in words if not (split_named(w) or _PLAIN_WORD.fullmatch(w)))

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
    for split, samples in splits.items() if known else ():
        strangers = [sample for sample in samples if sample.labels[0].casefold() not in known]
        if split == "test" and len(strangers) == len(samples):
            index.samples = [sample for sample in index.samples if sample.given_split != split]
        elif strangers:
            hint = suggestion(strangers[0].labels[0], known) if len(known) <= 20 else ""
            folder = index.path(folder_of(strangers[0].picture))
            raise InputError(f"{folder} is not among the classes that are trained on. {hint}")
