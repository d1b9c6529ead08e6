"""Real images with one label each: a folder a class, or one of torchvision's data sets."""

import inspect
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torchvision
from PIL import Image

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.downloads import alone_in
from fractal_lab.data.folders import (
    balanced_order,
    given_splits,
    held_out_split,
    hold_out,
    spread,
    subfolders,
    tested_split,
)
from fractal_lab.data.pictures import Levels, in_colour, levels_of, tolerantly
from fractal_lab.data.pixmix import PixMix
from fractal_lab.data.transforms import Augmentation, centre_crop
from fractal_lab.errors import InputError, check_choice, check_whole, suggestion
from fractal_lab.formats.picture import check_signature, list_pictures, no_pictures
from fractal_lab.progress import progress

# For each data set, the arguments that choose its training and its test images.
_BY_FLAG: tuple[dict[str, Any], ...] = ({"train": True}, {"train": False})
_BY_NAME = ({"split": "train"}, {"split": "test"})
_WITH_VAL = ({"split": "trainval"}, {"split": "test"})
_BY_VAL = ({"split": "train"}, {"split": "val"})
_SPLITS = {
    **dict.fromkeys(["CIFAR10", "CIFAR100", "FashionMNIST", "KMNIST", "MNIST", "USPS"], _BY_FLAG),
    **dict.fromkeys(["Country211", "DTD", "Flowers102", "Food101", "GTSRB"], _BY_NAME),
    **dict.fromkeys(["PCAM", "RenderedSST2", "StanfordCars", "STL10", "SVHN"], _BY_NAME),
    **dict.fromkeys(["FGVCAircraft", "OxfordIIITPet"], _WITH_VAL),
    **dict.fromkeys(["ImageNet", "Imagenette"], _BY_VAL),
    **dict.fromkeys(["Caltech101", "Caltech256", "EuroSAT", "SUN397"], ({},)),
}


_CHECKED = 1000
"""Files that every rank opens at once. The ranks share the others out, in a new run only."""


class _Files:
    """(picture, label) pairs, read when asked for. Unless `complete`, a class may have none."""

    def __init__(self, folder: Path, classes: list[str], complete: bool) -> None:
        self.paths: list[str] = []
        self.targets: list[int] = []
        labels = {name: label for label, name in enumerate(classes)}
        for each in subfolders(folder):
            found = list_pictures(str(each), deep=True)
            if found and each.name not in labels:
                hint = suggestion(each.name, classes) if len(classes) <= 20 else ""
                raise InputError(f"{each} is not among the classes that are trained on. {hint}")
            if complete and not found:
                raise no_pictures(each)
            self.paths += found
            self.targets += [labels.get(each.name, 0)] * len(found)
        if not self.paths:
            raise InputError(f"{folder} needs one folder of images for each class.")
        for path in spread(self.paths, _CHECKED):
            check_signature(path)

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[Image.Image, int]:
        return tolerantly(self.paths[index]), self.targets[index]


class _Photos(Samples):
    """The `chosen` pairs of a `source`; without an `augmentation` they are not for training."""

    def __init__(
        self,
        source: Any,
        chosen: np.ndarray,
        owner: "PhotoData | TestPhotos",
        augmentation: Augmentation | None = None,
        pixmix: PixMix | None = None,
    ) -> None:
        super().__init__(len(chosen), owner.seed, augmentation is not None)
        self.source, self.chosen, self.pixmix = source, chosen, pixmix
        self.size, self.levels, self.augmentation = owner.size, owner.levels, augmentation

    def check(self, rank: int, ranks: int) -> None:
        if isinstance(self.source, _Files) and len(self.source) > _CHECKED:
            with progress("Checking the pictures") as report:
                for number, index in enumerate(share := self.chosen[rank::ranks].tolist()):
                    check_signature(self.source.paths[index])
                    report(number / len(share), "")

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        picture, label = self.source[int(self.chosen[key.item])]
        picture = in_colour(picture, self.levels)
        if self.augmentation:
            image = self.augmentation(rng, picture)[0]
            return self.pixmix(image, rng) if self.pixmix else image, int(label)
        return centre_crop(picture, self.size), int(label)


class PhotoData(ImageData):
    """Labelled real images.

    Args:
        root: A folder a class, perhaps under `train/` and `val/`; or where `dataset` is kept.
        dataset: The name of a torchvision data set, such as `CIFAR100`.
        download: Let torchvision fetch it.
        size: Pixels a side.
        labels: Train on only so many images, the classes in proportion.
        val_share: What to hold out where there is no separate validation set.
        crop: The least share of a picture's area that a training crop keeps.
        flip: Mirror at random.
        rand_augment: RandAugment's magnitude, up to 30; 0 for none.
        erase: The chance that a rectangle of a training picture is erased.
        levels: [black, white] of pictures with more than 8 bits; `auto` reads them from the data.
        shift: In place of a crop, move a training picture by up to this share of its side.
        pixmix: Mixes fractals into the training pictures.
        rand_augment_chance: That of each of RandAugment's two changes.
    """

    def __init__(
        self,
        root: str,
        dataset: str | None = None,
        download: bool = False,
        size: int = 224,
        labels: int | None = None,
        val_share: float = 0.2,
        crop: float = 0.35,
        flip: bool = True,
        batch_size: int = 64,
        workers: int | str = "auto",
        seed: int = 0,
        rand_augment: int = 0,
        erase: float = 0.0,
        levels: Levels = "auto",
        shift: float = 0.0,
        pixmix: PixMix | None = None,
        jitter: float = 0.0,
        rand_augment_chance: float = 1.0,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        self.size, self.augmentation = (
            size,
            Augmentation(size, crop, flip, rand_augment, erase, shift, jitter, rand_augment_chance),
        )
        splits = _torchvision(dataset, root, download) if dataset else self._folders(Path(root))
        sources, self.held_out = list(splits.values()), held_out_split(splits) or "val"
        self.levels = levels_of([] if dataset else sources[0].paths, levels)
        targets = _targets(sources[0])
        if dataset:
            self.classes = _class_names(sources[0], targets)
        train, val = np.arange(len(targets)), np.arange(len(sources[-1]))
        if len(sources) == 1:
            train, val = hold_out(targets, val_share)
        if labels is not None:
            check_whole("labels", labels, len(self.classes), len(train))
            train = train[balanced_order([targets[i] for i in train.tolist()], seed)[:labels]]
        self.train_set = _Photos(sources[0], train, self, self.augmentation, pixmix)
        self.val_set = _Photos(sources[-1], val, self)

    def model_settings(self) -> dict[str, Any]:
        return {**super().model_settings(), "levels": self.levels}

    def _folders(self, root: Path) -> dict[str, Any]:
        splits = given_splits(root)
        if not _has_splits(root, splits):
            splits = {"train": root}
        train, held_out = splits["train"], held_out_split(splits)
        self.classes = [folder.name for folder in subfolders(train)]
        if len(self.classes) < 2:
            raise InputError(f"{train} needs a folder of images for each of two or more classes.")
        names = ["train", held_out] if held_out else ["train"]
        return {name: _Files(splits[name], self.classes, name == "train") for name in names}


class TestPhotos(ImageData):
    """The images on which a trained classifier is tested, labelled as it was taught.

    Args:
        root, dataset, download: As for `PhotoData`. A `root` without splits is tested whole.
        classes, size, levels: The network's.
        split: `train`, `val`, `test`, or `auto` for `test` and failing that `val`.
        val_share: If the network was trained on this `root`: what it held out.
    """

    __test__ = False

    def __init__(
        self,
        root: str,
        classes: list[str],
        size: int,
        levels: Levels,
        dataset: str | None = None,
        download: bool = False,
        split: str = "auto",
        val_share: float | None = None,
        batch_size: int = 64,
        workers: int | str = "auto",
    ) -> None:
        super().__init__(batch_size, workers, 0)
        self.classes, self.size, self.levels = classes, size, levels
        splits: dict[str, Any] = (
            _torchvision(dataset, root, download) if dataset else given_splits(Path(root))
        )
        if not dataset and any(name.name in classes for name in splits.values()):
            splits = {}
        undivided = not held_out_split(splits) and split != "train"
        if undivided and (val_share or dataset or not splits):
            self.held_out = "held-out" if val_share else "all"
            source = splits.get("train", Path(root))
        else:
            self.held_out = tested_split(splits or ["train"], split, Path(root))
            source = splits.get(self.held_out, Path(root))
        source = source if dataset else _Files(source, classes, False)
        if dataset and _class_names(source, _targets(source)) != classes:
            raise InputError(f"The network was not trained on the classes of {dataset}.")
        chosen = np.arange(len(source))
        if undivided and val_share:
            chosen = hold_out(_targets(source), val_share)[1]
        self.test_set = _Photos(source, chosen, self)


def photo_arrays(
    root: str, size: int, split: str, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Central crops (N, size, size, 3) and labels (N,) of a folder's `train` or held-out images.

    Every first part of them holds the classes in proportion, and `count` takes only that many.
    """
    data = PhotoData(root, size=size)
    whole: Any = data.train_set if split == "train" else data.val_set
    order = balanced_order(np.take(whole.source.targets, whole.chosen).tolist(), 0)
    plain, pairs = _Photos(whole.source, whole.chosen[order[:count]], data), []
    with progress(f"Reading {root}") as report:
        for index in range(len(plain)):
            report(index / len(plain), "")
            pairs.append(plain[index])
    images, labels = zip(*pairs, strict=True)
    return np.array(images), np.array(labels)


def _has_splits(root: Path, splits: dict[str, Path]) -> bool:
    """Whether `train` is a split, and no class of railway trains."""
    if "train" not in splits:
        return False
    return bool(subfolders(splits["train"])) or len(subfolders(root)) == len(splits)


def _class_names(source: Any, targets: Sequence[int]) -> list[str]:
    names = getattr(source, "classes", None) or range(max(targets) + 1)
    return [str(name[0] if isinstance(name, tuple) else name) for name in names]


def _torchvision(dataset: str, root: str, download: bool) -> dict[str, Any]:
    """A data set's splits: `train`, and `val` or `test` if it has one."""
    names = {name.lower(): name for name in _SPLITS}
    name = names.get(str(dataset).lower().replace("-", "").replace("_", ""), dataset)
    check_choice("dataset", name, _SPLITS)
    kind = getattr(torchvision.datasets, name)
    can_fetch = "download" in inspect.signature(kind).parameters
    splits = zip(
        ("train", "val" if _SPLITS[name] is _BY_VAL else "test"), _SPLITS[name], strict=False
    )

    def load(split: dict[str, Any]) -> Any:
        if download and can_fetch:
            with suppress(OSError, RuntimeError):
                return kind(root, **split)  # an earlier run or another rank has fetched it
            return kind(root, **split, download=True)
        return kind(root, **split)

    try:
        with alone_in(root) if download else nullcontext():
            return {key: load(split) for key, split in splits}
    except (OSError, RuntimeError, ValueError) as error:
        cure = "" if download or not can_fetch else " Add data.download=true to fetch it."
        raise InputError(
            f"Cannot load {name} from {root}: {str(error).splitlines()[0]}{cure}"
        ) from None


def _targets(source: Any) -> Sequence[int]:
    """Every label, without decoding the pictures where the data set allows it."""
    for attribute in ("targets", "labels", "_labels", "y"):
        if getattr(source, attribute, None) is not None:
            return np.asarray(getattr(source, attribute)).tolist()
    pairs = getattr(source, "_samples", None) or (source[i] for i in range(len(source)))
    return [int(label) for _, label in pairs]
