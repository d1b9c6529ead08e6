"""How far a grammar's lines are from the ink, and the placing that brings them nearest."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import log2
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads, kernel
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.lsystem.grammar import MOST_LINES, Grammar
from fractal_lab.inverse.lsystem.ink import Ink


@dataclass(frozen=True)
class Tuning:
    """The prices of a drawing, and the constants of pairing its lines with the ink.

    Attributes:
        symbol_price: The misfit that a symbol of the grammar must save.
        doubling_price: The misfit that twice the lines must save, since those too dense to tell
            apart always lie near some ink.
        samples: Points of the ink, and of the lines, that are paired.
        along: The weight of a pair's gap along its line, where the gap across it has 1.
    """

    symbol_price: float = 0.0025
    doubling_price: float = 0.002
    samples: int = 1000
    along: float = 0.3


TUNING = Tuning()
_WORST_MISFIT = 2.0
"""That of lines and ink of which neither comes near the other."""


class Drawing(NamedTuple):
    """A grammar on the ink.

    Attributes:
        grammar: The axiom and the rules.
        depth: How many times the axiom is rewritten.
        angle: That of a turn, in radians. A negative one mirrors the drawing.
        root: Where the turtle begins, in the ink's pixels.
        step: Its step before any turn, likewise.
        misfit: The mean distance of the lines from the ink plus that back, in reaches.
    """

    grammar: Grammar
    depth: int
    angle: float
    root: complex
    step: complex
    misfit: float = _WORST_MISFIT

    @property
    def cost(self) -> float:
        """The misfit, plus the prices of the grammar's symbols and of the number of lines."""
        price = TUNING.symbol_price * self.grammar.length + TUNING.doubling_price * self.doublings
        return self.misfit + price

    @property
    def doublings(self) -> float:
        """The log to base 2 of one more than the number of lines."""
        return log2(1 + self.grammar.count(self.depth))

    @property
    def lines(self) -> np.ndarray:
        """The start and the end of each line, as complex (K, 2) in the ink's pixels."""
        return self.root + self.step * self.grammar.lines(self.depth, self.angle)

    @property
    def is_drawable(self) -> bool:
        """Whether it is rewritten at all, and has several lines but not too many."""
        return self.depth > 0 and 1 < self.grammar.count(self.depth) <= MOST_LINES

    def at_depth(self, depth: int) -> "Drawing":
        """Return the drawing at another `depth`, with the same root and the same centre."""
        other = self._replace(depth=depth)
        if not (self.is_drawable and other.is_drawable):
            return other
        before = self.grammar.lines(self.depth, self.angle).mean()
        after = self.grammar.lines(depth, self.angle).mean()
        return other._replace(step=self.step * before / after if abs(after) > 1e-6 else self.step)


def best_of(drawings: Iterable[Drawing], count: int) -> list[Drawing]:
    """Return the `count` cheapest `drawings`, the cheapest first, each grammar and depth once."""
    ranked = {(each.grammar, each.depth): each for each in sorted(drawings, key=_cost)[::-1]}
    return sorted(ranked.values(), key=_cost)[:count]


def _cost(drawing: Drawing) -> float:
    return drawing.cost


class Matcher:
    """Compares drawings with one ink, and fits them to it. Any thread may call it.

    Args:
        ink: The centre lines of the picture.
        budget: Counts the work.
    """

    def __init__(self, ink: Ink, budget: Budget) -> None:
        self.ink = ink
        self.budget = budget
        self._own = threading.local()
        steps = np.arange(-int(ink.reach), int(ink.reach) + 1)
        offsets = (steps + 1j * steps[:, None]).ravel()
        offsets = offsets[np.argsort(abs(offsets), kind="stable")]
        self._offsets = offsets[abs(offsets) <= ink.reach]

    def best(self, drawings: Iterable[Drawing], count: int, rounds: int = 0) -> list[Drawing]:
        """Return the `count` cheapest `drawings` after so many `rounds` of fitting each."""
        return best_of(in_threads(lambda each: self.fitted(each, rounds), drawings), count)

    def fitted(self, drawing: Drawing, rounds: int) -> Drawing:
        """Pair the nearest points, and move the lines by least squares, until that gains nothing.

        Args:
            drawing: The placing to begin from.
            rounds: The most moves. With 0 the drawing is only measured.

        Returns:
            The best placing that was met, with its misfit.
        """
        best = drawing._replace(misfit=_WORST_MISFIT)
        if not drawing.is_drawable:
            return best
        for left in range(rounds, -1, -1):
            lines = drawing.lines
            misfit, owners, shares, targets = self._paired(lines)
            gain = best.misfit - misfit
            best = min(best, drawing._replace(misfit=misfit), key=_cost)
            if not left or len(owners) < 9 or (gain < 0.002 and left < rounds - 2):
                break
            drawing = self._moved(drawing, lines, owners, shares, targets)
        return best

    def _moved(
        self,
        drawing: Drawing,
        lines: np.ndarray,
        owners: np.ndarray,
        shares: np.ndarray,
        targets: np.ndarray,
    ) -> Drawing:
        """Return the `drawing` after one least-squares step towards its pairs' `targets`."""

        def points_of(lines: np.ndarray) -> np.ndarray:
            return lines[owners, 0] + shares * (lines[owners, 1] - lines[owners, 0])

        points = points_of(lines)
        ones = np.ones(len(owners))
        small = 1e-6
        turned = points_of(drawing._replace(angle=drawing.angle + small).lines)
        arms = points - drawing.root
        gaps = targets - points
        columns = np.stack([ones, 1j * ones, arms, 1j * arms, (turned - points) / small, gaps])
        ways = (lines[owners, 1] - lines[owners, 0]).conj() / abs(drawing.step)
        columns *= ways / np.sqrt(1 + np.square(abs(gaps) / self.ink.reach * 1.5))
        rows = np.hstack([columns.imag, TUNING.along * columns.real])
        normal = rows @ rows.T
        x, y, grown, spun, bent = np.linalg.solve(normal[:5, :5] + 1e-6 * np.eye(5), normal[:5, 5])
        root = drawing.root + complex(x, y)
        step = drawing.step * complex(1 + grown, spun)
        return drawing._replace(root=root, step=step, angle=drawing.angle + bent)

    def _paired(self, lines: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Return the misfit, and each pair's line, share of the way along that, and ink."""
        ink = self.ink
        if not hasattr(self._own, "marks"):
            self._own.marks = np.zeros(ink.distances.shape, np.int32)
        length = len(lines) * abs(lines[0, 1] - lines[0, 0])
        if not length < 40 * ink.length:
            return _WORST_MISFIT, np.zeros(0, int), np.zeros(0), np.zeros(0, complex)
        self.budget.spend(2e4 + 2 * len(lines) + length)
        maps = (ink.distances, ink.nearest, self._own.marks)
        return _pairs(lines, *maps, ink.points[: TUNING.samples], self._offsets, ink.reach)


Proposer = Callable[[Matcher], Iterable[list[Drawing]]]
"""Yields lists of drawings, which are compared with the picture before it goes on."""


@kernel
def _pairs(
    lines: np.ndarray,
    distances: np.ndarray,
    nearest: np.ndarray,
    marks: np.ndarray,
    ink: np.ndarray,
    offsets: np.ndarray,
    reach: float,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Do the work of `Matcher._paired`. A pixel that several lines cross counts once.

    The `marks` are all 0, before and after.
    """
    height, width = marks.shape
    spacing = 1 / abs(lines[0, 1] - lines[0, 0])
    places = np.empty(int(len(lines) / spacing) + 2)  # a line's number, plus the share along it
    cells = np.empty((len(places), 2), np.int64)
    drawn = 0
    beyond = 0
    astray = 0.0
    for k in range(len(places) - 2):
        place = (k + 0.5) * spacing
        start = lines[int(place), 0]
        end = lines[int(place), 1]
        point = start + (place - int(place)) * (end - start)
        if not (0 <= point.real < width - 1 and 0 <= point.imag < height - 1):
            beyond += 1
            continue
        row = int(point.imag + 0.5)
        column = int(point.real + 0.5)
        if not marks[row, column]:
            places[drawn] = place
            cells[drawn, 0] = row
            cells[drawn, 1] = column
            drawn += 1
            marks[row, column] = drawn
            astray += min(distances[row, column] / reach, 1.0)
    chosen = np.empty(2 * len(ink))
    targets = np.empty(2 * len(ink), np.complex128)
    count = 0
    missed = float(len(ink))
    for point in ink:
        for offset in offsets:
            mark = marks[int(point.imag + offset.imag), int(point.real + offset.real)]
            if mark:
                missed -= 1 - abs(offset) / reach
                chosen[count] = places[mark - 1]
                targets[count] = point
                count += 1
                break
    for k in range(0, drawn, 1 + drawn // len(ink)):
        chosen[count] = places[k]
        targets[count] = nearest[cells[k, 0], cells[k, 1]]
        count += 1
    for k in range(drawn):
        marks[cells[k, 0], cells[k, 1]] = 0
    owners = chosen[:count].astype(np.int64)
    misfit = (astray + beyond) / max(drawn + beyond, 1) + missed / len(ink)
    return misfit, owners, chosen[:count] - owners, targets[:count]
