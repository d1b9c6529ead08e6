"""The labelled images on which a trained classifier is tested."""

from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.data import torchvision_sets
from fractal_lab.data.class_folders import labelled, listing_of
from fractal_lab.data.folders import given_splits, held_out_split, hold_out, tested_split
from fractal_lab.data.origin import Origin
from fractal_lab.data.photos import Photos, PhotoSplits, check_some, targets_of
from fractal_lab.data.pictures import Levels
from fractal_lab.data.tables import PictureTable
from fractal_lab.errors import InputError


class TestPhotos(PhotoSplits):
    """They are labelled as the network was taught, and none that it was trained on is among them.

    Args:
        root, download: As for `PhotoData`. A `root` without splits is tested whole, unless the
            network was trained on it.
        classes, size, levels, resize, multi_label: The network's.
        split: `train`, `val`, `test`, or `auto` for `test` and failing that `val`.
        trained: The `origin` of the data that the network was trained on.
        reading: `dataset`, `table`, `columns` and `exclude`, as for `PhotoData`.
    """

    __test__ = False

    def __init__(
        self,
        root: str,
        classes: list[str],
        size: int,
        levels: Levels,
        resize: str = "crop",
        multi_label: bool = False,
        download: bool = False,
        split: str = "auto",
        trained: dict[str, Any] | None = None,
        batch_size: int = 64,
        workers: int | str = "auto",
        **reading: Any,
    ) -> None:
        super().__init__(batch_size, workers, 0)
        self.classes, self.size, self.levels, self.resize = classes, size, levels, resize
        origin = self._origin = Origin.for_test(root, trained or {}, reading)
        splits = self._read(origin, download, multi_label)
        undivided = not held_out_split(splits) and split != "train"
        if undivided and (origin.val_share or origin.dataset or origin.table or not splits):
            self.held_out = "held-out" if origin.val_share else "all"
            source = splits.get("train", Path(root))
        else:
            self.held_out = tested_split(splits or ["train"], split, Path(root))
            source = splits.get(self.held_out, Path(root))
        if isinstance(source, Path):
            source = listing_of(source, classes, origin.selection(), False)
            if multi_label:
                source.targets = np.eye(len(classes), dtype=bool)[source.targets]
        chosen, share = np.arange(len(source)), origin.val_share
        if not origin.dataset:
            check_some(source)
        if undivided and share:
            chosen = (
                hold_out(targets_of(source), share) if origin.dataset else source.hold_out(share)
            )[1]
        self.test_set = Photos(source, chosen, self)

    def describe(self) -> list[str]:
        sentences, origin = [*self._counts(), *self.notes], self._origin
        if self.held_out == "all" and not origin.dataset:
            used = self._sets()["all"].source.paths
            sentences += origin.selection().left_out(used, origin.stored()["table"])
        return sentences

    def _sets(self) -> dict[str, Any]:
        return {self.held_out: self.test_set}

    def _read(self, origin: Origin, download: bool, multi_label: bool) -> dict[str, Any]:
        """The source or the folder of each split."""
        if origin.dataset:
            splits = torchvision_sets.torchvision_splits(origin.dataset, origin.root, download)
            if torchvision_sets.class_names(splits["train"]) != self.classes:
                raise InputError(f"The network was not trained on the classes of {origin.dataset}.")
            return splits
        if origin.table:
            table = PictureTable(origin.selection(), origin.table, origin.columns, "label")
            self.notes = table.notes
            return table.labelled(multi_label, self.classes)[0]
        folders = given_splits(Path(origin.root))
        return (
            {} if any(each.name in self.classes for each in folders.values()) else labelled(folders)
        )
