"""Images with their masks as samples: in patches, whole, or shrunk to the network's size."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np
from PIL import Image
from torchvision import tv_tensors

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.index.mask_sets import read_field
from fractal_lab.data.index.samples import Index, Sample, spread
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.mask_coding import IGNORED, Coding
from fractal_lab.formats.pictures.pixels import Header, read_header, upright
from fractal_lab.formats.pictures.reader import Reader

Labelled = tuple[np.ndarray, np.ndarray]
"""Uint8 (H, W, 3) and (H, W)."""

_MEASURED = 1000
"""Pairs whose sizes are compared at the start; the others' are compared as they are read."""
_KEPT_BYTES = 256 << 20
"""Of decoded pictures, in each process."""
_ON_OBJECTS = 1 / 3
"""The share of patches that are placed on an object, as in nnU-Net. Objects may be rare."""


@dataclass(frozen=True)
class Pairs:
    """Some `samples` of an `index`, and how to read their pictures and masks.

    Attributes:
        upright_masks: Whether the masks were drawn on the pictures as EXIF data turns them.
    """

    index: Index
    samples: list[Sample]
    reader: Reader
    coding: Coding
    upright_masks: bool

    def __post_init__(self) -> None:
        for sample in spread(self.samples, _MEASURED):
            for name in filter(None, (sample.mask, sample.field_of_view)):
                self._turn_of(name, sample)

    def __len__(self) -> int:
        return len(self.samples)

    def header(self, sample: Sample) -> Header:
        """That of a sample's picture."""
        return read_header(self.index.path(sample.picture), sample.page)

    def read(self, place: int) -> tuple[Image.Image, np.ndarray]:
        """An upright RGB picture, and its uint8 labels (H, W)."""
        sample = self.samples[place]
        picture = self.reader.read(self.index.path(sample.picture), sample.page)
        labels = self.coding.read(self.index.path(sample.mask), sample.page)
        labels = upright(labels, self._turn_of(sample.mask, sample)).copy()
        if name := sample.field_of_view:
            inside = upright(read_field(self.index.path(name)), self._turn_of(name, sample))
            labels[~inside] = IGNORED
        return picture, labels

    def _turn_of(self, name: str, sample: Sample) -> int | None:
        """The EXIF orientation that a mask takes from its picture, whose size it must have."""
        picture = self.header(sample)
        mask = read_header(self.index.path(name), sample.page if name == sample.mask else None)
        is_sideways = picture.orientation in (5, 6, 7, 8)
        stored_shape = picture.shape[::-1] if is_sideways else picture.shape
        if mask.orientation is None and mask.shape == stored_shape and not self.upright_masks:
            return picture.orientation
        if mask.shape != picture.shape:
            own, whole = (f"{each.shape[1]} x {each.shape[0]}" for each in (mask, picture))
            raise InputError(
                f"{self.index.path(name)} is {own} pixels, but its image {sample.picture} is "
                f"{whole}."
            )
        return None


class Whole(Samples):
    """Each picture at its own size, to be scored."""

    alike = False

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(len(pairs), 0, False)
        self.pairs = pairs

    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        picture, mask = self.pairs.read(key.item)
        return np.array(picture), mask


class Shrunk(Samples):
    """Each picture as a square of `size`. Without an `augmentation` they are not for training."""

    def __init__(
        self,
        pairs: Pairs,
        size: int,
        seed: int = 0,
        augmentation: Augmentation | None = None,
        turn: bool = False,
    ) -> None:
        super().__init__(len(pairs), seed, augmentation is not None)
        self.pairs, self.size, self.augmentation, self.turn = pairs, size, augmentation, turn

    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        picture, mask = self.pairs.read(key.item)
        if self.augmentation:
            image, labels = self.augmentation(rng, picture, tv_tensors.Mask(mask))
            return _turned((image, labels), rng, False, self.turn)
        small = Image.fromarray(mask).resize((self.size, self.size), Image.Resampling.NEAREST)
        return squeezed(picture, self.size), np.array(small)


class Patches(Samples):
    """Random squares of `size` at the pictures' own resolution, as many of each picture.

    Args:
        count: An epoch's; for `auto`, as many as would cover the pictures, and at least `fewest`.
    """

    def __init__(
        self,
        pairs: Pairs,
        size: int,
        count: int | str,
        fewest: int,
        seed: int,
        flip: bool,
        turn: bool,
    ) -> None:
        if count == "auto":
            areas = [math.prod(pairs.header(x).shape) for x in spread(pairs.samples, _MEASURED)]
            count = max(fewest, len(pairs), round(len(pairs) * float(np.mean(areas)) / size**2))
        super().__init__(int(count), seed, True)
        self.pairs, self.size, self.flip, self.turn = pairs, size, flip, turn
        self._kept: OrderedDict[int, Labelled] = OrderedDict()

    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        image, mask = self._read((key.epoch * len(self) + key.item) % len(self.pairs))
        room = np.subtract(mask.shape, self.size)
        # A patch may start outside, and is then pushed in: or the borders would hardly be seen.
        corner = rng.integers(-self.size // 4, room + self.size // 4, endpoint=True)
        if rng.random() < _ON_OBJECTS:
            objects = np.flatnonzero((mask > 0) & (mask != IGNORED))
            if len(objects):
                corner = np.unravel_index(rng.choice(objects), mask.shape) - rng.integers(
                    self.size, size=2
                )
        top, left = corner.clip(0, room)
        window = np.s_[top : top + self.size, left : left + self.size]
        return _turned((image[window], mask[window]), rng, self.flip, self.turn)

    def _read(self, index: int) -> Labelled:
        """A picture that is smaller than a patch is padded, and those pixels are ignored."""
        if index not in self._kept:
            picture, mask = self.pairs.read(index)
            lacking = [(0, max(0, self.size - side)) for side in mask.shape]
            image = np.pad(np.asarray(picture), [*lacking, (0, 0)], mode="edge")
            self._kept[index] = image, np.pad(mask, lacking, constant_values=IGNORED)
            while (
                len(self._kept) > 1
                and 4 * sum(x[1].size for x in self._kept.values()) > _KEPT_BYTES
            ):
                self._kept.popitem(last=False)
        return self._kept[index]


def _turned(sample: Labelled, rng: np.random.Generator, flip: bool, turn: bool) -> Labelled:
    way = -1 if flip and rng.random() < 0.5 else 1
    quarters = int(rng.integers(4)) if turn else 0
    image, mask = (np.rot90(each[:, ::way], quarters).copy() for each in sample)
    return image, mask
