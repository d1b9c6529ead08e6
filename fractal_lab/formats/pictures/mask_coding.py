"""What the values in a data set's masks mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.pixels import Pixels, read_pixels
from fractal_lab.terminal import remark

IGNORED = 255
"""The label of pixels that count for nothing."""

COLOUR = 1 << 32
"""A value is a grey level or an index, or else this plus a colour's 24 bits."""


def value_of(colour: Sequence[int]) -> int:
    """The value of a pixel with this red, green and blue."""
    return int(_values(np.array(colour)))


@dataclass(frozen=True)
class Coding:
    """From a mask's values to labels. It is stored with a network, for later tests.

    Attributes:
        classes: How many there are.
        values: That of each class. With none a value is its own label, or with two classes all
            but 0 is the object.
        by_colour: Read a palette picture's colours, and not its indices.
        ignored: Values that count for nothing.
        threshold: Of two classes: the object is what is lighter than this level.
        inverted: Of two classes: the ground and the object change places.
        is_mostly_object: Of two classes: the user has said that the larger part is the object.
    """

    classes: int
    values: list[int] = field(default_factory=list)
    by_colour: bool = False
    ignored: list[int] = field(default_factory=list)
    threshold: float | None = None
    inverted: bool = False
    is_mostly_object: bool = False

    def read(self, path: str, page: int | None = None) -> np.ndarray:
        """The uint8 labels (H, W) in a file, or on a stack's `page`, counted from 1."""
        pixels = read_mask(path, page)
        if pixels.values.dtype.kind == "f" and self.threshold is not None:
            levels = pixels.values[:, :, 0]
            labels = (levels > self.threshold) ^ self.inverted
            return np.where(np.isin(levels, self.ignored), IGNORED, labels).astype(np.uint8)
        present, places = distinct(values_in(pixels, self.by_colour))
        return self.labels(present, pixels.is_lossy, path)[places]

    def labels(self, present: np.ndarray, lossy: bool, path: str) -> np.ndarray:
        """Uint8 labels of the values (V,) in the mask at `path`."""
        ignored = np.isin(present, self.ignored)
        if self.threshold is not None:
            labels = colours_of(present).max(axis=1) > self.threshold
        elif self.values:
            known = colours_of(np.array([*self.values, *self.ignored]))
            gaps = np.square(colours_of(present)[:, None] - known).sum(axis=2)
            labels, stray = gaps.argmin(axis=1), (gaps.min(axis=1) > 0) & (not lossy)
            if stray.any():
                _say_once(
                    f"{path} holds {named(present[stray][:3])} of no class; those are ignored."
                )
            ignored |= stray | (labels >= self.classes)
        elif self.classes == 2:
            # JPEG leaves faint noise around an edge, which is not object.
            labels = colours_of(present).max(axis=1) > (127 if lossy else 0)
        else:
            labels, ignored = present, ignored | (present == IGNORED)
            if (wrong := present[~ignored & ((present >= self.classes) | (present < 0))]).size:
                raise InputError(
                    f"{path} holds the label {named(wrong[-1:])}, but data.classes is "
                    f"{self.classes}. Raise that, or set data.ignore or data.colors."
                )
        return np.where(ignored, IGNORED, 1 - labels if self.inverted else labels).astype(np.uint8)

    def describe(self) -> str:
        """A sentence for the user to check."""
        if self.threshold is not None:
            meaning = f"the object is {'up to' if self.inverted else 'above'} {self.threshold:g}"
        elif self.inverted:
            meaning = f"the object is {named(self.values[:1] or [0])}"
        elif self.values:
            meaning = f"the classes are {named(self.values[:8])}" + ", ..." * (self.classes > 8)
        else:
            meaning = "all but 0 is the object" if self.classes == 2 else "a value is a class"
        ignored = [*self.ignored, *[IGNORED] * (self.classes > 2 and not self.values)]
        return f"In the masks, {meaning}" + (f"; ignored: {named(ignored)}." if ignored else ".")


def read_mask(path: str, page: int | None) -> Pixels:
    """The pixels of a mask, which must be grey or in colour."""
    pixels = read_pixels(path, page)
    if (bands := pixels.values.shape[2] - pixels.has_alpha) not in (1, 3):
        raise InputError(
            f"{path} has {bands} bands. A mask needs one, with a value for each class."
        )
    return pixels


def values_in(pixels: Pixels, by_colour: bool) -> np.ndarray:
    """The values (H, W) of a mask. What is transparent is 0, and beside it opaque black is not."""
    if pixels.indices is not None and not by_colour:
        return pixels.indices.astype(np.int64)
    bands = np.nan_to_num(pixels.values)
    values = _values(bands[:, :, :3]) if bands.shape[2] > 2 else bands[:, :, 0].astype(np.int64)
    if pixels.has_alpha and (clear := bands[:, :, -1] < 128).any():
        return np.where(clear, 0, np.maximum(values, 1))
    return values


@cache
def _say_once(message: str) -> None:
    remark(f"note: {message}")


def _values(colours: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(colours.astype(np.int64), -1, 0)
    return np.where((red == green) & (red == blue), red, COLOUR + (red << 16 | green << 8 | blue))


def colours_of(values: np.ndarray) -> np.ndarray:
    """(V, 3) of the values (V,)."""
    column = values[:, None]
    return np.where(column >= COLOUR, column >> [16, 8, 0] & 255, column)


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values (V,), and each pixel's place (H, W) among them."""
    flat = values.ravel()
    present = np.unique(flat[np.r_[True, flat[1:] != flat[:-1]]])  # a mask is long runs
    return present, np.searchsorted(present, values)


def named(values: Sequence[int] | np.ndarray) -> str:
    return ", ".join(f"#{v - COLOUR:06x}" if v >= COLOUR else str(v) for v in map(int, values))
