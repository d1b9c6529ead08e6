"""Real images with a label at each pixel."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.data.base import ImageData, Samples
from fractal_lab.data.folders import balanced_order, held_out_split, tested_split
from fractal_lab.data.listing import Listing, pitfalls
from fractal_lab.data.mask_labels import IGNORED, Coding, value_of
from fractal_lab.data.mask_samples import Pairs, Patches, Shrunk, Whole
from fractal_lab.data.mask_sets import MaskSets
from fractal_lab.data.mask_survey import check_coding, find_coding
from fractal_lab.data.origin import Origin
from fractal_lab.data.pictures import Levels, levels_of
from fractal_lab.data.selection import Patterns
from fractal_lab.data.table_columns import Columns
from fractal_lab.data.tables import PictureTable
from fractal_lab.data.transforms import Augmentation, squared
from fractal_lab.errors import InputError, check_choice, check_flag, check_whole
from fractal_lab.families.colour import hue_table
from fractal_lab.formats import colour_table

_FEWEST_BATCHES = 8
"""In an epoch of patches, so that a few pictures are not trained on for only a few steps."""


def label_colours() -> np.ndarray:
    """Uint8 (256, 3): black for 0, white for what is ignored, and hues that stand apart."""
    palette = hue_table(0.7, 256 * 0.382, 0.8, 1.0)
    palette[0], palette[IGNORED] = 0, 255
    return palette


class MaskedImages(ImageData):
    """Any data whose targets are masks."""

    def caption(self, target: Any) -> str:
        if len(self.classes) > 2:
            return f"{len(np.setdiff1d(target, [IGNORED]))} classes"
        return f"{np.mean(target == 1):.0%} object"

    def panels(self, image: np.ndarray, target: Any) -> list[tuple[str, np.ndarray]]:
        shown = {"": image, self.caption(target): label_colours()[target]}
        return [(k, squared(Image.fromarray(v), self.size, "pad")) for k, v in shown.items()]


class _MaskSplits(MaskedImages):
    coding: Coding
    levels: Levels
    tiled: bool

    def _splits(self, origin: Origin) -> dict[str, Callable[[], Listing]]:
        """What lists each split. Data that is not divided has the one split `all`."""
        selection, self._fields = origin.selection(), dict[str, str]()
        if origin.table:
            table = PictureTable(selection, origin.table, origin.columns, "mask")
            listings = table.masked()
            self.notes += table.notes
            if listings.keys() == {"train"}:
                listings = {"all": listings["train"]}
            return {name: partial(listings.__getitem__, name) for name in listings}
        sets = MaskSets(selection, origin.masks, origin.field_of_view)
        self._fields, self.notes = sets.fields, [*self.notes, *sets.notes]
        return {name: partial(sets.listing, name) for name in sets.splits}

    def _pairs(self, listing: Listing) -> Pairs:
        return Pairs(listing, self.coding, self.levels, self._fields)

    def _to_score(self, listing: Listing) -> Samples:
        return (
            Whole(self._pairs(listing)) if self.tiled else Shrunk(self._pairs(listing), self.size)
        )

    def _divided(self, listing: Listing, share: float) -> tuple[Listing, Listing]:
        """Pictures to train and to validate on."""
        if len(listing) == 1:
            self.notes.append(
                "warning: The one picture is trained on and scored, so its scores are too high."
            )
            return listing, listing
        train, val = ([0], [1]) if len(listing) == 2 else listing.hold_out(share)
        return listing.take(list(train)), listing.take(list(val))


class MaskData(_MaskSplits):
    """Images and their masks, named by a table or in one of the layouts of `mask_folders`.

    Args:
        root: Holds `images/` and `masks/`, or `train/` and `val/` with them in each.
        classes: How many; a colour table says so itself.
        colors: A table of each class's name and colour. By default one in `root`, if there is one.
        ignore: A value, or a name in that table, whose pixels count for nothing.
        levels: [black, white] of images with more than 8 bits; `auto` reads them from the data.
        table, columns, exclude, stacks, labels: As for `PhotoData`.
        masks, field_of_view: Which of several sets of masks are these, as for `MaskSets`.
        threshold, foreground: Of two classes, the level of a mask that parts them, and whether the
            object is `light` or `dark`.
        patches: Train on so many squares of `size` an epoch, or on `auto`, at the pictures' own
            resolution, and score whole pictures. With None each picture is shrunk to `size`.
        turn: Turn the training images by quarter turns.
    """

    def __init__(
        self,
        root: str,
        classes: int = 2,
        size: int = 224,
        val_share: float = 0.2,
        crop: float = 0.5,
        flip: bool = True,
        batch_size: int = 16,
        workers: int | str = "auto",
        seed: int = 0,
        colors: str | None = "auto",
        ignore: int | str | None = None,
        levels: Levels = "auto",
        *,
        table: str | None = None,
        columns: Columns = None,
        exclude: Patterns = None,
        stacks: str = "pages",
        masks: str | None = "auto",
        field_of_view: str | bool = "auto",
        threshold: float | str | None = "auto",
        foreground: str = "auto",
        patches: int | str | None = None,
        labels: int | None = None,
        turn: bool = False,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("classes", classes, 2, IGNORED)
        check_flag("turn", turn)
        if patches not in ("auto", None):
            check_whole("patches", patches, 2, 10**9)
        self.size, self.augmentation = size, Augmentation(size, crop, flip)
        self.tiled = patches is not None
        origin = Origin(
            str(root), val_share, None, table, columns, exclude, stacks, masks, field_of_view
        )
        self.origin, self._selection = origin.stored(), origin.selection()
        splits = self._splits(origin)
        if not (first := splits.get("train") or splits.get("all")):
            raise InputError(f"{root} has no train split with masks.")
        train = first()
        self.classes, values, ignored = _classes(Path(root), classes, colors, ignore)
        self.coding = find_coding(
            train.targets, len(self.classes), values, ignored, threshold, foreground
        )
        if isinstance(ignore, str) and not self.coding.values:
            raise InputError("These masks hold numbers, not colours: give data.ignore a number.")
        self.levels = levels_of(train.paths, levels)
        self.notes.append(self.coding.describe())
        if held_out := held_out_split(splits):
            self.held_out, val = held_out, splits[held_out]()
        else:
            train, val = self._divided(train, val_share)
        self._unused = Listing([], [])
        if labels is not None:
            check_whole("labels", labels, 1, len(train))
            self.notes.append(f"As data.labels asks, it trains on {labels:,} of {len(train):,}.")
            order = balanced_order(train.strata(), seed).tolist()
            train, self._unused = train.take(sorted(order[:labels])), train.take(order[labels:])
        if patches is None:
            self.train_set = Shrunk(self._pairs(train), size, seed, self.augmentation, turn)
        else:
            fewest = _FEWEST_BATCHES * batch_size
            self.train_set = Patches(self._pairs(train), size, patches, fewest, seed, flip, turn)
        self.val_set = self._to_score(val)
        self._listings = {"train": train} | (
            {held_out or "held out": val} if val is not train else {}
        )
        if held_out == "val" and "test" in splits:
            try:
                check_coding((test := splits["test"]()).targets, self.coding)
                self.test_set, self._listings["test"] = self._to_score(test), test
            except InputError as error:
                self.notes.append(f"The run ends without a test: {error}")

    def describe(self) -> list[str]:
        counts = ", ".join(f"{name} {len(each):,}" for name, each in self._listings.items())
        sentences = [f"Images: {counts}. Classes: {', '.join(self.classes)}.", *self.notes]
        if self._is_resumed:
            return sentences
        listings = [*self._listings.values(), self._unused]
        used = [path for each in listings for path in (*each.paths, *each.targets)]
        left_out = self._selection.left_out([*used, *self._fields.values()], self.origin["table"])
        return [*sentences, *left_out, *pitfalls(self._listings)]

    def model_settings(self) -> dict[str, Any]:
        own = {"levels": self.levels, "coding": asdict(self.coding), "tiled": self.tiled}
        return super().model_settings() | own


class TestMasks(_MaskSplits):
    """The images and masks on which a trained segmenter is tested. See `TestPhotos`.

    Args:
        coding: The fields of the network's `Coding`. Without them, or with a `threshold` or a
            `foreground`, it is found from the masks.
        tiled: Give each picture at its own size.
    """

    __test__ = False

    def __init__(
        self,
        root: str,
        classes: list[str],
        size: int,
        levels: Levels,
        coding: dict[str, Any] | None = None,
        split: str = "auto",
        trained: dict[str, Any] | None = None,
        batch_size: int = 16,
        workers: int | str = "auto",
        *,
        tiled: bool = False,
        threshold: float | str = "auto",
        foreground: str = "auto",
        **reading: Any,
    ) -> None:
        super().__init__(batch_size, workers, 0)
        self.classes, self.size, self.levels, self.tiled = classes, size, levels, tiled
        # A run from before there was a choice took the masks of the most usual name.
        origin = Origin.for_test(root, {"masks": None, **(trained or {})}, reading)
        splits, share = self._splits(origin), origin.val_share
        if not held_out_split(splits) and split != "train" and (share or len(splits) == 1):
            pairs = next(iter(splits.values()))()
            pairs = self._divided(pairs, share)[1] if share else pairs
            self.held_out = "held-out" if share else "all"
        else:
            self.held_out = "all" if "all" in splits else tested_split(splits, split, Path(root))
            pairs = splits[self.held_out]()
        if coding and threshold == foreground == "auto":
            self.coding = Coding(**coding)
        else:
            self.coding = find_coding(pairs.targets, len(classes), [], [], threshold, foreground)
        check_coding(pairs.targets, self.coding)
        self.notes.append(self.coding.describe())
        self.test_set = self._to_score(pairs)


def _classes(
    root: Path, count: int, colors: str | None, ignore: int | str | None
) -> tuple[list[str], list[int], list[int]]:
    """The classes' names, their values if a table gives them, and the ignored values."""
    found = (root / name for name in colour_table.NAMES if (root / name).is_file())
    path = next(found, None) if colors == "auto" else colors and Path(colors)
    rows = colour_table.read_colour_table(path) if path else []
    ignored = []
    if isinstance(ignore, str) and rows:
        check_choice("ignore", ignore, [name for name, _ in rows])
        ignored = [value_of(colour) for name, colour in rows if name == ignore]
    elif ignore is not None:
        check_whole("ignore", ignore, 0, 65535)
        ignored = [int(ignore)]
    kept = [(name, value_of(colour)) for name, colour in rows if name != ignore]
    if not rows:
        return [str(label) for label in range(count)], [], ignored
    if count not in (2, len(kept), len(rows)) or not 2 <= len(kept) <= IGNORED:
        raise InputError(
            f"{path} has {len(kept)} classes, but data.classes is {count}. Leave that out, or set "
            "data.colors=null."
        )
    return [name for name, _ in kept], [value for _, value in kept], ignored
