"""The layout of torchvision's data sets with one label a picture."""

import inspect
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torchvision

from fractal_lab.data.downloads import alone_in
from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.data.index.source import Source
from fractal_lab.data.index.table import table_index
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.results.record import text_digest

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


def torchvision_index(datasets: dict[str, Any], source: Source) -> Index:
    """The index of the `datasets`. A picture is named like `CIFAR10/train/7`, and known by that."""
    first = next(iter(datasets.values()))
    names = getattr(first, "classes", None) or range(max(_targets_of(first)) + 1)
    classes = [str(name[0] if isinstance(name, tuple) else name) for name in names]
    classes = [f"{x} {k}" if classes.count(x) > 1 else x for k, x in enumerate(classes)]
    index = Index(Path(source.root))
    for folder, dataset in datasets.items():
        split = folder.partition("/")[2] if len(datasets) > 1 else ""
        for number, target in enumerate(_targets_of(dataset)):
            sample = Sample(f"{folder}/{number}", (classes[target],), given_split=split)
            index.samples.append(sample)
    if source.table:
        index = table_index([sample.picture for sample in index.samples], source, "label")
    index.classes = classes
    for sample in index.samples:
        sample.sketch = sample.content = text_digest(sample.picture)
    return index


def load_datasets(source: Source) -> dict[str, Any]:
    """The splits of `source.dataset`, by names such as `CIFAR10/train`; none if it names none."""
    dataset, root, download = source.dataset, source.root, source.download
    if not dataset:
        return {}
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
            return {f"{name}/{key}": load(split) for key, split in splits}
    except (OSError, RuntimeError, ValueError) as error:
        cure = "" if download or not can_fetch else " Add data.download=true to fetch it."
        raise InputError(
            f"Cannot load {name} from {root}: {str(error).splitlines()[0]}{cure}"
        ) from None


def _targets_of(source: Any) -> Sequence[int]:
    """Every label, without decoding the pictures where the data set allows it."""
    for attribute in ("targets", "labels", "_labels", "y"):
        if getattr(source, attribute, None) is not None:
            return np.asarray(getattr(source, attribute)).tolist()
    pairs = getattr(source, "_samples", None) or (source[i] for i in range(len(source)))
    return [int(label) for _, label in pairs]
