"""How far a grammar's lines are from the ink, and the placing that brings them nearest."""

import threading
from collections.abc import Iterable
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
    symbol_price: float = 0.0025
    """The misfit that a symbol of the grammar must save."""
    doubling_price: float = 0.002
    """And twice the lines, since those too dense to tell apart always lie near some ink."""
    samples: int = 1000
    """Points of the ink, and of the lines, that are paired."""
    along: float = 0.3
    """The weight of a pair's gap along its line, where the gap across it has 1."""


TUNING = Tuning()


class Drawing(NamedTuple):
    """A grammar on the ink."""

    grammar: Grammar
    depth: int
    angle: float  # radians; a negative one mirrors the drawing
    root: complex
    step: complex  # the first, in pixels
    misfit: float = 2.0  # the mean distance of the lines from the ink, and back, in reaches

    @property
    def cost(self) -> float:
        price = TUNING.symbol_price * self.grammar.length + TUNING.doubling_price * self.doublings
        return self.misfit + price

    @property
    def doublings(self) -> float:
        return log2(1 + self.grammar.count(self.depth))

    @property
    def lines(self) -> np.ndarray:
        return self.root + self.step * self.grammar.lines(self.depth, self.angle)

    @property
    def is_drawable(self) -> bool:
        return self.depth > 0 and 1 < self.grammar.count(self.depth) <= MOST_LINES

    def at_depth(self, depth: int) -> "Drawing":
        """With the same root and the same centre."""
        other = self._replace(depth=depth)
        if not (self.is_drawable and other.is_drawable):
            return other
        before, after = (
            each.grammar.lines(each.depth, self.angle).mean() for each in (self, other)
        )
        return other._replace(step=self.step * before / after if abs(after) > 1e-6 else self.step)


def best_of(drawings: Iterable[Drawing], count: int) -> list[Drawing]:
    """The cheapest, each grammar and depth once."""
    ranked = {(each.grammar, each.depth): each for each in sorted(drawings, key=_cost)[::-1]}
    return sorted(ranked.values(), key=_cost)[:count]


def _cost(drawing: Drawing) -> float:
    return drawing.cost


class Matcher:
    """Compares drawings with one `ink`. Any thread may call it."""

    def __init__(self, ink: Ink, budget: Budget) -> None:
        self.ink, self.budget, self._own = ink, budget, threading.local()
        steps = np.arange(-int(ink.reach), int(ink.reach) + 1)
        offsets = (steps + 1j * steps[:, None]).ravel()
        offsets = offsets[np.argsort(abs(offsets), kind="stable")]
        self._offsets = offsets[abs(offsets) <= ink.reach]

    def judged(self, drawing: Drawing) -> Drawing:
        """With its misfit."""
        misfit = self._paired(drawing.lines)[0] if drawing.is_drawable else 2.0
        return drawing._replace(misfit=misfit)

    def best(self, drawings: Iterable[Drawing], count: int, rounds: int = 0) -> list[Drawing]:
        """The `count` cheapest, after so many `rounds` of fitting."""
        return best_of(in_threads(lambda each: self.fitted(each, rounds), drawings), count)

    def fitted(self, drawing: Drawing, rounds: int, turning: bool = True) -> Drawing:
        """Pair the nearest points, and move the lines by least squares, until that gains nothing.

        Unless it is `turning`, the angle stays.
        """
        best = drawing._replace(misfit=2.0)
        for left in range(rounds, -1, -1) if drawing.is_drawable else ():
            lines = drawing.lines
            misfit, owners, shares, targets = self._paired(lines)
            gain, best = best.misfit - misfit, min(best, drawing._replace(misfit=misfit), key=_cost)
            if not left or len(owners) < 9 or (gain < 0.002 and left < rounds - 2):
                break
            drawing = self._moved(drawing, lines, owners, shares, targets, turning)
        return best

    def _moved(
        self,
        drawing: Drawing,
        lines: np.ndarray,
        owners: np.ndarray,
        shares: np.ndarray,
        targets: np.ndarray,
        turning: bool,
    ) -> Drawing:
        def points_of(lines: np.ndarray) -> np.ndarray:
            return lines[owners, 0] + shares * (lines[owners, 1] - lines[owners, 0])

        points, ones, small = points_of(lines), np.ones(len(owners)), 1e-6
        turned = (
            points_of(drawing._replace(angle=drawing.angle + small).lines) if turning else points
        )
        arms, gaps = points - drawing.root, targets - points
        columns = np.stack([ones, 1j * ones, arms, 1j * arms, (turned - points) / small, gaps])
        ways = (lines[owners, 1] - lines[owners, 0]).conj() / abs(drawing.step)
        columns *= ways / np.sqrt(1 + np.square(abs(gaps) / self.ink.reach * 1.5))
        rows = np.hstack([columns.imag, TUNING.along * columns.real])
        normal = rows @ rows.T
        x, y, grown, spun, bent = np.linalg.solve(normal[:5, :5] + 1e-6 * np.eye(5), normal[:5, 5])
        root, step = drawing.root + complex(x, y), drawing.step * complex(1 + grown, spun)
        return drawing._replace(root=root, step=step, angle=drawing.angle + bent)

    def _paired(self, lines: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The misfit; and for each pair its line, its share of the way along that, and its ink."""
        ink = self.ink
        if not hasattr(self._own, "marks"):
            self._own.marks = np.zeros(ink.distances.shape, np.int32)
        length = len(lines) * abs(lines[0, 1] - lines[0, 0])
        if not length < 40 * ink.length:
            return 2.0, np.zeros(0, int), np.zeros(0), np.zeros(0, complex)
        self.budget.spend(2e4 + 2 * len(lines) + length)
        maps = (ink.distances, ink.nearest, self._own.marks)
        return _pairs(lines, *maps, ink.points[: TUNING.samples], self._offsets, ink.reach)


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
    """`marks` is all 0, before and after. A pixel that several lines cross counts once."""
    (height, width), spacing = marks.shape, 1 / abs(lines[0, 1] - lines[0, 0])
    places = np.empty(int(len(lines) / spacing) + 2)  # a line's number, plus the share along it
    cells = np.empty((len(places), 2), np.int64)
    drawn, beyond, astray = 0, 0, 0.0
    for k in range(len(places) - 2):
        place = (k + 0.5) * spacing
        start, end = lines[int(place), 0], lines[int(place), 1]
        point = start + (place - int(place)) * (end - start)
        if not (0 <= point.real < width - 1 and 0 <= point.imag < height - 1):
            beyond += 1
            continue
        row, column = int(point.imag + 0.5), int(point.real + 0.5)
        if not marks[row, column]:
            places[drawn], cells[drawn, 0], cells[drawn, 1] = place, row, column
            drawn += 1
            marks[row, column] = drawn
            astray += min(distances[row, column] / reach, 1.0)
    chosen, targets = np.empty(2 * len(ink)), np.empty(2 * len(ink), np.complex128)
    count, missed = 0, float(len(ink))
    for point in ink:
        for offset in offsets:
            mark = marks[int(point.imag + offset.imag), int(point.real + offset.real)]
            if mark:
                missed -= 1 - abs(offset) / reach
                chosen[count], targets[count] = places[mark - 1], point
                count += 1
                break
    for k in range(0, drawn, 1 + drawn // len(ink)):
        chosen[count], targets[count] = places[k], nearest[cells[k, 0], cells[k, 1]]
        count += 1
    for k in range(drawn):
        marks[cells[k, 0], cells[k, 1]] = 0
    owners = chosen[:count].astype(np.int64)
    misfit = (astray + beyond) / max(drawn + beyond, 1) + missed / len(ink)
    return misfit, owners, chosen[:count] - owners, targets[:count]
