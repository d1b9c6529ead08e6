"""The measures of one picture's curves, as a whole and branch by branch."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError, check_number
from fractal_lab.measure.curves import graph
from fractal_lab.measure.curves.centre_lines import CentreLine, centre_lines
from fractal_lab.measure.curves.widths import widths_of
from fractal_lab.measure.dimension import BoxCounts
from fractal_lab.measure.scaling import (
    NO_RANGE,
    diameter_of,
    dimension_of,
    lacunarity_of,
    pen_width,
)

COLUMNS = (
    *("box_dimension", "skeleton_dimension", "length", "width", "tortuosity"),
    *("forks", "ends", "loops", "pieces", "branches", "fork_angle", "area", "area_share"),
    *("lacunarity", "box_r_squared", "box_smallest", "box_largest"),
    *("skeleton_r_squared", "skeleton_smallest", "skeleton_largest", "note"),
)
BRANCH_COLUMNS = (
    *("branch", "kind", "length", "width", "tortuosity", "start_angle", "end_angle"),
    *("start_x", "start_y", "end_x", "end_y"),
)
_KINDS = ("end to end", "fork to end", "fork to fork")

Row = dict[str, Any]


@dataclass(frozen=True)
class Curves:
    """The result of `measure_curves`. Points are complex, column + i row, in pixels.

    Attributes:
        measures: The picture's row, by the names of the manual. What has no value is None.
        branches: A row for each branch.
        lines: The points along each branch.
        forks: The places of the forks.
        ends: Those of the ends.
        boxes: The counts behind the dimensions, under `box` and `skeleton`.
    """

    measures: Row
    branches: list[Row] = field(default_factory=list)
    lines: list[np.ndarray] = field(default_factory=list)
    forks: list[complex] = field(default_factory=list)
    ends: list[complex] = field(default_factory=list)
    boxes: dict[str, BoxCounts] = field(default_factory=dict)


def measure_curves(
    mask: np.ndarray,
    depth: np.ndarray | None = None,
    *,
    pixel_size: float = 1.0,
    field_of_view: np.ndarray | None = None,
) -> Curves:
    """Measure the vessels, cracks or roots of a mask.

    Args:
        mask: Shape (H, W), above 0 on the curves.
        depth: Their picture in grey (H, W), with the curves higher than their ground. Widths are
            measured on it, and by default on the mask.
        pixel_size: The side of a pixel, in the unit that lengths are to have.
        field_of_view: Booleans (H, W), outside which nothing counts. By default all does.

    Returns:
        The measures of the whole and of each branch, with what they were taken on.

    Raises:
        InputError: If the arrays are not all of one shape (H, W).

    Examples:
        >>> mask = np.zeros((50, 300), bool)
        >>> mask[20:25, 50:250] = True
        >>> round(fl.measure_curves(mask, pixel_size=0.5).measures["length"])
        100
    """
    check_number("pixel_size", pixel_size, 1e-12)
    mask = np.asarray(mask) > 0
    inside = np.ones_like(mask) if field_of_view is None else np.asarray(field_of_view) > 0
    shapes = {np.shape(each) for each in (mask, inside, depth) if each is not None}
    if len(shapes) > 1 or mask.ndim != 2:
        raise InputError(f"A mask, its picture and its field need one shape (H, W), not {shapes}.")
    mask &= inside
    area = int(mask.sum())
    row: Row = dict.fromkeys(COLUMNS)
    row |= dict.fromkeys(("length", "forks", "ends", "loops", "pieces", "branches"), 0)
    row |= {"area": area * pixel_size**2, "area_share": area / max(1, int(inside.sum()))}
    if not area:
        return Curves(row | {"note": "the mask is empty"})

    (box,) = ndimage.find_objects(mask.view(np.uint8))
    corner = complex(box[1].start, box[0].start)
    shape = np.ascontiguousarray(mask[box])
    pen = pen_width(shape)
    solid = graph.without_pinholes(shape, pen)
    branches = graph.branches_of(solid)
    row["lacunarity"] = lacunarity_of(shape)
    if not branches:
        return Curves(row | {"note": "the mask has only dots"})
    lines = [line._replace(points=line.points + corner) for line in centre_lines(branches, solid)]
    is_mask = depth is None
    widths = widths_of(lines, np.asarray(mask if is_mask else depth, np.float32), is_mask)
    degrees = graph.degrees_of(branches)
    places = {n: complex(line.points[-k]) for line in lines for k, n in enumerate(line.nodes)}
    forks = [place for node, place in places.items() if degrees[node] > 2]
    ends = [place for node, place in places.items() if degrees[node] == 1]
    angles = _angles(lines, degrees)
    pieces = graph.count_pieces(branches)
    boxes = _boxes(shape, branches, pen)

    row |= _sizes(lines, widths, pixel_size)
    row |= {"forks": len(forks), "ends": len(ends), "pieces": pieces, "branches": len(lines)}
    row["loops"] = len(lines) - len(degrees) + pieces
    if angles:
        row["fork_angle"] = float(np.median([min(each.values()) for each in angles.values()]))
    diameter = pixel_size * diameter_of(shape)
    for name, counts in boxes.items():
        row[f"{name}_dimension"] = counts.dimension
        row[f"{name}_r_squared"] = counts.r_squared
        row[f"{name}_smallest"] = float(diameter / counts.across.max())
        row[f"{name}_largest"] = float(diameter / counts.across.min())
    row["note"] = "" if len(boxes) == 2 else NO_RANGE
    rows = [
        _branch_row(number, line, width, angles, degrees, pixel_size)
        for number, (line, width) in enumerate(zip(lines, widths, strict=True))
    ]
    return Curves(row, rows, [line.points for line in lines], forks, ends, boxes)


Angles = dict[int, dict[tuple[int, int], float]]
"""At each fork, by a line's number and side: the least angle to another there, in degrees."""


def _angles(lines: list[CentreLine], degrees: dict[int, int]) -> Angles:
    headings: dict[int, dict[tuple[int, int], complex]] = defaultdict(dict)
    for number, line in enumerate(lines):
        for side, node in enumerate(line.nodes):
            if degrees[node] > 2:
                headings[node][number, side] = line.headings[side]
    angles: Angles = {node: dict.fromkeys(limbs, 180.0) for node, limbs in headings.items()}
    for node, limbs in headings.items():
        for own, other in permutations(limbs, 2):
            between = abs(float(np.angle(limbs[own] / limbs[other], deg=True)))
            angles[node][own] = min(angles[node][own], between)
    return angles


def _sizes(lines: list[CentreLine], widths: np.ndarray, pixel_size: float) -> Row:
    """Return the length, the width and the tortuosity of all `lines` together."""
    lengths = np.array([line.length for line in lines])
    chords = np.array([line.chord for line in lines])
    is_seen = np.isfinite(widths) & (lengths > 0)
    is_open = chords > 0
    row: Row = {"length": pixel_size * float(lengths.sum())}
    if is_seen.any():
        row["width"] = pixel_size * float(np.average(widths[is_seen], weights=lengths[is_seen]))
    if is_open.any():
        row["tortuosity"] = float(lengths[is_open].sum() / chords.sum())
    return row


def _boxes(shape: np.ndarray, branches: list[graph.Branch], pen: float) -> dict[str, BoxCounts]:
    points = np.concatenate([branch.points for branch in branches])
    skeleton = np.zeros_like(shape)
    skeleton[points.imag.astype(int), points.real.astype(int)] = True
    found = in_threads(lambda lit: dimension_of(lit, pen), (shape, skeleton))
    return {name: each for name, each in zip(("box", "skeleton"), found, strict=True) if each}


def _branch_row(
    number: int,
    line: CentreLine,
    width: float,
    angles: Angles,
    degrees: dict[int, int],
    pixel_size: float,
) -> Row:
    is_ring = degrees[line.nodes[0]] == 2
    row = {
        "branch": number + 1,
        "kind": "ring" if is_ring else _KINDS[sum(node in angles for node in line.nodes)],
        "length": pixel_size * line.length,
        "width": pixel_size * float(width) if np.isfinite(width) else None,
        "tortuosity": line.length / line.chord if line.chord else None,
    }
    for side, name in enumerate(("start", "end")):
        point = line.points[-side]
        row[f"{name}_angle"] = angles.get(line.nodes[side], {}).get((number, side))
        row |= {f"{name}_x": round(float(point.real), 1), f"{name}_y": round(float(point.imag), 1)}
    return {name: row[name] for name in BRANCH_COLUMNS}
