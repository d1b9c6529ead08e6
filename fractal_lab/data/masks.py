"""Real images with a label at each pixel."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from torchvision import tv_tensors

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.folders import held_out_split, spread, tested_split
from fractal_lab.data.listing import Listing, pitfalls
from fractal_lab.data.mask_folders import Pair, find_pairs, pairs_in
from fractal_lab.data.mask_labels import IGNORED, Coding, check_coding, find_coding, value_of
from fractal_lab.data.origin import Origin
from fractal_lab.data.pictures import Levels, in_colour, levels_of, tolerantly
from fractal_lab.data.selection import Patterns
from fractal_lab.data.table_columns import Columns
from fractal_lab.data.tables import PictureTable
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError, check_choice, check_whole
from fractal_lab.families.colour import hue_table
from fractal_lab.formats import colour_table
from fractal_lab.formats.picture import picture_size

_MEASURED = 1000
"""Pairs whose sizes are compared at the start; the others' are compared as they are read."""


def label_colours() -> np.ndarray:
    """Uint8 (256, 3): black for 0, white for what is ignored, and hues that stand apart."""
    palette = hue_table(0.7, 256 * 0.382, 0.8, 1.0)
    palette[0], palette[IGNORED] = 0, 255
    return palette


class _Masked(Samples):
    """Without an `augmentation` they are not for training."""

    def __init__(
        self, listing: Listing, owner: "_MaskSplits", augmentation: Augmentation | None = None
    ) -> None:
        pairs = list(zip(listing.paths, listing.targets, strict=True))
        super().__init__(len(pairs), owner.seed, augmentation is not None)
        self.pairs, self.coding, self.levels = pairs, owner.coding, owner.levels
        self.size, self.augmentation = owner.size, augmentation
        for pair in spread(pairs, _MEASURED):
            _check_sizes(pair)

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        pair = self.pairs[key.item]
        picture, mask = in_colour(tolerantly(pair[0]), self.levels), self.coding.read(pair[1])
        if picture.size != mask.shape[::-1]:
            _check_sizes(pair)
            picture = picture.resize(mask.shape[::-1])  # the stand-in for a damaged file
        if self.augmentation:
            image, labels = self.augmentation(rng, picture, tv_tensors.Mask(mask))
            return image, labels
        small = Image.fromarray(mask).resize((self.size, self.size), Image.Resampling.NEAREST)
        return squeezed(picture, self.size), np.array(small)


class _MaskSplits(ImageData):
    coding: Coding
    levels: Levels

    def caption(self, target: Any) -> str:
        if len(self.classes) > 2:
            return f"{len(np.setdiff1d(target, [IGNORED]))} classes"
        return f"{np.mean(target == 1):.0%} object"

    def panels(self, image: np.ndarray, target: Any) -> list[tuple[str, np.ndarray]]:
        return [("", image), (self.caption(target), label_colours()[target])]

    def _splits(self, origin: Origin) -> dict[str, Callable[[], Listing]]:
        """What lists each split. Data that is not divided has the one split `all`."""
        selection = origin.selection()
        if origin.table:
            table = PictureTable(selection, origin.table, origin.columns, "mask")
            listings = table.masked()
            self.notes += table.notes
            if listings.keys() == {"train"}:
                listings = {"all": listings["train"]}
            return {name: partial(listings.__getitem__, name) for name in listings}

        def listed(images: Path, masks: Path, beginning: str) -> Listing:
            pictures, targets = zip(*pairs_in(images, masks, beginning, selection), strict=True)
            return Listing(list(pictures), list(targets)).by_page(selection)

        return {name: partial(listed, *each) for name, each in find_pairs(selection.root).items()}


class MaskData(_MaskSplits):
    """Images and their masks, named by a table or in one of the layouts of `mask_folders`.

    Args:
        root: Holds `images/` and `masks/`, or `train/` and `val/` with them in each.
        classes: How many; a colour table says so itself.
        colors: A table of each class's name and colour. By default one in `root`, if there is one.
        ignore: A value, or a name in that table, whose pixels count for nothing.
        levels: [black, white] of images with more than 8 bits; `auto` reads them from the data.
        table, columns, exclude, stacks: As for `PhotoData`.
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
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("classes", classes, 2, IGNORED)
        self.size, self.augmentation = size, Augmentation(size, crop, flip)
        origin = Origin(str(root), val_share, None, table, columns, exclude, stacks)
        self.origin, self._selection, splits = (
            origin.stored(),
            origin.selection(),
            self._splits(origin),
        )
        if not (first := splits.get("train") or splits.get("all")):
            raise InputError(f"{root} has no train split with masks.")
        train = first()
        self.classes, values, ignored = _classes(Path(root), classes, colors, ignore)
        self.coding = find_coding(train.targets, len(self.classes), values, ignored)
        if isinstance(ignore, str) and not self.coding.values:
            raise InputError("These masks hold numbers, not colours: give data.ignore a number.")
        self.levels = levels_of(train.paths, levels)
        self.notes.append(self.coding.describe())
        if held_out := held_out_split(splits):
            self.held_out, val = held_out, splits[held_out]()
        else:
            train, val = (train.take(part.tolist()) for part in train.hold_out(val_share))
        self.train_set, self.val_set = _Masked(train, self, self.augmentation), _Masked(val, self)
        self._listings = {"train": train, held_out or "held out": val}
        if held_out == "val" and "test" in splits:
            try:
                check_coding((test := splits["test"]()).targets, self.coding)
                self.test_set, self._listings["test"] = _Masked(test, self), test
            except InputError as error:
                self.notes.append(f"The run ends without a test: {error}")

    def describe(self) -> list[str]:
        counts = ", ".join(f"{name} {len(each):,}" for name, each in self._listings.items())
        sentences = [f"Images: {counts}. Classes: {', '.join(self.classes)}.", *self.notes]
        if self._is_resumed:
            return sentences
        used = [path for each in self._listings.values() for path in (*each.paths, *each.targets)]
        left_out = self._selection.left_out(used, self.origin["table"])
        return [*sentences, *left_out, *pitfalls(self._listings)]

    def model_settings(self) -> dict[str, Any]:
        return {**super().model_settings(), "levels": self.levels, "coding": asdict(self.coding)}


class TestMasks(_MaskSplits):
    """The images and masks on which a trained segmenter is tested. See `TestPhotos`.

    Args:
        coding: The fields of the network's `Coding`; without them it is found from the masks.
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
        **reading: Any,
    ) -> None:
        super().__init__(batch_size, workers, 0)
        self.classes, self.size, self.levels = classes, size, levels
        origin = Origin.for_test(root, trained or {}, reading)
        splits, share = self._splits(origin), origin.val_share
        if not held_out_split(splits) and split != "train" and (share or "all" in splits):
            pairs = next(iter(splits.values()))()
            pairs = pairs.take(pairs.hold_out(share)[1].tolist()) if share else pairs
            self.held_out = "held-out" if share else "all"
        else:
            self.held_out = "all" if "all" in splits else tested_split(splits, split, Path(root))
            pairs = splits[self.held_out]()
        masks = pairs.targets
        self.coding = Coding(**coding) if coding else find_coding(masks, len(classes), [], [])
        check_coding(masks, self.coding)
        self.notes.append(self.coding.describe())
        self.test_set = _Masked(pairs, self)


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


def _check_sizes(pair: Pair) -> None:
    picture, mask = (" x ".join(map(str, picture_size(path))) for path in pair)
    if picture != mask:
        raise InputError(f"{pair[1]} is {mask} pixels, but its image {pair[0]} is {picture}.")
