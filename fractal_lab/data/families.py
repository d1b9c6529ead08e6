"""The images of any `Family`, made just in time, with their labels."""

from collections import OrderedDict
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.families.family import Family
from fractal_lab.families.ifs import IFSFamily

Place = tuple[int, int, int]
"""An image's epoch, its stream, and its number in that stream."""


class FamilyImages(Samples):
    """One image a sample. Each run of as many images as there are classes has every class once."""

    def __init__(self, family: Family, length: int, seed: int = 0, training: bool = True) -> None:
        super().__init__(length, seed, training)
        self.family = family
        self._orders: OrderedDict[Place, np.ndarray] = OrderedDict()

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        label = self.label((key.epoch, 0, key.item))
        return self.family.image(label, rng), label

    def label(self, place: Place) -> int:
        run, turn = divmod(place[2], self.family.classes)
        if (order := (*place[:2], run)) not in self._orders:
            if len(self._orders) >= max(2, min(64, 100_000 // self.family.classes)):
                self._orders.popitem(last=False)
            self._orders[order] = self.rng(2, *order).permutation(self.family.classes)
        return int(self._orders[order][turn])


class _Augmented(Samples):
    def __init__(self, source: Samples, augmentation: Augmentation) -> None:
        super().__init__(len(source), source.seed, source.training)
        self.source, self.augmentation = source, augmentation

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        image, target = self.source.make(key, rng)
        if self.training:
            return self.augmentation(rng, Image.fromarray(image))[0], target
        return squeezed(Image.fromarray(image), self.augmentation.size), target


class FamilyData(ImageData):
    """A family's images for pre-training. Validation images are never trained on.

    Args:
        images: An epoch's.
        val_images: Validation's.
        augmentation: Changes each training image. Validation's are only scaled to its size.
    """

    shuffled = False
    labelled = True

    def __init__(
        self,
        family: Family,
        images: int = 1_000_000,
        val_images: int = 10_000,
        batch_size: int = 64,
        workers: int | str = "auto",
        seed: int = 0,
        augmentation: Augmentation | None = None,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("images", images, 2, 10**9)
        check_whole("val_images", val_images, 1, 10**8)
        check_whole("The family's size", getattr(family, "size", None), 1, 8192)
        check_whole("The family's classes", getattr(family, "classes", None), 2, 10**7)
        self.family, self.size = family, family.size
        if self.labelled and isinstance(family, IFSFamily):
            self.class_set = family.class_set
        self.classes = [f"{label:05d}" for label in range(family.classes * self.labelled)]
        self.train_set, self.val_set = self.samples(images, True), self.samples(val_images, False)
        image = np.asarray(self.train_set[0][0])  # compiles the kernels before the workers fork
        if image.dtype != np.uint8 or image.shape != (self.size, self.size, 3):
            raise InputError(
                f"{type(family).__name__}.image must give uint8 of shape ({self.size}, "
                f"{self.size}, 3), not {image.dtype} of shape {image.shape}."
            )
        if augmentation:
            self.size = augmentation.size
            self.train_set = _Augmented(self.train_set, augmentation)
            self.val_set = _Augmented(self.val_set, augmentation)

    def samples(self, length: int, training: bool) -> Samples:
        """The training or the validation set."""
        return FamilyImages(self.family, length, self.seed, training)
