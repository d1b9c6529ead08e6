"""A family's images for any training loop."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import torch
from PIL import Image
from typing_extensions import override

from fractal_lab import presets
from fractal_lab.atomic import PathLike
from fractal_lab.data.base import Key
from fractal_lab.data.families import FamilyImages, numbered_classes
from fractal_lab.errors import InputError, check_choice, check_whole, suggestion
from fractal_lab.families.family import Family
from fractal_lab.formats.classes import load_classes


def make_family(
    name: PathLike, size: int = 224, classes: int | None = None, seed: int = 0, **settings: Any
) -> Family:
    """Make a family of images, as `family=NAME` does on the command line.

    Args:
        name: A family's, such as `ifs` or `leaves`. It may also be the path of a run's
            `classes.json` or of a folder of FractalDB files, whose systems are then the classes.
        size: The side of an image, in pixels.
        classes: How many there are; by default 1,000, or those of the file.
        seed: Decides what the classes look like.
        settings: The family's other keys, such as `shape="disc"` or `generator={"points": 3000}`.

    Returns:
        A family for `FamilyData`, `PairData` or `FractalDataset`.

    Raises:
        InputError: If there is no such family, file or setting, or the file has another number
            of classes.
    """
    known = presets.names_in("family")
    class_set = {}
    if name in known:
        preset = presets.preset("family", str(name))
    elif os.path.exists(name):  # noqa: PTH110
        preset = presets.preset("family", "ifs")
        stored = class_set["classes"] = load_classes(name)
        if classes not in (None, len(stored)):
            raise InputError(f"{name} has {len(stored):,} classes, not {classes}.")
    else:
        raise InputError(f"{name} is no family and no file. {suggestion(str(name), known)}")
    parameters = inspect.signature(presets.class_of(preset)).parameters
    for key in settings:
        check_choice(f"A setting of {name}", key, parameters)
    count = 1000 if classes is None else classes
    return presets.build(preset, settings | class_set, size=size, classes=count, seed=seed)


class FractalDataset(FamilyImages):
    """A plain torch `Dataset` of (image, label), for a training loop of your own.

    An image follows from the seed, the epoch and its index. Call `set_epoch` for new ones.

    Args:
        family: Any `Family`, or a name or a path that `make_family` takes.
        length: The number of images in an epoch.
        transform: Is given each image as a PIL image, as in torchvision. Without one, an image is
            uint8 (size, size, 3), as our tasks take it.
        training: False gives other images of the same classes, to validate on.
        seed: Decides the images, and the classes of a family that is given by its name.
        settings: Those of `make_family`, such as `size` and `classes`, for a name or a path.

    Attributes:
        classes: The names of the labels.

    Examples:
        >>> dataset = FractalDataset("atoms", length=1000, transform=ToTensor(), size=64)
        >>> image, label = dataset[0]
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
        self.classes = class_set.names if class_set else numbered_classes(family.classes)
        self.transform = transform
        self._epoch = torch.zeros((), dtype=torch.long).share_memory_()  # with persistent workers
        super().__getitem__(0)  # compiles the kernels before any workers fork

    def set_epoch(self, epoch: int) -> None:
        """Give the new images of this `epoch` from now on."""
        self._epoch.fill_(epoch)

    @override
    def __getitem__(self, index: int | Key) -> tuple[Any, int]:
        if not isinstance(index, Key):
            item = index + len(self) if index < 0 else index
            index = Key(int(self._epoch), int(item))
        image, label = super().__getitem__(index)
        if self.transform:
            image = self.transform(Image.fromarray(image))
        return image, label
