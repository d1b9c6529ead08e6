"""The straight furniture of a plot: its axes, grid lines, ticks and the box of its legend.

`contrast` (H, W) is each pixel's distance from the ground. Functions that look along rows are
given the transpose to look along columns.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.figure.boxes import Box


@dataclass(frozen=True)
class Tuning:
    thickest: float = 0.003
    """Share of the picture's side that a line may be thick, beyond two pixels."""
    solid: float = 0.1
    """Contrast, of full scale, of an axis or a box. A legend's pale frame has 0.16."""
    faint: float = 0.015
    """Contrast of the faintest grid line: white on a light grey panel, half a pixel wide."""
    flank: float = 0.4
    """A line's flanks have under this share of its contrast; JPEG ringing stays below it."""
    axis_length: float = 0.2
    """Share of the picture's side that an axis spans, in a page of several plots too."""
    free_standing: float = 0.7
    """Share of an axis that has ground on both sides. A shape's straight edge has less."""
    tick_length: float = 0.025
    """Share of the plot's longer side."""
    dashed: float = 0.3
    """Share of its open stretches that a grid line inks. Dotted lines ink 0.38."""
    longest_gap: int = 17
    """Pixels between two dashes. A fern's stem leaves a longer gap before the edge."""
    most_lines: float = 0.2
    """Share of the rows. Lines that lie closer are the weave of a carpet."""
    open_share: float = 0.3
    """Share of a typical grid line that has ground on both sides. That weave has less."""
    box_width: int = 30
    """Pixels: the narrowest legend."""
    most_boxes: int = 3
    """More boxes than this are a fractal of boxes."""


TUNING = Tuning()


class _Run(NamedTuple):
    row: int
    start: int
    stop: int


def plot_areas(contrast: np.ndarray) -> list[Box]:
    """The rectangles that a level and an upright axis span, less the axes themselves."""
    reach, room = _axis_reach(contrast), min(3, 1 + max(contrast.shape) // 250)
    across, down = (
        _painted(each, _runs(each, round(TUNING.axis_length * each.shape[1]), room))
        for each in (contrast, contrast.T)
    )
    if not (across.any() and down.any()):
        return []
    labels, _ = ndimage.label(ndimage.maximum_filter(across | down.T, 2 * reach + 1))
    areas = []
    for label, slices in enumerate(ndimage.find_objects(labels), 1):
        own = labels[slices] == label
        rows, columns = across[slices] & own, down.T[slices] & own
        if rows.any() and columns.any():
            span = Box.around(rows | columns)
            top, bottom = _inside_axes(rows[span.slices])
            left, right = _inside_axes(columns[span.slices].T)
            if bottom - top < span.height and right - left < span.width:
                areas.append(Box(top, left, bottom, right).within(span).within(Box.of(slices)))
    return [area for area in areas if area.is_usable and not _is_crossed(contrast, area)]


def grid_lines(contrast: np.ndarray) -> np.ndarray:
    """(H, W) booleans: the thin lines, solid or dashed, that run from edge to edge."""
    return _grid_rows(contrast)[:, None] | _grid_rows(contrast.T)


def ticks(ink: np.ndarray) -> np.ndarray:
    """(H, W) booleans: the short, straight marks of `ink` that stand in a row on an edge."""
    found = np.zeros(ink.shape, bool)
    depth, reach = round(TUNING.tick_length * max(ink.shape)) + 2, _reach(ink)
    for turn in range(4):
        strip, out = np.rot90(ink, turn)[:depth], np.rot90(found, turn)
        marks = map(Box.of, ndimage.find_objects(ndimage.label(strip)[0]))
        stubs = [m for m in marks if m.top <= 1 and m.bottom < depth and m.width <= reach]
        for stub in stubs if len(stubs) > 1 else []:
            out[stub.slices] = True
    return found


def legends(contrast: np.ndarray) -> list[Box]:
    """Small frames with something in them."""
    height, width = contrast.shape
    runs = [run for run in _runs(contrast, TUNING.box_width) if run.stop - run.start < 0.6 * width]
    found: list[Box] = []
    slack = _reach(contrast) + 2  # for rounded corners
    for upper, lower in combinations(runs if len(runs) < 100 else [], 2):
        aligned = max(abs(upper.start - lower.start), abs(upper.stop - lower.stop)) <= 2
        if not (aligned and 3 * slack < lower.row - upper.row < 0.6 * height):
            continue
        rows = contrast[upper.row + slack : lower.row - slack]
        sides = [rows[:, max(x - slack, 0) : x + slack] for x in (upper.start, upper.stop)]
        inner = rows[:, upper.start + slack : upper.stop - slack]
        closed = all((side > TUNING.solid / 2).all(axis=0).any() for side in sides)
        if closed and 0 < (inner > TUNING.solid).mean() < 0.5:
            box = Box(upper.row, upper.start, lower.row + 1, upper.stop).grown(slack)
            if not any(other.grown(slack).holds(box) for other in found):
                found.append(box)
    return found if len(found) <= TUNING.most_boxes else []


def _reach(image: np.ndarray) -> int:
    """The distance from any pixel of a line to the ground beside it."""
    return 3 + int(TUNING.thickest * max(image.shape) / 2)


def _axis_reach(image: np.ndarray) -> int:
    """Likewise for an axis, whose labels stand nearer in a small picture."""
    return _reach(image) - (1 if max(image.shape) < 350 else 0)


def _flanks(contrast: np.ndarray) -> np.ndarray:
    """The higher of the two contrasts above and below each pixel."""
    reach = _reach(contrast)
    padded = np.pad(contrast, ((reach, reach), (0, 0)))
    return np.maximum(padded[: -2 * reach], padded[2 * reach :])


def _runs(contrast: np.ndarray, length: int, room: int = 1) -> list[_Run]:
    """The unbroken, thin lines along the rows, at least `length` long, with `room` rows clear."""
    solid = contrast > TUNING.solid
    rows = np.flatnonzero(solid.sum(axis=1) >= length)
    beside = (_axis_reach(contrast) + np.arange(room)) * [[1], [-1]]
    padded = np.pad(contrast, ((beside.max(), beside.max()), (0, 0)))
    flanks = np.max([padded[rows + beside.max() + shift] for shift in beside.ravel()], axis=0)
    ridge = flanks < TUNING.flank * contrast[rows]
    sums = np.pad(ridge.cumsum(axis=1), ((0, 0), (1, 0)))
    places, ends = np.nonzero(np.diff(solid[rows], axis=1, prepend=False, append=False))
    places, starts, stops = places[::2], ends[::2], ends[1::2]
    free = sums[places, stops] - sums[places, starts] > TUNING.free_standing * (stops - starts)
    kept = np.column_stack([rows[places], starts, stops])[free & (stops - starts >= length)]
    return [_Run(*run) for run in kept.tolist()]


def _painted(like: np.ndarray, runs: list[_Run]) -> np.ndarray:
    mask = np.zeros(like.shape, bool)
    for run in runs:
        mask[run.row, run.start : run.stop] = True
    return mask


def _inside_axes(lines: np.ndarray) -> tuple[int, int]:
    """The rows of `lines` (H, W) that lie between an axis at the top and one at the bottom."""
    height, margin = len(lines), round(TUNING.tick_length * max(lines.shape)) + 2
    long = np.flatnonzero(lines.mean(axis=1) > 0.8)

    def depth(rows: np.ndarray) -> int:
        if not len(rows) or rows[0] >= margin:
            return 0
        # One more than the line is thick, for its soft edge.
        return int(rows[rows < rows[0] + _axis_reach(lines)][-1]) + 2

    return depth(long), height - depth(height - 1 - long[::-1])


def _is_crossed(contrast: np.ndarray, area: Box) -> bool:
    """Whether the shape goes on through a side of `area`, which is then no axis."""
    reach = _axis_reach(contrast)
    padded = np.pad(contrast > TUNING.solid, 2 * reach)
    rim = padded[area.top : area.bottom + 4 * reach, area.left : area.right + 4 * reach]
    for turn in range(4):
        side = np.rot90(rim, turn)[: 3 * reach, 2 * reach : -2 * reach]
        outside, inside = side[reach // 2 : reach], side[2 * reach + 1 :]
        through = outside.any(axis=0) & inside.any(axis=0)
        if ndimage.minimum_filter1d(through, 2 * reach).any():  # wider than a tick or a grid line
            return True
    return False


def _grid_rows(contrast: np.ndarray) -> np.ndarray:
    flanks = _flanks(contrast)
    is_open = flanks < TUNING.solid  # where the shape does not hide the row
    inked = contrast > TUNING.faint + flanks
    seen = is_open.sum(axis=1)
    lines = (seen > 0.1 * contrast.shape[1]) & (
        (inked & is_open).sum(axis=1) > TUNING.dashed * seen
    )
    for row in np.flatnonzero(lines):
        bare = contrast[row] <= TUNING.faint
        lines[row] = not ndimage.minimum_filter1d(bare, TUNING.longest_gap, mode="constant").any()
    woven = lines.any() and np.median(seen[lines]) < TUNING.open_share * contrast.shape[1]
    return lines & (lines.mean() < TUNING.most_lines and not woven)
