"""How a data set's masks are to be read, decided once from a sample of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fractal_lab.errors import InputError, check_choice, check_number
from fractal_lab.formats.pictures.mask_coding import (
    COLOUR,
    IGNORED,
    Coding,
    colours_of,
    distinct,
    named,
    read_mask,
    values_in,
)
from fractal_lab.progress import progress

Masks = Sequence[tuple[str, int | None]]
"""Each one's path and page, in a random order."""

_SURVEYED = 200
_MEASURED = 30
_STRAY = 0.05
"""The share of pixels whose colour a table may lack, as along a smoothed edge."""


class _Survey:
    """The values in some masks: how often each occurs in all, on the borders and amid its like."""

    def __init__(self, masks: Masks, by_colour: bool) -> None:
        self.counts: Counter[int] = Counter()
        self.borders: Counter[int] = Counter()
        self.amid: Counter[int] = Counter()
        self.has_fractions = False
        self.masks: list[tuple[np.ndarray, bool, str]] = []
        self.palettes_differ, palette = False, dict[int, bytes]()
        with progress("Reading the masks") as report:
            for number, (path, page) in enumerate(masks):
                report(number / len(masks), "")
                pixels = read_mask(path, page)
                values = values_in(pixels, by_colour)
                present, places = distinct(values)
                rim = _rim_of(places)
                corner = places[:-1, :-1]
                amid = corner[(corner == places[1:, :-1]) & (corner == places[:-1, 1:])]
                if pixels.values.dtype.kind == "f":
                    self.has_fractions |= bool(np.any(pixels.values % 1 > 0))
                for counter, where in (
                    (self.counts, places),
                    (self.borders, rim),
                    (self.amid, amid),
                ):
                    counts = np.bincount(where.ravel(), minlength=len(present))
                    counter.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
                self.masks.append((present, pixels.is_lossy, path))
                for index in present if pixels.indices is not None and not by_colour else ():
                    first = np.argmax(values == index)
                    colour = pixels.values.reshape(values.size, -1)[first, :3].tobytes()
                    self.palettes_differ |= palette.setdefault(index, colour) != colour
        self.lossy = any(lossy for _, lossy, _ in self.masks)

    def labels(self, coding: Coding) -> set[int]:
        return {int(label) for mask in self.masks for label in coding.labels(*mask)} - {IGNORED}


def find_coding(
    masks: Masks,
    classes: int,
    table: list[int],
    ignored: list[int],
    threshold: float | str | None = "auto",
    foreground: str = "auto",
) -> Coding:
    """How to read the `masks`, from a sample of them.

    Args:
        table: The value of each class, if a colour table gives them.
        ignored: Values that count for nothing.
        threshold: The level that parts two classes. With None, edges are never taken to be soft.
        foreground: Which of two is the object.
    """
    check_choice("foreground", foreground, ("auto", "light", "dark"))
    if is_given := threshold not in ("auto", None):
        check_number("threshold", threshold, 0)
    if (is_given or foreground != "auto") and (classes > 2 or table):
        raise InputError(
            "data.threshold and data.foreground are for two classes with no colour table."
        )
    # An object may be so rare that the sample has none.
    for count in sorted({min(_SURVEYED, len(masks)), len(masks)}):
        sample = masks[:count]
        survey = _Survey(sample, by_colour := bool(table))
        # A program that makes each file's palette anew keeps the colours, and not the indices.
        if survey.palettes_differ and len((other := _Survey(sample, True)).counts) <= classes + 1:
            survey, by_colour = other, True
        for value in ignored:
            del survey.counts[value]
        coding = Coding(classes, [], by_colour, ignored)
        if is_given:
            coding = replace(coding, threshold=float(threshold or 0))
        elif classes == 2 and threshold and not table:
            coding = _of_two(survey, coding)
        if coding.threshold is None:
            coding = replace(
                coding, values=_listed(survey, table) if table else _inferred(survey, classes)
            )
        if survey.has_fractions or len(survey.labels(coding)) > 1:
            coding = replace(coding, inverted=_is_inverted(coding, foreground))
            if classes > 2 or not _is_mostly_object(masks, coding):
                return coding
            if foreground == "auto" and not table:
                raise _question_on_object(masks, coding)
            return replace(coding, is_mostly_object=True)
    raise InputError(
        f"All the masks, such as {masks[0][0]}, are of one class: they hold only "
        f"{named(sorted(survey.counts)[:5])}. Check data.classes, data.threshold or data.colors."
    )


def _of_two(survey: _Survey, coding: Coding) -> Coding:
    """`coding` with a threshold if the edges are soft, or with 255 ignored among 0 and 1."""
    present = sorted(survey.counts)
    if survey.has_fractions:
        return replace(coding, threshold=max(present[-1], 1) / 2)
    if present == [0, 1, IGNORED] and any(len(each) == 3 for each, *_ in survey.masks):
        return replace(coding, ignored=[*coding.ignored, IGNORED])
    if len(present) < 3 or survey.lossy or (present[0] and present[-1] >= COLOUR):
        return coding
    # The numbers of instances fill areas, where the levels of a soft edge lie along lines.
    levels = colours_of(np.array(present)).max(axis=1)
    low, high = levels.min(), levels.max()
    between = np.compress(np.abs(levels - (low + high) / 2) < 0.4 * (high - low), present)
    all_of, amid = (sum(each[value] for value in between) for each in (survey.counts, survey.amid))
    is_soft = high - low > 127 and amid < all_of / 3
    return replace(coding, threshold=float(low + high) / 2) if is_soft else coding


def _is_inverted(coding: Coding, foreground: str) -> bool:
    ground, found = colours_of(np.array(coding.values[:2] or [0, 1])).sum(axis=1)
    return foreground == ("dark" if found >= ground else "light")


def _rim_of(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _is_mostly_object(masks: Masks, coding: Coding) -> bool:
    """Whether the object has most of the area or of the border, as the paper of a drawing has."""
    areas, rims = np.zeros((2, 256), np.int64)
    for mask in masks[:_MEASURED]:
        labels = coding.read(*mask)
        areas += np.bincount(labels.ravel(), minlength=256)
        rims += np.bincount(_rim_of(labels), minlength=256)
    return bool(areas[1] > areas[0] or rims[1] > rims[0])


def _question_on_object(masks: Masks, coding: Coding) -> InputError:
    return InputError(
        f"{coding.describe()} That is most of masks such as {masks[0][0]}, or of their border, as "
        "the ground would be. Say which side is the object: data.foreground=dark for black on "
        "white, or data.foreground=light."
    )


def check_object(masks: Masks, coding: Coding) -> None:
    """Refuse `masks` of two classes that look like the negatives of those behind `coding`."""
    if coding.classes == 2 and not coding.is_mostly_object and _is_mostly_object(masks, coding):
        raise _question_on_object(masks, coding)


def check_coding(masks: Masks, coding: Coding) -> None:
    """Refuse `masks` that were plainly not saved in the way of `coding`."""
    survey = _Survey(masks[:_SURVEYED], coding.by_colour)
    for value in coding.ignored:
        del survey.counts[value]
    known = [value for value in survey.counts if value in coding.values or survey.lossy]
    stray = coding.values and sum(survey.counts[v] for v in known) < survey.counts.total() / 2
    if stray or (
        len(survey.counts) > 1 and len(survey.labels(coding)) < 2 and not survey.has_fractions
    ):
        raise InputError(
            f"Masks such as {masks[0][0]} hold {named(sorted(survey.counts)[:5])}, unlike those "
            f"that the network was trained on. {coding.describe()}"
        )


def _listed(survey: _Survey, table: list[int]) -> list[int]:
    """The `table`, or nothing if the masks hold the numbers of its rows."""
    stray = [value for value, _ in survey.counts.most_common() if value not in table]
    if len(table) > 2 and stray and all(v < len(table) or v == IGNORED for v in survey.counts):
        return []
    if not survey.lossy and sum(survey.counts[v] for v in stray) > _STRAY * survey.counts.total():
        raise InputError(f"The masks hold {named(stray[:3])}, which the colour table lacks.")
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
        if classes == 2 and present[0] and present[1] >= COLOUR:  # the ground reaches the borders
            present.sort(key=lambda value: -survey.borders[value])
        return present
    if classes > 2 and present[-1] < COLOUR:
        return []  # which names the mask whose label is too high
    raise InputError(
        f"The masks, such as {survey.masks[0][2]}, hold {len(present):,} values "
        f"({named(present[:4])}), but data.classes is {classes}. Set it, or give a colour table "
        "with data.colors."
    )


def _two_tones(survey: _Survey) -> list[int]:
    """The commonest value and the commonest far from it: compression has made up the others."""
    values = np.array([value for value, _ in survey.counts.most_common()])
    gaps = np.linalg.norm(colours_of(values) - colours_of(values[:1]), axis=1)
    return sorted([int(values[0]), int(values[np.argmax(gaps > gaps.max() / 3.5)])])
