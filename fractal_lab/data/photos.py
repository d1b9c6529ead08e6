"""Labelled real images: a folder a class, a table, or one of torchvision's data sets."""

from collections import Counter
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.index.samples import Sample
from fractal_lab.data.index.split import balanced_order, split_index, strata_of
from fractal_lab.data.indexed import IndexedData
from fractal_lab.data.pixmix import PixMix
from fractal_lab.data.transforms import Augmentation, squared
from fractal_lab.errors import check_choice
from fractal_lab.formats.pictures.picture import rgb
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.progress import progress

_LISTED = 30
_UNBALANCED = 3
"""The ratio of the largest class to the smallest from which a run points to the cures."""


class Photos(Samples):
    """Some `samples` of the index of `data`, changed at random if they are for `training`."""

    def __init__(self, data: "PhotoData", samples: list[Sample], training: bool = False) -> None:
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
        self._shares: np.ndarray | None = None
        if training and data.sampler == "balanced":
            strata = strata_of(samples, data.classes)
            chances = 1 / np.bincount(strata)[strata]
            self._shares = np.cumsum(chances / chances.sum())[:-1]

    def counts(self) -> list[int]:
        """The images of each class."""
        counts = Counter(label for sample in self.samples for label in sample.labels)
        return [counts[name] for name in self.numbers]

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        item = key.item if self._shares is None else np.searchsorted(self._shares, rng.random())
        sample = self.samples[item]
        picture = self._read(sample)
        if self.training:
            image = self.augmentation(rng, picture)[0]
            image = self.pixmix(image, rng) if self.pixmix else image
        else:
            image = squared(picture, self.size, self.resize)
        labels = [self.numbers[name] for name in sample.labels]
        if not self.multi_label:
            return image, labels[0]
        return image, np.bincount(labels, minlength=len(self.numbers)).astype(np.float32)

    def _read(self, sample: Sample) -> Image.Image:
        if self.datasets:
            split, _, number = sample.picture.rpartition("/")
            return rgb(self.datasets[split][int(number)][0])
        return self.reader.read(f"{self.root}/{sample.picture}", sample.page)


class PhotoData(IndexedData):
    """Labelled real images.

    Args:
        root: A folder a class, perhaps under `train/` and `val/`; or where the pictures of `table`
            lie, or where `dataset` is kept.
        size: Pixels a side.
        resize: `fit` the whole picture into the square, `pad` it, or `crop` to its central square.
        sampler: `shuffle` takes each image once an epoch, and `balanced` each class equally often.
        crop: The least share of a picture's area that a training crop keeps.
        shift: In place of a crop, move a training picture by up to this share of its side.
        flip: Mirror at random.
        rand_augment: RandAugment's magnitude, up to 30; 0 for none.
        rand_augment_chance: That of each of RandAugment's two changes.
        jitter: The largest change of brightness, contrast and saturation.
        erase: The chance that a rectangle of a training picture is erased.
        pixmix: Mixes fractals into the training pictures.
        batch_size: The images of a batch, on each device.
        settings: Those of `IndexedData`, such as `table`, `val_share` and `workers`.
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
        changes = (crop, flip, rand_augment, erase, shift, jitter, rand_augment_chance)
        augmentation = Augmentation(size, *changes, resize=resize)
        super().__init__(root, batch_size, **settings)
        self.size = size
        self.resize = resize
        self.sampler = sampler
        self.augmentation = augmentation
        self.pixmix = pixmix
        self.classes = self.index.classes
        self.make_sets()

    def make_sets(self) -> None:
        self._sets = {
            split: Photos(self, self.index.of(split), training=split == "train")
            for split in ("train", "val", "test")
        }
        self.train_set, self.val_set, self.test_set = self._sets.values()

    def model_settings(self) -> dict[str, Any]:
        own = {"resize": self.resize, "class_counts": self._sets["train"].counts()}
        return super().model_settings() | own | {"multi_label": self.index.multi_label}

    def caption(self, target: Any) -> str:
        if np.ndim(target):
            return "|".join(self.classes[label] for label in np.flatnonzero(target)) or "none"
        return super().caption(target)

    def describe(self) -> list[str]:
        sets = {split: photos for split, photos in self._sets.items() if len(photos)}
        counts = {split: photos.counts() for split, photos in sets.items()}
        rows = [
            {"class": name, **{split: own[label] for split, own in counts.items()}}
            for label, name in enumerate(self.classes[:_LISTED])
        ]
        if len(self.classes) > _LISTED:
            rows.append({"class": f"and {len(self.classes) - _LISTED:,} more"})
        rows.append({"class": "(images)", **{split: len(own) for split, own in sets.items()}})
        sentences = [markdown(rows), *super().describe()]
        if self.tested:
            return sentences
        if self.index.multi_label:
            sentences.append("A picture may have several labels. metric=val/map suits that.")
        elif max(counts["train"]) >= _UNBALANCED * min(counts["train"]):
            sentences.append(
                "The classes are unbalanced, so read val/balanced_accuracy. Against that there are "
                "model.class_weights=balanced and data.sampler=balanced."
            )
        return sentences


def photo_arrays(
    root: str, size: int, split: str, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a folder of classes, for a score of features on which nothing is trained.

    Args:
        split: `train`, or `held-out` for the folder's own `val` or `test`, or else a fifth of it.
        count: Take only so many images.

    Returns:
        Central crops (N, size, size, 3) and their labels (N,), in an order of which every first
        part holds the classes in proportion.
    """
    data = PhotoData(root, size=size, resize="crop", groups=False)
    given = {sample.given_split for sample in data.index.samples}
    if "val" not in given and "test" in given:
        split_index(data.index, val_share=0)
    held_out = data.index.of("val") or data.index.of("test")
    samples = data.index.of("train") if split == "train" else held_out
    order = balanced_order(strata_of(samples, data.classes), 0)[:count]
    photos = Photos(data, [samples[place] for place in order])
    pairs = []
    with progress(f"Reading {root}") as report:
        for item in range(len(photos)):
            report(item / len(photos), "")
            pairs.append(photos[item])
    images, labels = zip(*pairs, strict=True)
    return np.array(images), np.array(labels)
