"""The step and the angle with which copies of a plant cover it best."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import inline, kernel
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.lsystem.ink import Ink, value_at


@dataclass(frozen=True)
class Tuning:
    """The steps and the angles with which covers are tried.

    Attributes:
        steps: Radii of the ink: the shortest step of a rule, the longest, and the ratio between
            two.
        angles: Degrees: the least, the most, and how many are tried.
        trunks: Steps that are tried for a plant without stems.
    """

    steps: tuple[float, float, float] = (0.2, 2.5, 1.012)
    angles: tuple[float, float, int] = (8, 92, 130)
    trunks: int = 8


TUNING = Tuning()
PARENT, HEADING, BUD = range(3)
"""The columns of a cover's nodes. Each is a step from its parent's end, and node 0 is the root."""
_VISITS = 16
"""The ends from which steps are tried."""
_WIDEST = 3
"""The most angles by which a step turns."""
_ON_LINE = 0.7
"""The nearness to the ink that a step needs."""
_ON_INK = 0.45
"""The nearness that a copy needs."""
_PRICE = 0.02
"""The share of the ink that a copy must add."""
_COPY_POINTS = 96
"""How many points stand for a copy."""


class Cover:
    """The covers of a plant by small copies of itself.

    Args:
        ink: The plant.
        root: The point from which it grows.
        up: The heading of its first step, as a complex number of length 1.
        has_stems: Whether its steps only grow longer, so that the copies stand at buds.
        ratio: How many times as large as its copies it is.
        budget: Counts the work.
    """

    def __init__(
        self, ink: Ink, root: complex, up: complex, has_stems: bool, ratio: int, budget: Budget
    ) -> None:
        self.ink = ink
        self.root = root
        self.up = up
        self.has_stems = has_stems
        self.ratio = ratio
        self.budget = budget
        self._copy = (ink.points - root) / up / ratio
        self._near = np.exp(-np.square(ink.distances / (0.6 * ink.reach)))
        self._wide = np.exp(-np.square(ink.distances / (0.5 * ink.reach * ratio)))
        if not has_stems:  # the first copy is there to see, without the whole plant's last twigs
            self._copy = self._copy[ink.misses(root + up * self._copy) < 0.25]

    def best(self, count: int) -> list[tuple[np.ndarray, float, complex]]:
        """Try all steps and angles, and return up to `count` covers, the best first.

        Returns:
            For each cover its nodes (M, 3), its angle in radians, and its first step in pixels.
        """
        steps = self._steps()
        angles = np.radians(np.geomspace(*TUNING.angles))
        if not len(steps):
            return []
        points = (self._copy[:_COPY_POINTS], self.ink.points[:160])
        habit = (self.root, float(self.ratio), self.has_stems)
        scores, nodes = _covers(self._near, self._wide, *points, *habit, steps, angles)
        self.budget.spend(600 * scores.size)
        is_peak = scores == ndimage.maximum_filter(scores, (5 if self.has_stems else 1, 5))
        order = np.argsort(-(scores * is_peak).ravel(), kind="stable")[:count]
        chosen = zip(*np.unravel_index(order, scores.shape), strict=True)
        return [(nodes[i, j], angles[j], steps[i]) for i, j in chosen if scores[i, j]]

    def _steps(self) -> np.ndarray:
        """Return the steps with which the first stem, or the trunk and its copies, lie on ink."""
        ink = self.ink
        least, most, ratio = TUNING.steps
        steps = ink.radius * self.up * np.exp(np.arange(*np.log([least, most, ratio])))
        lines = np.outer(steps * (1 if self.has_stems else self.ratio), np.linspace(0, 1, 50))
        steps = steps[ink.misses(self.root + lines).mean(axis=1) < 0.3]
        if self.has_stems or not len(steps):
            return steps
        if len(self._copy) < _COPY_POINTS:
            return steps[:0]
        copy = self.root + self.up * self._copy[:600]
        misses = sum(
            ink.misses(copy + k * steps[:, None]).mean(axis=1) for k in range(1, self.ratio)
        )
        is_least = misses == ndimage.minimum_filter1d(misses, 5)
        return steps[np.lexsort((misses, ~is_least))[: TUNING.trunks]]


@kernel
def _covers(
    near: np.ndarray,
    wide: np.ndarray,
    copy: np.ndarray,
    ink: np.ndarray,
    root: complex,
    ratio: float,
    has_stems: bool,
    steps: np.ndarray,
    angles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each step and angle the share of the `ink` that is covered, and the nodes."""
    most = 1 + _VISITS * (2 * _WIDEST + 1)
    scores = np.zeros((len(steps), len(angles)))
    nodes = np.full((len(steps), len(angles), most, 3), -1, np.int8)
    ends = np.empty(most, np.complex128)
    fits = np.empty(most)
    shares = np.empty((most, len(ink)), np.float32)
    for i in range(len(steps)):
        for j in range(len(angles)):
            own = nodes[i, j]
            step = steps[i]
            count = _walk(near, copy, root, step, angles[j], has_stems, own, ends, fits)
            for k in range(1, count):
                start = ends[own[k, PARENT]]
                back = ratio * np.exp(-1j * angles[j] * own[k, HEADING])
                for n in range(len(ink) if fits[k] > _ON_INK else 0):
                    shares[k, n] = fits[k] ** 2 * value_at(wide, root + (ink[n] - start) * back)
            scores[i, j] = _choose(shares[:count], fits, own)
    return scores, nodes


@kernel
def _walk(
    near: np.ndarray,
    copy: np.ndarray,
    root: complex,
    step: complex,
    angle: float,
    has_stems: bool,
    nodes: np.ndarray,
    ends: np.ndarray,
    fits: np.ndarray,
) -> int:
    """Fill the `nodes`, `ends` and copies' `fits`, the surest end first. Returns their count."""
    doubts = np.full(len(nodes), np.inf)
    ends[0] = root
    fits[0] = 0
    doubts[0] = 0
    nodes[0, HEADING] = 0
    count = 1
    widest = min(_WIDEST, int(2.4 / angle))
    turn = np.exp(1j * angle)
    size = abs(step)
    for _ in range(_VISITS):
        parent = doubts[:count].argmin()
        start = ends[parent]
        doubt = doubts[parent]
        first = nodes[parent, HEADING] - widest
        if doubt == np.inf:
            break
        for k in range(count):  # two ways may lead to one place
            gap = ends[k] - start
            doubts[k] = doubts[k] if gap.real**2 + gap.imag**2 > 0.25 else np.inf
        way = step / size * np.exp(1j * angle * (first - 1))
        for heading in range(first, first + 2 * widest + 1):
            way *= turn
            line = 0.0
            for k in range(1, 13):
                line += value_at(near, start + way * (size * k / 12)) / 12
            fit = _fit(near, copy, start, way) if has_stems or line > _ON_LINE else 0.0
            if fit > _ON_INK or (has_stems and line > _ON_LINE):
                nodes[count, PARENT] = parent
                nodes[count, HEADING] = heading
                nodes[count, BUD] = 0
                ends[count] = start + way * size
                fits[count] = fit
                if line > _ON_LINE:
                    doubts[count] = doubt + 1.03 - (line if has_stems else fit)
                count += 1
    return count


@inline
def _fit(near: np.ndarray, copy: np.ndarray, start: complex, way: complex) -> float:
    """Return a copy's mean nearness to the ink, or 0 as soon as it clearly has too little."""
    total = 0.0
    for k in range(len(copy)):
        total += value_at(near, start + way * copy[k])
        if total < _ON_INK * k - 2.5:
            return 0.0
    return total / len(copy)


@kernel
def _choose(shares: np.ndarray, fits: np.ndarray, nodes: np.ndarray) -> float:
    """Mark the copy that adds most, again and again. Returns what they cover, less their price."""
    covered = np.zeros(shares.shape[1], np.float32)
    score = np.float32(0)
    while True:
        best = 0
        most = np.float32(0)
        for k in range(len(shares)):
            gain = np.float32(0)
            for n in range(len(covered) if fits[k] > _ON_INK else 0):
                gain += max(shares[k, n] - covered[n], np.float32(0))
            if gain > most:
                best = k
                most = gain
        if most <= _PRICE * len(covered):
            return float(score)
        score += np.float32(most / len(covered) - _PRICE)
        nodes[best, BUD] = 1
        for n in range(len(covered)):
            covered[n] = max(covered[n], shares[best, n])
