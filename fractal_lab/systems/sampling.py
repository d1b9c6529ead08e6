"""Random systems with good geometry: algorithms 1 and 2 of Anderson and Farrell (2022)."""

import numpy as np

from fractal_lab.errors import check_number, check_whole
from fractal_lab.systems.affine import IFS, MAX_MAPS
from fractal_lab.systems.turns import rotations


def sample_singular_values(count: int, sigma_factor: float, rng: np.random.Generator) -> np.ndarray:
    """(count, 2) values with 1 >= s1 >= s2 >= 0 in each row, and sum(s1 + 2 s2) = sigma_factor."""
    check_whole("The number of maps", count, 2, MAX_MAPS)
    check_number("The sigma-factor", sigma_factor, 0, 3 * count)

    def between(low: float, high: float) -> float:
        low = max(low, 0.0)
        return low + max(high - low, 0.0) * rng.random()

    values = np.empty((count, 2))
    budget = sigma_factor
    for index in range(count - 1):
        # What the later maps cannot take, at 3 each, this one must.
        due = budget - 3 * (count - 1 - index)
        major = between(due / 3, min(1.0, budget))
        minor = between((due - major) / 2, min(major, (budget - major) / 2))
        values[index] = major, minor
        budget = max(budget - major - 2 * minor, 0.0)
    minor = between((budget - 1) / 2, budget / 3)
    values[-1] = budget - 2 * minor, minor
    return values


def orient(singular_values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Matrices (N, 2, 2) with these singular values (N, 2), turned and mirrored at random."""
    count = len(singular_values)
    outer, inner = rotations(rng.uniform(-np.pi, np.pi, (2, count)))
    mirrors = rng.choice([-1.0, 1.0], (count, 1, 2))
    return (outer * singular_values[:, None, :]) @ inner * mirrors


def sample_system(count: int, rng: np.random.Generator, bound: float = 1.0) -> IFS:
    """A random plane system of `count` maps, with offsets in [-bound, bound].

    Its sigma-factor is uniform in [(5 + count) / 2, (6 + count) / 2], where attractors are neither
    dust nor blobs.
    """
    check_whole("The number of maps", count, 2, MAX_MAPS)
    sigma_factor = rng.uniform(5 + count, 6 + count) / 2
    matrices = orient(sample_singular_values(count, sigma_factor, rng), rng)
    return IFS(matrices, rng.uniform(-bound, bound, (count, 2)))
