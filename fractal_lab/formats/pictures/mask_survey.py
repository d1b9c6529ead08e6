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
    lightness_of,
    named,
    read_mask,
    values_in,
)
from fractal_lab.progress import progress

Masks = Sequence[tuple[str, int | None]]
"""The path and the page of each mask, in a random order."""

_SURVEYED = 200
"""The number of masks whose values are counted."""
_MEASURED = 30
"""The number of masks in which the object's area is measured."""
_STRAY = 0.05
"""The share of pixels whose colour a table may lack, as along a smoothed edge."""


class _Survey:
    """Counts the values in some `masks`. With `by_colour`, a palette's indices are not used.

    Attributes:
        counts: The number of pixels with each value.
        on_border: The number of those on the border of a mask.
        in_areas: The number of those whose right and lower neighbours have the same value.
        masks: For each mask, its distinct values, whether it is lossy, and its path.
        has_fractions: Whether any mask holds numbers that are not whole.
        palettes_differ: Whether some index has different colours in different masks.
        lossy: Whether compression has changed any mask.
    """

    def __init__(self, masks: Masks, by_colour: bool) -> None:
        self.by_colour = by_colour
        self.counts: Counter[int] = Counter()
        self.on_border: Counter[int] = Counter()
        self.in_areas: Counter[int] = Counter()
        self.masks: list[tuple[np.ndarray, bool, str]] = []
        self.has_fractions = False
        self.palettes_differ = False
        self.lossy = False
        self._palette: dict[int, bytes] = {}
        with progress("Reading the masks") as report:
            for number, (path, page) in enumerate(masks):
                report(number / len(masks), "")
                self._add(path, page)

    def _add(self, path: str, page: int | None) -> None:
        pixels = read_mask(path, page)
        values = values_in(pixels, self.by_colour)
        present, places = distinct(values)
        self.masks.append((present, pixels.is_lossy, path))
        self.lossy |= pixels.is_lossy
        if pixels.values.dtype.kind == "f":
            self.has_fractions |= bool(np.any(pixels.values % 1 > 0))

        corner = places[:-1, :-1]
        in_areas = corner[(corner == places[1:, :-1]) & (corner == places[:-1, 1:])]
        for counter, where in (
            (self.counts, places),
            (self.on_border, _border_of(places)),
            (self.in_areas, in_areas),
        ):
            counts = np.bincount(where.ravel(), minlength=len(present))
            counter.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))

        if pixels.indices is not None and not self.by_colour:
            colours = pixels.values.reshape(values.size, -1)
            for index in present:
                colour = colours[np.argmax(values == index), :3].tobytes()
                self.palettes_differ |= self._palette.setdefault(index, colour) != colour

    def leave_out(self, values: list[int]) -> None:
        """Remove these `values` from `counts`."""
        for value in values:
            del self.counts[value]

    def class_count(self, coding: Coding) -> int:
        """Return the number of classes that the masks show when they are read by `coding`."""
        labels = {int(label) for mask in self.masks for label in coding.labels(*mask)}
        return len(labels - {IGNORED})


def find_coding(
    masks: Masks,
    classes: int,
    table: list[int],
    ignored: list[int],
    threshold: float | str = "auto",
    foreground: str = "auto",
) -> Coding:
    """Decide how to read a data set's masks, from a sample of them.

    Args:
        masks: The path and the page of each mask, in a random order.
        classes: The number of classes.
        table: The value of each class, if a colour table gives them; or else empty.
        ignored: Values whose pixels are to be ignored.
        threshold: The level that parts two classes. With `auto` one is found if the edges are
            soft.
        foreground: Which of two classes is the object: `light`, `dark` or `auto`.

    Returns:
        The coding for all the masks.

    Raises:
        InputError: If the masks do not fit the settings, show only one class, or leave in doubt
            which of two is the object. The message names the setting that decides.
    """
    check_choice("foreground", foreground, ("auto", "light", "dark"))
    has_threshold = threshold != "auto"
    if has_threshold:
        check_number("threshold", threshold, 0)
    if (has_threshold or foreground != "auto") and (classes > 2 or table):
        raise InputError(
            "data.threshold and data.foreground are for two classes with no colour table."
        )

    # An object may be so rare that the sample has none. Then all the masks are read.
    for count in sorted({min(_SURVEYED, len(masks)), len(masks)}):
        survey = _survey_of(masks[:count], classes, by_colour=bool(table))
        survey.leave_out(ignored)
        coding = Coding(classes, [], survey.by_colour, ignored)
        if has_threshold:
            coding = replace(coding, threshold=float(threshold))
        elif classes == 2 and not table:
            coding = _for_two_classes(survey, coding)
        if coding.threshold is None:
            values = _listed_values(survey, table) if table else _inferred_values(survey, classes)
            coding = replace(coding, values=values)
        if survey.has_fractions or survey.class_count(coding) > 1:
            break
    else:
        raise InputError(
            f"All the masks, such as {masks[0][0]}, are of one class: they hold only "
            f"{named(sorted(survey.counts)[:5])}. Check data.classes, data.threshold or "
            "data.colors."
        )

    coding = replace(coding, inverted=_is_inverted(coding, foreground))
    if classes > 2 or not _is_mostly_object(masks, coding):
        return coding
    if foreground == "auto" and not table:
        raise _question_on_object(masks, coding)
    return replace(coding, is_mostly_object=True)


def _survey_of(masks: Masks, classes: int, by_colour: bool) -> _Survey:
    """Survey the `masks`, by colour also where their palettes' indices mean nothing."""
    survey = _Survey(masks, by_colour)
    # A program that makes each file's palette anew keeps the colours, and not the indices.
    if survey.palettes_differ:
        of_colours = _Survey(masks, by_colour=True)
        if len(of_colours.counts) <= classes + 1:
            return of_colours
    return survey


def _for_two_classes(survey: _Survey, coding: Coding) -> Coding:
    """Give `coding` a threshold if the edges are soft, or make it ignore 255 among 0 and 1."""
    present = sorted(survey.counts)
    if survey.has_fractions:
        return replace(coding, threshold=max(present[-1], 1) / 2)
    if present == [0, 1, IGNORED] and any(len(each) == 3 for each, *_ in survey.masks):
        return replace(coding, ignored=[*coding.ignored, IGNORED])
    if len(present) < 3 or survey.lossy or (present[0] and present[-1] >= COLOUR):
        return coding
    # The numbers of instances fill areas, where the levels of a soft edge lie along lines.
    levels = lightness_of(np.array(present))
    darkest = levels.min()
    lightest = levels.max()
    middle = (darkest + lightest) / 2
    contrast = lightest - darkest
    between = np.compress(np.abs(levels - middle) < 0.4 * contrast, present)
    in_all = sum(survey.counts[value] for value in between)
    in_areas = sum(survey.in_areas[value] for value in between)
    is_soft = contrast > 127 and in_areas < in_all / 3
    return replace(coding, threshold=float(middle)) if is_soft else coding


def _is_inverted(coding: Coding, foreground: str) -> bool:
    """Return whether the `foreground` that the user names is the first class of `coding`."""
    first, second = colours_of(np.array(coding.values[:2] or [0, 1])).sum(axis=1)
    return foreground == ("dark" if second >= first else "light")


def _border_of(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _is_mostly_object(masks: Masks, coding: Coding) -> bool:
    """Return whether the object has most of the area or of the border, as a drawing's paper has."""
    areas, borders = np.zeros((2, 256), np.int64)
    for mask in masks[:_MEASURED]:
        labels = coding.read(*mask)
        areas += np.bincount(labels.ravel(), minlength=256)
        borders += np.bincount(_border_of(labels), minlength=256)
    return bool(areas[1] > areas[0] or borders[1] > borders[0])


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
    survey.leave_out(coding.ignored)
    known = sum(survey.counts[value] for value in set(coding.values))
    is_mostly_unknown = coding.values and not survey.lossy and known < survey.counts.total() / 2
    if is_mostly_unknown or (
        len(survey.counts) > 1 and survey.class_count(coding) < 2 and not survey.has_fractions
    ):
        raise InputError(
            f"Masks such as {masks[0][0]} hold {named(sorted(survey.counts)[:5])}, unlike those "
            f"that the network was trained on. {coding.describe()}"
        )


def _listed_values(survey: _Survey, table: list[int]) -> list[int]:
    """Return the `table`, or an empty list if the masks hold the numbers of its rows."""
    stray = [value for value, _ in survey.counts.most_common() if value not in table]
    if len(table) > 2 and stray and all(v < len(table) or v == IGNORED for v in survey.counts):
        return []
    if not survey.lossy and sum(survey.counts[v] for v in stray) > _STRAY * survey.counts.total():
        raise InputError(f"The masks hold {named(stray[:3])}, which the colour table lacks.")
    return table


def _inferred_values(survey: _Survey, classes: int) -> list[int]:
    """Return the value of each class, or an empty list where the values need no translation."""
    present = sorted(survey.counts)
    if len(present) < 2:
        return []
    if classes == 2:
        if survey.lossy:
            present = _two_tones(survey)
        elif present[0] == 0:
            return []
    elif all(0 <= value < classes or value == IGNORED for value in present):
        return []
    if len(present) == classes:
        if classes == 2 and present[0] and present[1] >= COLOUR:  # the ground reaches the borders
            present.sort(key=lambda value: -survey.on_border[value])
        return present
    if classes > 2 and present[-1] < COLOUR:
        return []  # `Coding.labels` then names the mask whose label is too high
    raise InputError(
        f"The masks, such as {survey.masks[0][2]}, hold {len(present):,} values "
        f"({named(present[:4])}), but data.classes is {classes}. Set it, or give a colour table "
        "with data.colors."
    )


def _two_tones(survey: _Survey) -> list[int]:
    """Return the commonest value and the commonest far from it. Compression made up the others."""
    values = np.array([value for value, _ in survey.counts.most_common()])
    colours = colours_of(values)
    distances = np.linalg.norm(colours - colours[0], axis=1)
    far = np.argmax(distances > distances.max() / 3.5)
    return sorted([int(values[0]), int(values[far])])
