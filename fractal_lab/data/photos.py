"""Labelled real images: a folder a class, a table, or one of torchvision's data sets."""

from collections import Counter
from typing import Any

import numpy as np
from PIL import Image
from typing_extensions import override

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.cache import Arrays, SharedCache
from fractal_lab.data.index.samples import SPLITS, Sample
from fractal_lab.data.index.split import balanced_order, split_index, strata_of
from fractal_lab.data.indexed import IndexedData
from fractal_lab.data.pixmix import PixMix
from fractal_lab.data.transforms import SCORED_SIDE, Augmentation, squared
from fractal_lab.errors import check_choice
from fractal_lab.formats.pictures.picture import rgb
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.progress import progress

_LISTED = 30
"""The most classes whose counts a run prints."""
_UNBALANCED = 3
"""The ratio of the largest class to the smallest from which a run points to the cures."""


class Photos(Samples):
    """Labelled real images, each uint8 (size, size, 3).

    A target is the number of the class. Where a picture may have several, it is float32
    (classes,), with 1 for each.

    Args:
        data: Has the index, the classes and the settings by which to read and change a picture.
        samples: The rows of the index to serve.
        training: Change the pictures at random, and draw them as the data's `sampler` says.
        memory: The bytes in which the pictures are kept, once they are square, if all of them fit.
    """

    def __init__(
        self, data: "PhotoData", samples: list[Sample], training: bool = False, memory: int = 0
    ) -> None:
        super().__init__(len(samples), data.seed, training)
        # Not `data` itself, whose trainer a worker process could not be given.
        self.samples = samples
        self.root = data.index.root
        self.reader = data.reader
        self.datasets = data.datasets
        self.size = data.size
        self.resize = data.resize
        self.augmentation = data.augmentation
        self.pixmix = data.pixmix
        self.multi_label = data.index.multi_label
        self.numbers = {name: number for number, name in enumerate(data.classes)}
        self._cumulative_probabilities: np.ndarray | None = None
        if training and data.sampler == "balanced":
            strata = strata_of(samples, data.classes)
            weights = 1 / np.bincount(strata)[strata]
            self._cumulative_probabilities = np.cumsum(weights / weights.sum())[:-1]
        self._side = self.augmentation.side if training else self.size
        # A training crop may lie anywhere in the whole picture.
        is_square = not training or self.resize != "crop"
        needed = len(samples) * self._side**2 * 3
        self._cache = (
            SharedCache(len(samples), needed) if is_square and 0 < needed <= memory else None
        )

    def counts(self) -> list[int]:
        """Return the number of images of each class, in the order of the classes."""
        counts = Counter(label for sample in self.samples for label in sample.labels)
        return [counts[name] for name in self.numbers]

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        place = key.item
        if self._cumulative_probabilities is not None:
            place = int(np.searchsorted(self._cumulative_probabilities, rng.random()))
        sample = self.samples[place]
        if self._cache:
            with self._cache.entry(place, self._square) as (square,):
                picture = Image.fromarray(square)
        else:
            picture = self._read(sample)
        if self.training:
            image = self.augmentation(rng, picture)[0]
            if self.pixmix:
                image = self.pixmix(image, rng)
        else:
            image = squared(picture, self.size, self.resize)
        labels = [self.numbers[name] for name in sample.labels]
        if not self.multi_label:
            return image, labels[0]
        return image, np.bincount(labels, minlength=len(self.numbers)).astype(np.float32)

    def _square(self, place: int) -> Arrays:
        return [squared(self._read(self.samples[place]), self._side, self.resize)]

    def _read(self, sample: Sample) -> Image.Image:
        if self.datasets:
            split, _, number = sample.picture.rpartition("/")
            return rgb(self.datasets[split][int(number)][0])
        side = self._side if self.training else SCORED_SIDE * self.size
        return self.reader.read(f"{self.root}/{sample.picture}", sample.page, side)


class PhotoData(IndexedData):
    """Your own labelled images: a folder for each class, a table, or a torchvision data set.

    A batch is uint8 images (B, size, size, 3) and their labels (B,). Where a picture may have
    several labels, the targets are float32 (B, classes), with 1 for each.

    Args:
        root: Holds a folder for each class, perhaps under `train/`, `val/` and `test/`. With
            `table` it is where the pictures lie, and with `dataset` where that is kept.
        size: The side of an image, in pixels.
        resize: `fit` the whole picture into the square, `pad` it with grey, or `crop` it to its
            central square.
        sampler: `shuffle` takes each image once an epoch, and `balanced` each class equally often.
        crop: The least share of a picture's area that a training crop keeps.
        shift: In place of a crop, move a training picture by up to this share of its side.
        flip: Mirror half of the training pictures from left to right.
        rand_augment: The magnitude of two of RandAugment's changes, up to 30; 0 for none.
        rand_augment_chance: The probability of each of those two changes.
        jitter: The largest change of brightness, contrast and saturation, as a share.
        erase: The probability that a rectangle of a training picture is painted grey.
        pixmix: Mixes fractals into the training pictures, after the other changes.
        batch_size: The images of a batch, on each device.
        settings: Those of `IndexedData`, such as `val_share`, `workers` and `seed`, and of
            `Source`, such as `table`, `columns`, `groups` and `dataset`.

    Raises:
        InputError: If the files cannot be read, or can be read in two ways. The message names the
            setting that chooses.

    Examples:
        >>> data = PhotoData("photos", table="labels.csv", size=128)
        >>> task = Classifier(**data.model_settings())
    """

    target = "label"

    def __init__(
        self,
        root: str,
        *,
        size: int = 224,
        resize: str = "fit",
        sampler: str = "shuffle",
        crop: float = 0.35,
        shift: float = 0.0,
        flip: bool = True,
        rand_augment: int = 0,
        rand_augment_chance: float = 1.0,
        jitter: float = 0.0,
        erase: float = 0.0,
        pixmix: PixMix | None = None,
        batch_size: int = 64,
        **settings: Any,
    ) -> None:
        check_choice("sampler", sampler, ("shuffle", "balanced"))
        augmentation = Augmentation(
            size, crop, flip, rand_augment, erase, shift, jitter, rand_augment_chance, resize
        )
        super().__init__(root, batch_size, **settings)
        self.size = size
        self.resize = resize
        self.sampler = sampler
        self.augmentation = augmentation
        self.pixmix = pixmix
        self.classes = self.index.classes
        self.make_sets()

    @override
    def make_sets(self) -> None:
        train, val, test = map(self.index.of, SPLITS)
        val_share = len(val) / max(1, len(train) + len(val))
        self._sets = {
            "train": Photos(self, train, True, round(self.memory * (1 - val_share))),
            "val": Photos(self, val, False, round(self.memory * val_share)),
            "test": Photos(self, test),
        }
        self.train_set, self.val_set, self.test_set = self._sets.values()

    @override
    def model_settings(self) -> dict[str, Any]:
        return super().model_settings() | {
            "resize": self.resize,
            "class_counts": self._sets["train"].counts(),
            "multi_label": self.index.multi_label,
        }

    @override
    def caption(self, target: Any) -> str:
        if np.ndim(target):
            return "|".join(self.classes[label] for label in np.flatnonzero(target)) or "none"
        return super().caption(target)

    @override
    def describe(self) -> list[str]:
        sentences = [self._table_of_counts(), *super().describe()]
        if self.tested:
            return sentences
        counts = self._sets["train"].counts()
        if self.index.multi_label:
            sentences.append("A picture may have several labels. metric=val/map suits that.")
        elif max(counts) >= _UNBALANCED * min(counts):
            sentences.append(
                "The classes are unbalanced, so read val/balanced_accuracy. Against that there are "
                "model.class_weights=balanced and data.sampler=balanced."
            )
        return sentences

    def _table_of_counts(self) -> str:
        """Return the number of images of each class in each split, in Markdown."""
        sets = {split: photos for split, photos in self._sets.items() if len(photos)}
        counts = {split: photos.counts() for split, photos in sets.items()}
        rows = [
            {"class": name, **{split: own[label] for split, own in counts.items()}}
            for label, name in enumerate(self.classes[:_LISTED])
        ]
        unlisted = len(self.classes) - _LISTED
        if unlisted > 0:
            rows.append({"class": f"and {unlisted:,} more"})
        rows.append({"class": "(images)", **{split: len(photos) for split, photos in sets.items()}})
        return markdown(rows)


def photo_arrays(
    root: str, size: int, split: str, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a folder of classes, for a score of features on which nothing is trained.

    Args:
        root: Holds a folder for each class, perhaps under `train/`, `val/` and `test/`.
        size: The side of an image, in pixels.
        split: `train`, or `held-out` for the folder's own `val` or `test`, or else a fifth of it.
        count: Take only so many images.

    Returns:
        Central crops (N, size, size, 3) and their labels (N,), in an order of which every first
        part holds the classes in proportion.
    """
    data = PhotoData(root, size=size, resize="crop", groups=False, memory=0)
    given = {sample.given_split for sample in data.index.samples}
    if "val" not in given and "test" in given:
        split_index(data.index, val_share=0)
    held_out = data.index.of("val") or data.index.of("test")
    samples = data.index.of("train") if split == "train" else held_out
    order = balanced_order(strata_of(samples, data.classes), seed=0)[:count]
    photos = Photos(data, [samples[place] for place in order])
    pairs = []
    with progress(f"Reading {root}") as report:
        for item in range(len(photos)):
            report(item / len(photos), "")
            pairs.append(photos[item])
    images, labels = zip(*pairs, strict=True)
    return np.array(images), np.array(labels)
