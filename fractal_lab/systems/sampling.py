"""Random systems with good geometry: algorithms 1 and 2 of Anderson and Farrell (2022)."""

import numpy as np

from fractal_lab.errors import check_number, check_whole
from fractal_lab.systems.affine import IFS, MAX_MAPS
from fractal_lab.systems.turns import rotations


def sample_singular_values(count: int, sigma_factor: float, rng: np.random.Generator) -> np.ndarray:
    """Sample the singular values of contractive plane maps with a given sigma-factor.

    Args:
        count: The number of maps, from 2.
        sigma_factor: The sum of s1 + 2 s2 over the maps, from 0 to 3 `count`.
        rng: The source of randomness.

    Returns:
        Shape (count, 2), with 1 >= s1 >= s2 >= 0 in each row.
    """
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
    """Return matrices (N, 2, 2) with these `singular_values`, turned and mirrored by `rng`."""
    count = len(singular_values)
    outer, inner = rotations(rng.uniform(-np.pi, np.pi, (2, count)))
    mirrors = rng.choice([-1.0, 1.0], (count, 1, 2))
    return (outer * singular_values[:, None, :]) @ inner * mirrors


def sample_system(count: int, rng: np.random.Generator, bound: float = 1.0) -> IFS:
    """Sample a random affine system in the plane, by the method of Anderson and Farrell (2022).

    Its sigma-factor, the sum of s1 + 2 s2 over the maps' singular values, is uniform in
    [(5 + count) / 2, (6 + count) / 2]. There, attractors are neither dust nor blobs.

    Args:
        count: The number of maps, from 2.
        rng: The source of randomness.
        bound: The offsets are uniform in [-bound, bound].

    Returns:
        The system, in its own coordinates. Its method `fitted` puts it in the frame of a picture.

    Examples:
        >>> fl.sample_system(3, np.random.default_rng(0))
        IFS(3 maps in 2 dimensions)
    """
    check_whole("The number of maps", count, 2, MAX_MAPS)
    sigma_factor = rng.uniform(5 + count, 6 + count) / 2
    matrices = orient(sample_singular_values(count, sigma_factor, rng), rng)
    return IFS(matrices, rng.uniform(-bound, bound, (count, 2)))
