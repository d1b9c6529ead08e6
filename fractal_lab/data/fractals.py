"""Fractal images made just in time, for multi-class and multi-instance pre-training."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.families import FamilyData, FamilyImages, Place
from fractal_lab.data.transforms import shrunk_and_turned
from fractal_lab.errors import check_choice, check_range, check_whole
from fractal_lab.families.generator import ImageGenerator
from fractal_lab.families.ifs import IFSFamily
from fractal_lab.families.scene import resample, scene
from fractal_lab.formats.classes import load_classes


class FractalImages(FamilyImages):
    """With a `cache`, every second image is a recent fractal in new colours.

    A fractal follows from its place alone, so the cache saves work and holds no state that a
    resumed run would need. Each worker has its own.
    """

    family: IFSFamily

    def __init__(
        self, family: IFSFamily, length: int, seed: int = 0, training: bool = True, cache: int = 0
    ) -> None:
        super().__init__(family, length, seed, training)
        self.generator = self.drawer = family.generator
        self.cache = cache
        self._recent: OrderedDict[Place, tuple[np.ndarray, int]] = OrderedDict()

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        if not self.cache:
            return super().make(key, rng)
        if key.turn % 2 == 0:
            levels, label = self._recall(key, 0)
        else:
            levels, label = self._recall(key, int(rng.integers(self.cache)))
            if self.generator.flips:
                levels = resample(levels, len(levels), int(rng.integers(8)))
        return self.generator.colorize(levels, rng), label

    def _draw(self, place: Place, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        label = self.label(place)
        return self.drawer.levels(self.family.system(label, rng), rng), label

    def _recall(self, key: Key, age: int) -> tuple[np.ndarray, int]:
        """The worker's newest fractal, or an older one. A new one comes every second image."""
        place = (key.epoch, key.stream, key.turn // 2 + self.cache - age)
        if place not in self._recent:
            self._recent[place] = self._draw(place, self.rng(3, *place))
            if len(self._recent) > 2 * self.cache:
                self._recent.popitem(last=False)
        return self._recent[place]


class WarpedImages(FractalImages):
    """The cache holds finished images, and one that is used again is shrunk and turned."""

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        image, label = self._recall(key, key.turn % 2 and int(rng.integers(self.cache)))
        return shrunk_and_turned(image, rng) if key.turn % 2 else image.copy(), label

    def _draw(self, place: Place, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        levels, label = super()._draw(place, rng)
        return self.generator.colorize(levels, rng), label


class FractalScenes(FractalImages):
    """Several fractals an image; the target, float32 (classes,), is 1 for those that show."""

    def __init__(self, *arguments: Any, objects: Sequence[int], sides: Sequence[float]) -> None:
        super().__init__(*arguments)
        self.objects, self.sides = objects, (sides[0], sides[1])
        size = max(8, math.ceil(sides[1] * self.generator.size))
        self.drawer = replace(self.generator, size=size, scale=None, shift=0.0)

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        count = int(rng.integers(self.objects[0], self.objects[1] + 1))
        if self.cache:
            drawn = [self._recall(key, int(self.cache * age)) for age in rng.random(count).tolist()]
        else:
            drawn = [self._draw((key.epoch, slot, key.item), rng) for slot in range(count)]
        image, seen = scene(self.generator, [levels for levels, _ in drawn], self.sides, rng)
        target = np.zeros(self.family.classes, np.float32)
        for (_, label), shows in zip(drawn, seen.tolist(), strict=True):
            if shows:
                target[label] = 1
        return image, target


class FractalData(FamilyData):
    """The `IFSFamily` for multi-class pre-training, with that family's and `FamilyData`'s settings.

    Args:
        source: A class-set file or a folder of FractalDB files, in place of random classes.
        cache: How many recent fractals a worker reuses; 0 for none.
        reuse: Such a fractal gets new colours with `recolour`, or an `affine` change of its image.
    """

    family: IFSFamily

    def __init__(
        self,
        generator: ImageGenerator | None = None,
        classes: int = 1000,
        systems_per_class: int = 1,
        maps: Sequence[int] = (2, 4),
        source: str | None = None,
        images: int = 1_000_000,
        val_images: int = 10_000,
        cache: int = 0,
        batch_size: int = 64,
        workers: int | str = "auto",
        seed: int = 0,
        kind: str = "affine",
        reuse: str = "recolour",
    ) -> None:
        check_choice("reuse", reuse, ("recolour", "affine"))
        self._reuse = reuse
        check_whole("cache", cache, 0, 100_000)
        given = load_classes(source) if source else classes
        family = IFSFamily(generator, given, systems_per_class, maps, kind, seed)
        self._cache = cache
        super().__init__(family, images, val_images, batch_size, workers, seed)
        self.classes = family.class_set.names

    def samples(self, length: int, training: bool) -> Samples:
        cache = self._cache * training
        kind = WarpedImages if cache and self._reuse == "affine" else FractalImages
        return kind(self.family, length, self.seed, training, cache)


class FractalSceneData(FractalData):
    """Fractal images for multi-instance pre-training.

    Args:
        objects: The least and most fractals in an image.
        sides: The least and most side of a fractal, as a share of the image's.
        settings: Those of `FractalData`.
    """

    def __init__(
        self,
        objects: Sequence[int] = (1, 5),
        sides: Sequence[float] = (0.15, 0.6),
        cache: int = 512,
        **settings: Any,
    ) -> None:
        check_range("objects", objects, 1, 100)
        check_range("sides", sides, 0.01, 1)
        self._objects, self._sides = objects, sides
        super().__init__(cache=cache, **settings)

    def caption(self, target: Any) -> str:
        return " ".join(self.classes[label].lstrip("0") or "0" for label in np.flatnonzero(target))

    def samples(self, length: int, training: bool) -> Samples:
        settings = (self.family, length, self.seed, training, self._cache * training)
        return FractalScenes(*settings, objects=self._objects, sides=self._sides)
