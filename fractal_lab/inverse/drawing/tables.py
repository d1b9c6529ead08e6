"""Drawings whose tones come from a free table, so that any palette or pen will do."""

from collections.abc import Callable

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import halve

_LEVELS = 64
_LONGEST = 10
"""Of a step of the numbers that are fitted."""


def by_table(entries: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """(K,): for each of the `tones` (K,), the mean of the others that have the same entry."""
    own = tones - (mean := tones.mean())
    sums, counts = np.bincount(entries, own)[entries], np.bincount(entries)[entries]
    return mean + (sums - own) / (counts - 1 + 1e-6)


def drawn_by_table(canvas: Canvas, entries: np.ndarray) -> np.ndarray:
    """Like `canvas.image`: what the `entries` (side, side) expect, where the picture is known."""
    known, expected = canvas.known > 0.99, np.zeros_like(canvas.image)
    expected[known] = by_table(entries[known], canvas.image[known].astype(float)).clip(0)
    return expected


def halved_drawing(canvas: Canvas, expected: np.ndarray) -> tuple[Canvas, np.ndarray]:
    """Both at half the size, with the tones fitted anew.

    There it matters little how the picture's program smoothed its edges, or rounded its places.
    """
    small, levels = canvas.halved(1), halve(expected) * (_LEVELS / (expected.max() + 1e-9))
    return small, drawn_by_table(small, levels.astype(int))


def least_squares(
    residual: Callable[[np.ndarray], np.ndarray], count: int, rounds: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least mean square of a `residual`, its `count` numbers, and their deviations.

    It is the method of Gauss and Newton, from numbers that are 0. A table has no derivative, so its
    slopes are differences. A change of 1 should move the picture by about a pixel. Along a valley
    that is too little to measure, so each round takes its differences along the last one's valleys.
    """
    numbers, left, steps = np.zeros(count), residual(np.zeros(count)), np.eye(count)
    for done in range(rounds):
        ends = np.array(in_threads(residual, numbers + np.vstack([steps, -steps])))
        slopes = np.linalg.solve(steps, (ends[:count] - ends[count:]) / 2)
        curvatures, axes = np.linalg.eigh(slopes @ slopes.T + 1e-9 * np.eye(count))
        inverse = axes / curvatures @ axes.T
        steps = (axes * np.sqrt(np.median(curvatures) / curvatures).clip(0.5, _LONGEST)).T
        change = -(inverse @ slopes @ left).clip(-_LONGEST, _LONGEST)
        tried = numbers + np.outer([0.5, 1, 2, 6], change)  # noise in the slopes shortens the step
        lefts = in_threads(residual, tried)
        best = int(np.argmin([each @ each for each in lefts]))
        if lefts[best] @ lefts[best] < 0.995 * (left @ left):
            numbers, left = tried[best], lefts[best]
        elif done:
            break
    spread = (slopes * left**2) @ slopes.T + 1e-9 * np.eye(count)
    return float(left @ left / len(left)), numbers, np.sqrt(np.diag(inverse @ spread @ inverse))
