"""From the limbs in a mask to a tree: they are its trunk, and a copy of the whole is on each tip.

Points are complex, column + i row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from skimage.measure import approximate_polygon

from fractal_lab.measure.curves.graph import Branch, unmerged_branches, without_pinholes
from fractal_lab.systems.tree import Tree


@dataclass(frozen=True)
class Tuning:
    """Which limbs are kept, and how large their copies are, in shares of the whole's reach.

    Attributes:
        most_tips: The most limbs.
        shortest: The length of a limb that is kept.
        stub: One that is under so many of its own radii long is a knot of the bark.
        roots: How many of the nodes by the widest limbs may be the root.
        foot: How far from a root its width is measured. What ends about there is no limb.
        pointing: The weight of limbs that point away from a root, against its width.
        scales: The least and the greatest scale of a copy.
        crowding: The most that the squares of the scales sum to. From 1 on, a deep zoom is solid.
        replaced: Share of a copy's reach that its limb is cut back by.
    """

    most_tips: int = 160
    shortest: float = 0.025
    stub: float = 3.5
    roots: int = 400
    foot: float = 0.05
    pointing: float = 2.5
    scales: tuple[float, float] = (0.025, 0.13)
    crowding: float = 0.3
    replaced: float = 0.75


TUNING = Tuning()
_FEWEST_TIPS = 4
_BEND = 0.4
"""Pixels by which a limb's polygons may stray from its centre line."""


class Limb(NamedTuple):
    """The centre line (K,) from a fork or the root out to a tip, and the radius (K,) along it."""

    points: np.ndarray
    radii: np.ndarray


class _Graph:
    """The `branches` of one piece of a skeleton, and the ways along them."""

    def __init__(self, branches: list[Branch]) -> None:
        self.between: dict[tuple[int, int], Branch] = {}
        for branch in sorted(branches, key=lambda each: -_cost(each)):
            self.between |= {each.nodes: each for each in (branch, branch.from_node(1))}
        self.places = {first: each.points[0] for (first, _), each in self.between.items()}
        self.lengths = self._matrix([each.length + 1e-6 for each in self.between.values()])
        self._costs = self._matrix([_cost(each) for each in self.between.values()])

    def _matrix(self, weights: list[float]) -> sparse.csr_matrix:
        size = max(self.places) + 1
        return sparse.csr_matrix((weights, np.transpose([*self.between])), (size, size))

    def ways_from(self, root: int) -> list[list[Branch]]:
        """Return the way from a `root` to each node from which no way goes on. Loops are cut."""
        _, before = dijkstra(self._costs, indices=root, return_predecessors=True)
        ways = []
        for node in sorted(set(np.flatnonzero(before >= 0).tolist()) - set(before.tolist())):
            way = []
            while node != root:
                way.append(self.between[before[node], node])
                node = before[node]
            ways.append(way[::-1])
        return ways


def _cost(branch: Branch) -> float:
    """Where limbs cross, the way to a twig is taken to be along the widest."""
    return branch.length / float(branch.radii.mean()) + 1e-6


def limbs_of(mask: np.ndarray, root: complex | None) -> list[Limb]:
    """Part the skeleton of a mask into limbs.

    Args:
        mask: Booleans (H, W), of one piece.
        root: About where the limbs begin. By default that is found from the mask.

    Returns:
        The limbs, the longest first, which begins at the root. There are none if it hardly forks.
    """
    branches = unmerged_branches(without_pinholes(mask, 6))
    if len(branches) < _FEWEST_TIPS:
        return []
    graph = _Graph(branches)
    if root is None:
        first = _likeliest_root(graph, branches)
    else:
        first = min(graph.places, key=lambda node: abs(graph.places[node] - root))
    ways = graph.ways_from(first)
    reach = max(abs(way[-1].points[-1] - graph.places[first]) for way in ways)
    ways = [way for way in ways if _length(way) > 2 * TUNING.foot * reach]
    limbs: list[Limb] = []
    while ways and len(limbs) < TUNING.most_tips:
        longest = max(ways, key=_length)
        if _length(longest) < TUNING.shortest * reach:
            break
        if limbs and _length(longest) < TUNING.stub * longest[0].radii[0]:
            ways = [way for way in ways if way is not longest]
            continue
        limbs.append(_smoothed(longest))
        taken = {branch.nodes for branch in longest}
        ways = [[branch for branch in way if branch.nodes not in taken] for way in ways]
    return limbs if len(limbs) >= _FEWEST_TIPS else []


def _length(way: list[Branch]) -> float:
    return sum(branch.length for branch in way)


def _likeliest_root(graph: _Graph, branches: list[Branch]) -> int:
    """Return the node by a wide limb from which the rest runs straight, and to one side."""
    points = np.concatenate([branch.points for branch in branches])
    radii = np.concatenate([branch.radii for branch in branches])
    near = TUNING.foot * max(np.ptp(points.real), np.ptp(points.imag))
    nodes = np.array([*graph.places])
    places = np.array([*graph.places.values()])
    widths = np.array([radii[abs(points - place) < near].max() for place in places])
    tried = np.argsort(-widths)[: TUNING.roots]
    chords = places - places[tried, None]
    ways = dijkstra(graph.lengths, indices=nodes[tried])[:, nodes]
    straightness = abs(chords).sum(axis=1) / ways.sum(axis=1, where=np.isfinite(ways))
    ahead = (chords / np.sign(chords.mean(axis=1, keepdims=True) + 1e-9)).real
    one_sided = ahead.max(axis=1) / np.ptp(ahead, axis=1)
    merits = widths[tried] * (straightness * one_sided**2) ** TUNING.pointing
    return int(nodes[tried[merits.argmax()]])


def _smoothed(way: list[Branch]) -> Limb:
    """Return the limb along a `way`, without the stairs of its pixels. Its ends stay in place."""
    points = np.concatenate([branch.points for branch in way])
    radii = np.concatenate([branch.radii for branch in way])
    smooth = ndimage.gaussian_filter1d(points, 2, mode="nearest")
    smooth[[0, -1]] = points[[0, -1]]
    return Limb(smooth, ndimage.gaussian_filter1d(radii, 3, mode="nearest"))


def grafted(limbs: list[Limb], rng: np.random.Generator) -> Tree:
    """Replace the last stretch of each of the `limbs` by a copy of them all, root first.

    Args:
        limbs: From `limbs_of`.
        rng: Chooses the copies that are mirrored.

    Returns:
        An endless tree, with x to the right and y up, in pixels from the middle of the first.
    """
    root = limbs[0].points[0]
    tips = np.array([limb.points[-1] for limb in limbs])
    reach = np.quantile(abs(tips - root), 0.9)
    axis = np.sign(np.mean(tips - root)) or 1
    foot = np.median(limbs[0].radii[: len(limbs[0].radii) // 5 + 1])
    forks = np.array([limb.points[0] for limb in limbs[1:]])
    rooms = np.sort(abs(tips[:, None] - tips), axis=1)[:, 1:3].mean(axis=1)
    scales = (1.5 * rooms / reach).clip(*TUNING.scales)
    scales *= min(1, np.sqrt(TUNING.crowding / np.sum(scales**2)))

    trunk = []
    maps = []
    for limb, scale in zip(limbs, scales, strict=True):
        # It is cut back no farther than to its last fork, or that limb would come loose.
        is_fork = (abs(limb.points[:, None] - forks) < limb.radii[:, None] + 1).any(axis=1)
        is_far = abs(limb.points - limb.points[-1]) > TUNING.replaced * scale * reach
        count = min(np.flatnonzero(is_fork | is_far).max(initial=1) + 1, len(limb.points))
        points = limb.points[: max(count, 2)]
        heading = np.sign(limb.points[-1] - points[-min(6, len(points))]) or axis
        narrowing = (1 - abs(points - points[-1]) / (scale * reach)).clip(min=0)
        radii = limb.radii[: len(points)] * (1 - narrowing) + scale * foot * narrowing
        trunk += _polygons(Limb(points, radii))
        maps.append(_copy(root, axis, points[-1], scale * heading, rng.random() < 0.5))
    both = np.array(maps)
    return Tree(both[:, :, :2], both[:, :, 2], trunk)


def _copy(root: complex, axis: complex, joint: complex, step: complex, mirrors: bool) -> np.ndarray:
    """Return the map (2, 3), with y up, of a `root` to a `joint` and of its `axis` to a `step`."""

    def image(point: complex) -> complex:
        along = (point - root) / axis
        return (joint + step * (along.conjugate() if mirrors else along)).conjugate()

    columns = np.array([image(1) - image(0), image(-1j) - image(0), image(0)])
    return np.array([columns.real, columns.imag])


def _polygons(limb: Limb) -> list[np.ndarray]:
    """Return a `limb` as quadrilaterals (4, 2), with y up. Its ends stand out a little."""
    plane = np.column_stack([limb.points.real, limb.points.imag])
    corners = approximate_polygon(plane, _BEND) @ [1, 1j]
    radii = limb.radii[abs(limb.points - corners[:, None]).argmin(axis=1)]
    # A wide limb's sides would fold over if they followed each small bend.
    along = np.r_[0, np.cumsum(abs(np.diff(corners)))]
    ahead, behind = (np.interp(along + way * (radii + 1), along, corners) for way in (1, -1))
    headings = np.sign(ahead - behind)
    corners[[0, -1]] += 0.5 * radii[[0, -1]] * headings[[0, -1]] * [-1, 1]
    left, right = (np.conj(corners + side * radii * headings) for side in (1j, -1j))
    quads = np.column_stack([left[:-1], left[1:], right[1:], right[:-1]])
    return list(np.dstack([quads.real, quads.imag]))
