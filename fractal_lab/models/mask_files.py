"""What `predict` writes of one picture's segmentation."""

import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image
from torch import Tensor

from fractal_lab.atomic import replacing
from fractal_lab.data.masks import label_colours
from fractal_lab.formats.pictures.picture import encoded, write_picture

FOLDERS = ("masks", "probabilities", "overlays")
_TINT = np.array([0, 191, 160], np.uint8)
"""Three quarters of a turquoise, which stands out on tissue, soil and stone."""


def labels_of(logits: Tensor) -> Tensor:
    """The best class of `logits` (..., classes, H, W). `argmax` is several times as slow."""
    return logits.max(dim=-3).indices


def overlaid(image: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    """The `image` (H, W, 3), tinted by its `labels`. Of two classes only the object is tinted."""
    if classes > 2:
        return image // 2 + label_colours()[labels] // 2
    tinted, found = image.copy(), labels == 1
    tinted[found] = image[found] // 4 + _TINT
    return tinted


def write_masks(picture: Image.Image, strips: Iterable[Tensor], paths: list[Path]) -> np.ndarray:
    """Write a file for each of the `FOLDERS`, and return each class's share of the pixels.

    The `picture` becomes the overlay, so that a huge one is held only once. A strip is painted
    when no later tile reads it.

    Args:
        strips: The logits (classes, rows, W), from the top.
    """
    masks, chances, top, counts = [], np.empty(picture.size[::-1], np.uint8), 0, np.zeros(1)
    for logits in strips:
        classes, rows = len(logits), slice(top, top + logits.shape[1])
        each, labels = logits.softmax(dim=0), labels_of(logits).byte().cpu().numpy()
        shown = each[1] if classes == 2 else each.amax(dim=0)
        chances[rows] = (255 * shown).round().byte().cpu().numpy()
        masks.append(zlib.compress(labels.tobytes(), 1))
        counts = counts + np.bincount(labels.ravel(), minlength=classes)
        box = 0, rows.start, picture.width, rows.stop
        picture.paste(
            Image.fromarray(overlaid(np.asarray(picture.crop(box)), labels, classes)), box
        )
        top = rows.stop
    write_picture(paths[1], Image.fromarray(chances))
    del chances  # the mask takes its place in memory
    write_picture(paths[2], picture)
    pixels = bytearray()
    for packed in masks:
        pixels += zlib.decompress(packed)
    mask = Image.frombuffer("P", picture.size, pixels, "raw", "P", 0, 1)
    mask.putpalette(label_colours().tobytes())
    # It says that it is upright, so that training does not turn it as its photograph is turned.
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 1
    with replacing(paths[0]) as file:
        file.write(encoded(mask, exif=exif))
    return counts / counts.sum()
