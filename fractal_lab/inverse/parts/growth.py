"""How a shape may have grown: its axis from root to tip, and the paths to the tips of its parts.

Places are complex numbers, a pixel's column plus i times its row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra


@dataclass(frozen=True)
class Tuning:
    ends: int = 3
    """Outermost points that are tried as the tip and as the root."""
    apart: float = 0.3
    """Share of the shape's size that parts two ends; a third of it parts two axes."""
    bridge: int = 9
    """Pixels. A path may cross a gap this wide."""
    tip_window: int = 9
    """Pixels. A tip is the farthest point of a square this wide."""
    stalk: tuple[float, float] = (0.06, 0.015)
    """The least length of a stalk and its greatest width, as shares of the side."""
    symmetric: float = 0.88
    """Correlation of the blurred shape with itself turned, from which it has that symmetry."""
    most_arms: int = 8
    """Of a symmetric shape."""


TUNING = Tuning()
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))


class Growth:
    """The paths within a `shape` (S, S) of booleans, which keep to the middle of its limbs.

    Attributes:
        points: The shape's pixels.
        depth: (S, S): each pixel's distance from the ground.
    """

    def __init__(self, shape: np.ndarray) -> None:
        self.shape, self.depth = shape, ndimage.distance_transform_edt(shape)
        self.points = np.argwhere(shape) @ [1j, 1]
        passable = ndimage.maximum_filter(shape, TUNING.bridge)
        self._places, self._nodes = np.argwhere(passable) @ [1j, 1], np.full(shape.shape, -1)
        self._nodes[passable] = np.arange(len(self._places))
        slowness, edges = 1 / (0.3 + self.depth[passable]), []
        for down, across in _STEPS:
            beside = np.roll(self._nodes, (-down, -across), (0, 1))[passable]
            here, there = np.flatnonzero(beside >= 0), beside[beside >= 0]
            edges.append((np.hypot(down, across) * (slowness[here] + slowness[there]), here, there))
        costs, here, there = map(np.concatenate, zip(*edges, strict=True))
        self._graph = coo_array((costs, (here, there)), (len(self._places),) * 2).tocsr()

    def axes(self) -> list[tuple[complex, complex]]:
        """A few guesses at the root and the tip."""
        offsets = self.points - self.points.mean()
        size, left = 2 * np.abs(offsets).max(), np.abs(offsets)
        ends = [int(np.argmax(offsets.imag - 0.2 * np.abs(offsets.real)))]  # a trunk's foot
        for _ in range(TUNING.ends):
            ends.append(int(left.argmax()))
            left = left * (np.abs(offsets - offsets[ends[-1]]) > TUNING.apart * size)
        found: list[tuple[complex, complex]] = []
        for end in ends[1:] + ends[:1]:
            away = -offsets * np.conj(offsets[end])
            pair = self.points[end], self.points[np.argmax(away.real - np.abs(away.imag))]
            gaps = [abs(pair[0] - root) + abs(pair[1] - tip) for root, tip in found]
            if pair[0] != pair[1] and min(gaps, default=np.inf) > TUNING.apart * size / 3:
                found += [pair, pair[::-1]]
        return found

    def is_stalk(self, end: complex) -> bool:
        """Whether the shape is a bare line for some way from this `end`."""
        length, width = np.multiply(TUNING.stalk, len(self.shape))
        return bool(np.sum(np.abs(self.points - end) < length) < length * width)

    @cached_property
    def arms(self) -> int:
        """The most equal turns about its centre that leave a branched shape as it is, or 1."""
        centre, blurred = self.points.mean(), ndimage.gaussian_filter(1.0 * self.shape[::2, ::2], 4)
        radii = np.linspace(0.3, 1, 24)[:, None] * np.abs(self.points - centre).max()
        rings = (centre + radii * np.exp(2j * np.pi * np.arange(840) / 840)) / 2
        levels = ndimage.map_coordinates(blurred, [rings.imag, rings.real], order=1)
        levels -= levels.mean(axis=1, keepdims=True)
        for count in range(TUNING.most_arms, 2, -1):
            turned = np.roll(levels, 840 // count, axis=1)
            if (levels * turned).sum() > TUNING.symmetric * (levels**2).sum():
                return count
        return 1

    def tree(self, root: complex, tip: complex) -> "Tree":
        """The paths that lead to the axis, and along it to the `root`."""
        first, last = (self._nodes[int(end.imag), int(end.real)] for end in (root, tip))
        _, before = dijkstra(self._graph, False, first, return_predecessors=True)
        axis = [last]
        while before[axis[-1]] >= 0:
            axis.append(before[axis[-1]])
        far, parents, _ = dijkstra(self._graph, False, [first, *axis], True, min_only=True)
        parents[axis] = before[axis]
        parents = np.where(parents < 0, np.arange(len(parents)), parents)
        height = np.where(self.shape, far[self._nodes], -1)
        peaks = (height == ndimage.maximum_filter(height, TUNING.tip_window)) & (height > 0)
        tips = np.r_[last, self._nodes[peaks & np.isfinite(height)]]
        return Tree(self._places, self._nodes, parents, self._places[axis[::-1]], tips)


@dataclass(frozen=True)
class Tree:
    """Pixels as nodes, each with a parent that is one step nearer to the root.

    Attributes:
        places: Of the nodes.
        nodes: (S, S): the node at each pixel.
        axis: The places from the root to the tip.
        tips: The nodes at which parts end.
    """

    places: np.ndarray
    nodes: np.ndarray
    parents: np.ndarray
    axis: np.ndarray
    tips: np.ndarray

    def ancestors(self, nodes: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(N, L): the places that lie each of the rising `steps` (L,) before each of `nodes`."""
        found = []
        for more in np.diff(steps, prepend=0):
            for _ in range(more):
                nodes = self.parents[nodes]
            found.append(self.places[nodes])
        return np.stack(found, axis=1)

    def limbs(self, nodes: np.ndarray) -> np.ndarray:
        """(N,): the steps from each of `nodes` to the axis."""
        ends = np.isin(self.places, self.axis) | (self.parents == np.arange(len(self.parents)))
        steps = np.zeros(len(nodes), int)
        while (going := ~ends[nodes]).any():
            nodes, steps = np.where(going, self.parents[nodes], nodes), steps + going
        return steps
