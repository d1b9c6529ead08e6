"""Views in colour: by the density of the points, or by the map that placed them."""

from collections.abc import Callable

import numpy as np

from fractal_lab.render.batches import Job

POINTS_PER_PIXEL = 24
_HEAT = np.array(
    [(0, 0, 0), (0.2, 0.1, 0.5), (0.7, 0.15, 0.45), (0.98, 0.55, 0.15), (1, 0.98, 0.75)]
)


def heat(levels: np.ndarray) -> np.ndarray:
    """Return float32 colours (..., 3) for `levels` in [0, 1]: black, purple, orange, cream."""
    stops = np.linspace(0, 1, len(_HEAT))
    table = np.stack([np.interp(np.arange(256) / 255, stops, part) for part in _HEAT.T], axis=1)
    return table.astype(np.float32)[np.round(255 * levels).astype(np.uint8)]


def colour_sums(jobs: list[Job], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Plot points in colour.

    Args:
        jobs: The points, with their colours.
        size: The pixels along a side.

    Returns:
        The sum (size, size, 3) of the colours in each pixel, and its points (size, size).
    """
    canvas = np.zeros((size + 2, size + 2, 4), np.float32)
    for job in jobs:
        job().plot(canvas, size)
    return canvas[1:-1, 1:-1, :3], canvas[1:-1, 1:-1, 3]


def lit_sample(hits: np.ndarray) -> np.ndarray:
    """Return up to 100,000 of the positive counts in `hits`, evenly spread over the picture."""
    lit = hits[hits > 0]
    return lit[:: 1 + len(lit) // 100_000]


def coloured(jobs: list[Job], size: int, color: str) -> np.ndarray:
    """Draw points in colour, with a brightness that follows the log of the points in a pixel.

    Args:
        jobs: The points, with their colours.
        size: The pixels along a side.
        color: `density` for a heat map, or `map` for the points' own colours.

    Returns:
        Float32 (size, size, 3), from 0 to 1.
    """
    sums, hits = colour_sums(jobs, size)
    if not hits.any():
        return np.zeros((size, size, 3), np.float32)
    tones = tone_curve(lit_sample(hits), color)
    levels = tones(hits)
    if color == "density":
        return heat(levels)
    gains = levels / np.maximum(hits, 1)
    return np.minimum(sums * gains[:, :, None], 1).astype(np.float32)


def tone_curve(lit: np.ndarray, color: str) -> Callable[[np.ndarray], np.ndarray]:
    """Choose how bright a pixel is for the number of its points.

    Args:
        lit: The numbers of points in a sample of the lit pixels.
        color: `density` keeps the densest pixels apart. Any other reaches full brightness sooner.

    Returns:
        A function from numbers of points to levels in [0, 1].
    """
    median, peak = np.quantile(lit, [0.5, 0.998]).tolist()
    knee = max(median / 4, 0.5)
    top = max(peak, 3 * median) if color == "density" else min(peak, 4 * median)
    return lambda hits: np.minimum(np.log1p(hits / knee) / np.log1p(top / knee), 1)
