"""A family's images with their masks, made just in time, to pre-train a segmenter."""

from typing import Any, cast

import numpy as np

from fractal_lab.data.base import Key, Samples
from fractal_lab.data.families import FamilyData, FamilyImages
from fractal_lab.data.masks import MaskedImages
from fractal_lab.errors import InputError
from fractal_lab.families.family import MaskedFamily
from fractal_lab.formats.pictures.mask_coding import IGNORED


class _ImagesWithMasks(FamilyImages):
    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        label = self.label((key.epoch, 0, key.item))
        return cast(MaskedFamily, self.family).image_and_mask(label, rng)


class FamilyMaskData(MaskedImages, FamilyData):
    """The images and masks of a `MaskedFamily`. See `FamilyData` for the arguments."""

    labelled = False

    def __init__(
        self,
        family: MaskedFamily,
        images: int = 100_000,
        val_images: int = 1000,
        batch_size: int = 16,
        workers: int | str = "auto",
        seed: int = 0,
    ) -> None:
        name = type(family).__name__
        if not (hasattr(family, "image_and_mask") and len(getattr(family, "mask_classes", ())) > 1):
            raise InputError(
                f"{name} gives no masks. Take family=branches, ifs or leaves, or give your own "
                "family image_and_mask and mask_classes."
            )
        super().__init__(family, images, val_images, batch_size, workers, seed)
        self.classes, mask = list(family.mask_classes), np.asarray(self.train_set[0][1])
        is_known = np.isin(mask, [*range(len(self.classes)), IGNORED]).all()
        if mask.dtype != np.uint8 or mask.shape != (self.size, self.size) or not is_known:
            raise InputError(
                f"A mask of {name} must be uint8 of shape ({self.size}, {self.size}), with labels "
                f"below {len(self.classes)}."
            )

    def samples(self, length: int, training: bool) -> Samples:
        return _ImagesWithMasks(self.family, length, self.seed, training)

    def model_settings(self) -> dict[str, Any]:
        # A picture of more than 8 bits has no scale in common with drawn ones.
        own = {"tiled": True, "widest": getattr(self.family, "widest", None), "levels": "each"}
        return super().model_settings() | own
