"""Drawing a tree: its trunk is stamped once for each copy of the whole that reaches the canvas."""

import math
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, inline, kernel
from fractal_lab.render.batches import Colours
from fractal_lab.render.pieces import composed
from fractal_lab.systems.window import Condensation

_SPECK = 0.7
"""Pixels: the radius of the smallest copies that are made."""
_MOST_COPIES = 1_500_000
"""In one generation."""
_MOST_WORK = 100
"""Summed radii of all copies for each pixel. Only maps that hardly shrink come near it."""
_MOST_LAYERS = 300
"""How deep the discs around one generation's copies may lie over the canvas."""
_FADING = 0.16
"""Pixels by which a polygon's rim narrows each time that it is halved below a pixel."""
_CELL = 1.5
"""Pixels. Where they lie deeper, copies that are so near each other count as one."""
_BARK_TO_LEAF = np.array([(0.62, 0.38, 0.2), (0.75, 0.62, 0.2), (0.3, 0.7, 0.25), (0.75, 1, 0.55)])
_LEAF = 0.004
"""The size, in that of the whole picture, at which an endless tree's copies have turned green."""


class Canvas(NamedTuple):
    """The pixels on which a tree is drawn. The middle of the first is at (0, 0).

    Attributes:
        view: The map (2, 3) from the tree's coordinates to columns and rows.
        shape: The number of rows and of columns.
        unit: The pixels to a length of 1 if the view were not zoomed.
        hairline: The width in pixels of the thinnest line.
    """

    view: np.ndarray
    shape: tuple[int, int]
    unit: float
    hairline: float = 1.0


class Copies(NamedTuple):
    """K copies of a tree, each after its parent.

    Attributes:
        maps: Shape (K, 2, 3), from the tree's coordinates to columns and rows.
        generations: Shape (K,). The tree itself is 0.
        sizes: Shape (K,): how large each shows, with 1 for the whole tree without a zoom.
        branches: Shape (K,): the map that split each from a copy as large as the whole picture.
    """

    maps: np.ndarray
    generations: np.ndarray
    sizes: np.ndarray
    branches: np.ndarray


def visible_copies(tree: Condensation, canvas: Canvas) -> Copies:
    """Return the copies of a `tree` that may reach a `canvas`, down to the size of a pixel."""
    middle = (np.array(canvas.shape[::-1]) - 1) / 2
    whole = tree.radius * canvas.unit
    largest = _stretches(tree.maps).max()
    maps = canvas.view[None]
    branches = np.full(1, -1)
    found: list[tuple[np.ndarray, ...]] = []
    work = _MOST_WORK * max(math.prod(canvas.shape), 1e6)
    while len(maps) and work > 0:
        radii = tree.radius * _stretches(maps)
        places = _applied(maps, tree.centre) - middle
        reaches = radii + _half_widths(tree, maps, canvas) + 1
        gaps = (np.abs(places) - middle).clip(min=0)
        kept = np.flatnonzero(np.hypot(*gaps.T) < reaches)
        kept = kept[_thinned(places[kept], radii[kept], canvas.shape)]
        generations = np.full(len(kept), len(found))
        found.append((maps[kept], generations, radii[kept] / whole, branches[kept]))
        work -= np.sum(radii[kept].clip(max=max(canvas.shape)) + 20)
        if tree.depth is not None and len(found) > tree.depth:
            break
        parents = kept[largest * radii[kept] > _SPECK]
        parents = parents[:: 1 + len(parents) * len(tree.maps) // _MOST_COPIES]
        is_new = (branches[parents] < 0) | (radii[parents] > 1.5 * whole)
        own = np.arange(len(tree.maps))
        branches = np.where(is_new[:, None], own, branches[parents, None]).ravel()
        maps = composed(maps[parents], tree.maps)
    return Copies(*map(np.concatenate, zip(*found, strict=True)))


def _thinned(places: np.ndarray, radii: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the indices of the copies to keep: all, unless they crowd a canvas of this `shape`."""
    height, width = shape
    covered = (radii / height).clip(max=0.5) @ (radii / width).clip(max=0.5)
    if 4 * covered < _MOST_LAYERS:
        return np.arange(len(radii))
    octaves = np.round(np.log2(radii + 1e-9))
    cells = np.round(places / np.maximum(2**octaves / 4, _CELL)[:, None])
    return np.unique(cells @ [1, 2.0**20] + 2.0**40 * octaves, return_index=True)[1]


def _stretches(maps: np.ndarray) -> np.ndarray:
    """Return the most (K,) by which each of the `maps` (K, 2, 3) stretches a length."""
    (a, b, _), (c, d, _) = maps.transpose(1, 2, 0)
    return (np.sqrt((a + d) ** 2 + (b - c) ** 2) + np.sqrt((a - d) ** 2 + (b + c) ** 2)) / 2


def _applied(maps: np.ndarray, point: np.ndarray) -> np.ndarray:
    return maps[:, :, 0] * point[0] + maps[:, :, 1] * point[1] + maps[:, :, 2]


def _half_widths(tree: Condensation, maps: np.ndarray, canvas: Canvas) -> np.ndarray:
    """Return half the width (K,) of each copy's lines. It follows the size that the copy shows."""
    areas = np.abs(maps[:, 0, 0] * maps[:, 1, 1] - maps[:, 0, 1] * maps[:, 1, 0])
    widths = tree.pen * canvas.unit * (areas / canvas.unit**2) ** (tree.taper / 2)
    return np.maximum(widths, canvas.hairline) / 2


class Stamped(NamedTuple):
    """A drawn tree.

    Attributes:
        distances: Float32 (H, W): the pixels to its edge, negative inside, and at most the reach.
        owners: Int32 (H, W): the index of the copy on top, or else of the nearest within reach.
        colours: Float32 (H, W, 3), multiplied by the `coverage`; or None.
    """

    distances: np.ndarray
    owners: np.ndarray
    colours: np.ndarray | None

    @property
    def coverage(self) -> np.ndarray:
        """The share (H, W) of each pixel that the tree covers."""
        return (0.5 - self.distances).clip(0, 1)


def stamped(
    tree: Condensation,
    canvas: Canvas,
    copies: Copies,
    reach: float = 0.5,
    paints: np.ndarray | None = None,
) -> Stamped:
    """Draw the trunk of each copy, the later ones on top.

    Args:
        tree: What is drawn.
        canvas: Where.
        copies: Those of `visible_copies`.
        reach: The pixels on each side of an edge within which distances are exact.
        paints: The colour (K, 1, 3) of each copy, or (1, P, 3) of each polygon, or None.

    Returns:
        The distances, the owners and any colours.
    """
    distances = np.full(canvas.shape, reach, np.float32)
    owners = np.zeros(canvas.shape, np.int32)
    colours = None if paints is None else np.zeros((*canvas.shape, 3), np.float32)
    starts = np.cumsum([0, *map(len, tree.trunk)])
    corners = np.concatenate(tree.trunk)
    lows, highs = (each.reduceat(corners, starts[:-1]) for each in (np.minimum, np.maximum))
    # Of polygons that are far smaller than a pixel, every so many will do.
    sizes = np.median((highs - lows).max(axis=1)) * _stretches(copies.maps)
    strides = (1 / (sizes + 1e-9)).clip(1, len(tree.trunk)).astype(int)
    halves = _half_widths(tree, copies.maps, canvas)
    # A rim hides the seams between polygons and keeps thin ones whole. Tiny ones fade.
    rims = canvas.hairline / 2 + _FADING * np.log2(sizes.clip(1 / 32, 1))
    shapes = (copies.maps, halves, rims, strides, corners, starts)
    _stamp(*shapes, float(reach), distances, owners, paints, colours)
    return Stamped(distances, owners, colours)


def paints_of(tree: Condensation, copies: Copies, color: str, hues: Colours) -> np.ndarray | None:
    """Return the `paints` of `stamped` for a `color` of `draw`, with `hues` for the maps."""
    if color == "photo" and tree.texture:
        middles = np.array([polygon.mean(axis=0) for polygon in tree.trunk])
        return tree.texture.pixels.reshape(-1, 3)[None, tree.texture.indices(middles.T)] / 255
    if color == "map":
        with_trunk = np.vstack([hues(len(tree.maps)), np.full(3, 0.7)])
        return with_trunk[copies.branches, None]
    if color != "depth":
        return None
    if tree.depth is None:  # by size, so that each zoom has both bark and leaves
        levels = np.log(copies.sizes.clip(_LEAF, 1)) / np.log(_LEAF)
    else:
        levels = copies.generations / max(tree.depth, 1)
    stops = np.linspace(0, 1, len(_BARK_TO_LEAF))
    return np.column_stack([np.interp(levels, stops, part) for part in _BARK_TO_LEAF.T])[:, None]


@kernel
def _stamp(
    maps: np.ndarray,
    halves: np.ndarray,
    rims: np.ndarray,
    strides: np.ndarray,
    corners: np.ndarray,
    starts: np.ndarray,
    reach: float,
    distances: np.ndarray,
    owners: np.ndarray,
    paints: np.ndarray | None,
    colours: np.ndarray | None,
) -> None:
    """Do the work of `stamped`, one row of one polygon at a time."""
    height, width = distances.shape
    placed = np.empty((len(corners), 2))
    squares = np.empty(width)
    signs = np.empty(width)
    for k in range(len(maps)):
        for polygon in range(0, len(starts) - 1, strides[k]):
            count = starts[polygon + 1] - starts[polygon]
            left = top = np.inf
            right = bottom = -np.inf
            for i in range(count):
                x, y = corners[starts[polygon] + i, 0], corners[starts[polygon] + i, 1]
                placed[i, 0] = maps[k, 0, 0] * x + maps[k, 0, 1] * y + maps[k, 0, 2]
                placed[i, 1] = maps[k, 1, 0] * x + maps[k, 1, 1] * y + maps[k, 1, 2]
                left, right = min(left, placed[i, 0]), max(right, placed[i, 0])
                top, bottom = min(top, placed[i, 1]), max(bottom, placed[i, 1])
            half = rims[k] if count > 2 else halves[k]
            first, last = _span(left, right, half + reach, width)
            first_row, last_row = _span(top, bottom, half + reach, height)
            for row in range(first_row, last_row if first < last else first_row):
                for column in range(first, last):
                    squares[column] = np.inf
                    signs[column] = 1.0
                for i in range(count if count > 2 else 1):
                    after = i + 1 if i + 1 < count else 0
                    dx, dy = placed[after, 0] - placed[i, 0], placed[after, 1] - placed[i, 1]
                    inverse = 1 / (dx * dx + dy * dy + 1e-30)
                    start, y = placed[i, 0], row - placed[i, 1]
                    # A pixel is inside if an odd number of edges cross the row to its left.
                    is_crossed = count > 2 and (y >= 0) != (row >= placed[after, 1])
                    crossing = y * dx / dy if is_crossed else np.inf
                    for column in range(first, last):
                        x = column - start
                        share = clamp((x * dx + y * dy) * inverse, 0.0, 1.0)
                        square = (x - share * dx) ** 2 + (y - share * dy) ** 2
                        squares[column] = square if square < squares[column] else squares[column]
                        signs[column] *= -1.0 if x > crossing else 1.0
                for column in range(first, last):
                    distance = clamp(signs[column] * np.sqrt(squares[column]) - half, -reach, reach)
                    before = distances[row, column]
                    if paints is not None and colours is not None and distance < 0.5:
                        share = clamp(0.5 - distance, 0.0, 1.0)
                        showing = max(1 - share / clamp(0.5 - before, 1e-6, 1.0), 0.0)
                        for channel in range(3):
                            paint = paints[k % len(paints), polygon % paints.shape[1], channel]
                            colours[row, column, channel] *= showing
                            colours[row, column, channel] += share * paint
                    if distance < before or distance < 0:
                        owners[row, column] = k
                    distances[row, column] = distance if distance < before else before


@inline
def _span(low: float, high: float, margin: float, size: int) -> tuple[np.uint64, np.uint64]:
    """Return the first pixel within a `margin` of an interval, and the one after the last."""
    first = clamp(np.ceil(low - margin), 0.0, float(size))
    return np.uint64(first), np.uint64(clamp(np.ceil(high + margin), 0.0, float(size)))
