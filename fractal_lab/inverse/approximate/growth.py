"""How a shape may have grown: its axis from root to tip, and the paths to the tips of its parts.

Places are complex numbers, a pixel's column plus i times its row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.graph import MCP_Geometric


@dataclass(frozen=True)
class Tuning:
    """The constants of finding a shape's axis, its arms and its tips.

    Attributes:
        ends: Outermost points that are tried as the tip and as the root.
        apart: Share of the shape's size that parts two ends; a third of it parts two axes.
        bridge: Pixels. A path may cross a gap this wide, and tips that are this near are one.
        symmetric: Correlation of the blurred shape with itself turned, from which it has that
            symmetry.
        most_arms: The most arms that are looked for in a symmetric shape.
    """

    ends: int = 3
    apart: float = 0.3
    bridge: int = 9
    symmetric: float = 0.88
    most_arms: int = 8


TUNING = Tuning()
_RING = 840
"""Samples around a ring. Each number of arms up to 8 divides it."""


class Growth:
    """The paths within a shape, which keep to the middle of its limbs.

    Args:
        shape: Booleans (S, S).

    Attributes:
        points: The places (K,) of the shape's pixels.
        depth: Shape (S, S): each pixel's distance from the ground.
    """

    def __init__(self, shape: np.ndarray) -> None:
        self.shape = shape
        self.depth = ndimage.distance_transform_edt(shape)
        self.points = np.argwhere(shape) @ [1j, 1]
        passable = ndimage.maximum_filter(shape, TUNING.bridge)
        self._slowness = np.where(passable, 1 / (0.3 + self.depth), np.inf)

    def axes(self) -> list[tuple[complex, complex]]:
        """Return a few guesses at the places of the root and the tip, each pair both ways."""
        offsets = self.points - self.points.mean()
        size = 2 * np.abs(offsets).max()
        left = np.abs(offsets)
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

    @cached_property
    def arms(self) -> int:
        """The most equal turns about its centre that leave a branched shape as it is, or 1."""
        centre = self.points.mean()
        blurred = ndimage.gaussian_filter(1.0 * self.shape[::2, ::2], 4)
        radii = np.linspace(0.3, 1, 24)[:, None] * np.abs(self.points - centre).max()
        rings = (centre + radii * np.exp(2j * np.pi * np.arange(_RING) / _RING)) / 2
        levels = ndimage.map_coordinates(blurred, [rings.imag, rings.real], order=1)
        levels -= levels.mean(axis=1, keepdims=True)
        for count in range(TUNING.most_arms, 2, -1):
            turned = np.roll(levels, _RING // count, axis=1)
            if (levels * turned).sum() > TUNING.symmetric * (levels**2).sum():
                return count
        return 1

    def tree(self, root: complex, tip: complex) -> "Tree":
        """Return the paths that lead to the axis from `root` to `tip`, and down it to the root."""
        first, last = ((int(end.imag), int(end.real)) for end in (root, tip))
        paths = MCP_Geometric(self._slowness)
        side = len(self.shape)
        is_joined = np.isfinite(paths.find_costs([first], [last])[0][last])
        axis = np.array(paths.traceback(last) if is_joined else [first, last])
        far, came_by = paths.find_costs(axis)
        parents = np.arange(side * side).reshape(side, side)
        parents -= np.where(came_by < 0, 0, (np.array(paths.offsets, int) @ [side, 1])[came_by])
        parents[tuple(axis[1:].T)] = axis[:-1] @ [side, 1]
        height = np.where(self.shape & np.isfinite(far), far, -1)
        peaks = (height == ndimage.maximum_filter(height, TUNING.bridge)) & (height > 0)
        return Tree(parents, axis @ [1j, 1], np.r_[axis[-1] @ [side, 1], np.flatnonzero(peaks)])


class Tree(NamedTuple):
    """The path from each pixel of a shape to its root.

    Attributes:
        parents: Shape (S, S): for each pixel, the flat one that is a step nearer to the root.
        axis: The places from the root to the tip.
        tips: The flat pixels at which parts end, the tip of the axis first.
    """

    parents: np.ndarray
    axis: np.ndarray
    tips: np.ndarray

    def ancestors(self, pixels: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the places (N, L) that lie the rising `steps` (L,) before flat `pixels` (N,)."""
        found = []
        for more in np.diff(steps, prepend=0):
            for _ in range(more):
                pixels = self.parents.ravel()[pixels]
            found.append(pixels)
        rows, columns = np.divmod(np.stack(found, axis=1), len(self.parents))
        return columns + 1j * rows
