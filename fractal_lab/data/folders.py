"""The layout of a folder of real images, and its split."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from fractal_lab.errors import InputError, check_number
from fractal_lab.formats.picture import is_hidden

Item = TypeVar("Item")
Key = TypeVar("Key")
_SPLIT_NAMES = {
    "train": ("train", "training"),
    "val": ("val", "valid", "validation"),
    "test": ("test", "testing"),
}


def split_named(name: str) -> str | None:
    """`train`, `val` or `test`, if a folder of this name holds one of them."""
    return next((split for split, names in _SPLIT_NAMES.items() if name.lower() in names), None)


def words_of(name: str) -> list[str]:
    """The words and numbers of a name such as `train_images` or `TestSet2`, in small letters."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=train)|(?<=test))(?=set|data|im)", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", parted.lower())


def splits_in_name(name: str) -> set[str]:
    """The splits that the words of a `name` speak of."""
    return set(filter(None, map(split_named, words_of(name))))


def given_splits(root: Path) -> dict[str, Path]:
    """The folders in `root` that are named as splits are, by split."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Check data.root.")
    found = {folder.name.lower(): folder for folder in subfolders(root)}
    return {
        split: found[name]
        for split, names in _SPLIT_NAMES.items()
        for name in reversed(names)
        if name in found
    }


def held_out_split(splits: Collection[str]) -> str | None:
    """The split that validates a run."""
    return next((name for name in ("val", "test") if name in splits), None)


def tested_split(splits: Collection[str], wanted: str, root: Path) -> str:
    """The split that `wanted` names, which for `auto` is `test`, or else `val`."""
    for name in ("test", "val") if wanted == "auto" else (wanted,):
        if name in splits:
            return name
    lacking = "test or val" if wanted == "auto" else wanted
    raise InputError(f"{root} has no {lacking} split. Choose data.split from: {', '.join(splits)}.")


def subfolders(root: Path) -> list[Path]:
    """The visible folders in `root`, by name."""
    with os.scandir(root) as entries:
        return sorted(root / e.name for e in entries if e.is_dir() and not is_hidden(e.name))


def grouped(items: Iterable[Item], key_of: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The `items` by their keys, in their order."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key_of(item), []).append(item)
    return groups


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """All `items`, or `count` of them from all over."""
    if len(items) <= count:
        return list(items)
    return [items[i] for i in np.sort(np.random.default_rng(0).choice(len(items), count, False))]


def balanced_order(labels: Sequence[int], seed: int) -> np.ndarray:
    """Indices in a random order of which every first part holds the classes in proportion."""
    rng, array = np.random.default_rng(seed), np.asarray(labels)
    ranks, order = np.empty(len(array)), np.argsort(array, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(array[order])) + 1):
        ranks[members] = rng.permutation(len(members)) / len(members)
    return np.lexsort((rng.random(len(array)), ranks))


def hold_out(labels: Sequence[int], share: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices to train and to validate on. The split ignores the seed, so that runs compare."""
    check_number("val_share", share, 0.001, 0.9)
    if len(labels) < 3:
        raise InputError(f"{len(labels)} images are too few to train and validate on.")
    order, count = (
        balanced_order(labels, 0),
        min(max(1, round(share * len(labels))), len(labels) - 2),
    )
    return np.sort(order[:-count]), np.sort(order[-count:])
