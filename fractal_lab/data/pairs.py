"""A family's images without labels, for contrastive training."""

from typing import Any

import numpy as np

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.families import FamilyData, FamilyImages
from fractal_lab.data.photos import photo_arrays
from fractal_lab.errors import check_whole
from fractal_lab.families.family import Family

DRAWS = 11
"""The random numbers that decide a view."""


class _Unlabelled(FamilyImages):
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return super().make(key, rng)[0], rng.random((2, DRAWS), np.float32)


class PairData(FamilyData):
    """An image's target is the random numbers (2, DRAWS) of its two views, uniform in [0, 1).

    So the views follow from the sample, on whichever device and rank they are made.

    Args:
        view: Pixels a side of a view; by default those of the family.
        watch: A folder of real images in classes, on which the features are scored.
        watched: How many of its training images to score.
        settings: Those of `FamilyData`.
    """

    labelled = False

    def __init__(
        self,
        family: Family,
        view: int | None = None,
        watch: str | None = None,
        watched: int = 3000,
        **settings: Any,
    ) -> None:
        super().__init__(family, **settings)
        self.view = self.size if view is None else view
        check_whole("view", self.view, 16, 4096)
        check_whole("watched", watched, 10, 50_000)
        self.watched = photo_arrays(watch, self.view, "train", watched) if watch else None

    def samples(self, length: int, training: bool) -> Samples:
        return _Unlabelled(self.family, length, self.seed, training)

    def model_settings(self) -> dict[str, Any]:
        return {"size": self.view, "watches": self.watched is not None}

    def caption(self, target: Any) -> str:
        return ""
