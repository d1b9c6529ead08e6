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
    """What counts as an axis, a grid line, a tick or a legend.

    Attributes:
        thickest: Share of the picture's side that a line may be thick, beyond two pixels.
        solid: Contrast, of full scale, of an axis or a box. A legend's pale frame has 0.16.
        faint: Contrast of the faintest grid line: white on a light grey panel, half a pixel wide.
        flank: A line's flanks have under this share of its contrast; JPEG ringing stays below it.
        axis_length: Share of the picture's side that an axis spans, in a page of several plots too.
        free_standing: Share of an axis that has ground on both sides. A shape's straight edge has
            less.
        tick_length: The longest tick, as a share of the plot's longer side.
        dashed: Share of its open stretches that a grid line inks. Dotted lines ink 0.38.
        longest_gap: Pixels between two dashes. A fern's stem leaves a longer gap before the edge.
        most_lines: The share of the rows that grid lines may take. Lines that lie closer are the
            weave of a carpet.
        open_share: Share of a typical grid line that has ground on both sides. That weave has less.
        box_width: Pixels: the narrowest legend.
        most_boxes: More boxes than this are a fractal of boxes.
    """

    thickest: float = 0.003
    solid: float = 0.1
    faint: float = 0.015
    flank: float = 0.4
    axis_length: float = 0.2
    free_standing: float = 0.7
    tick_length: float = 0.025
    dashed: float = 0.3
    longest_gap: int = 17
    most_lines: float = 0.2
    open_share: float = 0.3
    box_width: int = 30
    most_boxes: int = 3


TUNING = Tuning()
_MOST_RUNS = 100
"""Among so many short lines no legend is looked for, since each pair would have to be tried."""


class _Run(NamedTuple):
    row: int
    start: int
    stop: int


def plot_areas(contrast: np.ndarray) -> list[Box]:
    """Find the rectangles that a level and an upright axis span.

    Args:
        contrast: Shape (H, W), each pixel's distance from the ground.

    Returns:
        The inside of each, without the axes themselves.
    """
    reach = _axis_reach(contrast)
    room = min(3, 1 + max(contrast.shape) // 250)
    across = _long_lines(contrast, room)
    down = _long_lines(contrast.T, room).T
    if not (across.any() and down.any()):
        return []
    labels, _ = ndimage.label(ndimage.maximum_filter(across | down, 2 * reach + 1))
    areas = []
    for label, slices in enumerate(ndimage.find_objects(labels), 1):
        own = labels[slices] == label
        rows = across[slices] & own
        columns = down[slices] & own
        if rows.any() and columns.any():
            span = Box.around(rows | columns)
            top, bottom = _inside_axes(rows[span.slices])
            left, right = _inside_axes(columns[span.slices].T)
            if bottom - top < span.height and right - left < span.width:
                areas.append(Box(top, left, bottom, right).within(span).within(Box.of(slices)))
    return [area for area in areas if area.is_usable and not _is_crossed(contrast, area)]


def grid_lines(contrast: np.ndarray) -> np.ndarray:
    """Find the thin lines, solid or dashed, that run from edge to edge.

    Args:
        contrast: Shape (H, W), each pixel's distance from the ground.

    Returns:
        Booleans (H, W), true on the lines.
    """
    return _grid_rows(contrast)[:, None] | _grid_rows(contrast.T)


def tick_depth(side: int) -> int:
    """Return how many pixels a tick may reach from the axis of a plot with this longer `side`."""
    return round(TUNING.tick_length * side) + 2


def ticks(ink: np.ndarray) -> np.ndarray:
    """Find the short, straight marks that stand in a row on an edge of a plot area.

    Args:
        ink: Booleans (H, W), true where something is drawn.

    Returns:
        Booleans (H, W), true on the marks.
    """
    found = np.zeros(ink.shape, bool)
    depth = tick_depth(max(ink.shape))
    reach = _reach(ink)
    for turn in range(4):
        strip = np.rot90(ink, turn)[:depth]
        out = np.rot90(found, turn)
        marks = map(Box.of, ndimage.find_objects(ndimage.label(strip)[0]))
        stubs = [m for m in marks if m.top <= 1 and m.bottom < depth and m.width <= reach]
        if len(stubs) > 1:
            for stub in stubs:
                out[stub.slices] = True
    return found


def legends(contrast: np.ndarray) -> list[Box]:
    """Find the small frames that have something in them.

    Args:
        contrast: Shape (H, W), each pixel's distance from the ground.

    Returns:
        A box around each frame, or none if there are so many that they must be the shape.
    """
    height, width = contrast.shape
    runs = [run for run in _runs(contrast, TUNING.box_width) if run.stop - run.start < 0.6 * width]
    if len(runs) >= _MOST_RUNS:
        return []
    found: list[Box] = []
    slack = _reach(contrast) + 2  # for rounded corners
    for upper, lower in combinations(runs, 2):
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
    """Return the distance from any pixel of a line to the ground beside it."""
    return 3 + int(TUNING.thickest * max(image.shape) / 2)


def _axis_reach(image: np.ndarray) -> int:
    """Return `_reach` for an axis, whose labels stand nearer in a small picture."""
    return _reach(image) - (1 if max(image.shape) < 350 else 0)


def _flanks(contrast: np.ndarray) -> np.ndarray:
    """Return the higher of the two contrasts above and below each pixel."""
    reach = _reach(contrast)
    padded = np.pad(contrast, ((reach, reach), (0, 0)))
    return np.maximum(padded[: -2 * reach], padded[2 * reach :])


def _runs(contrast: np.ndarray, length: int, room: int = 1) -> list[_Run]:
    """Find the unbroken, thin lines along the rows, `length` or longer, with `room` rows clear."""
    solid = contrast > TUNING.solid
    rows = np.flatnonzero(solid.sum(axis=1) >= length)
    shifts = (_axis_reach(contrast) + np.arange(room)) * [[1], [-1]]
    rim = shifts.max()
    padded = np.pad(contrast, ((rim, rim), (0, 0)))
    flanks = np.max([padded[rows + rim + shift] for shift in shifts.ravel()], axis=0)
    ridge = flanks < TUNING.flank * contrast[rows]
    sums = np.pad(ridge.cumsum(axis=1), ((0, 0), (1, 0)))
    places, ends = np.nonzero(np.diff(solid[rows], axis=1, prepend=False, append=False))
    places = places[::2]
    starts = ends[::2]
    stops = ends[1::2]
    lengths = stops - starts
    free = sums[places, stops] - sums[places, starts] > TUNING.free_standing * lengths
    kept = np.column_stack([rows[places], starts, stops])[free & (lengths >= length)]
    return [_Run(*run) for run in kept.tolist()]


def _long_lines(contrast: np.ndarray, room: int) -> np.ndarray:
    """Return booleans (H, W): the lines along the rows that are long enough for an axis."""
    mask = np.zeros(contrast.shape, bool)
    length = round(TUNING.axis_length * contrast.shape[1])
    for run in _runs(contrast, length, room):
        mask[run.row, run.start : run.stop] = True
    return mask


def _inside_axes(lines: np.ndarray) -> tuple[int, int]:
    """Return the range of the rows of `lines` (H, W) between a top and a bottom axis."""
    height = len(lines)
    margin = tick_depth(max(lines.shape))
    long = np.flatnonzero(lines.mean(axis=1) > 0.8)

    def depth(rows: np.ndarray) -> int:
        if not len(rows) or rows[0] >= margin:
            return 0
        # One more than the line is thick, for its soft edge.
        return int(rows[rows < rows[0] + _axis_reach(lines)][-1]) + 2

    return depth(long), height - depth(height - 1 - long[::-1])


def _is_crossed(contrast: np.ndarray, area: Box) -> bool:
    """Return whether the shape goes on through a side of `area`, which is then no axis."""
    reach = _axis_reach(contrast)
    padded = np.pad(contrast > TUNING.solid, 2 * reach)
    rim = padded[area.top : area.bottom + 4 * reach, area.left : area.right + 4 * reach]
    for turn in range(4):
        side = np.rot90(rim, turn)[: 3 * reach, 2 * reach : -2 * reach]
        outside = side[reach // 2 : reach]
        inside = side[2 * reach + 1 :]
        through = outside.any(axis=0) & inside.any(axis=0)
        if ndimage.minimum_filter1d(through, 2 * reach).any():  # wider than a tick or a grid line
            return True
    return False


def _grid_rows(contrast: np.ndarray) -> np.ndarray:
    """Return booleans (H,): the rows that are grid lines."""
    flanks = _flanks(contrast)
    is_open = flanks < TUNING.solid  # where the shape does not hide the row
    inked = contrast > TUNING.faint + flanks
    seen = is_open.sum(axis=1)
    inked_and_seen = (inked & is_open).sum(axis=1)
    lines = (seen > 0.1 * contrast.shape[1]) & (inked_and_seen > TUNING.dashed * seen)
    for row in np.flatnonzero(lines):
        bare = contrast[row] <= TUNING.faint
        lines[row] = not ndimage.minimum_filter1d(bare, TUNING.longest_gap, mode="constant").any()
    woven = lines.any() and np.median(seen[lines]) < TUNING.open_share * contrast.shape[1]
    if woven or lines.mean() >= TUNING.most_lines:
        return np.zeros_like(lines)
    return lines
