"""Cloudy textures by the diamond-square algorithm."""

import numpy as np

from fractal_lab.compiled import clamp, inline, kernel, scramble

# A row's displacements are a run of this table from a random place: a load, where a hash is slow.
_PLACES = 1 << 14
_NOISE = np.random.default_rng(0).uniform(-1, 1, _PLACES + 4200).astype(np.float32)


@kernel
def diamond_square(size: int, roughness: float, seed: np.uint32) -> np.ndarray:
    """Uint16 levels (size, size) from 0 to 255. The noise shrinks by `roughness` at each halving.

    Each halving is a dense grid of its own, so every loop runs along rows and vectorizes.
    """
    halvings = max(1, int(np.ceil(np.log2(max(size - 1, 1)))))
    grid, noise, counter = np.empty((2, 2), np.float32), np.float32(1), np.uint32(seed + 4)
    for i in range(4):
        grid[i // 2, i % 2] = _NOISE[_place(seed + i)]
    for left in range(halvings - 1, -1, -1):
        noise *= np.float32(roughness)
        grid = _halve(grid, min(2 * len(grid) - 1, ((size - 1) >> left) + 2), noise, counter)
        counter = np.uint32(counter + 3 * len(grid))
    # The range of a sample is quicker than that of all, and the little beyond it is clipped.
    low = high = grid[0, 0]
    for row in range(0, size, 1 + size // 32):
        for i in range(0, size, 1 + size // 32):
            low, high = min(low, grid[row, i]), max(high, grid[row, i])
    levels, scale = np.empty((size, size), np.uint16), np.float32(255.9 / (high - low + 1e-9))
    for row in range(size):
        for i in range(size):
            levels[row, i] = np.int32(
                clamp((grid[row, i] - low) * scale, np.float32(0), np.float32(255))
            )
    return levels


@inline
def _place(counter: int) -> np.uint64:
    return np.uint64(scramble(np.uint32(counter)) % _PLACES)


@kernel
def _halve(grid: np.ndarray, side: int, noise: np.float32, counter: np.uint32) -> np.ndarray:
    """The first `side` rows and columns, at least, of the grid with twice the resolution."""
    cells, quarter = min(len(grid) - 1, side // 2), np.float32(0.25)
    # Diamonds: the cells' centres, in a rim that repeats them for the squares at the border.
    centres = np.empty((cells + 2, cells + 2), np.float32)
    for row in range(cells):
        first = _place(counter + 3 * row)
        for i in range(cells):
            corners = grid[row, i] + grid[row, i + 1] + grid[row + 1, i] + grid[row + 1, i + 1]
            centres[row + 1, i + 1] = quarter * corners + noise * _NOISE[first + np.uint64(i)]
        centres[row + 1, 0], centres[row + 1, cells + 1] = (
            centres[row + 1, 1],
            centres[row + 1, cells],
        )
    for i in range(cells + 2):
        centres[0, i], centres[cells + 1, i] = centres[1, i], centres[cells, i]
    finer = np.empty((2 * cells + 1, 2 * cells + 2), np.float32)
    for row in range(cells + 1):
        first = _place(counter + 3 * row + 1)
        for i in range(cells):
            around = grid[row, i] + grid[row, i + 1] + centres[row, i + 1] + centres[row + 1, i + 1]
            finer[2 * row, 2 * i] = grid[row, i]
            finer[2 * row, 2 * i + 1] = quarter * around + noise * _NOISE[first + np.uint64(i)]
        finer[2 * row, 2 * cells] = grid[row, cells]
    for row in range(cells):
        first = _place(counter + 3 * row + 2)
        for i in range(cells + 1):
            around = grid[row, i] + grid[row + 1, i] + centres[row + 1, i] + centres[row + 1, i + 1]
            finer[2 * row + 1, 2 * i] = quarter * around + noise * _NOISE[first + np.uint64(i)]
            finer[2 * row + 1, 2 * i + 1] = centres[row + 1, i + 1]
    return finer
