"""A drawing compared with the picture's own pixels, and fitted to them.

Centre lines lose their ends and blur their forks. The pixels decide what those cannot: the depth,
the last tenths of the angle, and whether a twig is there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import in_threads, kernel
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.tables import by_table, least_squares
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher
from fractal_lab.systems.lsystem import LSystem


@dataclass(frozen=True)
class Tuning:
    """The prices of a drawing on the pixels, and the limits of what those can tell.

    Attributes:
        symbol_price: Each symbol of a grammar multiplies what it leaves unexplained by this.
        doubling_price: Twice the lines multiply it by this.
        rounding: A round angle may multiply it by this.
        least_deviation: Half pixels. Programs round the ends of their lines, all in one way.
        least_step: Pixels of the picture. A curve with shorter steps only fills them.
        finer: The steps show if a drawing with shorter ones leaves so many times as much.
    """

    symbol_price: float = 1.01
    doubling_price: float = 1.04
    rounding: float = 1.03
    least_deviation: float = 0.2
    least_step: float = 1.5
    finer: float = 1.25


TUNING = Tuning()
_PER_PIXEL = 4
"""Entries of the table from the distance to a line to the tone."""
_FARTHEST = 40
"""Pixels from a line that the table covers, at most."""


class Strokes(NamedTuple):
    """The style of an L-system: a pixel's tone follows from its distance to the nearest line.

    Attributes:
        radius: Half a pixel, in the picture's frame.
        reach: The distance in that frame beyond which a line leaves no trace.
    """

    radius: float
    reach: float

    def shades(self, system: LSystem, canvas: Canvas) -> np.ndarray:
        """Return how near each pixel of a `canvas` is to a `system`, as `Style` describes it."""
        ends = (system.placed() - canvas.shift) / canvas.scale
        lines = (ends @ [1, -1j] + 1 + 1j) * canvas.side / 2 - (0.5 + 0.5j)
        farthest = int(np.clip(round(self.reach * canvas.picture_side / 2), 2, _FARTHEST))
        return _PER_PIXEL * farthest - _distances(lines, canvas.side, farthest).astype(int)


class Pen:
    """Draws grammars as the picture was drawn, with a free tone for each distance from a line.

    Args:
        matcher: Holds the picture's centre lines, and the budget.
        canvas: The picture's own pixels, from which those were taken.
    """

    def __init__(self, matcher: Matcher, canvas: Canvas) -> None:
        self.matcher = matcher
        self.canvas = canvas
        ink = matcher.ink
        self._scale = ink.scale / canvas.scale * canvas.side / 2
        corner = (ink.corner - complex(*canvas.shift)) / canvas.scale
        self._corner = (corner.conjugate() + 1 + 1j) * canvas.side / 2 - (0.5 + 0.5j)
        self._farthest = min(int(ink.width * self._scale / 2) + 3, _FARTHEST)
        self._near = ndimage.maximum_filter(canvas.image > 0, 7) & (canvas.known > 0.99)
        self._tones = canvas.image[self._near].astype(float)

    @property
    def style(self) -> Strokes:
        """The style in which it draws."""
        pixel = 2 / self.canvas.picture_side
        return Strokes(pixel / 2, pixel * self._farthest)

    def unexplained(self, drawing: Drawing) -> float:
        """Return the mean squared residual of a `drawing` near the ink, with a small floor."""
        return float(np.square(self._residual(drawing)).mean()) + 1e-4 * self._tones.var()

    def cost(self, drawing: Drawing) -> float:
        """Return what a `drawing` leaves unexplained, with the price of its symbols and lines."""
        price = TUNING.symbol_price**drawing.grammar.length
        return self.unexplained(drawing) * price * TUNING.doubling_price**drawing.doublings

    def best(self, drawings: list[Drawing]) -> Drawing:
        """Return the cheapest of the `drawings`, at its best depth.

        A shorter one that may only be ill placed is first fitted to the pixels.
        """
        ranked = sorted(in_threads(self._at_best_depth, drawings), key=self.cost)
        cheapest = ranked[0]
        shortest = min(ranked, key=lambda each: each.grammar.length)
        if shortest is cheapest or self.cost(shortest) > 2 * self.cost(cheapest):
            return cheapest
        fitted = (self._fitted(each, turning=True)[0] for each in (shortest, cheapest))
        return min(fitted, key=self.cost)

    def _at_best_depth(self, drawing: Drawing) -> Drawing:
        """Return the depth that suits the pixels best, of those that lie about as near."""
        best = drawing
        least = self.cost(drawing)
        for more in (-1, 1):
            while (other := best.at_depth(best.depth + more)).is_drawable:
                other = self.matcher.fitted(other, 5)
                if other.cost > drawing.cost + 0.1:
                    break
                cost = self.cost(other)
                if cost >= least:
                    break
                best = other
                least = cost
        return best

    def shows_steps(self, drawing: Drawing) -> bool:
        """Return whether the picture tells a `drawing`'s depth from greater ones."""
        ink = self.matcher.ink
        is_curve = "[" not in "".join(drawing.grammar.words)
        if is_curve and abs(drawing.step) < TUNING.least_step * ink.pixel:
            return False
        deeper = [drawing.at_depth(drawing.depth + more) for more in (1, 2)]
        left = [self.unexplained(self.matcher.fitted(d, 5)) for d in deeper if d.is_drawable]
        return min(left, default=0) > TUNING.finer * self.unexplained(drawing)

    def polished(self, drawing: Drawing) -> tuple[Drawing, float]:
        """Fit a `drawing` to the pixels, with the roundest angle that suits them.

        Returns:
            The fitted drawing, and the deviation of its angle in degrees.
        """
        free, deviation = self._fitted(drawing, turning=True)
        degrees = np.degrees(free.angle)
        allowed = TUNING.rounding * self.unexplained(free)
        whole = 360 / np.clip(round(360 / degrees), 2, 12)
        for other in dict.fromkeys([whole, *(round(degrees * k) / k for k in (1, 2, 10))]):
            gap = abs(other - degrees)
            if gap < 5 * deviation:
                held = self._fitted(free._replace(angle=np.radians(other)), turning=False)[0]
                if gap < deviation or self.unexplained(held) < allowed:
                    return held, deviation
        return free, deviation

    def _fitted(self, drawing: Drawing, turning: bool) -> tuple[Drawing, float]:
        """Return the fitted drawing and, if it is `turning`, its angle's deviation in degrees."""
        lines = drawing.lines
        small = 1e-6
        move = 0.5 / self._scale
        centre = lines.mean()
        spread = lines.std()
        # A change of the angle is taken about the placing that follows it best.
        bent = (drawing._replace(angle=drawing.angle + small).lines - lines) / small
        arms = lines - centre
        shift = bent.mean()
        spin = np.vdot(arms, bent) / np.vdot(arms, arms)
        turn = move / max(np.std(bent - spin * arms), 1e-3 * spread)

        def moved(numbers: np.ndarray) -> Drawing:
            angle = turn * numbers[4] if turning else 0.0
            factor = 1 + move / spread * complex(*numbers[2:4]) - angle * spin
            root = centre + factor * (drawing.root - centre) + move * complex(*numbers[:2])
            changes = (drawing.angle + angle, root - angle * shift, drawing.step * factor)
            return Drawing(drawing.grammar, drawing.depth, *changes, drawing.misfit)

        count, rounds = (5, 4) if turning else (4, 1)
        _, numbers, deviations = least_squares(
            lambda numbers: self._residual(moved(numbers)), count, rounds
        )
        deviation = turn * np.hypot(deviations[-1], TUNING.least_deviation)
        return moved(numbers), float(np.degrees(deviation))

    def _residual(self, drawing: Drawing) -> np.ndarray:
        return self._tones - by_table(self._entries(drawing)[self._near], self._tones)

    def _entries(self, drawing: Drawing) -> np.ndarray:
        lines = self._corner + self._scale * drawing.lines.conj()
        self.matcher.budget.spend(len(lines) * self._farthest**2 / 2 + len(self._tones))
        return _distances(lines, self.canvas.side, self._farthest)


@kernel
def _distances(lines: np.ndarray, side: int, farthest: int) -> np.ndarray:
    """Return (side, side): the entry of each pixel's distance from the nearest of the `lines`."""
    entries = np.full((side, side), _PER_PIXEL * farthest, np.uint8)
    for k in range(len(lines)):
        start = lines[k, 0]
        end = lines[k, 1]
        dx, dy = end.real - start.real, end.imag - start.imag
        left = min(start.real, end.real) - farthest
        right = max(start.real, end.real) + farthest
        top = min(start.imag, end.imag) - farthest
        bottom = max(start.imag, end.imag) + farthest
        inverse = 1 / (dx * dx + dy * dy)
        for row in range(max(int(top) + 1, 0), min(int(bottom) + 1, side)):
            for column in range(max(int(left) + 1, 0), min(int(right) + 1, side)):
                x, y = column - start.real, row - start.imag
                share = min(max((x * dx + y * dy) * inverse, 0.0), 1.0)
                distance = np.sqrt((x - share * dx) ** 2 + (y - share * dy) ** 2)
                entries[row, column] = min(entries[row, column], int(_PER_PIXEL * distance))
    return entries
