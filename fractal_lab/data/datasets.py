"""A family's images for any training loop."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import torch
from PIL import Image

from fractal_lab import presets
from fractal_lab.atomic import PathLike
from fractal_lab.data.base import Key
from fractal_lab.data.families import FamilyImages
from fractal_lab.errors import InputError, check_choice, check_whole, suggestion
from fractal_lab.families.family import Family
from fractal_lab.formats.classes import load_classes


def make_family(
    name: PathLike, size: int = 224, classes: int | None = None, seed: int = 0, **settings: Any
) -> Family:
    """The family of `family=NAME`, of a run's `classes.json`, or of FractalDB's files.

    Args:
        classes: How many; by default 1,000, or those of the file.
        settings: Its other keys, such as `shape="disc"` or `generator={"points": 3000}`.
    """
    count: Any = 1000 if classes is None else classes
    if name not in (known := presets.names_in("family")):
        if not os.path.exists(name):  # noqa: PTH110
            raise InputError(f"{name} is no family and no file. {suggestion(str(name), known)}")
        count = load_classes(name)
        if classes not in (None, len(count)):
            raise InputError(f"{name} has {len(count):,} classes, not {classes}.")
    family = presets.preset("family", str(name) if name in known else "ifs")
    for key in settings:
        check_choice(
            f"A setting of {name}", key, inspect.signature(presets.class_of(family)).parameters
        )
    values = {"size": size, "classes": count, "seed": seed}
    return presets.built(presets.merged(family, settings), values)


class FractalDataset(FamilyImages):
    """A torch `Dataset` of (image, label). An image follows from the seed, the epoch and its index.

    Args:
        family: Any `Family`, or what `make_family` takes.
        length: The images of an epoch.
        transform: Is given each image as a PIL image, as in torchvision. Without one, an image is
            uint8 (size, size, 3), as our tasks take it.
        training: False gives other images of the same classes, to validate on.
        settings: Those of `make_family`, such as `size` and `classes`.

    Attributes:
        classes: The names of the labels.
    """

    def __init__(
        self,
        family: Family | PathLike = "ifs",
        length: int = 1_000_000,
        transform: Callable[[Image.Image], Any] | None = None,
        training: bool = True,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        check_whole("length", length, 1)
        if isinstance(family, str | os.PathLike):
            family = make_family(family, seed=seed, **settings)
        elif settings:
            raise InputError(f"Give {', '.join(settings)} to the family, not to the data set.")
        super().__init__(family, length, seed, training)
        class_set = getattr(family, "class_set", None)
        self.classes = class_set.names if class_set else [f"{k:05d}" for k in range(family.classes)]
        self.transform = transform
        self._epoch = torch.zeros((), dtype=torch.long).share_memory_()  # with persistent workers
        super().__getitem__(0)  # compiles the kernels before any workers fork

    def set_epoch(self, epoch: int) -> None:
        """Give the new images of this `epoch` from now on."""
        self._epoch.fill_(epoch)

    def __getitem__(self, index: int | Key) -> tuple[Any, int]:
        if not isinstance(index, Key):
            index = Key(int(self._epoch), int(index) + (len(self) if index < 0 else 0))
        image, label = super().__getitem__(index)
        return self.transform(Image.fromarray(image)) if self.transform else image, label
