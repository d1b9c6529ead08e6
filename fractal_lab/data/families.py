"""The images of any `Family`, made just in time, with their labels."""

from collections import OrderedDict
from typing import Any

import numpy as np
from PIL import Image
from typing_extensions import override

from fractal_lab.data.base import FOR_LABELS, ImageData, Key, Samples
from fractal_lab.data.photos import photo_arrays
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.families.family import Family, name_of
from fractal_lab.families.ifs import IFSFamily

Place = tuple[int, int, int]
"""An image's epoch, its stream, and its number in that stream."""

# A process remembers so many orders of the classes, with about so many labels in all.
_KEPT_ORDERS = 64
_KEPT_LABELS = 100_000


def numbered_classes(count: int) -> list[str]:
    """Return names for `count` classes that have none: `00000`, `00001` and so on."""
    return [f"{label:05d}" for label in range(count)]


class FamilyImages(Samples):
    """A family's images, each uint8 (size, size, 3), with their labels.

    Each run of as many images as there are classes has every class once.

    Args:
        family: Draws the images.
        length: The number of images in an epoch.
        seed: Decides the images and the order of their classes.
        training: False gives other images of the same classes.
    """

    def __init__(self, family: Family, length: int, seed: int = 0, training: bool = True) -> None:
        super().__init__(length, seed, training)
        self.family = family
        self._orders: OrderedDict[Place, np.ndarray] = OrderedDict()

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        label = self.label((key.epoch, 0, key.item))
        return self.family.image(label, rng), label

    def label(self, place: Place) -> int:
        """Return the class of the image at a `place`."""
        epoch, stream, number = place
        classes = self.family.classes
        run_number, position = divmod(number, classes)
        run = (epoch, stream, run_number)
        if run not in self._orders:
            capacity = max(2, min(_KEPT_ORDERS, _KEPT_LABELS // classes))
            if len(self._orders) >= capacity:
                self._orders.popitem(last=False)
            self._orders[run] = self.rng(FOR_LABELS, *run).permutation(classes)
        return int(self._orders[run][position])


class _Augmented(Samples):
    """Another set's images, changed at random for training and otherwise only scaled."""

    def __init__(self, source: Samples, augmentation: Augmentation) -> None:
        super().__init__(len(source), source.seed, source.training)
        self.source = source
        self.augmentation = augmentation

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        image, target = self.source.make(key, rng)
        picture = Image.fromarray(image)
        if self.training:
            return self.augmentation(rng, picture)[0], target
        return squeezed(picture, self.augmentation.size), target


class FamilyData(ImageData):
    """A family's images for pre-training, drawn just in time and new in every epoch.

    A batch is uint8 images (B, size, size, 3) and their labels (B,). Validation images are the
    same in every epoch, and are never trained on.

    Args:
        family: Draws the images, and decides their size and their classes. See `make_family`.
        images: The number of training images in an epoch, over all devices.
        val_images: The number of validation images.
        batch_size: The images of a batch, on each device.
        workers: The drawing processes of each device. `auto` shares the cores out, and 0 draws in
            the training process.
        seed: Decides the images. The family has its own seed for its classes.
        augmentation: Changes each training image. Validation images are only scaled to its size.
        watch: A folder of real images in classes, on which the features are scored as `val/knn`,
            before the first step and at each validation. Nothing is trained on them.
        watched: How many of that folder's training images to score.

    Attributes:
        labelled: Whether a target names the family's classes. A subclass may have other targets.

    Raises:
        InputError: If a setting is out of range, or the family's images are not of its size.

    Examples:
        >>> data = FamilyData(make_family("leaves", size=64, classes=10), images=10_000)
        >>> task = Classifier(**data.model_settings())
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
        watch: str | None = None,
        watched: int = 3000,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("images", images, 2, 10**9)
        check_whole("val_images", val_images, 1, 10**8)
        check_whole("The family's size", getattr(family, "size", None), 1, 8192)
        check_whole("The family's classes", getattr(family, "classes", None), 2, 10**7)
        check_whole("watched", watched, 10, 50_000)
        self.family = family
        self.size = family.size
        if self.labelled and isinstance(family, IFSFamily):
            self.class_set = family.class_set
        self.classes = numbered_classes(family.classes) if self.labelled else []
        self.train_set = self.samples(images, training=True)
        self.val_set = self.samples(val_images, training=False)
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
        if watch:
            try:
                self.watched = photo_arrays(watch, self.seen_size(), "train", watched)
            except InputError as error:  # its cures are settings that a pre-training lacks
                cause = str(error).partition(". ")[0].rstrip(".")
                raise InputError(f"data.watch needs a folder for each class. {cause}.") from None

    def seen_size(self) -> int:
        """Return the side in pixels of the images that the network sees."""
        return self.size

    @override
    def model_settings(self) -> dict[str, Any]:
        return super().model_settings() | {"watches": self.watched is not None}

    @override
    def subject(self) -> str:
        return name_of(self.family)

    def samples(self, length: int, training: bool) -> Samples:
        """Return a data set of `length` samples, for `training` or else for validation."""
        return FamilyImages(self.family, length, self.seed, training)
