"""Real images with a label at each pixel."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from torchvision import tv_tensors

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.folders import held_out_split, hold_out, spread, tested_split
from fractal_lab.data.mask_folders import Pair, find_pairs, pairs_in
from fractal_lab.data.mask_labels import IGNORED, Coding, check_coding, find_coding, value_of
from fractal_lab.data.pictures import Levels, in_colour, levels_of, tolerantly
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
        self, pairs: list[Pair], owner: "_MaskSplits", augmentation: Augmentation | None = None
    ) -> None:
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


class MaskData(_MaskSplits):
    """Images and their masks, in one of the layouts of `mask_folders`.

    Args:
        root: Holds `images/` and `masks/`, or `train/` and `val/` with them in each.
        classes: How many; a colour table says so itself.
        colors: A table of each class's name and colour. By default one in `root`, if there is one.
        ignore: A value, or a name in that table, whose pixels count for nothing.
        levels: [black, white] of images with more than 8 bits; `auto` reads them from the data.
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
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("classes", classes, 2, IGNORED)
        self.size, self.augmentation = size, Augmentation(size, crop, flip)
        splits = find_pairs(Path(root))
        if not (first := splits.get("train") or splits.get("all")):
            raise InputError(f"{root} has no train split with masks.")
        train = pairs_in(*first)
        self.classes, table, ignored = _classes(Path(root), classes, colors, ignore)
        self.coding = find_coding([mask for _, mask in train], len(self.classes), table, ignored)
        if isinstance(ignore, str) and not self.coding.values:
            raise InputError("These masks hold numbers, not colours: give data.ignore a number.")
        self.levels = levels_of([image for image, _ in train], levels)
        self.notes.append(self.coding.describe())
        if held_out := held_out_split(splits):
            self.held_out, val = held_out, pairs_in(*splits[held_out])
        else:
            train, val = _divided(train, val_share)
        self.train_set, self.val_set = _Masked(train, self, self.augmentation), _Masked(val, self)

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
        val_share: float | None = None,
        batch_size: int = 16,
        workers: int | str = "auto",
    ) -> None:
        super().__init__(batch_size, workers, 0)
        self.classes, self.size, self.levels = classes, size, levels
        splits = find_pairs(Path(root))
        if not held_out_split(splits) and split != "train" and (val_share or "all" in splits):
            pairs = pairs_in(*next(iter(splits.values())))
            pairs = _divided(pairs, val_share)[1] if val_share else pairs
            self.held_out = "held-out" if val_share else "all"
        else:
            self.held_out = "all" if "all" in splits else tested_split(splits, split, Path(root))
            pairs = pairs_in(*splits[self.held_out])
        masks = [mask for _, mask in pairs]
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


def _divided(pairs: list[Pair], share: float) -> tuple[list[Pair], list[Pair]]:
    train, val = ([pairs[i] for i in part] for part in hold_out([0] * len(pairs), share))
    return train, val


def _check_sizes(pair: Pair) -> None:
    picture, mask = (" x ".join(map(str, picture_size(Path(path)))) for path in pair)
    if picture != mask:
        raise InputError(f"{pair[1]} is {mask} pixels, but its image {pair[0]} is {picture}.")
