"""A mixture of many spherical Gaussians, and its E-step.

The Gaussians come in blocks of neighbours. A point opens only the blocks that a bound cannot rule
out, and responsibilities are summed at once, so that no array of points by Gaussians exists.
"""

from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans

EXACT = 25.0
"""A Gaussian this many nats below a point's best is left out."""
_POINTS_A_JOB = 4000
_MOST_JOBS = 16
_MOST_SUMS = 10_000_000


class GaussianMixture(NamedTuple):
    """M spherical Gaussians in H dimensions, in B blocks of neighbours.

    Attributes:
        centres: Shape (M, H).
        sigmas: The standard deviations, shape (M,).
        log_priors: The logs of the Gaussians' weights, shape (M,).
        cuts: Shape (B + 1,). Block b is the Gaussians from `cuts[b]` up to `cuts[b + 1]`.
    """

    centres: np.ndarray
    sigmas: np.ndarray
    log_priors: np.ndarray
    cuts: np.ndarray


class Sums(NamedTuple):
    """Sums over the points, weighted by each Gaussian's responsibility: all that an M-step needs.

    Attributes:
        mass: Shape (M,), the sum of the responsibilities themselves.
        first: Shape (M, H), that of the points.
        second: Shape (M,), that of their squared lengths.
    """

    mass: np.ndarray
    first: np.ndarray
    second: np.ndarray


def expect(
    mixture: GaussianMixture, points: np.ndarray, cutoff: float = EXACT
) -> tuple[np.ndarray, Sums]:
    """Take the E-step.

    Args:
        mixture: The Gaussians among which the points are shared.
        points: Shape (N, H).
        cutoff: A Gaussian this many nats below a point's best is left out for that point.

    Returns:
        The log density (N,) at the points, and the sums for the M-step.
    """
    count, dimension = mixture.centres.shape
    densities = np.empty(len(points))
    tables = _tables(*mixture)

    def run(part: slice) -> np.ndarray:
        sums = np.zeros((count, dimension + 2))
        _expect(points[part], *tables, mixture.cuts, cutoff, densities[part], sums)
        return sums

    jobs = min(len(points) // _POINTS_A_JOB, _MOST_JOBS, _MOST_SUMS // (count * (dimension + 2)))
    if jobs > 1:
        sums = np.sum(in_threads(run, spans(len(points), jobs)), axis=0)
    else:
        sums = run(slice(None))
    return densities, Sums(sums[:, -2], sums[:, :-2], sums[:, -1])


@kernel
def _tables(
    centres: np.ndarray, sigmas: np.ndarray, log_priors: np.ndarray, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a table with a row for each Gaussian, and one with a column for each block.

    Both hold a centre, the log of the peak and 1 / (2 sigma squared). A block's are the highest
    peak and the widest sigma in it, followed by the radius that holds its centres.
    """
    count, size = centres.shape
    rows = np.empty((count, size + 2))
    blocks = np.zeros((size + 3, len(cuts) - 1))
    for block in range(len(cuts) - 1):
        peak = -np.inf
        falloff = np.inf
        radius = 0.0
        for j in range(cuts[block], cuts[block + 1]):
            for h in range(size):
                rows[j, h] = centres[j, h]
                blocks[h, block] += centres[j, h] / (cuts[block + 1] - cuts[block])
            rows[j, size] = log_priors[j] - size * np.log(sigmas[j] * np.sqrt(2 * np.pi))
            rows[j, size + 1] = 0.5 / sigmas[j] ** 2
            peak = max(peak, rows[j, size])
            falloff = min(falloff, rows[j, size + 1])
        for j in range(cuts[block], cuts[block + 1]):
            square = 0.0
            for h in range(size):
                square += (centres[j, h] - blocks[h, block]) ** 2
            radius = max(radius, np.sqrt(square))
        blocks[size, block] = peak
        blocks[size + 1, block] = falloff
        blocks[size + 2, block] = radius
    return rows, blocks


@kernel
def _expect(
    points: np.ndarray,
    rows: np.ndarray,
    blocks: np.ndarray,
    cuts: np.ndarray,
    cutoff: float,
    densities: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in the points' log `densities`, and add each point to the Gaussians' `sums`."""
    size = points.shape[1]
    count = blocks.shape[1]
    bounds = np.empty(count)
    terms = np.empty(len(rows))
    owners = np.empty(len(rows), np.uint64)
    peaks = blocks[size]
    falloffs = blocks[size + 1]
    radii = blocks[size + 2]
    for i in range(len(points)):
        length = 0.0
        for b in range(count):
            bounds[b] = 0.0
        for h in range(size):
            x = points[i, h]
            length += x * x
            for b in range(count):
                bounds[b] += (x - blocks[h, b]) ** 2
        for b in range(count):
            gap = np.sqrt(bounds[b]) - radii[b]
            bounds[b] = peaks[b] - (falloffs[b] * gap * gap if gap > 0 else 0.0)
        first = 0
        highest = bounds[0]
        for b in range(count):
            if bounds[b] > highest:
                first = b
                highest = bounds[b]

        # From the likeliest block on, so that `best` is high early and rules out the others.
        best = -np.inf
        kept = np.uint64(0)
        for turn in range(first, first + count):
            block = np.uint64(turn if turn < count else turn - count)
            if bounds[block] < best - cutoff:
                continue
            for j in range(np.uint64(cuts[block]), np.uint64(cuts[block + np.uint64(1)])):
                square = 0.0
                for h in range(size):
                    square += (points[i, h] - rows[j, h]) ** 2
                term = rows[j, size] - rows[j, size + 1] * square
                best = term if term > best else best
                terms[kept] = term
                owners[kept] = j
                kept += np.uint64(term > best - cutoff)
        total = 0.0
        for k in range(kept):
            terms[k] = np.exp(terms[k] - best)
            total += terms[k]
        densities[i] = best + np.log(total)
        for k in range(kept):
            j = owners[k]
            share = terms[k] / total
            for h in range(size):
                sums[j, h] += share * points[i, h]
            sums[j, size] += share
            sums[j, size + 1] += share * length
