"""From a shape to a code with one near-similitude for each part, and thin maps for its stem."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.approximate.copies import Arrangement, poses_between
from fractal_lab.inverse.approximate.growth import Growth, Tree
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas, resized
from fractal_lab.systems.affine import IFS


@dataclass(frozen=True)
class Tuning:
    """The constants of proposing, choosing and revising the copies of an imitation.

    Attributes:
        side: Pixels of the canvas on which parts are found.
        tolerances: Pixels: the limits of the scale below which a copy need not look like its part.
        lengths: Pixels: the shortest and longest part that is proposed at each tip, and how many
            lengths.
        kept: How many of those lengths are kept for each tip, mirrored and not.
        most_tips: A noisy outline has more, and then some are taken at random.
        price: Share of the shape's weight that a map must add.
        choosiness: Power of a copy's gain for each of its pixels, in a first cover. The gain alone
            would favour large copies that resemble no part.
        gap_choosiness: The same power in filling that cover's gaps.
        long_axis: Share of the weight that an axis gains if it spans the canvas.
        most_stems: The most thin maps along the axis.
        stem_length: Their share of the axis.
        stem_width: Their greatest width, as a share of the shape's size.
        revisions: Rounds in which copies are moved, dropped and added.
    """

    side: int = 352
    tolerances: tuple[float, float] = (1.7, 2.4)
    lengths: tuple[int, int, int] = (16, 240, 13)
    kept: int = 3
    most_tips: int = 150
    price: float = 0.0018
    choosiness: float = 2.0
    gap_choosiness: float = 0.5
    long_axis: float = 0.3
    most_stems: int = 4
    stem_length: float = 0.85
    stem_width: float = 0.012
    revisions: int = 4


TUNING = Tuning()
_AXIS = 4e7
"""The work of a cover for one axis, with its share of the revisions."""


def imitation(
    canvas: Canvas, most: int, effort: float, rng: np.random.Generator, budget: Budget
) -> IFS:
    """Make a code that gives each part of a shape a copy of the whole.

    Args:
        canvas: The shape.
        most: The most maps to use.
        effort: Scales the number of axes that are tried, and that of the revisions.
        rng: The source of randomness.
        budget: Counts the work. Once it is spent, no further axis is tried.

    Returns:
        The code, in the picture's frame.
    """
    levels = resized(canvas.image, TUNING.side)
    shape = levels >= 0.4 * levels.max()
    growth = Growth(shape)
    covers = []
    # The shape is solid below the half-width of its limbs, and a typical copy is a third its size.
    tolerance = float(np.clip(np.median(growth.depth[shape]) / 2, *TUNING.tolerances))
    is_radial = growth.arms > 1
    if is_radial:
        stem_count = growth.arms if most >= 4 * growth.arms else 0
        axis_count = 1
    else:
        stem_count = min(TUNING.most_stems, most // 8)
        axis_count = math.ceil(8 * effort)
    for root, tip in growth.axes()[:axis_count]:
        copies = Arrangement(shape, root, tip, tolerance, is_radial)
        tree = growth.tree(root, tip)
        poses = _proposals(copies, tree, tree.tips, rng)
        gain = _add_copies(copies, poses, growth, most - stem_count, TUNING.choosiness)
        covers.append((gain + TUNING.long_axis * abs(tip - root) / TUNING.side, copies, tree))
        budget.spend(_AXIS)
        if not budget.allows():
            break
    _, copies, tree = max(covers, key=lambda each: each[0])
    stems = _stems(growth, copies, tree.axis, stem_count)
    revisions = math.ceil(TUNING.revisions * effort)
    for number in range(revisions):
        if number >= revisions // 2:
            copies.copy_from(_attractor(_system(copies, stems), shape))
        _revise(copies, tree, growth, most - len(stems), rng)
    downward = _system(copies, stems).moved(2 / TUNING.side, [1 / TUNING.side - 1] * 2)
    return canvas.to_picture(downward.maps * [[1, -1, 1], [-1, 1, -1]], downward.probabilities)


def _proposals(
    copies: Arrangement, tree: Tree, tips: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return poses with tips at the flat pixels `tips`, and roots on the paths from there."""
    tips = np.r_[tips[:1], rng.permutation(tips[1:])[: TUNING.most_tips]]
    steps = np.geomspace(*TUNING.lengths).astype(int)
    roots = tree.ancestors(tips, steps)
    ends = np.repeat(tree.ancestors(tips, np.zeros(1, int)), len(steps))
    kept = []
    for mirror in (1, -1):
        poses = poses_between(roots.ravel(), ends, mirror)
        merit = copies.improved(poses) / (copies.areas(poses) + 1) ** 0.7
        order = np.argsort(-merit.reshape(roots.shape), axis=1)
        best = (order[:, : TUNING.kept] + len(steps) * np.arange(len(tips))[:, None]).ravel()
        kept.append(poses[best])
    poses = np.concatenate(kept)
    return poses[copies.improved(poses, (3.0, 2.0, 1.0)) > 0]


def _add_copies(
    copies: Arrangement, poses: np.ndarray, growth: Growth, room: int, choosiness: float
) -> float:
    """Lay the best `poses` in turn while they pay. Returns the share that they add, less prices."""
    price = TUNING.price * copies.total
    areas = copies.areas(poses)
    score = 0.0
    gains = copies.improved(poses)
    centre = growth.points.mean()
    while len(copies.poses) < room and gains.max(initial=0) > price:
        # With few maps left for much of the shape, small copies cannot be afforded.
        fair = 0.4 * copies.bare().sum() / (room - len(copies.poses))
        weight = np.minimum(gains / areas, 1.3).clip(0) ** choosiness * np.minimum(gains / fair, 1)
        leaders = np.argsort(-(gains > price).astype(float) * gains * weight)[:6]
        before = gains[leaders]
        gains[leaders] = copies.improved(poses[leaders])
        leader = leaders[0]
        if gains[leader] < 0.95 * before[0]:  # gains only fall, so few need to be renewed
            continue
        for pose in _turned(poses[leader], centre, growth.arms):
            gain = copies.improved(pose[None], (1.5, 1.0))[0]
            if gain > price and len(copies.poses) < room:
                copies.lay(pose)
                score += gain - price
        gains[leader] = 0
    return score / copies.total


def _turned(pose: np.ndarray, centre: complex, arms: int) -> np.ndarray:
    """Return the poses (arms, 7) of the same copy on each arm."""
    turns = np.exp(2j * np.pi * np.arange(arms) / arms)
    roots, tips = (centre + turns * (complex(*pose[k : k + 2]) - centre) for k in (0, 2))
    poses = poses_between(roots, tips)
    poses[:, 4:] = pose[4:]
    return poses


def _revise(
    copies: Arrangement, tree: Tree, growth: Growth, room: int, rng: np.random.Generator
) -> None:
    """Move each copy, mirrored or not, drop those that no longer pay, and cover what is bare."""
    for _ in range(len(copies.poses)):
        both = copies.lift(0) * np.array([np.ones(7), [1, 1, 1, 1, 1, -1, -1]])
        gains = copies.improved(both, (3.0, 1.5, 1.5, 0.7, 0.7))
        if gains.max() > TUNING.price * copies.total:
            copies.lay(both[gains.argmax()])
    bare = np.flatnonzero(copies.bare() > 0.5)
    if len(copies.poses) < room and bare.size:
        poses = _proposals(copies, tree, rng.choice(bare, TUNING.most_tips // 2), rng)
        _add_copies(copies, poses, growth, room, TUNING.gap_choosiness)


def _stems(growth: Growth, whole: Arrangement, axis: np.ndarray, count: int) -> np.ndarray:
    """Return the poses of `count` thin copies along the `axis`, or of one along each arm."""
    axis = axis[: int(TUNING.stem_length * len(axis))]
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
    """Return the two ends of each arm: the centre, and the arm's tip."""
    centre = growth.points.mean()
    offsets = growth.points - centre
    turns = np.exp(2j * np.pi * np.arange(growth.arms) / growth.arms)
    ways = offsets[np.abs(offsets).argmax()] * turns
    tips = growth.points[np.outer(ways.conj(), offsets).real.argmax(axis=1)]
    return np.full(growth.arms, centre), tips


def _system(copies: Arrangement, stems: np.ndarray) -> IFS:
    """Return the code in pixels. A shape without parts is halved along its axis."""
    poses = np.reshape(copies.poses, (-1, 7))
    if len(poses) < 2:
        ends = np.linspace(copies.root, copies.tip, 3)
        poses = poses_between(ends[:2], ends[1:])
    maps = copies.maps(np.concatenate([poses, stems]))
    return IFS(maps[:, :, :2], maps[:, :, 2], np.abs(np.linalg.det(maps[:, :, :2])) + 0.001)


def _attractor(system: IFS, shape: np.ndarray) -> np.ndarray:
    """Return booleans like `shape`: where the attractor of a `system` in pixels lies."""
    columns, rows = system.orbit(300_000, np.random.default_rng(0)).round().astype(int)
    drawn = np.zeros_like(shape)
    drawn[rows.clip(0, len(shape) - 1), columns.clip(0, len(shape) - 1)] = True
    return ndimage.binary_closing(drawn) | drawn
