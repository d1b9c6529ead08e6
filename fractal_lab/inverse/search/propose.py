"""Proposing single maps whose copies lie on the shape. They go into the problem's pool."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.climb import climb, fields
from fractal_lab.inverse.search.problem import Problem


@dataclass(frozen=True)
class Tuning:
    climbs: int = 6000
    """Random starts over the whole shape: about ten reach each true map."""
    registrations: int = 2500
    """Random starts on a gap, which is smaller."""
    covered_interest: float = 0.4
    """Brightness of what is covered already. A new copy may overlap it, but should not seek it."""
    size_reward: tuple[float, float] = (0.3, 0.6)
    """Range of the reward for a copy's log area: low finds exact copies, and high large ones."""
    kept: int = 30
    """Maps that a survey adds to the pool; a third as many factors of them come too."""
    kept_for_a_gap: int = 8
    """Likewise for a gap."""
    neighbourhood: tuple[float, float] = (0.1, 0.4)
    """Range of the radius, in canvas units, of the part of a gap that is looked at alone."""
    largest: tuple[float, ...] = (0.4, 0.7, 1.0)
    """Scales up to which random starts go; each is tried in turn by chance."""
    strictness: tuple[float, ...] = (10.0, 20.0, 40.0)
    """Costs of spilling a whole copy. Dusty shapes need a low one, and solid shapes a high one."""


TUNING = Tuning()


def survey(problem: Problem, base: np.ndarray) -> None:
    """Propose maps that fit inside the shape, best where the copies by `base` (N, 2, 3) are not."""
    shape, rng = problem.shape, problem.rng
    missing = problem.collage.missing(base)
    brightness = fields(shape, np.where(missing, 1, TUNING.covered_interest).astype(np.float32))
    scattered = starts.scattered(shape, missing * shape.worth + 1e-9, TUNING.climbs, 1.0, rng)
    begun = np.concatenate([scattered, starts.nearly_whole(shape, rng)])
    found = climb(shape, brightness, begun, rng.uniform(*TUNING.size_reward), rng, 0, TUNING.kept)
    factors = starts.quotients(shape, np.concatenate([base, found]), 3 * TUNING.kept, rng)
    factors = climb(shape, brightness, factors, TUNING.size_reward[0], rng, 2, TUNING.kept // 3)
    problem.collage.add(np.concatenate([found, factors]))


def fill_gaps(problem: Problem, maps: np.ndarray, dropped: list[int]) -> None:
    """Propose maps for what the copies by `maps` (N, 2, 3), less those `dropped`, leave out."""
    shape, rng = problem.shape, problem.rng
    missing = problem.collage.missing(np.delete(maps, dropped, axis=0)) * shape.worth
    if not missing.any():
        return
    if rng.random() < 0.5:
        # Looking at one neighbourhood keeps a large, loose copy from hiding small, true ones.
        distances = np.linalg.norm(shape.points - shape.sample(missing, 1, rng), axis=0)
        missing = missing / (1 + (distances / rng.uniform(*TUNING.neighbourhood)) ** 6)
    problem.collage.add(registered(problem, missing, missing, maps, dropped, TUNING.kept_for_a_gap))


def registered(
    problem: Problem,
    wanted: np.ndarray,  # (K,), a weight for each of the shape's pixels
    surest: np.ndarray,  # (K,), likewise: those whose islands suggest copies
    maps: np.ndarray,  # (N, 2, 3), the code so far
    dropped: list[int],  # those of them that are to be replaced
    keep: int,
) -> np.ndarray:
    """Up to 2 `keep` maps registered on the `wanted` pixels, from random starts and guesses."""
    shape, rng = problem.shape, problem.rng
    known = np.concatenate([maps, problem.collage.maps[:12]])
    guesses = [starts.parts(shape, surest, rng), starts.quotients(shape, known, TUNING.kept, rng)]
    largest = rng.choice(TUNING.largest)
    if dropped:  # its replacement is seldom much larger
        largest = min(1.0, 1.4 * np.linalg.norm(maps[dropped, :, :2], 2, axis=(1, 2)).max() + 0.1)
        guesses.append(starts.around(shape, maps[dropped], rng))
    scattered = starts.scattered(shape, wanted, TUNING.registrations, largest, rng)
    if largest == 1:
        scattered = np.concatenate([scattered, starts.nearly_whole(shape, rng)])
    strictness = rng.choice(TUNING.strictness)
    return np.concatenate(
        [
            problem.register(begun, wanted, rng, first_stage, keep, strictness)
            for first_stage, begun in enumerate((scattered, np.concatenate(guesses)))
        ]
    )
