"""The codes on the way from one plane attractor to another."""

from typing import NamedTuple

import numpy as np

from fractal_lab.systems.affine import IFS
from fractal_lab.systems.turns import polar, rotations
from fractal_lab.systems.window import fitting_view

_MIRROR_PRICE = 1.0
"""The cost of pairing a map that mirrors with one that does not, whose copy flattens on the way."""
_MOST_STRETCH = 0.9


class _End(NamedTuple):
    """A code with a map for each pair, in the coordinates that centre its attractor."""

    angles: np.ndarray  # (M,)
    stretches: np.ndarray  # (M, 2, 2)
    offsets: np.ndarray  # (M, 2)
    probabilities: np.ndarray  # (M,)
    shares: np.ndarray  # (M,): a map that is in two pairs counts half in each


class Morph:
    """A gradual change from one plane attractor to another.

    The maps of the two codes are paired, and the code with fewer maps has some of them in several
    pairs. Each map then turns, where blending its numbers would shrink it.

    Args:
        first: The system at the start.
        second: The system at the end.
    """

    def __init__(self, first: IFS, second: IFS) -> None:
        self._codes = (first.drawable, second.drawable)
        self._views = [fitting_view(code.outline) for code in self._codes]
        fitted = [code.fitted() for code in self._codes]
        start, end = map(_end, fitted, _pairs(*fitted))
        turns = end.angles - start.angles
        the_short_way = start.angles + (turns + np.pi) % (2 * np.pi) - np.pi
        self._ends = (start, end._replace(angles=the_short_way))

    def at(self, done: float) -> IFS:
        """Return the system when the share `done` of the way is gone: 0 is first, 1 second."""
        if done in (0, 1):
            return self._codes[int(done)]
        now = _End(*((1 - done) * a + done * b for a, b in zip(*self._ends, strict=True)))
        # The copies keep their area in sum, which flattened ones would take from the shape.
        area = np.dot([1 - done, done], [_area(end) for end in self._ends])
        growth = np.sqrt(area / max(_area(now), 1e-9))
        room = _MOST_STRETCH / np.linalg.norm(now.stretches, 2, axis=(1, 2)).clip(min=1e-9)
        factors = np.minimum(growth, room).clip(min=1)
        matrices = factors[:, None, None] * rotations(now.angles) @ now.stretches
        code = IFS(matrices, now.offsets, now.probabilities).fitted()
        view = (1 - done) * self._views[0] + done * self._views[1]
        return code.moved(1 / view[0, 0], -view[:, 2] / view[0, 0], framed=True)


def _pairs(first: IFS, second: IFS) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's index in `first` and in `second`, so that the copies move least."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and drawing never needs it

    costs = np.square(first.offsets[:, None] - second.offsets).sum(axis=2)
    costs += np.square(first.matrices[:, None] - second.matrices).sum(axis=(2, 3))
    areas = np.outer(np.linalg.det(first.matrices), np.linalg.det(second.matrices))
    costs += _MIRROR_PRICE * (areas < -1e-9)
    rows, columns = linear_sum_assignment(costs)
    more_rows = np.setdiff1d(np.arange(len(first)), rows)
    more_columns = np.setdiff1d(np.arange(len(second)), columns)
    return (
        np.r_[rows, more_rows, costs[:, more_columns].argmin(axis=0)],
        np.r_[columns, costs[more_rows].argmin(axis=1), more_columns],
    )


def _end(code: IFS, chosen: np.ndarray) -> _End:
    """Return the `chosen` maps of a `code`. A map chosen twice splits its probability."""
    shares = 1 / np.bincount(chosen)[chosen]
    probabilities = shares * code.probabilities[chosen]
    return _End(*polar(code.matrices[chosen]), code.offsets[chosen], probabilities, shares)


def _area(end: _End) -> float:
    return float(end.shares @ np.abs(np.linalg.det(end.stretches)))
