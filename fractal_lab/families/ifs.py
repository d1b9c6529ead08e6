"""Attractors of iterated function systems, as in FractalDB and in Anderson and Farrell (2022)."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.families.generator import ImageGenerator
from fractal_lab.families.scene import arranged
from fractal_lab.systems.classes import ClassSet, RandomClasses
from fractal_lab.systems.system import Iterated


class IFSFamily:
    """A class is one system, or a group of unrelated ones.

    Args:
        generator: Draws the images.
        classes: How many random classes to sample; or a class set to take.
        systems_per_class, maps, kind, seed: As for `RandomClasses`.
    """

    mask_classes = ("ground", "fractal")

    def __init__(
        self,
        generator: ImageGenerator | None = None,
        classes: int | ClassSet = 1000,
        systems_per_class: int = 1,
        maps: Sequence[int] = (2, 4),
        kind: str = "affine",
        seed: int = 0,
    ) -> None:
        if not isinstance(classes, ClassSet):
            classes = RandomClasses(classes, systems_per_class, maps, seed, kind)
        self.generator, self.class_set = generator or ImageGenerator(), classes
        self.size, self.classes = self.generator.size, len(classes)

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        return self.generator(self.system(label, rng), rng)

    def image_and_mask(self, label: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A scene of the class's fractal and up to four others, and where they are."""
        labels = [label, *rng.integers(self.classes, size=rng.integers(5)).tolist()]
        fractals = [self.generator.levels(self.system(each, rng), rng) for each in labels]
        indices, _ = arranged(self.generator, fractals, (0.3, 0.9), rng)
        mask = (indices > 255).astype(np.uint8)
        return self.generator.finish(indices, len(fractals), rng), mask

    def system(self, label: int, rng: np.random.Generator) -> Iterated:
        """A random member of the class."""
        return self.class_set.system(label, int(rng.integers(self.class_set.size(label))))
