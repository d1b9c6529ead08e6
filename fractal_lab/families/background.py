"""Cloudy textures by the diamond-square algorithm."""

import numpy as np

from fractal_lab.compiled import clamp, inline, kernel, scramble

# A row's displacements are a run of this table from a random start, since a hash of each is slow.
_NOISE_STARTS = 1 << 14
_LONGEST_ROW = 4200
_NOISE = np.random.default_rng(0).uniform(-1, 1, _NOISE_STARTS + _LONGEST_ROW).astype(np.float32)


@kernel
def diamond_square(size: int, roughness: float, seed: np.uint32) -> np.ndarray:
    """Make a cloudy texture.

    Each halving is a dense grid of its own, so every loop runs along rows and vectorizes.

    Args:
        size: The side in pixels, at most 4,096.
        roughness: The factor by which the noise shrinks at each halving.
        seed: Where the counter of the random numbers starts.

    Returns:
        Uint16 levels (size, size) from 0 to 255.
    """
    halvings = max(1, int(np.ceil(np.log2(max(size - 1, 1)))))
    grid = np.empty((2, 2), np.float32)
    for i in range(4):
        grid[i // 2, i % 2] = _NOISE[_noise_start(seed + i)]
    noise = np.float32(1)
    counter = np.uint32(seed + 4)
    for remaining in range(halvings - 1, -1, -1):
        noise *= np.float32(roughness)
        side = min(2 * len(grid) - 1, ((size - 1) >> remaining) + 2)
        grid = _halve(grid, side, noise, counter)
        counter = np.uint32(counter + 3 * len(grid))

    # The range of a sample is quicker than that of all, and the little beyond it is clipped.
    low = high = grid[0, 0]
    stride = 1 + size // 32
    for row in range(0, size, stride):
        for i in range(0, size, stride):
            low = min(low, grid[row, i])
            high = max(high, grid[row, i])
    scale = np.float32(255.9 / (high - low + 1e-9))
    levels = np.empty((size, size), np.uint16)
    for row in range(size):
        for i in range(size):
            level = (grid[row, i] - low) * scale
            levels[row, i] = np.int32(clamp(level, np.float32(0), np.float32(255)))
    return levels


@inline
def _noise_start(counter: int) -> np.uint64:
    return np.uint64(scramble(np.uint32(counter)) % _NOISE_STARTS)


@kernel
def _halve(grid: np.ndarray, side: int, noise: np.float32, counter: np.uint32) -> np.ndarray:
    """Return at least the first `side` rows and columns of `grid` at twice the resolution."""
    cells = min(len(grid) - 1, side // 2)
    quarter = np.float32(0.25)

    # Diamonds: the cells' centres, in a rim that repeats them for the squares at the border.
    centres = np.empty((cells + 2, cells + 2), np.float32)
    for row in range(cells):
        first = _noise_start(counter + 3 * row)
        for i in range(cells):
            corners = grid[row, i] + grid[row, i + 1] + grid[row + 1, i] + grid[row + 1, i + 1]
            centres[row + 1, i + 1] = quarter * corners + noise * _NOISE[first + np.uint64(i)]
        centres[row + 1, 0] = centres[row + 1, 1]
        centres[row + 1, cells + 1] = centres[row + 1, cells]
    for i in range(cells + 2):
        centres[0, i] = centres[1, i]
        centres[cells + 1, i] = centres[cells, i]

    # Squares: the middles of the cells' sides, first in the old rows and then in the new ones.
    finer = np.empty((2 * cells + 1, 2 * cells + 2), np.float32)
    for row in range(cells + 1):
        first = _noise_start(counter + 3 * row + 1)
        for i in range(cells):
            around = grid[row, i] + grid[row, i + 1] + centres[row, i + 1] + centres[row + 1, i + 1]
            finer[2 * row, 2 * i] = grid[row, i]
            finer[2 * row, 2 * i + 1] = quarter * around + noise * _NOISE[first + np.uint64(i)]
        finer[2 * row, 2 * cells] = grid[row, cells]
    for row in range(cells):
        first = _noise_start(counter + 3 * row + 2)
        for i in range(cells + 1):
            around = grid[row, i] + grid[row + 1, i] + centres[row + 1, i] + centres[row + 1, i + 1]
            finer[2 * row + 1, 2 * i] = quarter * around + noise * _NOISE[first + np.uint64(i)]
            finer[2 * row + 1, 2 * i + 1] = centres[row + 1, i + 1]
    return finer
