"""Images with their masks as samples: in patches, whole, or shrunk to the network's size."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np
from PIL import Image
from torchvision import tv_tensors
from typing_extensions import override

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.index.mask_sets import read_field
from fractal_lab.data.index.samples import Index, Sample, spread
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.mask_coding import IGNORED, Coding
from fractal_lab.formats.pictures.pixels import Header, read_header, upright
from fractal_lab.formats.pictures.reader import Reader

Labelled = tuple[np.ndarray, np.ndarray]
"""An image, uint8 (H, W, 3), and its labels, uint8 (H, W)."""

_MEASURED = 1000
"""Pairs whose sizes are compared at the start; the others' are compared as they are read."""
_KEPT_BYTES = 256 << 20
"""Of decoded pictures, in each process."""
_BYTES_A_PIXEL = 4
"""Three of colour, and one for the label."""
_SIDEWAYS = (5, 6, 7, 8)
"""The EXIF orientations that swap a picture's width and height."""
_ON_OBJECTS = 1 / 3
"""The share of patches that are placed on an object, as in nnU-Net. Objects may be rare."""


@dataclass(frozen=True)
class Pairs:
    """The pictures and the masks of one split, and how to read them.

    Attributes:
        index: Knows where the files are.
        samples: The rows of the index that are in the split.
        reader: Turns a picture's file into 8-bit colour.
        coding: Turns a mask's file into labels.
        upright_masks: Whether the masks were drawn on the pictures as EXIF data turns them.

    Raises:
        InputError: If a mask has another size than its picture.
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
        """Return the header of a `sample`'s picture, which has its shape and its orientation."""
        return read_header(self.index.path(sample.picture), sample.page)

    def read(self, place: int) -> tuple[Image.Image, np.ndarray]:
        """Read the sample at a `place` in `samples`.

        Returns:
            The upright RGB picture, and its labels, uint8 (H, W). They are 255 outside any field
            of view.
        """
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
        stored_shape = picture.shape[::-1] if picture.orientation in _SIDEWAYS else picture.shape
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
    """Each picture of some `pairs` at its own size, with its labels, to be scored."""

    has_one_size = False

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(len(pairs), seed=0, training=False)
        self.pairs = pairs

    @override
    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        picture, mask = self.pairs.read(key.item)
        return np.array(picture), mask


class Shrunk(Samples):
    """Each picture and its labels, scaled to a square.

    Args:
        pairs: The pictures and their masks.
        size: The side of the square, in pixels.
        seed: Decides the augmentation.
        augmentation: Crops and mirrors a picture with its mask. Without one, the set is not for
            training, and each picture is squeezed whole.
        turn: After an augmentation, turn by a random number of quarter turns.
    """

    def __init__(
        self,
        pairs: Pairs,
        size: int,
        seed: int = 0,
        augmentation: Augmentation | None = None,
        turn: bool = False,
    ) -> None:
        super().__init__(len(pairs), seed, augmentation is not None)
        self.pairs = pairs
        self.size = size
        self.augmentation = augmentation
        self.turn = turn

    @override
    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        picture, mask = self.pairs.read(key.item)
        if self.augmentation:
            image, labels = self.augmentation(rng, picture, tv_tensors.Mask(mask))
            return _turned((image, labels), rng, flip=False, turn=self.turn)
        small = Image.fromarray(mask).resize((self.size, self.size), Image.Resampling.NEAREST)
        return squeezed(picture, self.size), np.array(small)


class Patches(Samples):
    """Random squares to train on, at the pictures' own resolution, and as many of each picture.

    Args:
        pairs: The pictures and their masks.
        size: The side of a patch, in pixels.
        count: The patches of an epoch. `auto` takes as many as would cover the pictures.
        fewest: The least that `auto` takes.
        seed: Decides where the patches lie.
        flip: Mirror half of the patches from left to right.
        turn: Turn each by a random number of quarter turns.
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
            measured = spread(pairs.samples, _MEASURED)
            areas = [math.prod(pairs.header(sample).shape) for sample in measured]
            covering = round(len(pairs) * float(np.mean(areas)) / size**2)
            count = max(fewest, len(pairs), covering)
        super().__init__(int(count), seed, training=True)
        self.pairs = pairs
        self.size = size
        self.flip = flip
        self.turn = turn
        self._kept: OrderedDict[int, Labelled] = OrderedDict()

    @override
    def make(self, key: Key, rng: np.random.Generator) -> Labelled:
        patches_before = key.epoch * len(self) + key.item
        image, mask = self._read(patches_before % len(self.pairs))
        top, left = self._corner(mask, rng)
        window = np.s_[top : top + self.size, left : left + self.size]
        return _turned((image[window], mask[window]), rng, self.flip, self.turn)

    def _corner(self, mask: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the row and the column at which a patch begins."""
        room = np.subtract(mask.shape, self.size)
        # A patch may start outside, and is then pushed in: or the borders would hardly be seen.
        corner = rng.integers(-self.size // 4, room + self.size // 4, endpoint=True)
        if rng.random() < _ON_OBJECTS:
            objects = np.flatnonzero((mask > 0) & (mask != IGNORED))
            if len(objects):
                pixel = np.unravel_index(rng.choice(objects), mask.shape)
                corner = pixel - rng.integers(self.size, size=2)
        return corner.clip(0, room)

    def _read(self, place: int) -> Labelled:
        """A picture that is smaller than a patch is padded, and those pixels are ignored."""
        if place not in self._kept:
            picture, mask = self.pairs.read(place)
            lacking = [(0, max(0, self.size - side)) for side in mask.shape]
            image = np.pad(np.asarray(picture), [*lacking, (0, 0)], mode="edge")
            self._kept[place] = image, np.pad(mask, lacking, constant_values=IGNORED)
            while len(self._kept) > 1 and self._kept_bytes() > _KEPT_BYTES:
                self._kept.popitem(last=False)
        return self._kept[place]

    def _kept_bytes(self) -> int:
        return _BYTES_A_PIXEL * sum(mask.size for _, mask in self._kept.values())


def _turned(sample: Labelled, rng: np.random.Generator, flip: bool, turn: bool) -> Labelled:
    """Mirror and turn an image and its mask alike, at random."""
    way = -1 if flip and rng.random() < 0.5 else 1
    quarters = int(rng.integers(4)) if turn else 0
    image, mask = (np.rot90(each[:, ::way], quarters).copy() for each in sample)
    return image, mask
