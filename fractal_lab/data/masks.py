"""Real images with a label at each pixel."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.data.base import ImageData
from fractal_lab.data.indexed import IndexedData
from fractal_lab.data.mask_samples import Pairs, Patches, Shrunk, Whole
from fractal_lab.data.transforms import Augmentation, squared
from fractal_lab.errors import InputError, check_choice, check_flag, check_whole
from fractal_lab.families.colour import hue_table
from fractal_lab.formats.pictures.mask_coding import IGNORED, Coding, value_of
from fractal_lab.formats.pictures.mask_survey import Masks, check_coding, check_object, find_coding
from fractal_lab.formats.tables import colour_table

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


class MaskData(MaskedImages, IndexedData):
    """Images and their masks, named by a table or paired by their names.

    Args:
        root: Holds `images/` and `masks/`, or `train/` and `val/` with them in each.
        classes: How many; a colour table says so itself.
        colors: A table of each class's name and colour. By default one in `root`, if there is one.
        ignore: A value, or a name in that table, whose pixels count for nothing.
        threshold: Of two classes, the level of a mask that parts them.
        foreground: Of two classes, whether the object is `light` or `dark`.
        coding: The fields of a trained network's `Coding`, in place of a survey of the masks.
        size: Pixels a side of what is trained on.
        patches: Train on so many squares of `size` an epoch, or on `auto`, at the pictures' own
            resolution, and score whole pictures. With None each picture is shrunk to `size`.
        crop: Without patches, the least share of a picture's area that a training crop keeps.
        flip: Mirror the training images at random.
        turn: Turn them by quarter turns.
        batch_size: The images of a batch, on each device.
        settings: Those of `IndexedData`, such as `masks`, `table` and `val_share`.
    """

    target = "mask"

    def __init__(
        self,
        root: str,
        *,
        classes: int = 2,
        colors: str | None = "auto",
        ignore: int | str | None = None,
        threshold: float | str | None = "auto",
        foreground: str = "auto",
        coding: dict[str, Any] | None = None,
        size: int = 224,
        patches: int | str | None = None,
        crop: float = 0.5,
        flip: bool = True,
        turn: bool = False,
        batch_size: int = 16,
        **settings: Any,
    ) -> None:
        check_whole("classes", classes, 2, IGNORED)
        check_flag("turn", turn)
        if patches not in ("auto", None):
            check_whole("patches", patches, 2, 10**9)
        augmentation = Augmentation(size, crop, flip)
        super().__init__(root, batch_size, **settings)
        self.size = size
        self.patches = patches
        self.augmentation = augmentation
        self.flip = flip
        self.turn = turn
        if self.tested:
            self.classes, values, ignored = self.tested.classes, list[int](), list[int]()
        else:
            self.classes, values, ignored = _classes(Path(root), classes, colors, ignore)
        masks = self._masks("test" if self.tested else "train")
        if coding and threshold == foreground == "auto":
            self.coding = Coding(**coding)
            check_coding(masks, self.coding)
            check_object(masks, self.coding)
        else:
            count = len(self.classes)
            self.coding = find_coding(masks, count, values, ignored, threshold, foreground)
        if isinstance(ignore, str) and not self.coding.values:
            raise InputError("These masks hold numbers, not colours: give data.ignore a number.")
        for split in () if self.tested else ("val", "test"):
            check_coding(self._masks(split), self.coding)
        self.make_sets()

    def make_sets(self) -> None:
        train, val, test = (
            Pairs(self.index, self.index.of(x), self.reader, self.coding, self.source.upright_masks)
            for x in ("train", "val", "test")
        )
        self.val_set, self.test_set = (
            Whole(pairs) if self.patches else Shrunk(pairs, self.size) for pairs in (val, test)
        )
        if self.patches and len(train):
            fewest = _FEWEST_BATCHES * self.batch_size
            self.train_set = Patches(
                train, self.size, self.patches, fewest, self.seed, self.flip, self.turn
            )
        else:
            self.train_set = Shrunk(train, self.size, self.seed, self.augmentation, self.turn)

    def describe(self) -> list[str]:
        counts = {split: len(self.index.of(split)) for split in ("train", "val", "test")}
        images = ", ".join(f"{split} {count:,}" for split, count in counts.items() if count)
        opening = f"Images: {images}. Classes: {', '.join(self.classes)}."
        return [opening, self.coding.describe(), *super().describe()]

    def model_settings(self) -> dict[str, Any]:
        own = {"coding": asdict(self.coding), "tiled": self.patches is not None}
        return super().model_settings() | own

    def _masks(self, split: str) -> Masks:
        samples = self.index.of(split)
        shuffled = (samples[place] for place in np.random.default_rng(0).permutation(len(samples)))
        return [(self.index.path(sample.mask), sample.page) for sample in shuffled]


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
