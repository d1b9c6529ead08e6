"""Where the climbs for single maps begin. Each function gives maps (K, 2, 3) on the canvas."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.canvas import Canvas, cloud_frame, squared
from fractal_lab.inverse.grids import blur, positions
from fractal_lab.inverse.search.poses import plausible
from fractal_lab.shapes.boxes import Box
from fractal_lab.systems.sampling import orient, rotations


@dataclass(frozen=True)
class Tuning:
    smallest: float = 0.15
    """Share of the largest scale from which random maps are drawn; a climb shrinks them further."""
    angles: int = 16
    """At which a copy is laid on a part, and as many mirrored: a climb reaches half a step."""
    nearly_whole: tuple[float, float] = (0.75, 0.97)
    """Range of the scales of maps that barely shrink the shape."""
    nearly_whole_shift: float = 0.15
    """Their shift, in standard deviations of the shape."""
    nearly_whole_count: int = 20
    """Such scales and shifts, each at all angles."""
    shakes: int = 60
    """Shaken versions of a map that is to be replaced."""
    shake: tuple[float, float] = (0.03, 0.3)
    """Range of their distance from it, in shares of its copy's size."""
    growths: tuple[float, ...] = (0.3, 0.7, 1.2, 2, 3)
    """Shares of its length by which a needle is drawn out."""
    parts: tuple[int, int] = (4, 2)
    """Islands and streaks that get a copy."""
    speck_reach: int = 6
    """Pixels around a speck in which no other is put."""
    streak_points: tuple[int, int] = (600, 200)
    """Missing pixels sampled, and lines tried through pairs of them."""
    streak_width: float = 2.0
    """Pixels from its line within which a point belongs to a streak."""
    invertible: float = 0.01
    """|det| from which a map is divided by; the inverse of a thinner one magnifies its errors."""
    generations: tuple[int, int] = (6, 8)
    """Generations that are searched for a copy's ancestor, and the candidates kept in each."""
    most_norm: float = 1.46
    """Frobenius norm of a quotient, from which it cannot contract."""
    inside: tuple[int, float] = (40, 0.7)
    """Points that test a quotient's copy, and the share of them that must lie on the shape."""
    size_reward: float = 0.2
    """Added to that share for each unit of |det|, since a large factor replaces more maps."""


TUNING = Tuning()


def scattered(
    canvas: Canvas, wanted: np.ndarray, count: int, largest: float, rng: np.random.Generator
) -> np.ndarray:
    """Random maps that put some point of the shape on a pixel drawn by `wanted` (K,)."""
    major = largest * rng.uniform(TUNING.smallest, 1, count)
    matrices = orient(np.stack([major, major * np.sqrt(rng.random(count))], axis=1), rng)
    # A long shape's copies are long too: turn half of them in the metric that makes it round.
    stretch = canvas.frame[:2, :2]
    matrices[::2] = stretch @ matrices[::2] @ np.linalg.inv(stretch)
    centre = canvas.frame[:2, 2]
    anchors = centre + rng.random((count, 1)) * (
        canvas.sample(canvas.values, count, rng).T - centre
    )
    offsets = canvas.sample(wanted, count, rng).T[:, :, None] - matrices @ anchors[:, :, None]
    return np.concatenate([matrices, offsets], axis=2)


def onto(canvas: Canvas, frame: np.ndarray, turns: int, phase: float = 0.0) -> np.ndarray:
    """Maps that give the shape the moments of `frame` (3, 3), at `turns` angles and mirrored."""
    turned = np.tile(np.eye(3), (2 * turns, 1, 1))
    turned[:, :2, :2] = rotations(2 * np.pi * (np.arange(2 * turns) + phase) / turns)
    turned[turns:, :2, 0] *= -1
    return frame[:2] @ turned @ np.linalg.inv(canvas.frame)


def nearly_whole(canvas: Canvas, rng: np.random.Generator) -> np.ndarray:
    """Maps that barely shrink the shape, which random starts seldom reach."""
    frames = np.tile(canvas.frame, (TUNING.nearly_whole_count, 1, 1))
    frames[:, :2, :2] *= rng.uniform(*TUNING.nearly_whole, (len(frames), 1, 2))
    shifts = TUNING.nearly_whole_shift * rng.normal(size=(len(frames), 2))
    frames[:, :2, 2] += shifts @ canvas.frame[:2, :2]
    return np.concatenate([onto(canvas, frame, TUNING.angles, rng.random()) for frame in frames])


def around(canvas: Canvas, maps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The `maps` themselves, shaken versions, and their copies turned every other way."""
    frames = squared(maps) @ canvas.frame
    turned = [onto(canvas, frame, TUNING.angles * 3 // 2, rng.random()) for frame in frames]
    shakes = rng.normal(size=(TUNING.shakes, len(maps), 2, 3))
    shakes *= rng.uniform(*TUNING.shake, (TUNING.shakes, 1, 1, 1))
    reach = np.linalg.norm(frames[:, :2, :2], axis=(1, 2), keepdims=True)
    shaken = (frames[:, :2] + reach * shakes).reshape(-1, 2, 3) @ np.linalg.inv(canvas.frame)
    return np.concatenate([maps, shaken, *turned])


def lengthened(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """The copies by `maps` drawn out from either end: a needle may go on unseen in the shape."""
    cloud, found = canvas.points[:, :: 1 + canvas.points.shape[1] // 2000], [np.empty((0, 2, 3))]
    for one in maps:
        axis = np.linalg.svd(one @ canvas.frame[:, :2])[0][:, :1]
        along = axis.T @ (one[:, :2] @ cloud + one[:, 2:])
        for end in (along.min(), along.max()):
            growth = np.array(TUNING.growths)[:, None, None]
            found.append(one + growth * (axis @ (axis.T @ one - [[0, 0, end]])))
    longer = np.concatenate(found)
    return longer[plausible(canvas, longer)]


def parts(canvas: Canvas, missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Maps onto the islands and the streaks in what is `missing` (K,)."""
    return np.concatenate(
        [
            islands(canvas, missing, TUNING.parts[0], rng),
            _streaks(canvas, missing, TUNING.parts[1], rng),
        ]
    )


def specks(canvas: Canvas, wanted: np.ndarray, count: int) -> np.ndarray:
    """Maps that shrink the shape to a pixel, at the highest peaks of `wanted` (K,)."""
    image = np.zeros_like(canvas.image)
    image.ravel()[canvas.support] = wanted
    image = blur(image, 1.0)
    found = np.zeros((count, 2, 3))
    for speck in found:
        row, column = divmod(int(image.argmax()), canvas.side)
        speck[:, :2] = np.eye(2) * 2 / canvas.side
        speck[:, 2:] = positions(np.array([image.argmax()]), canvas.side)
        image[Box(row, column, row + 1, column + 1).grown(TUNING.speck_reach).slices] = 0
    return found


def islands(
    canvas: Canvas,
    missing: np.ndarray,
    most: int,
    rng: np.random.Generator,
    within: np.ndarray | None = None,
) -> np.ndarray:
    """Maps onto the largest connected parts of what is `missing` (K,): needles and specks too.

    With `within` (K,), the parts are those of its pixels, and `missing` says which to take.
    """
    # Parts a few pixels apart may or may not be one copy.
    level, weights = (int(rng.integers(1, 4)), missing) if within is None else (0, within)
    lit = np.flatnonzero(weights)
    rows, columns = (index >> level for index in np.divmod(canvas.support[lit], canvas.side))
    image = np.zeros((canvas.side >> level,) * 2, bool)
    image[rows, columns] = True
    labels = ndimage.label(image, np.ones((3, 3)))[0][rows, columns]
    masses, found = np.bincount(labels, missing[lit]), [np.empty((0, 2, 3))]
    for label in np.argsort(-masses, kind="stable")[: min(most, np.count_nonzero(masses))]:
        part = lit[labels == label]
        frame = cloud_frame(canvas.points[:, part], weights[part], 2 / canvas.side)
        found.append(
            onto(canvas, frame, TUNING.angles // (1 if within is None else 4), rng.random())
        )
    return np.concatenate(found)


def _streaks(
    canvas: Canvas, missing: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """Maps onto straight runs of what is `missing` (K,), however often other parts cross them."""
    if not missing.any():
        return np.empty((0, 2, 3))
    (count, lines), pixel, found = TUNING.streak_points, 2 / canvas.side, []
    points = canvas.sample(missing, count, rng)
    for _ in range(most):
        first, second = points[:, rng.integers(points.shape[1], size=(2, lines))].transpose(1, 0, 2)
        angles = np.arctan2(*(second - first)[::-1])
        normals = np.stack([-np.sin(angles), np.cos(angles)], axis=1)
        near = (
            np.abs(normals @ points - (normals * first.T).sum(1, keepdims=True))
            < TUNING.streak_width * pixel
        )
        best = near[near.sum(axis=1).argmax()]
        frame = cloud_frame(points[:, best], np.ones(best.sum()), pixel)
        found.append(onto(canvas, frame, TUNING.angles // 2, rng.random()))
        points = points[:, ~best]
        if points.shape[1] < 10:
            break
    return np.concatenate(found)


def quotients(canvas: Canvas, maps: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """The factors that pairs of `maps` suggest: given f g and one of f and g, the other follows."""
    whole = squared(maps)
    inverses = np.linalg.inv(whole[np.abs(np.linalg.det(whole)) > TUNING.invertible])
    pairs = [whole[:, None] @ inverses, inverses[:, None] @ whole]
    found = np.concatenate([pair.reshape(-1, 3, 3) for pair in pairs])[:, :2]
    return _contained(canvas, found, most, rng)


def ancestors(
    canvas: Canvas, maps: np.ndarray, copies: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Maps of which `copies` may be mere descendants, a few generations of `maps` down."""
    whole = squared(maps)
    inverses, found = np.linalg.inv(whole[np.abs(np.linalg.det(whole)) > TUNING.invertible]), []
    for _ in range(TUNING.generations[0]):
        parents = (inverses[:, None] @ squared(copies)).reshape(-1, 3, 3)[:, :2]
        found.append(copies := _contained(canvas, parents, TUNING.generations[1], rng))
    return np.concatenate(found)


def _contained(canvas: Canvas, maps: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `most` of the `maps` whose copies lie on the shape, large ones first."""
    maps = maps[np.linalg.norm(maps[:, :, :2], axis=(1, 2)) < TUNING.most_norm]
    maps = maps[plausible(canvas, maps)]
    points = canvas.points[:, rng.integers(canvas.points.shape[1], size=TUNING.inside[0])]
    pieces = canvas.to_pixels(maps)
    cells = np.clip(pieces[:, :, :2] @ points + pieces[:, :, 2:], 0, canvas.side - 1).astype(int)
    inside = canvas.near[cells[:, 1], cells[:, 0]].mean(axis=1)
    order = np.argsort(
        -inside - TUNING.size_reward * np.abs(np.linalg.det(maps[:, :, :2])), kind="stable"
    )
    return maps[order[inside[order] > TUNING.inside[1]][:most]]
