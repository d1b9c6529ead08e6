"""A drawing compared with the picture's own pixels, and fitted to them.

Centre lines lose their ends and blur their forks. The pixels decide what those cannot: the depth,
the last tenths of the angle, and whether a twig is there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import in_threads, kernel
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.tables import by_table, drawn_by_table, least_squares
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher


@dataclass(frozen=True)
class Tuning:
    symbol_price: float = 1.01
    """Each symbol of a grammar multiplies what it leaves unexplained by this."""
    doubling_price: float = 1.04
    """And twice the lines."""
    rounding: float = 1.03
    """A round angle may multiply it by this."""
    least_deviation: float = 0.2
    """Half pixels. Programs round the ends of their lines, all in one way."""
    least_step: float = 2.0
    """Pixels of the picture. A curve with shorter steps only fills them."""
    finer: float = 1.25
    """The steps show if a drawing with shorter ones leaves so many times as much."""


TUNING = Tuning()
_PER_PIXEL = 4
"""Entries of the table from the distance to a line to the tone."""


class Pen:
    """Draws on the `canvas` of a matcher's ink, with a free tone for each distance from a line."""

    def __init__(self, matcher: Matcher, canvas: Canvas) -> None:
        self.matcher, self.canvas, ink = matcher, canvas, matcher.ink
        self._scale = ink.scale / canvas.scale * canvas.side / 2
        corner = (ink.corner - complex(*canvas.shift)) / canvas.scale
        self._corner = (corner.conjugate() + 1 + 1j) * canvas.side / 2 - (0.5 + 0.5j)
        self._farthest = min(int(ink.width * self._scale / 2) + 3, 40)
        self._near = ndimage.maximum_filter(canvas.image > 0, 7) & (canvas.known > 0.99)
        self._tones = canvas.image[self._near].astype(float)

    def expected(self, drawing: Drawing) -> np.ndarray:
        """Like `canvas.image`."""
        return drawn_by_table(self.canvas, self._entries(drawing))

    def unexplained(self, drawing: Drawing) -> float:
        """The mean squared residual near the ink."""
        return float(np.square(self._residual(drawing)).mean()) + 1e-4 * self._tones.var()

    def cost(self, drawing: Drawing) -> float:
        price = TUNING.symbol_price**drawing.grammar.length
        return self.unexplained(drawing) * price * TUNING.doubling_price**drawing.doublings

    def best(self, drawings: list[Drawing]) -> Drawing:
        """The cheapest. A shorter one that may only be ill placed is first fitted to the pixels."""
        ranked = sorted(in_threads(self._at_best_depth, drawings), key=self.cost)
        shortest = min(ranked, key=lambda each: each.grammar.length)
        if shortest is ranked[0] or self.cost(shortest) > 2 * self.cost(ranked[0]):
            return ranked[0]
        return min((self._fitted(each, True)[0] for each in (shortest, ranked[0])), key=self.cost)

    def _at_best_depth(self, drawing: Drawing) -> Drawing:
        """The depth that suits the pixels best, among those whose lines lie about as near."""
        best, least = drawing, self.cost(drawing)
        for more in (-1, 1):
            while (other := best.at_depth(best.depth + more)).is_drawable:
                other = self.matcher.fitted(other, 5)
                if other.cost > drawing.cost + 0.1 or (cost := self.cost(other)) >= least:
                    break
                best, least = other, cost
        return best

    def shows_steps(self, drawing: Drawing) -> bool:
        """Whether the picture tells this depth from greater ones."""
        ink, is_curve = self.matcher.ink, "[" not in "".join(drawing.grammar.words)
        is_long = abs(drawing.step) > TUNING.least_step * ink.pixel
        if is_curve and not is_long:
            return False
        deeper = [drawing.at_depth(drawing.depth + more) for more in (1, 2)]
        left = [self.unexplained(self.matcher.fitted(d, 5)) for d in deeper if d.is_drawable]
        return min(left) > TUNING.finer * self.unexplained(drawing) if left else is_long

    def polished(self, drawing: Drawing) -> tuple[Drawing, float]:
        """The best placing with the roundest angle, and the angle's deviation in degrees."""
        free, deviation = self._fitted(drawing, turning=True)
        degrees, allowed = np.degrees(free.angle), TUNING.rounding * self.unexplained(free)
        whole = 360 / np.clip(round(360 / degrees), 2, 12)
        for other in dict.fromkeys([whole, *(round(degrees * k) / k for k in (1, 2, 10))]):
            if (gap := abs(other - degrees)) < 5 * deviation:
                held = self._fitted(free._replace(angle=np.radians(other)), turning=False)[0]
                if gap < deviation or self.unexplained(held) < allowed:
                    return held, deviation
        return free, deviation

    def _fitted(self, drawing: Drawing, turning: bool) -> tuple[Drawing, float]:
        lines, small, move = drawing.lines, 1e-6, 0.5 / self._scale
        centre, spread = lines.mean(), lines.std()
        # A change of the angle is taken about the placing that follows it best.
        bent = (drawing._replace(angle=drawing.angle + small).lines - lines) / small
        arms = lines - centre
        shift, spin = bent.mean(), np.vdot(arms, bent) / np.vdot(arms, arms)
        turn = move / max(np.std(bent - spin * arms), 1e-3 * spread)

        def moved(numbers: np.ndarray) -> Drawing:
            angle = turn * numbers[4] if turning else 0.0
            factor = 1 + move / spread * complex(*numbers[2:4]) - angle * spin
            root = centre + factor * (drawing.root - centre) + move * complex(*numbers[:2])
            changes = (drawing.angle + angle, root - angle * shift, drawing.step * factor)
            return Drawing(drawing.grammar, drawing.depth, *changes, drawing.misfit)

        _, numbers, deviations = least_squares(
            lambda numbers: self._residual(moved(numbers)), 5 if turning else 4, 4 if turning else 1
        )
        return moved(numbers), float(
            np.degrees(turn * np.hypot(deviations[-1], TUNING.least_deviation))
        )

    def _residual(self, drawing: Drawing) -> np.ndarray:
        return self._tones - by_table(self._entries(drawing)[self._near], self._tones)

    def _entries(self, drawing: Drawing) -> np.ndarray:
        lines = self._corner + self._scale * drawing.lines.conj()
        self.matcher.budget.spend(len(lines) * self._farthest**2 / 2 + len(self._tones))
        return _distances(lines, self.canvas.side, self._farthest)


@kernel
def _distances(lines: np.ndarray, side: int, farthest: int) -> np.ndarray:
    """(side, side): the entry of each pixel's distance from the nearest of the `lines` (K, 2)."""
    entries = np.full((side, side), _PER_PIXEL * farthest, np.uint8)
    for k in range(len(lines)):
        start, end = lines[k, 0], lines[k, 1]
        dx, dy = end.real - start.real, end.imag - start.imag
        left, right = min(start.real, end.real) - farthest, max(start.real, end.real) + farthest
        top, bottom = min(start.imag, end.imag) - farthest, max(start.imag, end.imag) + farthest
        inverse = 1 / (dx * dx + dy * dy)
        for row in range(max(int(top) + 1, 0), min(int(bottom) + 1, side)):
            for column in range(max(int(left) + 1, 0), min(int(right) + 1, side)):
                x, y = column - start.real, row - start.imag
                share = min(max((x * dx + y * dy) * inverse, 0.0), 1.0)
                distance = np.sqrt((x - share * dx) ** 2 + (y - share * dy) ** 2)
                entries[row, column] = min(entries[row, column], int(_PER_PIXEL * distance))
    return entries
