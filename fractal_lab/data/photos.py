"""Real images with one label each: a folder a class, or one of torchvision's data sets."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torchvision
from PIL import Image

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.folders import balanced_order, given_splits, hold_out, subfolders
from fractal_lab.data.transforms import Augmentation, centre_crop
from fractal_lab.errors import InputError, check_choice, check_whole
from fractal_lab.formats.picture import open_picture, picture_size, pictures_in, rgb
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


class _Files:
    """(picture, label) pairs, read when asked for."""

    def __init__(self, folder: Path, classes: list[str]) -> None:
        self.paths: list[Path] = []
        self.targets: list[int] = []
        for each in subfolders(folder):
            if each.name not in classes:
                raise InputError(f"{each} is a class that the training folder does not have.")
            found = pictures_in(each, deep=True)
            self.paths += found
            self.targets += [classes.index(each.name)] * len(found)
        if not self.paths:
            raise InputError(f"{folder} needs one folder of images for each class.")
        with progress(f"Checking {folder}") as report:
            for number, path in enumerate(self.paths):
                picture_size(path)
                report(number / len(self.paths), "")

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[Image.Image, int]:
        return open_picture(self.paths[index]), self.targets[index]


class _Photos(Samples):
    def __init__(self, source: Any, chosen: np.ndarray, owner: "PhotoData", training: bool) -> None:
        super().__init__(len(chosen), owner.seed, training)
        self.source, self.chosen = source, chosen
        self.size, self.augmentation = owner.size, owner.augmentation

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        picture, label = self.source[int(self.chosen[key.item])]
        if self.training:
            return self.augmentation(rng, rgb(picture))[0], int(label)
        return centre_crop(rgb(picture), self.size), int(label)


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
    ) -> None:
        super().__init__(batch_size, workers, seed)
        self.size, self.augmentation = size, Augmentation(size, crop, flip)
        sources = _torchvision(dataset, root, download) if dataset else self._folders(Path(root))
        targets = _targets(sources[0])
        if dataset:
            names = getattr(sources[0], "classes", None) or range(max(targets) + 1)
            self.classes = [str(name[0] if isinstance(name, tuple) else name) for name in names]
        train, val = np.arange(len(targets)), np.arange(len(sources[-1]))
        if len(sources) == 1:
            train, val = hold_out(targets, val_share)
        if labels is not None:
            check_whole("labels", labels, len(self.classes), len(train))
            train = train[balanced_order([targets[i] for i in train.tolist()], seed)[:labels]]
        self.train_set = _Photos(sources[0], train, self, True)
        self.val_set = _Photos(sources[-1], val, self, False)

    def _folders(self, root: Path) -> list[Any]:
        train, val = given_splits(root)
        self.classes = [folder.name for folder in subfolders(train)]
        if len(self.classes) < 2:
            raise InputError(f"{train} needs a folder of images for each of two or more classes.")
        return [_Files(folder, self.classes) for folder in (train, val) if folder]


def _torchvision(dataset: str, root: str, download: bool) -> list[Any]:
    names = {name.lower(): name for name in _SPLITS}
    name = names.get(str(dataset).lower().replace("-", "").replace("_", ""), dataset)
    check_choice("dataset", name, _SPLITS)
    kind = getattr(torchvision.datasets, name)
    options = {"download": download} if "download" in inspect.signature(kind).parameters else {}
    try:
        return [kind(root, **split, **options) for split in _SPLITS[name]]
    except (OSError, RuntimeError, ValueError) as error:
        cure = "" if download or not options else " Add data.download=true to fetch it."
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
