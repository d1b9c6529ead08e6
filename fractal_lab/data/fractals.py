"""Fractal images made just in time, for multi-class and multi-instance pre-training."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from typing_extensions import override

from fractal_lab.data.base import FOR_CACHE, Key, Samples
from fractal_lab.data.families import FamilyData, FamilyImages, Place
from fractal_lab.data.warping import shrunk_and_turned
from fractal_lab.errors import check_choice, check_range, check_whole
from fractal_lab.families.generator import ImageGenerator
from fractal_lab.families.ifs import IFSFamily
from fractal_lab.families.scene import resample, scene
from fractal_lab.formats.classes import load_classes


class FractalImages(FamilyImages):
    """The images of an `IFSFamily`, of which every second may be a recent fractal in new colours.

    A fractal follows from its place alone, so the cache saves work and holds no state that a
    resumed run would need. Each worker has its own.

    Args:
        family: Has the systems, and the generator that draws them.
        length: The number of images in an epoch.
        seed: Decides the images and the order of their classes.
        training: False gives other images of the same classes.
        cache: How many recent fractals may be reused; 0 draws each image anew.

    Attributes:
        drawer: The generator that draws a fractal's grey levels, before `generator` colours them.
    """

    family: IFSFamily

    def __init__(
        self, family: IFSFamily, length: int, seed: int = 0, training: bool = True, cache: int = 0
    ) -> None:
        super().__init__(family, length, seed, training)
        self.generator = family.generator
        self.drawer = family.generator
        self.cache = cache
        self._recent: OrderedDict[Place, tuple[np.ndarray, int]] = OrderedDict()

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        if not self.cache:
            return super().make(key, rng)
        if key.turn % 2 == 0:
            levels, label = self._recall(key, age=0)
        else:
            levels, label = self._recall(key, age=int(rng.integers(self.cache)))
            if self.generator.flips:
                symmetry = int(rng.integers(8))
                levels = resample(levels, len(levels), symmetry)
        return self.generator.colorize(levels, rng), label

    def _draw(self, place: Place, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Return what the cache holds for a `place`: a new fractal's levels, and its label."""
        label = self.label(place)
        system = self.family.system(label, rng)
        return self.drawer.levels(system, rng), label

    def _recall(self, key: Key, age: int) -> tuple[np.ndarray, int]:
        """The worker's newest fractal, or an older one. A new one comes every second image."""
        place = (key.epoch, key.stream, key.turn // 2 + self.cache - age)
        if place not in self._recent:
            self._recent[place] = self._draw(place, self.rng(FOR_CACHE, *place))
            if len(self._recent) > 2 * self.cache:
                self._recent.popitem(last=False)
        return self._recent[place]


class WarpedImages(FractalImages):
    """`FractalImages` that keep finished images, and shrink and turn one that they reuse."""

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        if key.turn % 2 == 0:
            image, label = self._recall(key, age=0)
            return image.copy(), label
        image, label = self._recall(key, age=int(rng.integers(self.cache)))
        return shrunk_and_turned(image, rng), label

    @override
    def _draw(self, place: Place, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        levels, label = super()._draw(place, rng)
        return self.generator.colorize(levels, rng), label


class FractalScenes(FractalImages):
    """Images of several fractals. A target, float32 (classes,), is 1 for the classes that show.

    Args:
        arguments: Those of `FractalImages`, in their order.
        objects: The least and the greatest number of fractals in an image.
        sides: The least and the greatest side of a fractal, as a share of the image's.
    """

    def __init__(self, *arguments: Any, objects: Sequence[int], sides: Sequence[float]) -> None:
        super().__init__(*arguments)
        self.fewest, self.most = objects
        smallest, largest = sides
        self.sides = (smallest, largest)
        size = max(8, math.ceil(largest * self.generator.size))
        self.drawer = replace(self.generator, size=size, scale=None, shift=0.0)

    @override
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        count = int(rng.integers(self.fewest, self.most + 1))
        if self.cache:
            drawn = [self._recall(key, int(self.cache * age)) for age in rng.random(count).tolist()]
        else:
            drawn = [self._draw((key.epoch, slot, key.item), rng) for slot in range(count)]
        fractals = [levels for levels, _ in drawn]
        image, visible = scene(self.generator, fractals, self.sides, rng)
        target = np.zeros(self.family.classes, np.float32)
        for (_, label), is_visible in zip(drawn, visible.tolist(), strict=True):
            if is_visible:
                target[label] = 1
        return image, target


class FractalData(FamilyData):
    """Attractors of iterated function systems, one an image, for multi-class pre-training.

    This is `FamilyData` on an `IFSFamily`, with a cache that can halve the drawing. A batch is
    uint8 images (B, size, size, 3) and their labels (B,).

    Args:
        generator: Draws a system, and decides the size of the images. By default it is
            `ImageGenerator()`.
        classes: How many random classes to sample.
        systems_per_class: How many unrelated systems make up a random class.
        maps: The least and the greatest number of maps in a random system.
        source: A class-set file or a folder of FractalDB files, in place of random classes.
        images: The number of training images in an epoch, over all devices.
        val_images: The number of validation images, which are never trained on.
        cache: How many recent fractals a worker reuses for every second training image; 0 for
            none. With a cache, the images depend on the number of workers and of devices.
        batch_size: The images of a batch, on each device.
        workers: The drawing processes of each device. `auto` shares the cores out, and 0 draws in
            the training process.
        seed: Decides the random classes and the images.
        kind: That of the random systems: `affine`, `bounded_derivative`, `unit_derivative`,
            `bounded_range`, `piecewise`, `spliced` or `tree`.
        reuse: How a cached fractal is changed. `recolour` gives it new colours, and `affine`
            shrinks, turns and mirrors its finished image.
        watch: A folder of real images in classes, for `val/knn`, as in `FamilyData`.
        watched: How many of that folder's training images to score.

    Examples:
        >>> data = FractalData(ImageGenerator(size=64), classes=100, images=10_000)
        >>> task = Classifier(**data.model_settings())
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
        watch: str | None = None,
        watched: int = 3000,
    ) -> None:
        check_choice("reuse", reuse, ("recolour", "affine"))
        check_whole("cache", cache, 0, 100_000)
        self._reuse = reuse
        self._cache = cache
        count_or_set = load_classes(source) if source else classes
        family = IFSFamily(generator, count_or_set, systems_per_class, maps, kind, seed)
        super().__init__(
            family, images, val_images, batch_size, workers, seed, None, watch, watched
        )
        self.classes = family.class_set.names

    @override
    def samples(self, length: int, training: bool) -> Samples:
        cache = self._cache if training else 0
        set_class = WarpedImages if cache and self._reuse == "affine" else FractalImages
        return set_class(self.family, length, self.seed, training, cache)


class FractalSceneData(FractalData):
    """Images of several fractals each, for multi-instance pre-training.

    A batch is uint8 images (B, size, size, 3) and float32 targets (B, classes), which are 1 for
    the classes that show.

    Args:
        objects: The least and the greatest number of fractals in an image.
        sides: The least and the greatest side of a fractal, as a share of the image's.
        cache: From how many recent fractals a worker composes its training images. With 0 it
            draws each fractal anew.
        settings: The other arguments of `FractalData`, such as `generator` and `classes`.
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
        self._objects = objects
        self._sides = sides
        super().__init__(cache=cache, **settings)

    @override
    def caption(self, target: Any) -> str:
        return " ".join(self.classes[label].lstrip("0") or "0" for label in np.flatnonzero(target))

    @override
    def samples(self, length: int, training: bool) -> Samples:
        cache = self._cache if training else 0
        return FractalScenes(
            self.family,
            length,
            self.seed,
            training,
            cache,
            objects=self._objects,
            sides=self._sides,
        )
