"""The chaos game on affine maps, and what it tells about a system's attractor."""

import math

import numpy as np

from fractal_lab.compiled import draw_seed, inline, kernel, scramble

TABLE_BITS = 16
_LANES = 128
_DIRECTIONS = 64
_TAIL = 2.0
"""How far an outline may lie beyond the bulk of an unbounded attractor, in widths of that."""


def choice_table(probabilities: np.ndarray) -> np.ndarray:
    """Build a table from which a uniform pick chooses each map with its probability.

    Args:
        probabilities: Shape (N,), in any scale.

    Returns:
        Uint16 map indices (2 ** TABLE_BITS,). Any positive probability has at least one entry.
    """
    size = 1 << TABLE_BITS
    used = probabilities > 0
    shares = probabilities / probabilities.sum() * (size - used.sum()) + used
    counts = np.diff(np.round(np.cumsum(shares)), prepend=0).astype(np.intp)
    return np.repeat(np.arange(len(counts), dtype=np.uint16), counts)


@inline
def pick(table: np.ndarray, counter: int) -> np.uint16:
    """Return the map that a `table` from `choice_table` gives for a `counter`'s random number."""
    return table[scramble(np.uint32(counter)) >> np.uint32(32 - TABLE_BITS)]


def warm_up_steps(rate: float) -> int:
    """Return the steps that forget a start to float32 precision, at a Lyapunov `rate` < 0."""
    return int(np.clip(-25 / min(rate, -1e-9), 16, 20_000))


def orbit(
    maps: np.ndarray,
    probabilities: np.ndarray,
    count: int,
    rng: np.random.Generator,
    warm_up: int = 200,
    dtype: type = np.float32,
) -> np.ndarray:
    """Play the chaos game on affine maps.

    Args:
        maps: Each matrix with its offset as a last column, of shape (N, D, D + 1).
        probabilities: Shape (N,).
        count: How many points to make.
        rng: The source of randomness.
        warm_up: The steps that are discarded first. Twice as many are for float64.
        dtype: The type of the result, float32 or float64.

    Returns:
        Points of the attractor, of shape (D, count).
    """
    dimension = maps.shape[1]
    padded = math.ceil(count / _LANES) * _LANES
    points: np.ndarray = np.empty((dimension, padded), dtype)
    flat = np.ascontiguousarray(maps, np.float64).reshape(len(maps), -1)
    steps = warm_up * points.itemsize // 4
    space = None if dimension == 2 else dimension
    _run(flat, choice_table(probabilities), draw_seed(rng), steps, space, points)
    return np.ascontiguousarray(points[:, :count])


@kernel
def _run(
    maps: np.ndarray,
    table: np.ndarray,
    seed: np.uint32,
    warm_up: int,
    space: int | None,  # D, unless it is 2: the plane is compiled apart, with its loops unrolled
    points: np.ndarray,
) -> None:
    """Fill `points` (D, P) by the chaos game on `maps`, each flattened to a row."""
    size = 2 if space is None else space
    # Many lanes hide the latency of a trajectory, and keep neighbours in `points` independent.
    now = np.zeros((size, _LANES))
    then = np.empty((size, _LANES))
    for step in range(-warm_up, points.shape[1] // _LANES):
        now, then = then, now
        first = np.uint64(max(step, 0) * _LANES)
        for lane in range(_LANES):
            k = pick(table, seed + step * _LANES + lane)
            for i in range(size):
                total = maps[k, i * (size + 1) + size]
                for j in range(size):
                    total += maps[k, i * (size + 1) + j] * then[j, lane]
                now[i, lane] = points[i, first + np.uint64(lane)] = total


@kernel
def lyapunov_exponent(matrices: np.ndarray, table: np.ndarray) -> float:
    """Estimate how fast a random product of matrices grows.

    Args:
        matrices: Shape (N, D, D).
        table: Their `choice_table`.

    Returns:
        The mean log growth in a step. Below zero the system contracts on average and has an
        attractor, even if a map expands.
    """
    steps = 4000
    size = matrices.shape[1]
    vector = np.empty(size)
    moved = np.empty(size)
    fresh = True
    total = 0.0
    for step in range(steps):
        if fresh:
            for i in range(size):
                vector[i] = 1 / np.sqrt(i + 2.0)
        k = pick(table, step)
        before = after = 0.0
        for i in range(size):
            moved[i] = 0.0
            for j in range(size):
                moved[i] += matrices[k, i, j] * vector[j]
            before += vector[i] ** 2
            after += moved[i] ** 2
        fresh = after < 1e-24
        total += 0.5 * np.log(max(after, 1e-24) / before)
        for i in range(size):
            vector[i] = moved[i] / np.sqrt(max(after, 1e-24))
    return total / steps


def outline(maps: np.ndarray, probabilities: np.ndarray, warm_up: int = 200) -> np.ndarray:
    """Find a plane attractor's outermost point in each of 64 directions.

    Rare tips count, though a sample would miss them. Where expanding maps make the attractor
    unbounded, it is the outline of a sample's bulk and of the near part of its tails.

    Args:
        maps: Each matrix with its offset as a last column, of shape (N, 2, 3).
        probabilities: Shape (N,).
        warm_up: The steps of the chaos game that are discarded.

    Returns:
        The points (64, 2), counter-clockwise.
    """

    def sampled(count: int) -> np.ndarray:
        points = orbit(maps, probabilities, count, np.random.default_rng(0), warm_up)
        return np.nan_to_num(points.T).astype(float)  # an orbit may overflow

    sample = sampled(2048)
    reach = np.ptp(sample, axis=0).max()
    corners, bounded = _grow_hull(np.ascontiguousarray(maps[probabilities > 0]), sample, reach)
    if bounded:
        return corners
    sample = sampled(65_536)
    least, low, high, greatest = np.quantile(sample, [2e-4, 0.1, 0.9, 1 - 2e-4], axis=0)
    reach = _TAIL * (high - low).max()
    return outermost(sample.clip(least, greatest).clip(low - reach, high + reach))


@kernel
def outermost(points: np.ndarray) -> np.ndarray:
    """Return the outermost of `points` (P, 2) in each of 64 directions."""
    corners = np.empty((_DIRECTIONS, 2))
    for direction in range(_DIRECTIONS):
        angle = 2 * np.pi * direction / _DIRECTIONS
        cos = np.cos(angle)
        sin = np.sin(angle)
        best = 0
        farthest = -np.inf
        for i in range(len(points)):
            distance = cos * points[i, 0] + sin * points[i, 1]
            if distance > farthest:
                best = i
                farthest = distance
        corners[direction, 0], corners[direction, 1] = points[best, 0], points[best, 1]
    return corners


@kernel
def _grow_hull(maps: np.ndarray, sample: np.ndarray, reach: float) -> tuple[np.ndarray, bool]:
    """Send the outermost points through every map until they stay put; False if they flee."""
    corners = outermost(sample)
    images = np.empty(((len(maps) + 1) * _DIRECTIONS, 2))
    for _ in range(1000):
        for i in range(_DIRECTIONS):
            x, y = corners[i, 0], corners[i, 1]
            images[i, 0] = x
            images[i, 1] = y
            for k in range(len(maps)):
                for axis in range(2):
                    image = maps[k, axis, 0] * x + maps[k, axis, 1] * y + maps[k, axis, 2]
                    images[(k + 1) * _DIRECTIONS + i, axis] = image
        corners = outermost(images)
        moved = 0.0
        strayed = 0.0
        for i in range(_DIRECTIONS):
            for axis in range(2):
                moved = max(moved, abs(corners[i, axis] - images[i, axis]))
                strayed = max(strayed, abs(corners[i, axis] - sample[0, axis]))
        if strayed > 6 * reach:
            return corners, False
        if moved <= 1e-7 * reach:
            break
    return corners, True
