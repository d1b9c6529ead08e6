"""Cutting a page along its empty bands, which part a figure from controls or from other figures."""

from collections.abc import Iterator

import numpy as np

_DIRECTIONS = np.array([[1, 0], [0, 1], [0.7071, 0.7071], [0.7071, -0.7071]])


def cuts(
    ink: np.ndarray, planes: np.ndarray, detail: np.ndarray, least: float
) -> Iterator[np.ndarray]:
    """The pixels (K, 2) of ever more `ink` that lies beside the main figure, a cut at a time.

    Each cut is along a band, at `least` so many pixels wide, whose two sides differ most in
    colour. It keeps the side with more `detail`. The `planes` are (H, W, C), and the rest (H, W).
    """
    places, weights = np.argwhere(ink), detail[ink]
    shades = (3.999 * planes[ink].clip(0, 1)).astype(int) @ 4 ** np.arange(planes.shape[2])

    def merit(split: tuple[int, np.ndarray]) -> float:
        width, side = split
        first, second = (np.bincount(shades[s], minlength=64) / s.sum() for s in (side, ~side))
        return np.sqrt(width) * (0.1 + np.abs(first - second).sum())

    while splits := list(_splits(places, least)):
        _, side = max(splits, key=merit)
        kept = side if weights[side].sum() > weights[~side].sum() else ~side
        yield places[~kept]
        places, weights, shades = places[kept], weights[kept], shades[kept]


def _splits(places: np.ndarray, least: float) -> Iterator[tuple[int, np.ndarray]]:
    """For each empty band among the `places`, its width and which of them lie before it."""
    for along in (_DIRECTIONS @ places.T).astype(int) if len(places) else ():
        inked = np.flatnonzero(np.bincount(along - along.min())) + along.min()
        for k in np.flatnonzero(np.diff(inked) > least):
            yield int(inked[k + 1] - inked[k]), along <= inked[k]
