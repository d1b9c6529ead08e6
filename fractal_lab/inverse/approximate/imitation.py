"""From a shape to a code with one near-similitude for each part, and thin maps for its stem."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.approximate.copies import Collage, poses_between
from fractal_lab.inverse.approximate.growth import Growth, Tree
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas, resized
from fractal_lab.systems.affine import IFS


@dataclass(frozen=True)
class Tuning:
    side: int = 352
    """Pixels of the canvas on which parts are found."""
    tolerances: tuple[float, float] = (1.7, 2.4)
    """Pixels: the limits of the scale below which a copy need not look like its part."""
    lengths: tuple[int, int, int] = (16, 240, 13)
    """Pixels: the shortest and longest part that is proposed at each tip, and how many lengths."""
    kept: int = 3
    """Of those, for each tip, mirrored and not."""
    most_tips: int = 150
    """A noisy outline has more, and then some are taken at random."""
    price: float = 0.0018
    """Share of the shape's weight that a map must add."""
    choosiness: tuple[float, float] = (2.0, 0.5)
    """Power of a copy's gain for each of its pixels, in a first cover and in filling its gaps.

    The gain alone would favour large copies that resemble no part.
    """
    long_axis: float = 0.3
    """Share of the weight that an axis gains if it spans the canvas."""
    stems: tuple[int, float] = (4, 0.85)
    """The most thin maps, and their share of the axis."""
    stem_width: float = 0.012
    """As a share of the shape's size, at most."""
    revisions: int = 4
    """Rounds in which copies are moved, dropped and added."""


TUNING = Tuning()
_AXIS = 4e7
"""The work of a cover for one axis, with its share of the revisions."""


def imitation(
    canvas: Canvas, most: int, effort: float, rng: np.random.Generator, budget: Budget
) -> IFS:
    """A code of at most `most` maps, in the picture's frame. `effort` scales work."""
    levels = resized(canvas.image, TUNING.side)
    shape = levels >= 0.4 * levels.max()
    growth, covers = Growth(shape), []
    # The shape is solid below the half-width of its limbs, and a typical copy is a third its size.
    tolerance = float(np.clip(np.median(growth.depth[shape]) / 2, *TUNING.tolerances))
    stem_count = min(TUNING.stems[0], most // 8)
    if growth.arms > 1:
        stem_count = growth.arms if most >= 4 * growth.arms else 0
    for root, tip in growth.axes()[: 1 if growth.arms > 1 else math.ceil(8 * effort)]:
        collage = Collage(shape, root, tip, tolerance, growth.arms > 1)
        tree = growth.tree(root, tip)
        poses = _proposals(collage, tree, tree.tips, rng)
        gain = _add_copies(collage, poses, growth, most - stem_count, TUNING.choosiness[0])
        covers.append((gain + TUNING.long_axis * abs(tip - root) / TUNING.side, collage, tree))
        budget.spend(_AXIS)
        if not budget.allows():
            break
    _, collage, tree = max(covers, key=lambda each: each[0])
    stems = _stems(growth, collage, tree.axis, stem_count)
    for number in range(revisions := math.ceil(TUNING.revisions * effort)):
        if number >= revisions // 2:
            collage.copy_from(_attractor(_system(collage, stems), shape))
        _revise(collage, tree, growth, most - len(stems), rng)
    downward = _system(collage, stems).moved(2 / TUNING.side, [1 / TUNING.side - 1] * 2)
    return canvas.to_picture(downward.maps * [[1, -1, 1], [-1, 1, -1]], downward.probabilities)


def _proposals(
    collage: Collage, tree: Tree, tips: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Poses whose tips lie at the flat pixels `tips`, and whose roots on the paths from there."""
    tips = np.r_[tips[:1], rng.permutation(tips[1:])[: TUNING.most_tips]]
    steps = np.geomspace(*TUNING.lengths).astype(int)
    roots = tree.ancestors(tips, steps)
    ends, kept = np.repeat(tree.ancestors(tips, np.zeros(1, int)), len(steps)), []
    for mirror in (1, -1):
        poses = poses_between(roots.ravel(), ends, mirror)
        merit = collage.improved(poses) / (collage.areas(poses) + 1) ** 0.7
        order = np.argsort(-merit.reshape(roots.shape), axis=1)
        best = (order[:, : TUNING.kept] + len(steps) * np.arange(len(tips))[:, None]).ravel()
        kept.append(poses[best])
    poses = np.concatenate(kept)
    return poses[collage.improved(poses, (3.0, 2.0, 1.0)) > 0]


def _add_copies(
    collage: Collage, poses: np.ndarray, growth: Growth, room: int, choosiness: float
) -> float:
    """Lay the best `poses` in turn while they pay. Returns the share that they add, less prices."""
    price, areas, score = TUNING.price * collage.total, collage.areas(poses), 0.0
    gains, centre = collage.improved(poses), growth.points.mean()
    while len(collage.poses) < room and gains.max(initial=0) > price:
        # With few maps left for much of the shape, small copies cannot be afforded.
        fair = 0.4 * collage.bare().sum() / (room - len(collage.poses))
        weight = np.minimum(gains / areas, 1.3).clip(0) ** choosiness * np.minimum(gains / fair, 1)
        leaders = np.argsort(-(gains > price).astype(float) * gains * weight)[:6]
        before, gains[leaders] = gains[leaders], collage.improved(poses[leaders])
        if gains[leaders[0]] < 0.95 * before[0]:  # gains only fall, so few need to be renewed
            continue
        for pose in _turned(poses[leaders[0]], centre, growth.arms):
            gain = collage.improved(pose[None], (1.5, 1.0))[0]
            if gain > price and len(collage.poses) < room:
                collage.lay(pose)
                score += gain - price
        gains[leaders[0]] = 0
    return score / collage.total


def _turned(pose: np.ndarray, centre: complex, arms: int) -> np.ndarray:
    """(arms, 7): the same copy on each arm."""
    turns = np.exp(2j * np.pi * np.arange(arms) / arms)
    roots, tips = (centre + turns * (complex(*pose[k : k + 2]) - centre) for k in (0, 2))
    poses = poses_between(roots, tips)
    poses[:, 4:] = pose[4:]
    return poses


def _revise(
    collage: Collage, tree: Tree, growth: Growth, room: int, rng: np.random.Generator
) -> None:
    """Move each copy, mirrored or not, drop those that no longer pay, and cover what is bare."""
    for _ in range(len(collage.poses)):
        both = collage.lift(0) * np.array([np.ones(7), [1, 1, 1, 1, 1, -1, -1]])
        gains = collage.improved(both, (3.0, 1.5, 1.5, 0.7, 0.7))
        if gains.max() > TUNING.price * collage.total:
            collage.lay(both[gains.argmax()])
    if len(collage.poses) < room and (bare := np.flatnonzero(collage.bare() > 0.5)).size:
        poses = _proposals(collage, tree, rng.choice(bare, TUNING.most_tips // 2), rng)
        _add_copies(collage, poses, growth, room, TUNING.choosiness[1])


def _stems(growth: Growth, whole: Collage, axis: np.ndarray, count: int) -> np.ndarray:
    """Poses of `count` thin copies along the `axis`, or of one along each arm."""
    axis = axis[: int(TUNING.stems[1] * len(axis))]
    if not count or len(axis) < TUNING.lengths[0]:
        return np.empty((0, 7))
    joints = axis[np.linspace(0, len(axis) - 1, count + 1).astype(int)]
    roots, tips = _spokes(growth) if growth.arms > 1 else (joints[:-1], joints[1:])
    poses = poses_between(roots, tips)
    breadth = np.ptp(((growth.points - whole.root) / (whole.tip - whole.root)).imag) + 0.01
    thinnest = 2 * np.quantile(growth.depth[axis.imag.astype(int), axis.real.astype(int)], 0.1)
    width = np.clip(thinnest, 1, TUNING.stem_width * TUNING.side)
    poses[:, 4] = np.log(np.minimum(width / breadth / (np.abs(tips - roots) + 1), 1))
    return poses


def _spokes(growth: Growth) -> tuple[np.ndarray, np.ndarray]:
    """The centre, and the tip of each arm."""
    offsets = growth.points - (centre := growth.points.mean())
    turns = np.exp(2j * np.pi * np.arange(growth.arms) / growth.arms)
    ways = offsets[np.abs(offsets).argmax()] * turns
    tips = growth.points[np.outer(ways.conj(), offsets).real.argmax(axis=1)]
    return np.full(growth.arms, centre), tips


def _system(collage: Collage, stems: np.ndarray) -> IFS:
    """In pixels. A shape without parts is halved along its axis."""
    poses = np.reshape(collage.poses, (-1, 7))
    if len(poses) < 2:
        ends = np.linspace(collage.root, collage.tip, 3)
        poses = poses_between(ends[:2], ends[1:])
    maps = collage.maps(np.concatenate([poses, stems]))
    return IFS(maps[:, :, :2], maps[:, :, 2], np.abs(np.linalg.det(maps[:, :, :2])) + 0.001)


def _attractor(system: IFS, shape: np.ndarray) -> np.ndarray:
    """Booleans like `shape`: where the attractor of a `system` in pixels lies."""
    columns, rows = system.orbit(300_000, np.random.default_rng(0)).round().astype(int)
    drawn = np.zeros_like(shape)
    drawn[rows.clip(0, len(shape) - 1), columns.clip(0, len(shape) - 1)] = True
    return ndimage.binary_closing(drawn) | drawn
