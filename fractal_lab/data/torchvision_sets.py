"""torchvision's data sets with one label a picture."""

import inspect
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import torchvision

from fractal_lab.data.downloads import alone_in
from fractal_lab.errors import InputError, check_choice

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


def class_names(source: Any) -> list[str]:
    names = getattr(source, "classes", None) or range(max(targets_of(source)) + 1)
    return [str(name[0] if isinstance(name, tuple) else name) for name in names]


def torchvision_splits(dataset: str, root: str, download: bool) -> dict[str, Any]:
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


def targets_of(source: Any) -> Sequence[int]:
    """Every label, without decoding the pictures where the data set allows it."""
    for attribute in ("targets", "labels", "_labels", "y"):
        if getattr(source, attribute, None) is not None:
            return np.asarray(getattr(source, attribute)).tolist()
    pairs = getattr(source, "_samples", None) or (source[i] for i in range(len(source)))
    return [int(label) for _, label in pairs]
