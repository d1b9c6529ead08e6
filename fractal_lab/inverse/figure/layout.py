"""Cutting a page along its empty bands, which part a figure from controls or from other figures."""

from collections.abc import Iterator

import numpy as np

_DIRECTIONS = np.array([[1, 0], [0, 1], [0.7071, 0.7071], [0.7071, -0.7071]])


def cuts(
    ink: np.ndarray, planes: np.ndarray, detail: np.ndarray, least: float
) -> Iterator[np.ndarray]:
    """Cut away the ink that lies beside the main figure, a piece at a time.

    Each cut runs along the empty band that is widest and whose two sides differ most in colour. It
    keeps the side with more detail.

    Args:
        ink: Booleans (H, W), true where something is drawn.
        planes: The opaque picture, shape (H, W, C).
        detail: Shape (H, W), how much each pixel speaks for a figure.
        least: The width of the narrowest band that parts two things, in pixels.

    Yields:
        The rows and columns (K, 2) of the ink that each cut takes away.
    """
    places = np.argwhere(ink)
    weights = detail[ink]
    levels = (3.999 * planes[ink].clip(0, 1)).astype(int)  # four for each channel
    shades = levels @ 4 ** np.arange(planes.shape[2])

    def merit(split: tuple[int, np.ndarray]) -> float:
        width, side = split
        before = np.bincount(shades[side], minlength=64) / side.sum()
        after = np.bincount(shades[~side], minlength=64) / (~side).sum()
        return np.sqrt(width) * (0.1 + np.abs(before - after).sum())

    while splits := list(_splits(places, least)):
        _, side = max(splits, key=merit)
        kept = side if weights[side].sum() > weights[~side].sum() else ~side
        yield places[~kept]
        places = places[kept]
        weights = weights[kept]
        shades = shades[kept]


def _splits(places: np.ndarray, least: float) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the width of each empty band among the `places`, and which of them lie before it."""
    if not len(places):
        return
    for along in (_DIRECTIONS @ places.T).astype(int):
        inked = np.flatnonzero(np.bincount(along - along.min())) + along.min()
        for k in np.flatnonzero(np.diff(inked) > least):
            yield int(inked[k + 1] - inked[k]), along <= inked[k]
