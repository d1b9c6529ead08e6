"""Cloudy textures by the diamond-square algorithm."""

import numpy as np

from fractal_lab.compiled import inline, kernel, scramble


@kernel
def diamond_square(size: int, roughness: float, seed: np.uint32) -> np.ndarray:
    """Uint16 levels (size, size) from 0 to 255. The noise shrinks by `roughness` at each halving.

    Each halving is a dense grid of its own, so every loop runs along rows and vectorizes.
    """
    halvings = max(1, int(np.ceil(np.log2(max(size - 1, 1)))))
    grid, noise, counter = np.empty((2, 2), np.float32), np.float32(1), np.uint32(seed + 4)
    for i in range(4):
        grid[i // 2, i % 2] = _signed(np.uint32(seed + i))
    for left in range(halvings - 1, -1, -1):
        noise *= np.float32(roughness)
        grid = _halve(grid, min(2 * len(grid) - 1, ((size - 1) >> left) + 2), noise, counter)
        counter = np.uint32(counter + 4 * grid.size)
    lows, highs = grid[0, :size].copy(), grid[0, :size].copy()
    for row in range(size):
        line = grid[row]
        for i in range(size):
            lows[i] = lows[i] if lows[i] < line[i] else line[i]
            highs[i] = highs[i] if highs[i] > line[i] else line[i]
    low = lows.min()
    levels, scale = (
        np.empty((size, size), np.uint16),
        np.float32(255.9 / (highs.max() - low + 1e-9)),
    )
    for row in range(size):
        line, out = grid[row], levels[row]
        for i in range(size):
            out[i] = np.int32((line[i] - low) * scale)
    return levels


@inline
def _signed(counter: np.uint32) -> np.float32:
    return np.float32(np.int32(scramble(counter))) * np.float32(2.0**-31)


@kernel
def _halve(grid: np.ndarray, side: int, noise: np.float32, counter: np.uint32) -> np.ndarray:
    """The first `side` rows and columns, at least, of the grid with twice the resolution."""
    cells, quarter = min(len(grid) - 1, side // 2), np.float32(0.25)
    # Diamonds: the cells' centres, in a rim that repeats them for the squares at the border.
    centres = np.empty((cells + 2, cells + 2), np.float32)
    for row in range(cells):
        upper, lower, out = grid[row], grid[row + 1], centres[row + 1]
        first = np.uint32(counter + row * cells)
        for i in range(cells):
            corners = upper[i] + upper[i + 1] + lower[i] + lower[i + 1]
            out[i + 1] = quarter * corners + noise * _signed(np.uint32(first + i))
        out[0], out[cells + 1] = out[1], out[cells]
    for i in range(cells + 2):
        centres[0, i], centres[cells + 1, i] = centres[1, i], centres[cells, i]
    finer, middles = (
        np.empty((2 * cells + 1, 2 * cells + 1), np.float32),
        np.empty(cells + 1, np.float32),
    )
    for row in range(cells + 1):
        corners, above, below = grid[row], centres[row], centres[row + 1]
        first, out = np.uint32(counter + (cells + 1) * (cells + 2 * row)), finer[2 * row]
        for i in range(cells):
            around = corners[i] + corners[i + 1] + above[i + 1] + below[i + 1]
            middles[i] = quarter * around + noise * _signed(np.uint32(first + i))
        for i in range(cells):
            out[2 * i], out[2 * i + 1] = corners[i], middles[i]
        out[2 * cells] = corners[cells]
        if row == cells:
            break
        lower, first, out = grid[row + 1], np.uint32(first + cells), finer[2 * row + 1]
        for i in range(cells + 1):
            around = corners[i] + lower[i] + below[i] + below[i + 1]
            middles[i] = quarter * around + noise * _signed(np.uint32(first + i))
        for i in range(cells):
            out[2 * i], out[2 * i + 1] = middles[i], below[i + 1]
        out[2 * cells] = middles[cells]
    return finer
