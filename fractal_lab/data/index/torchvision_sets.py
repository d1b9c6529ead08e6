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

# For each data set, the arguments that choose each of its splits.
_BY_FLAG = {"train": {"train": True}, "test": {"train": False}}
_BY_NAME = {"train": {"split": "train"}, "test": {"split": "test"}}
_WITH_VAL = {"train": {"split": "trainval"}, "test": {"split": "test"}}
_BY_VAL = {"train": {"split": "train"}, "val": {"split": "val"}}
_UNDIVIDED: dict[str, Any] = {"train": {}}
_SPLITS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(["CIFAR10", "CIFAR100", "FashionMNIST", "KMNIST", "MNIST", "USPS"], _BY_FLAG),
    **dict.fromkeys(["Country211", "DTD", "Flowers102", "Food101", "GTSRB"], _BY_NAME),
    **dict.fromkeys(["PCAM", "RenderedSST2", "StanfordCars", "STL10", "SVHN"], _BY_NAME),
    **dict.fromkeys(["FGVCAircraft", "OxfordIIITPet"], _WITH_VAL),
    **dict.fromkeys(["ImageNet", "Imagenette"], _BY_VAL),
    **dict.fromkeys(["Caltech101", "Caltech256", "EuroSAT", "SUN397"], _UNDIVIDED),
}


def torchvision_index(datasets: dict[str, Any], source: Source) -> Index:
    """Index a torchvision data set. A picture is named like `CIFAR10/train/7`, and known by that.

    Args:
        datasets: Its splits, as `load_datasets` gives them.
        source: Gives the root, and perhaps a `table` that names the pictures to take.

    Returns:
        An index with the data set's own `classes`.
    """
    first = next(iter(datasets.values()))
    names = getattr(first, "classes", None) or range(max(_targets_of(first)) + 1)
    classes = [str(name[0] if isinstance(name, tuple) else name) for name in names]
    classes = [
        f"{name} {label}" if classes.count(name) > 1 else name for label, name in enumerate(classes)
    ]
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
    """Open the torchvision data set that a `source` names, and fetch it if that is allowed.

    Returns:
        Its splits, by names such as `CIFAR10/train`; nothing if the source names no data set.

    Raises:
        InputError: If the name is unknown, or the data set cannot be loaded.
    """
    if not source.dataset:
        return {}
    names = {name.lower(): name for name in _SPLITS}
    typed = str(source.dataset).lower().replace("-", "").replace("_", "")
    name = names.get(typed, source.dataset)
    check_choice("dataset", name, _SPLITS)
    dataset_class = getattr(torchvision.datasets, name)
    can_fetch = "download" in inspect.signature(dataset_class).parameters

    def load(arguments: dict[str, Any]) -> Any:
        if source.download and can_fetch:
            with suppress(OSError, RuntimeError):  # another run or rank may have fetched it
                return dataset_class(source.root, **arguments)
            return dataset_class(source.root, **arguments, download=True)
        return dataset_class(source.root, **arguments)

    try:
        with alone_in(source.root) if source.download else nullcontext():
            splits = _SPLITS[name].items()
            return {f"{name}/{split}": load(arguments) for split, arguments in splits}
    except (OSError, RuntimeError, ValueError) as error:
        cause = str(error).splitlines()[0]
        cure = " Add data.download=true to fetch it." if can_fetch and not source.download else ""
        raise InputError(f"Cannot load {name} from {source.root}: {cause}{cure}") from None


def _targets_of(dataset: Any) -> Sequence[int]:
    """Every label, without decoding the pictures where the `dataset` allows it."""
    for attribute in ("targets", "labels", "_labels", "y"):
        targets = getattr(dataset, attribute, None)
        if targets is not None:
            return np.asarray(targets).tolist()
    pairs = getattr(dataset, "_samples", None) or (dataset[i] for i in range(len(dataset)))
    return [int(label) for _, label in pairs]
