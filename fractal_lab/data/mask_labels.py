"""What the values in a data set's masks mean, decided once for the whole set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from fractal_lab.data.folders import spread
from fractal_lab.data.pictures import warn_once
from fractal_lab.errors import InputError
from fractal_lab.formats.picture import NOISE, open_picture
from fractal_lab.progress import progress

IGNORED = 255
"""The label of pixels that count for nothing."""

_COLOUR = 1 << 32
"""A value is a grey level or an index, or else this plus a colour's 24 bits."""
_SURVEYED = 200
_STRAY = 0.05
"""The share of pixels whose colour a table may lack, as along a smoothed edge."""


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
    """

    classes: int
    values: list[int] = field(default_factory=list)
    by_colour: bool = False
    ignored: list[int] = field(default_factory=list)

    def read(self, path: str) -> np.ndarray:
        """Uint8 labels (H, W)."""
        image = open_picture(path)
        values, lossy = _values_in(image, self.by_colour), image.info[NOISE] > 0
        present, places = _distinct(values)
        return self.labels(present, lossy, path)[places]

    def labels(self, present: np.ndarray, lossy: bool, path: str) -> np.ndarray:
        """Uint8 labels of the values (V,) in the mask at `path`."""
        ignored = np.isin(present, self.ignored)
        if self.values:
            known = _colours(np.array([*self.values, *self.ignored]))
            gaps = np.square(_colours(present)[:, None] - known).sum(axis=2)
            labels, stray = gaps.argmin(axis=1), (gaps.min(axis=1) > 0) & (not lossy)
            if stray.any():
                warn_once(f"{path} holds {_named(present[stray][:3])} of no class; it is ignored.")
            ignored |= stray | (labels >= self.classes)
        elif self.classes == 2:
            # JPEG leaves faint noise around an edge, which is not object.
            labels = _colours(present).max(axis=1) > (127 if lossy else 0)
        else:
            labels, ignored = present, ignored | (present == IGNORED)
            if (wrong := present[~ignored & ((present >= self.classes) | (present < 0))]).size:
                raise InputError(
                    f"{path} holds the label {_named(wrong[-1:])}, but data.classes is "
                    f"{self.classes}. Raise that, or set data.ignore or data.colors."
                )
        return np.where(ignored, IGNORED, labels).astype(np.uint8)

    def describe(self) -> str:
        """A sentence for the user to check."""
        if self.values:
            meaning = f"the classes are {_named(self.values[:8])}" + ", ..." * (self.classes > 8)
        else:
            meaning = "all but 0 is the object" if self.classes == 2 else "a value is a class"
        ignored = [*self.ignored, *[IGNORED] * (self.classes > 2 and not self.values)]
        return f"In the masks, {meaning}" + (f"; ignored: {_named(ignored)}." if ignored else ".")


class _Survey:
    """The values in some masks: how often each occurs, in all and along the borders."""

    def __init__(self, paths: Sequence[str], by_colour: bool) -> None:
        self.counts: Counter[int] = Counter()
        self.borders: Counter[int] = Counter()
        self.masks: list[tuple[np.ndarray, bool, str]] = []
        self.palettes_differ, palette = False, dict[int, bytes]()
        with progress("Reading the masks") as report:
            for number, path in enumerate(paths):
                report(number / len(paths), "")
                image = open_picture(path)
                values = _values_in(image, by_colour)
                present, places = _distinct(values)
                rim = np.concatenate([places[0], places[-1], places[:, 0], places[:, -1]])
                for counter, where in ((self.counts, places), (self.borders, rim)):
                    counts = np.bincount(where.ravel(), minlength=len(present))
                    counter.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
                self.masks.append((present, image.info[NOISE] > 0, path))
                for index in present.tolist() if image.mode == "P" and not by_colour else ():
                    colour = bytes((image.getpalette() or [])[3 * index : 3 * index + 3])
                    self.palettes_differ |= palette.setdefault(index, colour) != colour
        self.lossy = any(lossy for _, lossy, _ in self.masks)

    def labels(self, coding: Coding) -> set[int]:
        return {int(label) for mask in self.masks for label in coding.labels(*mask)} - {IGNORED}


def find_coding(paths: Sequence[str], classes: int, table: list[int], ignored: list[int]) -> Coding:
    """How to read the masks at `paths`, from a sample of them.

    Args:
        table: The value of each class, if a colour table gives them.
        ignored: Values that count for nothing.
    """
    # An object may be so rare that the sample has none.
    for count in sorted({min(_SURVEYED, len(paths)), len(paths)}):
        sample = spread(paths, count)
        survey = _Survey(sample, by_colour := bool(table))
        # A program that makes each file's palette anew keeps the colours, and not the indices.
        if survey.palettes_differ and len((other := _Survey(sample, True)).counts) <= classes + 1:
            survey, by_colour = other, True
        for value in ignored:
            del survey.counts[value]
        values = _listed(survey, table) if table else _inferred(survey, classes)
        coding = Coding(classes, values, by_colour, ignored)
        if len(survey.labels(coding)) > 1:
            return coding
    raise InputError(
        f"All the masks, such as {paths[0]}, are of one class: they hold only "
        f"{_named(sorted(survey.counts)[:5])}. Check data.classes, or give data.colors."
    )


def check_coding(paths: Sequence[str], coding: Coding) -> None:
    """Refuse masks that were plainly not saved in the way of `coding`."""
    survey = _Survey(spread(paths, _SURVEYED), coding.by_colour)
    for value in coding.ignored:
        del survey.counts[value]
    known = [value for value in survey.counts if value in coding.values or survey.lossy]
    stray = coding.values and sum(survey.counts[v] for v in known) < survey.counts.total() / 2
    if stray or (len(survey.counts) > 1 and len(survey.labels(coding)) < 2):
        raise InputError(
            f"Masks such as {paths[0]} hold {_named(sorted(survey.counts)[:5])}, unlike those that "
            f"the network was trained on. {coding.describe()}"
        )


def _listed(survey: _Survey, table: list[int]) -> list[int]:
    """The `table`, or nothing if the masks hold the numbers of its rows."""
    stray = [value for value, _ in survey.counts.most_common() if value not in table]
    if len(table) > 2 and stray and all(v < len(table) or v == IGNORED for v in survey.counts):
        return []
    if not survey.lossy and sum(survey.counts[v] for v in stray) > _STRAY * survey.counts.total():
        raise InputError(f"The masks hold {_named(stray[:3])}, which the colour table lacks.")
    return table


def _inferred(survey: _Survey, classes: int) -> list[int]:
    """The value of each class, or nothing where the values speak for themselves."""
    present = sorted(survey.counts)
    are_labels = all(0 <= value < classes or value == IGNORED for value in present)
    if len(present) < 2:
        return []
    if classes == 2 and survey.lossy:
        present = _two_tones(survey)
    elif present[0] == 0 if classes == 2 else are_labels:
        return []
    if len(present) == classes:
        if classes == 2 and present[0] and present[1] >= _COLOUR:  # the ground reaches the borders
            present.sort(key=lambda value: -survey.borders[value])
        return present
    if classes > 2 and present[-1] < _COLOUR:
        return []  # which names the mask whose label is too high
    raise InputError(
        f"The masks, such as {survey.masks[0][2]}, hold {len(present):,} values "
        f"({_named(present[:4])}), but data.classes is {classes}. Set it, or give a colour table "
        "with data.colors."
    )


def _two_tones(survey: _Survey) -> list[int]:
    """The commonest value and the commonest far from it: compression has made up the others."""
    values = np.array([value for value, _ in survey.counts.most_common()])
    gaps = np.linalg.norm(_colours(values) - _colours(values[:1]), axis=1)
    return sorted([int(values[0]), int(values[np.argmax(gaps > gaps.max() / 3.5)])])


def _values_in(image: Image.Image, by_colour: bool) -> np.ndarray:
    """(H, W). What is transparent is 0, and beside it opaque black is not."""
    if len(image.getbands()) == 1 and not (by_colour and image.mode == "P"):
        return np.asarray(image.convert("L") if image.mode == "1" else image).astype(np.int64)
    colours = np.asarray(image.convert("RGBA"))
    values, clear = _values(colours[:, :, :3]), colours[:, :, 3] < 128
    return np.where(clear, 0, np.maximum(values, 1)) if clear.any() else values


def _values(colours: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(colours.astype(np.int64), -1, 0)
    return np.where((red == green) & (red == blue), red, _COLOUR + (red << 16 | green << 8 | blue))


def _colours(values: np.ndarray) -> np.ndarray:
    """(V, 3) of the values (V,)."""
    column = values[:, None]
    return np.where(column >= _COLOUR, column >> [16, 8, 0] & 255, column)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values (V,), and each pixel's place (H, W) among them."""
    flat = values.ravel()
    present = np.unique(flat[np.r_[True, flat[1:] != flat[:-1]]])  # a mask is long runs
    return present, np.searchsorted(present, values)


def _named(values: Sequence[int] | np.ndarray) -> str:
    return ", ".join(f"#{v - _COLOUR:06x}" if v >= _COLOUR else str(v) for v in map(int, values))
