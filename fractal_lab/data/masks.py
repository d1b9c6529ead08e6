"""Real images with a label at each pixel, from a folder of images and a folder of masks."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from torchvision import tv_tensors

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.data.folders import given_splits, hold_out
from fractal_lab.data.transforms import Augmentation, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.picture import open_picture, picture_size, pictures_in, rgb

IGNORED = 255
"""With more than two classes, the label of pixels that count for nothing."""

_Pair = tuple[Path, Path]


class _Masked(Samples):
    def __init__(self, pairs: list[_Pair], owner: "MaskData", training: bool) -> None:
        super().__init__(len(pairs), owner.seed, training)
        self.pairs, self.classes = pairs, len(owner.classes)
        self.size, self.augmentation = owner.size, owner.augmentation

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        picture_path, mask_path = self.pairs[key.item]
        picture, mask = rgb(open_picture(picture_path)), _read_mask(mask_path, self.classes)
        if self.training:
            image, labels = self.augmentation(rng, picture, tv_tensors.Mask(mask))
            return image, labels
        small = Image.fromarray(mask).resize((self.size, self.size), Image.Resampling.NEAREST)
        return squeezed(picture, self.size), np.array(small)


class MaskData(ImageData):
    """Images and masks with the same stems, in `images/` and `masks/`.

    Args:
        root: Holds those two folders, or `train/` and `val/` with them in each.
        classes: With 2, any value but 0 is the object. With more, a value is a label, and 255 is
            ignored.
    """

    def __init__(
        self,
        root: str,
        classes: int = 2,
        size: int = 224,
        val_share: float = 0.2,
        crop: float = 0.5,
        flip: bool = True,
        batch_size: int = 16,
        workers: int | str = "auto",
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        check_whole("classes", classes, 2, IGNORED)
        self.classes = [str(label) for label in range(classes)]
        self.size, self.augmentation = size, Augmentation(size, crop, flip)
        train_folder, val_folder = given_splits(Path(root))
        train = _pairs(train_folder)
        if val_folder:
            val = _pairs(val_folder)
        else:
            train, val = (
                [train[i] for i in part] for part in hold_out([0] * len(train), val_share)
            )
        self.train_set, self.val_set = _Masked(train, self, True), _Masked(val, self, False)

    def caption(self, target: Any) -> str:
        return f"{np.mean((target > 0) & (target != IGNORED)):.0%} object"


def _pairs(folder: Path) -> list[_Pair]:
    if not ((folder / "images").is_dir() and (folder / "masks").is_dir()):
        raise InputError(f"{folder} needs the folders images and masks.")
    masks, pairs = {path.stem: path for path in pictures_in(folder / "masks")}, []
    for picture in pictures_in(folder / "images"):
        if picture.stem not in masks:
            raise InputError(f"{picture} has no mask of the same name in {folder / 'masks'}.")
        mask = masks[picture.stem]
        sizes = [" x ".join(map(str, picture_size(path))) for path in (mask, picture)]
        if sizes[0] != sizes[1]:
            raise InputError(f"{mask} is {sizes[0]} pixels, but its image {picture} is {sizes[1]}.")
        pairs.append((picture, mask))
    return pairs


def _read_mask(path: Path, classes: int) -> np.ndarray:
    """Uint8 labels (H, W). A palette picture's labels are its indices."""
    image = open_picture(path)
    values = np.asarray(rgb(image) if len(image.getbands()) > 1 else image)
    if values.ndim == 3:
        if classes > 2 and np.ptp(values, axis=2).any():
            raise InputError(f"{path} is in colour. Save labels as grey levels or palette indices.")
        values = values.max(axis=2)
    if classes == 2:
        # JPEG leaves faint noise around an edge, which is not object.
        return (values > (127 if path.suffix.lower() in (".jpg", ".jpeg") else 0)).astype(np.uint8)
    wrong = values[(values >= classes) & (values != IGNORED)]
    if wrong.size:
        raise InputError(f"{path} holds the label {wrong.max()}, but data.classes is {classes}.")
    return values.astype(np.uint8)
