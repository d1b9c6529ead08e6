"""Labelled real images: a folder a class, a table, or one of torchvision's data sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fractal_lab.data import torchvision_sets
from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.class_folders import classes_in, listing_of, split_folders
from fractal_lab.data.folders import (
    balanced_order,
    held_out_split,
    hold_out,
    spread,
)
from fractal_lab.data.listing import Listing, far_from_square, pitfalls
from fractal_lab.data.origin import Origin
from fractal_lab.data.pictures import Levels, in_colour, levels_of
from fractal_lab.data.pixmix import PixMix
from fractal_lab.data.selection import Patterns, Selection
from fractal_lab.data.table_columns import Columns
from fractal_lab.data.tables import PictureTable
from fractal_lab.data.transforms import Augmentation, squared
from fractal_lab.errors import InputError, check_choice, check_flag, check_whole
from fractal_lab.formats.picture import check_signature
from fractal_lab.formats.table import markdown
from fractal_lab.progress import progress

_CHECKED = 1000
"""Files that every rank opens at once. The ranks share the others out, in a new run only."""
_LISTED = 30
_UNBALANCED = 3
"""The ratio of the largest class to the smallest from which a run points to the cures."""


class Photos(Samples):
    """The `chosen` pairs of a `source`; without an `augmentation` they are not for training."""

    def __init__(
        self,
        source: Any,
        chosen: np.ndarray,
        owner: "PhotoSplits",
        augmentation: Augmentation | None = None,
        pixmix: PixMix | None = None,
    ) -> None:
        super().__init__(len(chosen), owner.seed, augmentation is not None)
        self.source, self.chosen, self.pixmix = source, chosen, pixmix
        self.size, self.levels, self.resize = owner.size, owner.levels, owner.resize
        self.augmentation = augmentation
        self._shares: np.ndarray | None = None

    def balance(self, strata: Sequence[int]) -> None:
        """From now on a sample is drawn at random, so that each of the `strata` is as likely."""
        chances = 1 / np.bincount(strata)[strata]
        self._shares = np.cumsum(chances / chances.sum())[:-1]

    def counts(self, classes: int) -> np.ndarray:
        """The images of each class."""
        targets = np.asarray(targets_of(self.source))[self.chosen]
        return targets.sum(axis=0) if targets.ndim > 1 else np.bincount(targets, minlength=classes)

    def check(self, rank: int, ranks: int) -> None:
        if isinstance(self.source, Listing) and len(self.source) > _CHECKED:
            with progress("Checking the pictures") as report:
                for number, index in enumerate(share := self.chosen[rank::ranks].tolist()):
                    check_signature(self.source.paths[index])
                    report(number / len(share), "")

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        item = key.item if self._shares is None else np.searchsorted(self._shares, rng.random())
        picture, label = self.source[int(self.chosen[item])]
        picture = in_colour(picture, self.levels)
        target = label.astype(np.float32) if np.ndim(label) else int(label)
        if self.augmentation:
            image = self.augmentation(rng, picture)[0]
            return self.pixmix(image, rng) if self.pixmix else image, target
        return squared(picture, self.size, self.resize), target


class PhotoSplits(ImageData):
    """What the data of a run and of a test share."""

    levels: Levels
    resize: str
    selection: Selection | None = None

    def caption(self, target: Any) -> str:
        if np.ndim(target):
            return "|".join(self.classes[label] for label in np.flatnonzero(target)) or "none"
        return super().caption(target)

    def _sets(self) -> dict[str, Photos]:
        """By the names that the user knows."""
        raise NotImplementedError

    def _counts(self) -> list[str]:
        sets = self._sets()
        counts = {name: each.counts(len(self.classes)) for name, each in sets.items()}
        rows = [
            {"class": name, **{split: int(each[label]) for split, each in counts.items()}}
            for label, name in enumerate(self.classes[:_LISTED])
        ]
        if len(self.classes) > _LISTED:
            rows.append({"class": f"and {len(self.classes) - _LISTED:,} more"})
        return [markdown([*rows, {"class": "(images)", **{k: len(v) for k, v in sets.items()}}])]

    def _listings(self) -> dict[str, Listing]:
        return {name: each.source.take(each.chosen.tolist()) for name, each in self._sets().items()}


class PhotoData(PhotoSplits):
    """Labelled real images.

    Args:
        root: A folder a class, perhaps under `train/` and `val/`; or where the pictures of `table`
            lie, or where `dataset` is kept.
        dataset: The name of a torchvision data set, such as `CIFAR100`.
        download: Let torchvision fetch it.
        size: Pixels a side.
        labels: Train on only so many images, the classes in proportion.
        val_share: What to hold out where there is no separate validation set.
        crop: The least share of a picture's area that a training crop keeps.
        flip: Mirror at random.
        rand_augment: RandAugment's magnitude, up to 30; 0 for none.
        erase: The chance that a rectangle of a training picture is erased.
        levels: [black, white] of pictures with more than 8 bits; `auto` reads them from the data.
        shift: In place of a crop, move a training picture by up to this share of its side.
        pixmix: Mixes fractals into the training pictures.
        rand_augment_chance: That of each of RandAugment's two changes.
        table: A file that names the pictures with their labels.
        columns: Those of the table that are not to be found by themselves.
        multi_label: Whether a picture of the table may have several labels.
        exclude, stacks: As for `Selection`.
        check_names: Refuse class folders that are named like splits.
        resize: `crop` to the central square, `fit` the whole picture into it, or `pad` the picture.
        sampler: `shuffle` takes each image once an epoch, and `balanced` each class equally often.
    """

    def __init__(
        self,
        root: str,
        dataset: str | None = None,
        download: bool = False,
        size: int = 224,
        labels: int | None = None,
        val_share: float = 0.2,
        crop: float = 0.35,
        flip: bool = True,
        batch_size: int = 64,
        workers: int | str = "auto",
        seed: int = 0,
        rand_augment: int = 0,
        erase: float = 0.0,
        levels: Levels = "auto",
        shift: float = 0.0,
        pixmix: PixMix | None = None,
        jitter: float = 0.0,
        rand_augment_chance: float = 1.0,
        *,
        table: str | None = None,
        columns: Columns = None,
        multi_label: bool | str = "auto",
        exclude: Patterns = None,
        stacks: str = "pages",
        check_names: bool = True,
        resize: str = "crop",
        sampler: str = "shuffle",
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_choice("sampler", sampler, ("shuffle", "balanced"))
        check_flag("check_names", check_names)
        changes = (crop, flip, rand_augment, erase, shift, jitter, rand_augment_chance)
        self.size, self.resize = size, resize
        self.augmentation = Augmentation(size, *changes, resize=resize)
        origin = Origin(str(root), val_share, dataset, table, columns, exclude, stacks)
        self.origin, splits = (
            origin.stored(),
            self._read(origin, download, multi_label, check_names),
        )
        source, held_out = splits["train"], held_out_split(splits)
        self.levels = levels_of([] if dataset else source.paths, levels)
        strata = targets_of(source) if dataset else source.strata()
        self.held_out, self._is_divided = held_out or "val", bool(held_out)
        if held_out:
            train, val = np.arange(len(source)), np.arange(len(splits[held_out]))
        else:
            train, val = hold_out(strata, val_share) if dataset else source.hold_out(val_share)
        if labels is not None:
            check_whole("labels", labels, len(self.classes), len(train))
            train = train[balanced_order([strata[i] for i in train.tolist()], seed)[:labels]]
        self.train_set = Photos(source, train, self, self.augmentation, pixmix)
        if sampler == "balanced":
            self.train_set.balance(np.take(strata, train).tolist())
        self.val_set = Photos(splits[held_out or "train"], val, self)
        if held_out == "val" and "test" in splits:
            self.test_set = Photos(splits["test"], np.arange(len(splits["test"])), self)

    def model_settings(self) -> dict[str, Any]:
        train = self._sets()["train"]
        settings = {**super().model_settings(), "levels": self.levels, "resize": self.resize}
        settings["class_counts"] = train.counts(len(self.classes)).tolist()
        if isinstance(train.source, Listing) and isinstance(train.source.targets, np.ndarray):
            settings["multi_label"] = True
        return settings

    def describe(self) -> list[str]:
        sentences, settings = [*self._counts(), *self.notes], self.model_settings()
        if settings.get("multi_label"):
            sentences.append("A picture may have several labels. metric=val/map suits that.")
        elif max(counts := settings["class_counts"]) >= _UNBALANCED * min(counts):
            sentences.append(
                "The classes are unbalanced, so read val/balanced_accuracy. Against that there are "
                "model.class_weights=balanced and data.sampler=balanced."
            )
        if self.selection and not self._is_resumed:
            sources = {id(each.source): each.source for each in self._sets().values()}.values()
            used = [path for source in sources for path in source.paths]
            sentences += self.selection.left_out(used, self.origin["table"])
            sentences += pitfalls(self._listings(), self.classes)
            sentences += far_from_square(used) if self.resize == "crop" else []
        return sentences

    def _sets(self) -> dict[str, Any]:
        held_out = self.held_out if self._is_divided else "held out"
        sets = {"train": self.train_set, held_out: self.val_set}
        return sets | ({"test": self.test_set} if hasattr(self, "test_set") else {})

    def _read(
        self, origin: Origin, download: bool, multi_label: bool | str, check_names: bool
    ) -> dict[str, Any]:
        """Find the classes, and the source of each split."""
        if origin.dataset:
            splits = torchvision_sets.torchvision_splits(origin.dataset, origin.root, download)
            self.classes = torchvision_sets.class_names(splits["train"])
            return splits
        self.selection = origin.selection()
        if origin.table:
            table = PictureTable(self.selection, origin.table, origin.columns, "label")
            splits, self.classes = table.labelled(multi_label)
            self.notes += table.notes
            if "train" not in splits:
                raise InputError(f"{table.path} has no labelled row in the split train.")
        elif multi_label is True:
            raise InputError("Several labels for a picture need data.table.")
        else:
            splits = self._folders(self.selection, check_names)
        for name in {"train", held_out_split(splits) or "train"}:
            check_some(splits[name])
        return splits

    def _folders(self, selection: Selection, check_names: bool) -> dict[str, Listing]:
        folders, splits = split_folders(selection.root), {}
        self.classes = classes_in(folders["train"], selection, check_names)
        for name, folder in folders.items():
            try:
                splits[name] = listing_of(folder, self.classes, selection, name == "train")
            except InputError as error:
                if name != "test" or "val" not in folders:
                    raise
                self.notes.append(f"The run ends without a test: {error}")
        return splits


def photo_arrays(
    root: str, size: int, split: str, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Central crops (N, size, size, 3) and labels (N,) of a folder's `train` or held-out images.

    Every first part of them holds the classes in proportion, and `count` takes only that many.
    """
    data = PhotoData(root, size=size)
    whole: Any = data.train_set if split == "train" else data.val_set
    order = balanced_order(np.take(whole.source.targets, whole.chosen).tolist(), 0)
    plain, pairs = Photos(whole.source, whole.chosen[order[:count]], data), []
    with progress(f"Reading {root}") as report:
        for index in range(len(plain)):
            report(index / len(plain), "")
            pairs.append(plain[index])
    images, labels = zip(*pairs, strict=True)
    return np.array(images), np.array(labels)


def targets_of(source: Any) -> Any:
    """Those of a listing or of one of torchvision's data sets."""
    return source.targets if isinstance(source, Listing) else torchvision_sets.targets_of(source)


def check_some(listing: Listing) -> None:
    """Refuse at once a sample of the files, if one is no picture."""
    for path in spread(listing.paths, _CHECKED):
        check_signature(path)
