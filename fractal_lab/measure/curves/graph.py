"""A mask's skeleton as branches between forks and ends, without the spurs of a rough outline."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from skimage.morphology import skeletonize

from fractal_lab.measure.scaling import radii_along

_KNOT = 4.5
_SPUR = 2.5
"""A twig must reach so many of its parent's radii from the fork, or it is a bump of the outline."""


@dataclass(frozen=True)
class Branch:
    """The skeleton from one fork or end to the next.

    Attributes:
        points: Complex (K,), in order.
        radii: How far each lies from the mask's edge, shape (K,).
        nodes: The numbers of its first and its last node. A ring has one node, at any place.
    """

    points: np.ndarray
    radii: np.ndarray
    nodes: tuple[int, int]

    @cached_property
    def length(self) -> float:
        """That of the line through its points."""
        return float(np.abs(np.diff(self.points)).sum())

    def from_node(self, side: int) -> "Branch":
        """Return the branch as it runs from the node of a `side`, which is 0 or 1."""
        return Branch(self.points[::-1], self.radii[::-1], self.nodes[::-1]) if side else self


def degrees_of(branches: list[Branch]) -> Counter[int]:
    """Return how many of the `branches` meet at each node: 1 at an end, and over 2 at a fork."""
    return Counter(node for branch in branches for node in branch.nodes)


def count_pieces(branches: list[Branch]) -> int:
    """Return into how many connected pieces the `branches` fall."""
    pieces = DisjointSet(degrees_of(branches))
    for branch in branches:
        pieces.merge(*branch.nodes)
    return int(pieces.n_subsets)


def without_pinholes(mask: np.ndarray, pen: float) -> np.ndarray:
    """Return a `mask` (H, W) with each hole filled that is under half as wide as its `pen`."""
    holes, _ = ndimage.label(~np.pad(mask, 1))
    is_small = np.bincount(holes.ravel()) < (pen / 2) ** 2
    is_small[1] = False  # the outside
    return mask | is_small[holes[1:-1, 1:-1]]


def branches_of(mask: np.ndarray) -> list[Branch]:
    """Thin a `mask` (H, W), and return its branches. Forks that overlap share one node."""
    branches = unmerged_branches(mask)
    return _joined(_with_forks_merged(branches, degrees_of(branches)))


def unmerged_branches(mask: np.ndarray) -> list[Branch]:
    """Thin a `mask` (H, W), and return its branches. All that share a node meet in one point."""
    from skan import Skeleton  # which takes seconds to import and to compile

    thin = skeletonize(mask)
    pieces, _ = ndimage.label(thin, np.ones((3, 3)))
    thin &= (np.bincount(pieces.ravel()) > 1)[pieces]  # a dot has no branch
    if not thin.any():
        return []
    skeleton = Skeleton(thin)
    points = skeleton.coordinates @ [1j, 1]
    radii = radii_along(mask, skeleton.coordinates)
    paths = map(skeleton.path, range(skeleton.n_paths))
    branches = [Branch(points[path], radii[path], (int(path[0]), int(path[-1]))) for path in paths]
    branches = _joined(_without_knots(branches))
    while True:
        kept = _without_spurs(branches, degrees_of(branches))
        if len(kept) == len(branches):
            return branches
        branches = _joined(kept)


def _without_knots(branches: list[Branch]) -> list[Branch]:
    """Drop each branch that closes a loop with no room for a hole, as in a square of pixels."""
    knots = DisjointSet(degrees_of(branches))
    by_length = sorted(branches, key=lambda each: each.length)
    return [each for each in by_length if each.length > _KNOT or knots.merge(*each.nodes)]


def _without_spurs(branches: list[Branch], degrees: Counter[int]) -> list[Branch]:
    """Drop the spurs, the shortest first, but leave each fork a branch."""
    left = degrees.copy()
    kept = []
    for branch in sorted(branches, key=lambda each: each.length):
        twig = branch.from_node(degrees[branch.nodes[0]] == 1)
        fork, end = twig.nodes
        is_twig = degrees[end] == 1 and degrees[fork] > 2 and left[fork] > 1
        if is_twig and twig.length + twig.radii[-1] < _SPUR * twig.radii[0] + 1:
            left[fork] -= 1
        else:
            kept.append(branch)
    return kept


def _with_forks_merged(branches: list[Branch], degrees: Counter[int]) -> list[Branch]:
    """Thinning parts a crossing into two forks. Drop a branch whose forks' discs overlap."""
    forks = DisjointSet(degrees)
    kept = []
    for branch in sorted(branches, key=lambda each: each.length):
        is_inner = min(degrees[node] for node in branch.nodes) > 2
        is_short = branch.length < branch.radii[0] + branch.radii[-1] + 1
        if not (is_inner and is_short and forks.merge(*branch.nodes)):
            kept.append(branch)
    return [Branch(e.points, e.radii, (forks[e.nodes[0]], forks[e.nodes[1]])) for e in kept]


def _joined(branches: list[Branch]) -> list[Branch]:
    """Return the `branches` with any two that meet alone at a node made one."""
    alive = dict(enumerate(branches))
    at_node: dict[int, list[int]] = {}
    for number, branch in alive.items():
        for node in branch.nodes:
            at_node.setdefault(node, []).append(number)
    for node, numbers in at_node.items():
        if len(numbers) == 2 and numbers[0] != numbers[1]:
            kept, gone = numbers
            before = alive[kept].from_node(alive[kept].nodes[0] == node)
            after = alive[gone].from_node(alive[gone].nodes[0] != node)
            points = np.concatenate([before.points, after.points[1:]])
            radii = np.concatenate([before.radii, after.radii[1:]])
            alive[kept] = Branch(points, radii, (before.nodes[0], after.nodes[1]))
            del alive[gone]
            far = at_node[after.nodes[1]]
            far[far.index(gone)] = kept
    return list(alive.values())
