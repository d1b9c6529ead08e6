"""Views in colour: by the density of the points, or by the map that placed them."""

from collections.abc import Callable

import numpy as np

from fractal_lab.render.batches import Job

POINTS_PER_PIXEL = 24
_HEAT = np.array(
    [(0, 0, 0), (0.2, 0.1, 0.5), (0.7, 0.15, 0.45), (0.98, 0.55, 0.15), (1, 0.98, 0.75)]
)


def heat(levels: np.ndarray) -> np.ndarray:
    """Float32 (..., 3) for `levels` in [0, 1]: from black through purple and orange to cream."""
    stops = np.linspace(0, 1, len(_HEAT))
    table = np.stack([np.interp(np.arange(256) / 255, stops, part) for part in _HEAT.T], axis=1)
    return table.astype(np.float32)[np.round(255 * levels).astype(np.uint8)]


def coloured(jobs: list[Job], size: int, color: str) -> np.ndarray:
    """Float32 (size, size, 3). Brightness follows the log of the points in a pixel."""
    canvas = np.zeros((size + 2, size + 2, 4), np.float32)
    for job in jobs:
        job().plot(canvas, size)
    sums, hits = canvas[1:-1, 1:-1, :3], canvas[1:-1, 1:-1, 3]
    if not hits.any():
        return np.zeros((size, size, 3), np.float32)
    lit = hits[hits > 0]
    levels = tone_curve(lit[:: 1 + len(lit) // 100_000], color)(hits)
    if color == "density":
        return heat(levels)
    return np.minimum(sums * (levels / np.maximum(hits, 1))[:, :, None], 1).astype(np.float32)


def tone_curve(lit: np.ndarray, color: str) -> Callable[[np.ndarray], np.ndarray]:
    """From the points in a pixel to a level in [0, 1], given those of some `lit` pixels."""
    usual, peak = np.quantile(lit, [0.5, 0.998]).tolist()
    knee = max(usual / 4, 0.5)
    top = max(peak, 3 * usual) if color == "density" else min(peak, 4 * usual)
    return lambda hits: np.minimum(np.log1p(hits / knee) / np.log1p(top / knee), 1)
