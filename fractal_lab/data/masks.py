"""Real images with a label at each pixel."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from typing_extensions import override

from fractal_lab.data.base import ImageData, Samples
from fractal_lab.data.index.samples import SPLITS
from fractal_lab.data.indexed import IndexedData
from fractal_lab.data.mask_samples import Pairs, Patches, Shrunk, Whole
from fractal_lab.data.transforms import Augmentation, squared
from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.families.colour import hue_table
from fractal_lab.formats.pictures.mask_coding import IGNORED, Coding, value_of
from fractal_lab.formats.pictures.mask_survey import Masks, check_coding, check_object, find_coding
from fractal_lab.formats.tables import colour_table

_FEWEST_BATCHES = 8
"""In an epoch of patches, so that a few pictures are not trained on for only a few steps."""


def label_colours() -> np.ndarray:
    """Return a colour for each label, uint8 (256, 3).

    The ground is black, what is ignored is white, and the others have hues that stand apart.
    """
    palette = hue_table(0.7, 256 * 0.382, 0.8, 1.0)
    palette[0] = 0
    palette[IGNORED] = 255
    return palette


class MaskedImages(ImageData):
    """The base of data modules whose targets are masks, which it shows beside their images."""

    @override
    def caption(self, target: Any) -> str:
        if len(self.classes) > 2:
            return f"{len(np.setdiff1d(target, [IGNORED]))} classes"
        return f"{np.mean(target == 1):.0%} object"

    @override
    def panels(self, image: np.ndarray, target: Any) -> list[tuple[str, np.ndarray]]:
        shown = [("", image), (self.caption(target), label_colours()[target])]
        return [
            (caption, squared(Image.fromarray(pixels), self.size, "pad"))
            for caption, pixels in shown
        ]


class MaskData(MaskedImages, IndexedData):
    """Your own images with their masks, named by a table or paired by their names.

    A batch is uint8 images (B, size, size, 3) and uint8 labels (B, size, size), in which 255
    counts for nothing. With `patches`, the pictures that are scored come whole, one a batch.

    Args:
        root: Holds `images/` and `masks/`, or `train/` and `val/` with them in each, or another
            layout in which the names show the pairs.
        classes: How many there are, with the ground. A colour table says so itself.
        colors: The path of a table of each class's name and colour. `auto` takes one in `root`,
            such as `class_dict.csv`, if there is one, and None takes none.
        ignore: A value, or a name in that table, whose pixels count for nothing.
        threshold: Of two classes, the level of a mask that parts them. `auto` takes all but 0 for
            the object, and cuts a soft edge at half its height.
        foreground: Of two classes, whether the object is `light` or `dark`. `auto` asks if it
            would fill most of the masks or of their border.
        coding: The fields of a trained network's `Coding`, in place of a survey of the masks.
        size: The side of a training image, in pixels.
        patches: Train on so many squares of `size` an epoch, at the pictures' own resolution, and
            score whole pictures. `auto` takes enough to cover the pictures. With None, each
            picture is shrunk to `size`.
        crop: Without patches, the least share of a picture's area that a training crop keeps.
        flip: Mirror half of the training images from left to right.
        turn: Turn them by random quarter turns, for pictures that have no up.
        batch_size: The images of a batch, on each device.
        settings: Those of `IndexedData`, such as `val_share`, `workers` and `seed`, and of
            `Source`, such as `masks`, `field_of_view`, `table` and `groups`.

    Raises:
        InputError: If the files or the masks' values cannot be read, or can be read in two ways.
            The message names the setting that chooses.

    Examples:
        >>> data = MaskData("retinas", masks="1st_manual", patches="auto", size=128)
        >>> task = Segmenter(**data.model_settings())
    """

    target = "mask"

    def __init__(
        self,
        root: str,
        *,
        classes: int = 2,
        colors: str | None = "auto",
        ignore: int | str | None = None,
        threshold: float | str = "auto",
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
        if threshold != "auto":
            check_number("threshold", threshold, 0)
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
            table = _Classes(self.tested.classes, values=[], ignored=[])
            masks = self._masks("test")
        else:
            table = _read_classes(Path(root), classes, colors, ignore)
            masks = self._masks("train")
        self.classes = table.names
        if coding and threshold == foreground == "auto":
            self.coding = Coding(**coding)
            check_coding(masks, self.coding)
            check_object(masks, self.coding)
        else:
            self.coding = find_coding(
                masks, len(table.names), table.values, table.ignored, threshold, foreground
            )
        if isinstance(ignore, str) and not self.coding.values:
            raise InputError("These masks hold numbers, not colours: give data.ignore a number.")
        if not self.tested:
            for split in ("val", "test"):
                check_coding(self._masks(split), self.coding)
        self.make_sets()

    @override
    def make_sets(self) -> None:
        upright = self.source.upright_masks
        train, val, test = (
            Pairs(self.index, self.index.of(split), self.reader, self.coding, upright)
            for split in SPLITS
        )
        self.val_set = self._scored_set(val)
        self.test_set = self._scored_set(test)
        if self.patches and len(train):
            fewest = _FEWEST_BATCHES * self.batch_size
            self.train_set = Patches(
                train, self.size, self.patches, fewest, self.seed, self.flip, self.turn, self.memory
            )
        else:
            self.train_set = Shrunk(train, self.size, self.seed, self.augmentation, self.turn)

    @override
    def describe(self) -> list[str]:
        counts = {split: len(self.index.of(split)) for split in SPLITS}
        images = ", ".join(f"{split} {count:,}" for split, count in counts.items() if count)
        opening = f"Images: {images}. Classes: {', '.join(self.classes)}."
        return [opening, self.coding.describe(), *super().describe()]

    @override
    def model_settings(self) -> dict[str, Any]:
        own = {"coding": asdict(self.coding), "tiled": self.patches is not None}
        return super().model_settings() | own

    def _scored_set(self, pairs: Pairs) -> Samples:
        return Whole(pairs) if self.patches else Shrunk(pairs, self.size)

    def _masks(self, split: str) -> Masks:
        """Return the path and the page of each mask of a `split`, in a fixed random order."""
        samples = self.index.of(split)
        order = np.random.default_rng(0).permutation(len(samples))
        shuffled = (samples[place] for place in order)
        return [(self.index.path(sample.mask), sample.page) for sample in shuffled]


class _Classes(NamedTuple):
    """The classes' names, their values if a colour table gives them, and the ignored values."""

    names: list[str]
    values: list[int]
    ignored: list[int]


def _read_classes(root: Path, count: int, colors: str | None, ignore: int | str | None) -> _Classes:
    """Return the classes of any colour table, or else `count` numbered ones."""
    if colors == "auto":
        candidates = (root / name for name in colour_table.NAMES)
        path = next(filter(Path.is_file, candidates), None)
    else:
        path = Path(colors) if colors else None
    rows = colour_table.read_colour_table(path) if path else []
    ignored = []
    if isinstance(ignore, str) and rows:
        check_choice("ignore", ignore, [name for name, _ in rows])
        ignored = [value_of(colour) for name, colour in rows if name == ignore]
    elif ignore is not None:
        check_whole("ignore", ignore, 0, 65535)
        ignored = [int(ignore)]
    if not rows:
        return _Classes([str(label) for label in range(count)], [], ignored)
    names = [name for name, _ in rows if name != ignore]
    if count not in (2, len(names), len(rows)) or not 2 <= len(names) <= IGNORED:
        raise InputError(
            f"{path} has {len(names)} classes, but data.classes is {count}. Leave that out, or "
            "add data.colors=null."
        )
    values = [value_of(colour) for name, colour in rows if name != ignore]
    return _Classes(names, values, ignored)
