"""From a shape to a code with one near-similitude for each part, and thin maps for its stem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.canvas import Canvas, resized
from fractal_lab.inverse.parts.collage import Collage, poses_between
from fractal_lab.inverse.parts.growth import Growth, Tree
from fractal_lab.measure.likeness import streakiness
from fractal_lab.systems.affine import IFS


@dataclass(frozen=True)
class Tuning:
    side: int = 352
    """Pixels of the canvas on which parts are found."""
    tolerances: tuple[float, float] = (1.7, 2.4)
    """Pixels: the limits of the scale below which a copy need not look like its part."""
    lengths: tuple[int, int, int] = (16, 240, 13)
    """Pixels: the shortest and longest part that is proposed at each tip, and how many lengths."""
    overshoot: float = 1.3
    """The longest copy at a tip, in lengths of the path from there to the axis."""
    kept: int = 3
    """Of those, for each tip, mirrored and not."""
    most_tips: int = 150
    """A noisy outline has more, and then some are taken at random."""
    price: float = 0.0018
    """Share of the shape's worth that a map must add."""
    choosiness: tuple[float, ...] = (2.0, 4.0, 1.0)
    """Powers of a copy's gain for each pixel of it, by which covers are begun in turn.

    The gain alone would favour large copies that resemble no part.
    """
    axis_priors: tuple[float, float] = (0.1, 0.3)
    """Shares of the worth that an axis gains if it begins at a stalk, and if it is long."""
    streakiness: tuple[float, float] = (2.3, 0.75)
    """Above the first, the distortion of all copies is multiplied by the second."""
    stems: tuple[int, float, float] = (4, 0.85, 4.0)
    """The most thin maps, their share of the axis, and the pixels by which they may miss it."""
    stem_width: float = 0.012
    """As a share of the shape's size, at most."""
    revisions: int = 4
    """Rounds in which copies are moved, dropped and added."""


TUNING = Tuning()


@dataclass
class _Cover:
    """A collage for one guess at the axis, with the poses (K, 7) that it may take."""

    collage: Collage
    tree: Tree
    proposals: np.ndarray
    score: float = 0.0


def imitations(canvas: Canvas, most: int, effort: float, rng: np.random.Generator) -> Iterator[IFS]:
    """Ever better codes of at most `most` maps, in the picture's frame. `effort` scales work."""
    levels = resized(canvas.image, TUNING.side)
    shape = levels >= 0.4 * levels.max()
    growth, best = Growth(shape), None
    # The shape is solid below the half-width of its limbs, and a typical copy is a third its size.
    tolerance = float(np.clip(np.median(growth.depth[shape]) / 2, *TUNING.tolerances))
    room = most - _stem_count(growth, most)
    for root, tip in growth.axes()[: 1 if growth.arms > 1 else math.ceil(8 * effort)]:
        collage, tree = (
            Collage(shape, root, tip, tolerance, growth.arms > 1),
            growth.tree(root, tip),
        )
        cover = _Cover(collage, tree, _proposals(collage, tree, tree.tips, rng))
        cover.score = _add_copies(cover, growth, room, TUNING.choosiness[0]) / collage.total
        cover.score += TUNING.axis_priors @ np.array(
            [growth.is_stalk(root), abs(tip - root) / TUNING.side]
        )
        best = cover if best is None or cover.score > best.score else best
        yield _code(canvas, growth, best, most)
    assert best is not None
    _begin_anew(best, growth, room, TUNING.choosiness[: math.ceil(3 * effort)], rng)
    stems = _stems(growth, best, most)
    for number in range(revisions := math.ceil(TUNING.revisions * effort)):
        if streakiness(_system(_maps(best, stems))) > TUNING.streakiness[0]:
            best.collage.stiffen(TUNING.streakiness[1])
        if number >= revisions // 2:
            best.collage.copy_from(_attractor(_maps(best, stems), shape))
        _revise(best, growth, most - len(stems), rng)
        yield _code(canvas, growth, best, most)


def _proposals(
    collage: Collage, tree: Tree, tips: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Poses whose tips lie at the nodes `tips`, and whose roots on the paths from there."""
    tips = np.r_[tips[:1], rng.permutation(tips[1:])[: TUNING.most_tips]]
    steps = np.geomspace(*TUNING.lengths).astype(int)
    roots, limbs = tree.ancestors(tips, steps), tree.limbs(tips)[:, None]
    # A part of the side ends at the axis, or else its copy would lie across other parts.
    beyond = (limbs > 0) & (steps > TUNING.overshoot * limbs + steps[0])
    ends, kept = np.repeat(tree.places[tips], roots.shape[1]), []
    for mirror in (1, -1):
        poses = poses_between(roots.ravel(), ends, mirror)
        merit = collage.improved(poses) / (collage.areas(poses) + 1) ** 0.7
        order = np.argsort(np.where(beyond, np.inf, -merit.reshape(roots.shape)), axis=1)
        best = (order[:, : TUNING.kept] + len(steps) * np.arange(len(tips))[:, None]).ravel()
        kept.append(poses[best[~beyond.ravel()[best]]])
    poses = np.concatenate(kept)
    return poses[collage.improved(poses, (3.0, 2.0, 1.0)) > 0]


def _add_copies(cover: _Cover, growth: Growth, room: int, choosiness: float) -> float:
    """Lay the best proposals in turn, as long as they pay. Returns what they add, less prices."""
    collage, poses, score = cover.collage, cover.proposals.copy(), 0.0
    price, areas = TUNING.price * collage.total, collage.areas(poses)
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
    return score


def _turned(pose: np.ndarray, centre: complex, arms: int) -> np.ndarray:
    """(arms, 7): the same copy on each arm."""
    turns = np.exp(2j * np.pi * np.arange(arms) / arms)
    roots, tips = (centre + turns * (complex(*pose[k : k + 2]) - centre) for k in (0, 2))
    poses = poses_between(roots, tips)
    poses[:, 4:] = pose[4:]
    return poses


def _begin_anew(
    cover: _Cover, growth: Growth, room: int, powers: tuple[float, ...], rng: np.random.Generator
) -> None:
    """Keep the best of the covers that the `powers` give."""
    collage, tried = cover.collage, []
    for choosiness in powers:
        while collage.poses:
            collage.lift(-1)
        _add_copies(cover, growth, room, choosiness)
        _revise(cover, growth, room, rng)
        poses, score = [collage.lift(-1) for _ in list(collage.poses)], 0.0
        for pose in poses:
            score += collage.improved(pose[None])[0] - TUNING.price * collage.total
            collage.lay(pose)
        tried.append((score, poses))
    while collage.poses:
        collage.lift(-1)
    for pose in max(tried, key=lambda each: each[0])[1]:
        collage.lay(pose)


def _revise(cover: _Cover, growth: Growth, room: int, rng: np.random.Generator) -> None:
    """Move each copy, mirrored or not, drop those that no longer pay, and cover what is bare."""
    collage = cover.collage
    for _ in range(len(collage.poses)):
        both = collage.lift(0) * np.array([np.ones(7), [1, 1, 1, 1, 1, -1, -1]])
        gains = collage.improved(both, (3.0, 1.5, 1.5, 0.7, 0.7))
        if gains.max() > TUNING.price * collage.total:
            collage.lay(both[gains.argmax()])
    if len(collage.poses) < room and (bare := np.flatnonzero(collage.bare() > 0.5)).size:
        tips = cover.tree.nodes.ravel()[rng.choice(bare, TUNING.most_tips // 2)]
        more = _Cover(collage, cover.tree, _proposals(collage, cover.tree, tips, rng))
        _add_copies(more, growth, room, 0.5)


def _stem_count(growth: Growth, most: int) -> int:
    if growth.arms > 1:
        return growth.arms * (most >= 4 * growth.arms)
    return min(TUNING.stems[0], most // 8)


def _stems(growth: Growth, cover: _Cover, most: int) -> np.ndarray:
    """Poses of thin copies along the axis, or along each arm."""
    axis, count = cover.tree.axis, _stem_count(growth, most)
    axis = axis[: int(TUNING.stems[1] * len(axis))]
    if not count or len(axis) < TUNING.lengths[0]:
        return np.empty((0, 7))
    whole = cover.collage
    roots, tips = _spokes(growth) if growth.arms > 1 else _straightened(axis, count)
    poses = poses_between(roots, tips)
    breadth = np.ptp(((growth.points - whole.root) / (whole.tip - whole.root)).imag) + 0.01
    thinnest = 2 * np.quantile(growth.depth[axis.imag.astype(int), axis.real.astype(int)], 0.1)
    width = np.clip(thinnest, 1, TUNING.stem_width * TUNING.side)
    poses[:, 4] = np.log(np.minimum(width / breadth / (np.abs(tips - roots) + 1), 1))
    return poses


def _straightened(path: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of at most `count` lines that follow a `path`."""
    joints = [0, len(path) // 2, len(path) - 1][:: 1 if count > 1 else 2]
    while len(joints) <= count:
        misses = np.abs(path - np.interp(np.arange(len(path)), joints, path[joints]))
        if misses.max() < TUNING.stems[2]:
            break
        joints = sorted([*joints, int(misses.argmax())])
    return path[joints[:-1]], path[joints[1:]]


def _spokes(growth: Growth) -> tuple[np.ndarray, np.ndarray]:
    """The centre, and the tip of each arm."""
    offsets = growth.points - (centre := growth.points.mean())
    ways = offsets[np.abs(offsets).argmax()] * np.exp(
        2j * np.pi * np.arange(growth.arms) / growth.arms
    )
    tips = growth.points[np.outer(ways.conj(), offsets).real.argmax(axis=1)]
    return np.full(growth.arms, centre), tips


def _maps(cover: _Cover, stems: np.ndarray) -> np.ndarray:
    """(N, 2, 3) in pixels. A shape without parts is halved along its axis."""
    collage, poses = cover.collage, np.reshape(cover.collage.poses, (-1, 7))
    if len(poses) < 2:
        ends = np.linspace(collage.root, collage.tip, 3)
        poses = poses_between(ends[:2], ends[1:])
    return collage.maps(np.concatenate([poses, stems]))


def _system(maps: np.ndarray) -> IFS:
    return IFS(maps[:, :, :2], maps[:, :, 2], np.abs(np.linalg.det(maps[:, :, :2])) + 0.001)


def _attractor(maps: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Booleans like `shape`: where the attractor of `maps` in pixels lies."""
    columns, rows = _system(maps).orbit(300_000, np.random.default_rng(0)).round().astype(int)
    drawn = np.zeros_like(shape)
    drawn[rows.clip(0, len(shape) - 1), columns.clip(0, len(shape) - 1)] = True
    return ndimage.binary_closing(drawn) | drawn


def _code(canvas: Canvas, growth: Growth, cover: _Cover, most: int) -> IFS:
    in_pixels = _system(_maps(cover, _stems(growth, cover, most)))
    downward = in_pixels.moved(2 / TUNING.side, [1 / TUNING.side - 1] * 2)
    return canvas.to_picture(downward.maps * [[1, -1, 1], [-1, 1, -1]], downward.probabilities)
