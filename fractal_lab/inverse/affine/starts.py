"""Where the registration of single maps begins. Each function gives canvas maps (K, 2, 3)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.affine.poses import plausible
from fractal_lab.inverse.drawing.canvas import Canvas, cloud_frame, squared
from fractal_lab.systems.sampling import orient
from fractal_lab.systems.turns import rotations


@dataclass(frozen=True)
class Tuning:
    """The constants of each sort of start.

    Attributes:
        angles: How many ways a copy is laid on a part, and as many mirrored. A fit reaches half a
            step.
        nearly_whole: Range of the scales of maps that barely shrink the shape, which are seldom
            drawn at random.
        islands: The parts of a gap that get a copy.
        invertible: |det| from which a map is divided by; the inverse of a thinner one magnifies its
            errors.
        inside: The mean nearness to the shape from which a copy lies on it.
        quotients: The most that are kept.
        size_reward: Added to a quotient's nearness for each unit of |det|.
        smallest: Share of the largest scale from which random maps are drawn.
        surest: Share of the greatest lack from which a pixel is part of an island.
    """

    angles: int = 16
    nearly_whole: tuple[float, float] = (0.75, 0.97)
    islands: int = 5
    invertible: float = 0.01
    inside: float = 0.8
    quotients: int = 50
    size_reward: float = 0.2
    smallest: float = 0.15
    surest: float = 0.125


TUNING = Tuning()


def scattered(
    canvas: Canvas, wanted: np.ndarray, count: int, largest: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw random maps that each put some point of the shape on a wanted pixel.

    Args:
        canvas: The shape.
        wanted: Shape (K,): the weights by which the shape's pixels are drawn as targets.
        count: How many maps to draw.
        largest: Their largest scale. At 1, maps that barely shrink the shape are added.
        rng: The source of randomness.

    Returns:
        Maps (M, 2, 3), at least `count` of them.
    """
    major = largest * rng.uniform(TUNING.smallest, 1, count)
    matrices = orient(np.stack([major, major * np.sqrt(rng.random(count))], axis=1), rng)
    # A long shape's copies are long too: turn half of them in the metric that makes it round.
    stretch = canvas.frame[:2, :2]
    centre = canvas.frame[:2, 2:]
    matrices[::2] = stretch @ matrices[::2] @ np.linalg.inv(stretch)
    anchors = centre + rng.random(count) * (canvas.sample(canvas.values, count, rng) - centre)
    offsets = canvas.sample(wanted, count, rng).T[:, :, None] - matrices @ anchors.T[:, :, None]
    whole_count = count // (8 * TUNING.angles) if largest == 1 else 0
    frames = np.tile(canvas.frame, (whole_count, 1, 1))
    scales = rng.uniform(*TUNING.nearly_whole, (len(frames), 1, 2))
    frames[:, :2, :2] *= scales
    frames[:, :2, 2] += (1 - scales[:, 0]) * rng.normal(size=(len(frames), 2)) @ stretch
    whole = [onto(canvas, frame, rng) for frame in frames]
    return np.concatenate([np.concatenate([matrices, offsets], axis=2), *whole])


def onto(canvas: Canvas, frame: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make the maps that give the shape certain moments, at evenly spaced angles.

    Args:
        canvas: The shape.
        frame: Shape (3, 3): sends a white cloud to one with those moments.
        rng: Draws the first angle.

    Returns:
        Maps (2 `Tuning.angles`, 2, 3), of which the second half are mirrored.
    """
    turns = TUNING.angles
    turned = np.tile(np.eye(3), (2 * turns, 1, 1))
    turned[:, :2, :2] = rotations(2 * np.pi * (np.arange(2 * turns) + rng.random()) / turns)
    turned[turns:, :2, 0] *= -1
    return frame[:2] @ turned @ np.linalg.inv(canvas.frame)


def islands(canvas: Canvas, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make maps onto the largest connected parts of what is most wanted, even needles.

    Args:
        canvas: The shape.
        wanted: Shape (K,): how much each of the shape's pixels lacks a copy.
        rng: Draws the angles, and the gap that parts two islands.

    Returns:
        Maps (M, 2, 3): for each part, those that `onto` gives.
    """
    level = int(rng.integers(1, 4))  # parts a few pixels apart may or may not be one copy
    lit = np.flatnonzero(wanted > TUNING.surest * wanted.max())
    rows, columns = (index >> level for index in np.divmod(canvas.support[lit], canvas.side))
    image = np.zeros((canvas.side >> level,) * 2, bool)
    image[rows, columns] = True
    labels = ndimage.label(image, np.ones((3, 3)))[0][rows, columns]
    masses = np.bincount(labels, wanted[lit])
    found = [np.empty((0, 2, 3))]
    for label in np.argsort(-masses, kind="stable")[: min(TUNING.islands, len(masses) - 1)]:
        part = lit[labels == label]
        frame = cloud_frame(canvas.points[:, part], wanted[part], 2 / canvas.side)
        found.append(onto(canvas, frame, rng))
    return np.concatenate(found)


def quotients(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """Find the factors that pairs of maps suggest: given f g and one of them, the other follows.

    Args:
        canvas: The shape.
        maps: Shape (N, 2, 3).

    Returns:
        The factors (M, 2, 3) whose copies lie on the shape. A large one replaces more, and goes
        first.
    """
    whole = squared(maps)
    inverses = np.linalg.inv(whole[np.abs(np.linalg.det(whole)) > TUNING.invertible])
    pairs = [whole[:, None] @ inverses, inverses[:, None] @ whole]
    found = np.concatenate([pair.reshape(-1, 3, 3) for pair in pairs])[:, :2]
    found = found[plausible(canvas, found)]
    inside = canvas.on_shape(found, hidden=1)
    areas = abs(np.linalg.det(found[:, :, :2]))
    order = np.argsort(-inside - TUNING.size_reward * areas, kind="stable")
    return found[order[inside[order] > TUNING.inside][: TUNING.quotients]]
