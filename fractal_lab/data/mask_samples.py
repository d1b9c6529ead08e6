"""Images with their masks as samples: in patches, whole, or shrunk to the network's size."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np
from PIL import Image
from torchvision import tv_tensors

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.folders import spread
from fractal_lab.data.listing import Listing
from fractal_lab.data.mask_labels import IGNORED, Coding, read_field
from fractal_lab.data.pictures import Levels, in_colour, tolerantly
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError
from fractal_lab.formats.picture import picture_size

Sample = tuple[np.ndarray, np.ndarray]
"""Uint8 (H, W, 3) and (H, W)."""

_MEASURED = 1000
"""Pairs whose sizes are compared at the start; the others' are compared as they are read."""
_KEPT_BYTES = 256 << 20
"""Of decoded pictures, in each process."""
_ON_OBJECTS = 1 / 3
"""The share of patches that are placed on an object, as in nnU-Net. Objects may be rare."""


@dataclass(frozen=True)
class Pairs:
    """Images and masks, and how to read them.

    Attributes:
        fields: For a mask's path, that of its field of view.
    """

    listing: Listing
    coding: Coding
    levels: Levels
    fields: dict[str, str]

    def __post_init__(self) -> None:
        for index in spread(range(len(self)), _MEASURED):
            self._check_sizes(index)

    def __len__(self) -> int:
        return len(self.listing)

    def read(self, index: int) -> tuple[Image.Image, np.ndarray]:
        image, path = self.listing.paths[index], self.listing.targets[index]
        picture, mask = in_colour(tolerantly(image), self.levels), self.coding.read(path)
        inside = read_field(self.fields[path]) if path in self.fields else None
        if picture.size != mask.shape[::-1] or (inside is not None and inside.shape != mask.shape):
            self._check_sizes(index)
            picture = picture.resize(mask.shape[::-1])  # the stand-in for a damaged file
        if inside is not None:
            mask[~inside] = IGNORED
        return picture, mask

    def _check_sizes(self, index: int) -> None:
        image, mask = self.listing.paths[index], self.listing.targets[index]
        for path in filter(None, (mask, self.fields.get(mask))):
            whole, own = (" x ".join(map(str, picture_size(each))) for each in (image, path))
            if whole != own:
                raise InputError(f"{path} is {own} pixels, but its image {image} is {whole}.")


class Whole(Samples):
    """Each picture at its own size, to be scored."""

    alike = False

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(len(pairs), 0, False)
        self.pairs = pairs

    def make(self, key: Key, rng: np.random.Generator) -> Sample:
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

    def make(self, key: Key, rng: np.random.Generator) -> Sample:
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
            areas = [math.prod(picture_size(x)) for x in spread(pairs.listing.paths, _MEASURED)]
            count = max(fewest, len(pairs), round(len(pairs) * float(np.mean(areas)) / size**2))
        super().__init__(int(count), seed, True)
        self.pairs, self.size, self.flip, self.turn = pairs, size, flip, turn
        self._kept: OrderedDict[int, Sample] = OrderedDict()

    def make(self, key: Key, rng: np.random.Generator) -> Sample:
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

    def _read(self, index: int) -> Sample:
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


def _turned(sample: Sample, rng: np.random.Generator, flip: bool, turn: bool) -> Sample:
    way = -1 if flip and rng.random() < 0.5 else 1
    quarters = int(rng.integers(4)) if turn else 0
    image, mask = (np.rot90(each[:, ::way], quarters).copy() for each in sample)
    return image, mask
