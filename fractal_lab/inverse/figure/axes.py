"""A plot's own units, from the values of its outer ticks or of the edges of its axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.errors import InputError, check_point
from fractal_lab.inverse.figure.boxes import Box
from fractal_lab.inverse.figure.lines import TUNING as LINES
from fractal_lab.measure.ground import distance_from

_SNAPPING = 0.4
"""Pixels: the deviation of a mark's place. Plotting programs move thin lines onto whole pixels."""
_MAJOR = 0.75
"""Share of the longest tick's length. A shorter one is a minor tick."""
_PALE = 0.5
"""The contrast under which a line may belong to a grid."""


class Units(NamedTuple):
    from_frame: np.ndarray  # (3, 3): from the picture's frame to the plot's coordinates
    covariance: np.ndarray  # (4, 4), of the errors that `correction` takes
    marks: str = ""  # what was found, in words

    @staticmethod
    def correction(errors: np.ndarray) -> np.ndarray:
        """(3, 3), from the errors of the scale and of the origin in x, and then in y."""
        return np.array([[1 + errors[0], 0, errors[1]], [0, 1 + errors[2], errors[3]], [0, 0, 1]])


@dataclass(frozen=True)
class Axes:
    """What the user says of a plot. Each is two values: left and right, or bottom and top."""

    xticks: Sequence[float] | None = None
    yticks: Sequence[float] | None = None
    xlim: Sequence[float] | None = None
    ylim: Sequence[float] | None = None

    def __post_init__(self) -> None:
        given = {name: ends for name, ends in vars(self).items() if ends is not None}
        for name, ends in given.items():
            check_point(name, ends, 1e15)
            if ends[0] == ends[1]:
                raise InputError(f"{name} needs two different values.")
        if given and sorted(name[0] for name in given) != ["x", "y"]:
            raise InputError("Give one of xticks and xlim, and one of yticks and ylim.")

    def __bool__(self) -> bool:
        return self.xticks is not None or self.xlim is not None

    def units(self, planes: np.ndarray, area: Box | None) -> Units:
        """Those of the plot `area` in opaque `planes` (H, W, C)."""
        (height, width), whole = planes.shape[:2], Box(0, 0, *planes.shape[:2])
        box = area or whole
        upright = Box(width - box.right, height - box.bottom, width - box.left, height - box.top)
        turned = planes[::-1, ::-1].swapaxes(0, 1)  # the y axis lies at the bottom and runs right
        views = [
            ("x", planes, box, self.xticks, self.xlim),
            ("y", turned, upright, self.yticks, self.ylim),
        ]
        from_frame, covariance, said = np.eye(3), np.zeros((4, 4)), []
        for k, (name, picture, own, ticks, limits) in enumerate(views):
            if ticks is not None:
                places = _even(_marks(picture, own), name)
                said.append(f"{len(places)} ticks on the {name} axis")
            else:
                places = _edges(picture, own)
                _check_edges(picture, own, name)
                said.append(f"the edges of the {'picture' if box == whole else 'axes'} for {name}")
            in_frame = (2 * places - picture.shape[1]) / max(height, width)
            first, last = np.array(limits if ticks is None else ticks, float)
            values = np.linspace(first, last, len(places))
            from_frame[k, [k, 2]] = np.polyfit(in_frame, values, 1)
            rows = np.column_stack([values, np.ones(len(values))])
            deviation = _SNAPPING * from_frame[k, k] * 2 / max(height, width)
            inverse = np.linalg.pinv(rows)
            covariance[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = deviation**2 * inverse @ inverse.T
        return Units(from_frame, covariance, " and ".join(said))


def _edges(planes: np.ndarray, box: Box) -> np.ndarray:
    """(2,): the columns of the left and the right edge of the axes, in pixels from the border."""
    strip = np.median(planes[box.top : box.bottom], axis=0)
    left, right = _edge(strip, box.left)[0], _edge(strip[::-1], len(strip) - box.right)[0]
    return np.array([left, len(strip) - right])


def _check_edges(planes: np.ndarray, box: Box, name: str) -> None:
    """A pale line with the same ground on both sides may be a grid line within the axes."""
    whole = np.median(planes[box.top : box.bottom], axis=0)
    for strip, inner in ((whole, box.left), (whole[::-1], len(whole) - box.right)):
        _, first, last = _edge(strip, inner)
        near = strip[max(first - 2, 0) : last + 2][None]
        contrast = distance_from(near, near[0, 0])[0]
        if contrast[-1] < LINES.faint < contrast.max() < _PALE:
            raise InputError(
                f"The edges of the axes cannot be told from grid lines. Give {name}ticks instead."
            )


def _edge(strip: np.ndarray, inner: int) -> tuple[float, int, int]:
    """The middle of the axis line before place `inner` of a `strip` (W, C), and its two sides.

    Without a line, all three are where the panel begins.
    """
    first = max(inner - 6 - len(strip) // 300, 0)
    near = strip[first : inner + 2][None]
    outside, inside = (distance_from(near, near[0, end])[0] for end in (0, -1))
    line = np.minimum(outside, inside)
    if inner and line.max() > LINES.solid:
        thick = np.flatnonzero(line > line.max() / 8)
        middle = np.average(np.arange(len(line)) + 0.5, weights=line)
        return first + middle, first + int(thick[0]), first + int(thick[-1]) + 1
    begin = first + int(np.count_nonzero(inside > outside)) if inside[0] > LINES.faint else inner
    return begin, begin, begin


def _marks(planes: np.ndarray, box: Box) -> np.ndarray:
    """The columns of the ticks on the bottom edge: those that point out, or in, or grid lines."""
    flipped, (left, right) = planes[::-1], _edges(planes, box)
    _, outer, inner = _edge(
        np.median(flipped[:, box.left : box.right], axis=1), len(planes) - box.bottom
    )
    depth = round(LINES.tick_length * max(box.height, box.width)) + 2
    outward = _stubs(flipped[:outer][::-1][:depth], int(left) - 3, int(right) + 4)
    if len(outward) > 1 and _are_even(outward):
        return outward
    found = _stubs(flipped[inner:][: max(3, depth // 4)], box.left + 1, box.right - 1)
    if len(found) < 2:
        return outward
    # An axis hides the tick that lies on it.
    step = np.median(np.diff(found))
    before, after = (abs(gap - step) < 2 for gap in (found[0] - left, right - found[-1]))
    return np.r_[[left] if before else [], found, [right] if after else []]


def _stubs(strip: np.ndarray, left: int, right: int) -> np.ndarray:
    """The middles of the longest thin marks that begin in the first row of a `strip` (H, W, C)."""
    strip = strip[:, (left := max(left, 0)) : right]
    if len(strip) < 2:
        return np.empty(0)
    contrast = distance_from(strip, np.median(strip[:2], axis=(0, 1)))
    level = max(np.quantile(contrast[:2].min(axis=0), 0.998) / 3, 2 * LINES.faint)
    lengths = np.cumprod(contrast > level, axis=0).sum(axis=0)
    marks: list[Any] = []
    for (columns,) in ndimage.find_objects(ndimage.label(lengths > 1)[0]):
        if columns.stop - columns.start <= 3 + strip.shape[1] // 250:
            around = np.arange(max(columns.start - 1, 0), min(columns.stop + 1, strip.shape[1]))
            weights = contrast[:2, around].mean(axis=0)
            marks.append((left + 0.5 + np.average(around, weights=weights), lengths[columns].max()))
    usual = sorted((length for _, length in marks), reverse=True)[1:2]  # one may touch its label
    return np.array([place for place, length in marks if usual and length > _MAJOR * usual[0]])


def _are_even(places: np.ndarray) -> bool:
    return np.abs(places - np.linspace(places[0], places[-1], len(places))).max() <= 2


def _even(places: np.ndarray, name: str) -> np.ndarray:
    cure = f"Give the edges of the axes as {name}lim=[low,high] instead."
    if len(places) < 2:
        raise InputError(f"No ticks were found on the {name} axis. {cure}")
    if not _are_even(places):
        raise InputError(
            f"The {len(places)} ticks on the {name} axis are not evenly spaced. {cure}"
        )
    return places
