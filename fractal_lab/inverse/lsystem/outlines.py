"""Placing very many grammars on the ink, roughly: by their centre, their radius and a turn."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.lsystem.grammar import LEFT, MOST_LINES, RESTORE, RIGHT, SAVE
from fractal_lab.inverse.lsystem.ink import Ink


@dataclass(frozen=True)
class Tuning:
    """The constants of a rough placing.

    Attributes:
        lengths: The length of a drawing in that of the centre lines, which show crowded lines only
            once.
        first_points: Points of each drawing at a first look.
        close_points: Points of each drawing at a close one.
        reach: Radii of the ink at which a point has missed it.
        oblong: By how much the two may differ in how oblong they are, from 0 for round to 1 for a
            line.
    """

    lengths: tuple[float, float] = (0.7, 6.0)
    first_points: int = 48
    close_points: int = 2048
    reach: float = 0.15
    oblong: float = 0.2


TUNING = Tuning()
# The polar table of misses: its rings, its sectors, and the rings in one radius of the ink.
_RINGS = 80
_TURNS = 128
_PER_RADIUS = 24
# The square grid of inked cells: its side, and the cells in one radius.
_CELLS = 72
_CELLS_A_RADIUS = 11
_COUNT, _END, _TURN, _SUM, _NORMS, _SQUARES, _POINTS = range(7)
"""What is kept of a word: its lines, where and how the turtle ends, their moments, and points."""


class Outlines:
    """Tables of how far from the ink each point around its centre is.

    Args:
        ink: The centre lines of the picture.
        budget: Counts the work.
        is_close: False for a first look, which tries each drawing's mirror image too. A close look
            takes many points, counts lines that lie on each other once, and holds the ink that they
            leave out against them.
    """

    def __init__(self, ink: Ink, budget: Budget, is_close: bool) -> None:
        self.budget = budget
        self._points = TUNING.close_points if is_close else TUNING.first_points
        lengths = np.multiply(TUNING.lengths, ink.length / ink.radius)
        self._bounds = np.array([lengths, ink.oblong + TUNING.oblong * np.array([-1, 1])])
        self._centre = ink.centre
        self._radius = ink.radius
        if is_close:
            self._centre, self._radius = _spread(ink.points, ink.centre, ink.radius)
            if ink.symmetries:
                self._centre = ink.centre
        rings = (np.arange(_RINGS)[:, None] + 0.5) / _PER_RADIUS
        circle = np.exp(2j * np.pi * np.arange(2 * _TURNS) / _TURNS)
        distances = ink.distances_at(self._centre + self._radius * rings * circle) / self._radius
        self._polar = np.minimum(distances / TUNING.reach, 1).astype(np.float32)
        self._polar[-1] = 1
        self._inked = _cells(ink.points, self._centre, 1 / self._radius + 0j) > 0

    def placed(
        self, programs: np.ndarray, numbers: np.ndarray, angles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Find the depth and the turn at which each of K drawings lies best on the ink.

        Args:
            programs: The grammars, as `grammar.programs` encodes them.
            numbers: Shape (K,): each drawing's place among those.
            angles: Shape (K,): its angle in radians.

        Returns:
            The misses, the depths, the roots and the steps, each of shape (K,). A miss is infinite
            where no depth has the ink's length.
        """
        tables = (self._polar, self._inked, self._bounds, self._points)

        def scan(part: slice) -> np.ndarray:
            return _scan(programs, numbers[part], angles[part], *tables)

        found = np.concatenate([np.zeros((0, 4)), *in_threads(scan, spans(len(numbers), 32))])
        self.budget.spend(len(numbers) * 3 * self._points)
        misses, depths, centres, steps = found.T
        steps = self._radius * steps
        return misses.real, depths.real.astype(int), self._centre - steps * centres, steps


@kernel
def _scan(
    programs: np.ndarray,
    numbers: np.ndarray,
    angles: np.ndarray,
    polar: np.ndarray,
    inked: np.ndarray,
    bounds: np.ndarray,
    count: int,
) -> np.ndarray:
    """Return (K, 4): the miss, the best depth, the centre and the step of each drawing.

    Each symbol's moments and `count` points follow from those of the depth before.
    """
    found = np.zeros((len(numbers), 4), np.complex128)
    is_close = count > _CELLS
    words = np.empty((2, 3, _POINTS + count), np.complex128)  # only F and G are listed
    stack = np.empty((programs.shape[2], 2), np.complex128)
    sums = np.empty((2, _TURNS), np.float32)
    line = np.empty(_POINTS + count, np.complex128)
    line[:_POINTS] = (1.0, 1.0, 1.0, 0.5, 1 / 3, 1 / 3)
    for i in range(count):
        line[_POINTS + i] = (i + 0.5) / count
    for n in range(len(numbers)):
        program = programs[numbers[n]]
        turn = np.exp(1j * angles[n])
        least = np.inf
        for i in range(len(line)):
            words[0, 1, i] = words[0, 2, i] = line[i]
        for depth in range(1, 17):
            now = words[depth % 2]
            before = words[1 - depth % 2]
            for row in range(1, 2 + program[2, -1]):
                _join(program[row], turn, before, stack, now[row])
            whole = now[0]
            _join(program[0], turn, now, stack, whole)
            lines = whole[_COUNT].real
            points = whole[_POINTS:]
            centre = whole[_SUM] / lines
            variance = whole[_NORMS].real / lines - abs(centre) ** 2
            radius = np.sqrt(variance)
            oblong = abs(whole[_SQUARES] / lines - centre**2) / variance
            if lines > MOST_LINES or not lines <= bounds[0, 1] * radius:
                break
            if lines < bounds[0, 0] * radius or not bounds[1, 0] < oblong < bounds[1, 1]:
                continue
            if is_close:
                centre, radius = _spread(points, centre, radius)
            miss, spin = _turned(points, centre, radius, polar, sums[: 1 if is_close else 2])
            if is_close:
                drawn = _cells(points, centre, spin / radius) > 0
                miss += 1 - (drawn & inked).sum() / (drawn | inked).sum()
            if miss < least:
                least = miss
                found[n, 1] = depth
                found[n, 2] = centre
                found[n, 3] = spin / radius
        found[n, 0] = least
    return found


@kernel
def _join(
    word: np.ndarray, turn: complex, parts: np.ndarray, stack: np.ndarray, joined: np.ndarray
) -> None:
    """Fill `joined` with what is kept of a `word`, from what is kept of its symbols."""
    total = 0.0
    count = len(joined) - _POINTS
    for token in word[:-1]:
        total += parts[token, _COUNT].real if 0 < token < len(parts) else 0.0
    place = 0j
    heading = 1 + 0j
    top = filled = 0
    joined[:_POINTS] = 0
    for token in word:
        if token == 0:
            break
        if token in (LEFT, RIGHT):
            heading *= turn if token == LEFT else turn.conjugate()
        elif token == SAVE:
            stack[top, 0] = place
            stack[top, 1] = heading
            top += 1
        elif token == RESTORE:
            top -= 1
            place = stack[top, 0]
            heading = stack[top, 1]
        else:
            part = parts[token]
            lines = part[_COUNT].real
            first = heading * part[_SUM]
            joined[_COUNT] += lines
            joined[_SUM] += lines * place + first
            joined[_NORMS] += (lines * place + 2 * first) * place.conjugate() + part[_NORMS]
            joined[_SQUARES] += (lines * place + 2 * first) * place + heading**2 * part[_SQUARES]
            last = min(int(count * joined[_COUNT].real / total + 0.5), count)
            stride = count / max(last - filled, 1)
            jitter = 0.0
            for i in range(filled, last):  # evenly along the part, and unevenly within a stride
                jitter += 0.618 if jitter < 0.38 else -0.38
                chosen = int((i - filled + jitter) * stride)
                joined[_POINTS + i] = place + heading * part[_POINTS + chosen]
            place = place + heading * part[_END]
            heading = heading * part[_TURN]
            filled = last
    joined[_END] = place
    joined[_TURN] = heading


@kernel
def _turned(
    points: np.ndarray, centre: complex, radius: float, polar: np.ndarray, sums: np.ndarray
) -> tuple[float, complex]:
    """Return the least mean miss of all turns, and that turn. Two rows of `sums` try mirrors."""
    sums[:] = 0
    stride = 1 + len(points) // 200
    for point in points[::stride]:
        x, y = point.real - centre.real, point.imag - centre.imag
        ring = polar[min(int(np.sqrt(x * x + y * y) / radius * _PER_RADIUS), _RINGS - 1)]
        first = int(np.arctan2(y, x) / (2 * np.pi) * _TURNS + _TURNS + 0.5) % _TURNS
        for mirror in range(len(sums)):
            own = sums[mirror]
            misses = ring[_TURNS - first if mirror else first :]
            for k in range(_TURNS):
                own[k] += misses[k]
    best = sums.argmin()
    miss = sums[best // _TURNS, best % _TURNS] * stride / len(points)
    return miss, np.exp(2j * np.pi * best / _TURNS)


@kernel
def _cells(points: np.ndarray, centre: complex, step: complex) -> np.ndarray:
    """Return how many `points` lie in each cell, once they are turned and scaled by the `step`."""
    counts = np.zeros((_CELLS, _CELLS), np.int32)
    for point in points:
        counts[_cell((point - centre) * step)] += 1
    return counts


@inline
def _cell(point: complex) -> tuple[int, int]:
    row = min(max(int(point.imag * _CELLS_A_RADIUS + _CELLS / 2), 0), _CELLS - 1)
    return row, min(max(int(point.real * _CELLS_A_RADIUS + _CELLS / 2), 0), _CELLS - 1)


@kernel
def _spread(points: np.ndarray, centre: complex, radius: float) -> tuple[complex, float]:
    """Return the centre and the radius again, with one weight for each cell that has points."""
    step = 1 / radius + 0j
    counts = _cells(points, centre, step)
    total = 0.0
    first = 0j
    second = 0.0
    for point in points:
        own = point - centre
        weight = 1 / max(counts[_cell(own * step)], 1)
        total = total + weight
        first = first + weight * own
        second += weight * (own.real**2 + own.imag**2)
    return centre + first / total, np.sqrt(second / total - abs(first / total) ** 2)
