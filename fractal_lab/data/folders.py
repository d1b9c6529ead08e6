"""The layout of a folder of real images, and its split."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError, check_number


def given_splits(root: Path) -> tuple[Path, Path | None]:
    """The folder to train on, and the one to validate on if `root` has one."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Check data.root.")
    found = {folder.name.lower(): folder for folder in subfolders(root)}
    if "train" not in found:
        return root, None
    held_out = (found[name] for name in ("val", "valid", "validation", "test") if name in found)
    return found["train"], next(held_out, None)


def subfolders(root: Path) -> list[Path]:
    """The visible folders in `root`, by name."""
    return sorted(p for p in root.iterdir() if p.is_dir() and not p.name.startswith((".", "__")))


def balanced_order(labels: Sequence[int], seed: int) -> np.ndarray:
    """Indices in a random order of which every first part holds the classes in proportion."""
    rng, array = np.random.default_rng(seed), np.asarray(labels)
    ranks = np.empty(len(array))
    for label in np.unique(array):
        members = np.flatnonzero(array == label)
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
