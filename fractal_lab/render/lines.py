"""Straight lines, a pixel wide."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.systems.window import FITTED_SIDE


def line_coverage(
    segments: np.ndarray, size: int, zoom: float, center: Sequence[float], framed: bool = False
) -> np.ndarray:
    """Draw antialiased lines, a pixel wide.

    Args:
        segments: The start and the end of each line, of shape (K, 2, 2).
        size: The pixels along a side.
        zoom: The view spans `center` plus or minus 1 / zoom.
        center: The (x, y) of the view's middle, in the frame.
        framed: Whether the segments are in the frame's coordinates. Otherwise they are fitted.

    Returns:
        Float32 coverage (size, size).
    """
    segments = in_view(segments, zoom, center, framed, size / 2 * np.array([1, -1]))
    image = np.zeros((size, size), np.float32)
    _stroke(segments, image)
    return image


def in_view(
    segments: np.ndarray, zoom: float, center: Sequence[float], framed: bool, unit: np.ndarray
) -> np.ndarray:
    """Express lines in the coordinates of a view, whose origin is its middle.

    Args:
        segments: The start and the end of each line, of shape (K, 2, 2).
        zoom: The view spans `center` plus or minus 1 / zoom.
        center: The (x, y) of the view's middle, in the frame.
        framed: Whether the segments are in the frame's coordinates. Otherwise they are fitted.
        unit: The new coordinates (2,) of the view's upper right corner.

    Returns:
        New segments (K, 2, 2).
    """
    if framed:
        middle = np.zeros(2)
        scale = 1.0
    else:
        low, high = _box(segments)
        middle = (low + high) / 2
        scale = FITTED_SIDE / ((high - low).max() or 1.0)
    segments = segments - (middle + np.array(center) / scale)
    segments *= scale * zoom * unit
    return segments


def clipped(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parts (M, 2, 2) of `segments` within [-1, 1] squared, and each one's index."""
    start = segments[:, 0]
    step = segments[:, 1] - segments[:, 0]
    safe = np.where(np.abs(step) < 1e-200, 1e-200, step)
    entries, exits = np.sort([(-1 - start) / safe, (1 - start) / safe], axis=0)
    first = entries.max(axis=1).clip(min=0)
    last = exits.min(axis=1).clip(max=1)
    kept = np.flatnonzero(first < last)
    shares = np.column_stack([first[kept], last[kept]])
    return start[kept, None] + shares[:, :, None] * step[kept, None], kept


@kernel
def _box(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest (x, y) of any end of the `segments`."""
    low = segments[0, 0].copy()
    high = segments[0, 0].copy()
    for k in range(len(segments)):
        for axis in range(2):
            low[axis] = min(low[axis], segments[k, 0, axis], segments[k, 1, axis])
            high[axis] = max(high[axis], segments[k, 0, axis], segments[k, 1, axis])
    return low, high


@kernel
def _stroke(segments: np.ndarray, image: np.ndarray) -> None:
    """Light each pixel by its distance from the nearest line; coordinates are from the centre."""
    size = len(image)
    middle = len(image) / 2 - 0.5
    for k in range(len(segments)):
        x, y = segments[k, 0, 0] + middle, segments[k, 0, 1] + middle
        dx, dy = segments[k, 1, 0] + middle - x, segments[k, 1, 1] + middle - y
        steep = abs(dy) > abs(dx)
        if steep:
            x, y, dx, dy = y, x, dy, dx
        if dx == 0:
            continue
        first = int(min(max(np.ceil(min(x, x + dx) - 1), 0), size))
        last = int(max(min(np.floor(max(x, x + dx) + 1), size - 1), -1))
        inverse = 1 / (dx * dx + dy * dy)
        for along in range(first, last + 1):
            centre = np.floor(y + dy * min(max((along - x) / dx, 0.0), 1.0))
            if not -3 < centre < size + 1:
                continue
            for across in range(max(int(centre) - 1, 0), min(int(centre) + 3, size)):
                u, v = along - x, across - y
                share = min(max((u * dx + v * dy) * inverse, 0.0), 1.0)
                light = 1 - np.sqrt((u - share * dx) ** 2 + (v - share * dy) ** 2)
                row, column = (along, across) if steep else (across, along)
                image[row, column] = max(image[row, column], light)
