"""Drawings whose tones come from a free table, so that any palette or pen will do."""

from collections.abc import Callable

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import halve

_LEVELS = 64
_LONGEST = 10
"""The longest step of a number that is fitted."""


def by_table(entries: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """Predict each tone from the others that have the same entry in a table.

    Args:
        entries: Shape (K,), each pixel's index in the table.
        tones: Shape (K,), what the picture shows there.

    Returns:
        For each pixel the mean of the others, shape (K,). One that is alone gets the mean of all.
    """
    mean = tones.mean()
    own = tones - mean
    sums = np.bincount(entries, own)[entries]
    counts = np.bincount(entries)[entries]
    return mean + (sums - own) / (counts - 1 + 1e-6)


def drawn_by_table(canvas: Canvas, entries: np.ndarray) -> np.ndarray:
    """Draw a picture in the tones that suit a canvas best.

    Args:
        canvas: The picture whose tones fill the table.
        entries: Shape (side, side), each pixel's index in the table.

    Returns:
        The predicted `canvas.image`, with 0 where the picture is not known.
    """
    known = canvas.known > 0.99
    expected = np.zeros_like(canvas.image)
    expected[known] = by_table(entries[known], canvas.image[known].astype(float)).clip(0)
    return expected


def halved_drawing(canvas: Canvas, expected: np.ndarray) -> tuple[Canvas, np.ndarray]:
    """Halve a canvas and a drawing of it, and fit the tones anew.

    At that size it matters little how the picture's program smoothed its edges, or rounded its
    places.

    Args:
        canvas: The picture.
        expected: The prediction of its image, shape (side, side).

    Returns:
        The canvas and the prediction, both at half the size.
    """
    small = canvas.halved(1)
    levels = halve(expected) * (_LEVELS / (expected.max() + 1e-9))
    return small, drawn_by_table(small, levels.astype(int))


def least_squares(
    residual: Callable[[np.ndarray], np.ndarray], count: int, rounds: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minimize a residual by the method of Gauss and Newton, from numbers that are 0.

    A table has no derivative, so its slopes are differences. A change of 1 should move the picture
    by about a pixel. Along a valley that is too little to measure, so each round takes its
    differences along the last one's valleys.

    Args:
        residual: Takes the numbers (count,) and returns the errors (K,). Several threads call it.
        count: How many numbers are fitted.
        rounds: The most steps, at least 1.

    Returns:
        The least mean square, the numbers that give it, and their standard deviations.
    """
    numbers = np.zeros(count)
    errors = residual(numbers)
    steps = np.eye(count)
    for done in range(rounds):
        ends = np.array(in_threads(residual, numbers + np.vstack([steps, -steps])))
        slopes = np.linalg.solve(steps, (ends[:count] - ends[count:]) / 2)
        curvatures, axes = np.linalg.eigh(slopes @ slopes.T + 1e-9 * np.eye(count))
        inverse = axes / curvatures @ axes.T
        steps = (axes * np.sqrt(np.median(curvatures) / curvatures).clip(0.5, _LONGEST)).T
        change = -(inverse @ slopes @ errors).clip(-_LONGEST, _LONGEST)
        tried = numbers + np.outer([0.5, 1, 2, 6], change)  # noise in the slopes shortens the step
        tried_errors = in_threads(residual, tried)
        costs = [each @ each for each in tried_errors]
        best = int(np.argmin(costs))
        if costs[best] < 0.995 * (errors @ errors):
            numbers = tried[best]
            errors = tried_errors[best]
        elif done:
            break
    spread = (slopes * errors**2) @ slopes.T + 1e-9 * np.eye(count)
    deviations = np.sqrt(np.diag(inverse @ spread @ inverse))
    return float(errors @ errors / len(errors)), numbers, deviations
