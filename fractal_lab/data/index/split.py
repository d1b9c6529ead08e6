"""The one function that splits an index, so that no group lies on two sides."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fractal_lab.data.index.groups import leave_out_unknown_owners
from fractal_lab.data.index.samples import Index, Sample, grouped
from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.formats.results.record import text_digest

_SLACK = 1 / 3
"""How far chance may take a class's held-out groups from their share, as a part of that share."""


def split_index(index: Index, val_share: float, folds: int | None = None, fold: int = 0) -> None:
    """Give each sample its `split`, so that no group lies on two sides.

    No seed plays a part, so that runs compare.

    Args:
        index: Its samples must have their groups. They are changed in place.
        val_share: The share of the groups to hold out of `train`, unless there is a `val`.
        folds: Divide all but `test` into so many folds instead.
        fold: The one that is held out, counted from 0.

    Raises:
        InputError: If an owner is in two given splits, the groups are too few, or the index has a
            `question` on which the groups depend.
    """
    check_number("val_share", val_share, 0, 0.9)
    if folds is not None:
        check_whole("folds", folds, 2, 1000)
    elif fold:
        raise InputError("data.fold needs data.folds, as in data.folds=5.")
    check_whole("fold", fold, 0, (folds or 1) - 1)
    for sample in index.samples:
        sample.split = sample.given_split or "train"
        if folds and sample.split == "val":
            sample.split = "train"
    leave_out_repeats(index.samples)
    _separate_given_splits(index)
    training = index.of("train")
    if not training:
        raise InputError(f"{index.root} has no picture to train on that no other split has too.")
    if folds or (val_share and not index.is_final and not index.of("val")):
        leave_out_unknown_owners(index, training)
        _hold_out(index, index.of("train"), val_share, folds, fold)


def leave_out_repeats(samples: list[Sample]) -> None:
    """Keep one of the `samples` that say the same of one picture, as the rows of its boxes do."""
    seen = set()
    for sample in samples:
        row = sample.picture, sample.page, sample.labels, sample.mask, sample.split
        if row in seen:
            sample.leave_out("a further row of one picture")
        seen.add(row)


def strata_of(samples: Sequence[Sample], classes: list[str]) -> list[int]:
    """Return, for each of the `samples`, the place in `classes` of the class by which to balance.

    Of several labels that is the rarest. A sample with none gets the number of classes.
    """
    counts = Counter(label for sample in samples for label in sample.labels)
    numbers = {name: number for number, name in enumerate(classes)}
    rarest = (min(sample.labels, key=counts.__getitem__, default="") for sample in samples)
    return [numbers.get(label, len(classes)) for label in rarest]


def balanced_order(strata: Sequence[int], seed: int) -> np.ndarray:
    """Shuffle samples so that every first part of them holds the classes in proportion.

    Args:
        strata: The class of each sample, as from `strata_of`.
        seed: Decides the order.

    Returns:
        A permutation of the samples' places.
    """
    rng = np.random.default_rng(seed)
    ranks = np.empty(len(strata))
    for _, members in sorted(grouped(range(len(strata)), strata.__getitem__).items()):
        ranks[members] = rng.permutation(len(members)) / len(members)
    return np.lexsort((rng.random(len(strata)), ranks))


def _separate_given_splits(index: Index) -> None:
    """A published test set stays whole, so a copy of one of its pictures leaves the others."""
    if not any(sample.given_split for sample in index.samples):
        return
    splits_of_owners: dict[str, str] = {}
    taken: set[str] = set()
    for split in ("test", "val", "train"):
        samples = index.of(split)
        for sample in samples:
            for owner in sample.owners:
                if splits_of_owners.setdefault(owner, split) != split:
                    raise InputError(
                        f"{owner} is in both {splits_of_owners[owner]} and {split}, as with "
                        f"{sample.picture}. Move it to one, or let the run split a table with "
                        "data.columns.split=[]. If that name ties nothing, add data.groups=false."
                    )
            if sample.group in taken:
                sample.leave_out("it or its group has a copy that is held out")
        taken.update(sample.group for sample in samples if sample.split)


def _hold_out(
    index: Index, training: list[Sample], share: float, folds: int | None, fold: int
) -> None:
    """Move a `share` of the groups in `training` to `val`, or else one `fold` of them."""
    strata = strata_of(training, index.classes)
    sizes = Counter(strata)
    rarest_last = sorted(range(len(training)), key=lambda place: -sizes[strata[place]])
    stratum_of = {training[place].group: strata[place] for place in rarest_last}
    if len(stratum_of) == 1 and not folds:
        index.notes.append("All pictures are one group, so none is held out and none is scored.")
        return
    if index.question:
        raise InputError(index.question)
    classes = list(grouped(stratum_of, stratum_of.__getitem__).values())
    if folds:  # classes that cannot fill every fold share them out together
        small = [group for groups in classes if len(groups) < folds for group in groups]
        classes = [*(groups for groups in classes if len(groups) >= folds), small]
    held_out = {group for groups in classes for group in _held_out(groups, share, folds, fold)}
    if not held_out or len(stratum_of) < (folds or 0):
        raise InputError(
            f"{index.root} has {len(stratum_of)} groups of pictures, such as {min(stratum_of)}, "
            "which are too few to hold some of a class out. Add pictures, lower any data.folds, or "
            "train on all with data.val_share=0. If such names tie nothing, add data.groups=false."
        )
    for sample in training:
        if sample.group in held_out:
            sample.split = "val"


def _held_out(groups: list[str], share: float, folds: int | None, fold: int) -> list[str]:
    """Return those of one class's `groups` that are held out.

    Each has a number from 0 to 1 that follows from its name, and that picks its side.
    """
    numbered = sorted((int(text_digest(group), 16) / 2**64, group) for group in groups)
    numbers = [number for number, _ in numbered]
    if folds:
        start = _fold_edge(numbers, fold, folds)
        stop = _fold_edge(numbers, fold + 1, folds)
    else:
        start = 0
        stop = _share_edge(numbers, share)
    return [group for _, group in numbered[start:stop]]


def _share_edge(numbers: list[float], share: float) -> int:
    """How many of a class's sorted `numbers` are held out: those below `share`, within reason."""
    ideal = share * len(numbers)
    fewest = max(1, math.floor(ideal * (1 - _SLACK)))
    most = min(len(numbers) - 1, math.ceil(ideal * (1 + _SLACK)))
    return min(max(bisect_left(numbers, share), fewest), most)


def _fold_edge(numbers: list[float], fold: int, folds: int) -> int:
    """Where a `fold` begins among a class's sorted `numbers`. No fold is left empty by chance."""
    width = len(numbers) / folds
    slack = max(0, min(_SLACK * width, width - 1) / 2)
    earliest, latest = (math.floor(fold * width + way * slack + 0.5) for way in (-1, 1))
    return min(max(bisect_left(numbers, fold / folds), earliest), latest)
