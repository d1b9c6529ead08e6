"""How likely a picture is under a model of its drawing.

A model's marker gives a coverage, and a rising tone curve, fitted anew each time, makes it the
chance that a pixel is inked. Picture and chances are blurred a little, so that they have slopes,
and compared by cross-entropy where the picture is known.
"""

from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from fractal_lab.compiled import clamp, float_bits, in_threads, inline, kernel
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur, shrink
from fractal_lab.inverse.drawing.markers import Attractor, Grid
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    clutter: float = 0.015
    """The chance of ink where none is expected, and the reverse. It bounds a stray pixel's cost."""
    blur: float = 0.8
    """Pixels of the level. It gives edges a slope, and forgives a resampled picture."""
    knots: int = 10
    """Of the tone curve: enough for a colour map or a threshold, too few to follow noise."""
    covered: float = 0.6
    """Coverage from which a pixel shows the strength of a plain ink."""
    behind: float = 1.45
    """Times a rival's deviance, for each level, from which a model is given up."""
    full_ink: float = 0.998
    """The quantile of the ink that counts as full; what lies above is JPEG overshoot."""


TUNING = Tuning()
_OVERHEAD = 50_000
"""The work of a drawing beside that of its pixels."""
_RECENT = 8
"""Drawings that are kept, since a model that was just ranked is often fitted next."""
_STEPS = 256
"""Of the tone curve's table, which is indexed by the square root of coverage."""
_COVERAGES = np.linspace(0, 1, _STEPS) ** 2


class Expectation(NamedTuple):
    """What a model expects the picture to be."""

    coverage: np.ndarray  # (S, S) as the marker drew it, at some level
    tone: np.ndarray  # the ink for each of `_COVERAGES`
    ink: np.ndarray  # at the level asked for
    blurred: np.ndarray  # likewise
    deviance: float


class Likelihood:
    """Compares models with one canvas, at its levels. Drawings share their random numbers.

    Attributes:
        inks: The canvas at each level, with full ink at 1.
        targets: The same, blurred.
        known: At each level, the weight of each pixel: 0 where the picture does not show it.
        coarsest: The last level; a coarser one that is asked for means this.
        thorough: Draw with as many points and samples as the picture had, which is slow.
        strict: For silhouettes. There is no tone curve, and any hit outside the shape counts in
            full, so haze costs dearly. A quick drawing is forgiven those just beside it.
    """

    def __init__(self, canvas: Canvas, seed: int, budget: Budget | None = None) -> None:
        self.budget = budget or Budget()
        self.canvas, self.seed, self.thorough, self.strict = canvas, seed, False, False
        full = np.quantile(canvas.values, TUNING.full_ink, method="higher")
        image, levels = np.minimum(canvas.image / full, 1), range(canvas.coarsest + 2)
        self.full_ink, self.coarsest = float(full), levels[-1]
        self.inks = [shrink(image, level) for level in levels]
        self.targets = [blur(ink, TUNING.blur) for ink in self.inks]
        self.known = [shrink(canvas.known, level) for level in levels]
        if not canvas.known.all():  # the blur spreads what is unknown
            self.known = [(1 - blur(1 - each, TUNING.blur)).clip(0) ** 4 for each in self.known]
        pairs = list(zip(self.targets, self.known, strict=True))
        self._entropies = [_cross_entropy(t, t, known, TUNING.clutter) for t, known in pairs]
        self._blanks = [_cross_entropy(t, 0 * t, known, TUNING.clutter) for t, known in pairs]
        self._forget()

    def made_thorough(self) -> "Likelihood":
        other = copy(self)
        other.thorough = True
        other._forget()
        return other

    def made_strict(self) -> "Likelihood":
        other = copy(self)
        other.strict = True
        other._forget()
        return other

    def _forget(self) -> None:
        self._deviances: dict[tuple[object, ...], float] = {}
        self._recent: deque[tuple[tuple[object, ...], Expectation]] = deque(maxlen=_RECENT)

    def finest(self, model: Model) -> int:
        """The finest level that matters: a wide marker has no finer detail."""
        return min(max(0, int(np.log2(model.marker.radius / 1.3))), self.canvas.coarsest)

    def expect(self, model: Model, level: int) -> Expectation:
        """The model's drawing at a level; blank if it diverges."""
        key = (*model.key, level)
        if found := next((each for other, each in [*self._recent] if other == key), None):
            return found
        coverage = np.zeros_like(self.inks[level])
        if model.rate < 0:
            attractor = Attractor(model.maps, model.probabilities, model.warm_up, model.points)
            grid = Grid(self.canvas.side, level, self.thorough)
            coverage = model.marker.coverage(attractor, grid, np.random.default_rng(self.seed))
        drawn_at = (self.canvas.side // len(coverage)).bit_length() - 1
        if self.strict:
            inside = self.canvas.image if self.thorough else self.canvas.near.astype(np.float32)
            outside = shrink(inside, drawn_at) == 0
            coverage[outside & (coverage > 0)], tone = 1, _COVERAGES.astype(np.float32)
        else:
            tallies = _tally(coverage, self.inks[drawn_at], self.known[drawn_at])
            tone = _tone_curve(*tallies) if model.toned else _plain_ink(*tallies)
        ink = shrink(_look_up(coverage, tone), level - drawn_at)
        blurred = blur(ink, TUNING.blur)
        deviance = self._compared(blurred, level)
        work = (coverage.size + _OVERHEAD) * model.marker.work
        self.budget.spend(4 * work if self.thorough else work)
        self._deviances[key], found = deviance, Expectation(coverage, tone, ink, blurred, deviance)
        self._recent.append((key, found))
        return found

    def deviance(self, model: Model, level: int) -> float:
        """The negative log likelihood: 0 for the picture itself, and 1 for a blank drawing."""
        level = min(level, self.coarsest)
        known = self._deviances.get((*model.key, level))
        return self.expect(model, level).deviance if known is None else known

    def deviance_of(self, drawn: np.ndarray, level: int) -> float:
        """That of any drawing, given as the canvas's image is."""
        ink = shrink(drawn / np.float32(self.full_ink), level)
        return self._compared(blur(ink, TUNING.blur), level)

    def _compared(self, blurred: np.ndarray, level: int) -> float:
        loss = _cross_entropy(self.targets[level], blurred, self.known[level], TUNING.clutter)
        least, blank = self._entropies[level], self._blanks[level]
        return max(loss - least, 0) / max(blank - least, 1e-9)

    def keeps_up(self, model: Model, rival: Model, level: int) -> bool:
        """Whether the `model` is near enough to a `rival` at a coarse level to get a finer fit."""
        if not len(rival):
            return True
        slack = TUNING.behind ** max(1, level - self.finest(rival))
        return self.deviance(model, level) < slack * self.deviance(rival, level) + 1e-3

    def ranked(self, models: Sequence[Model], level: int) -> list[Model]:
        """The `models`, the likeliest first. They are drawn side by side."""
        deviances = in_threads(lambda model: self.deviance(model, level), models)
        return [models[k] for k in np.argsort(deviances, kind="stable")]

    def response(self, expected: Expectation) -> np.ndarray:
        """The derivative of `expected.blurred` by the log of the number of points."""
        more = np.interp(1 - (1 - _COVERAGES) ** 1.5, _COVERAGES, expected.tone)
        slopes = ((more - expected.tone) / np.log(1.5)).astype(np.float32)
        halvings = (len(expected.coverage) // len(expected.ink)).bit_length() - 1
        return blur(shrink(_look_up(expected.coverage, slopes), halvings), TUNING.blur)


def _tone_curve(counts: np.ndarray, inks: np.ndarray) -> np.ndarray:
    """The rising curve from 0 through the mean ink of each range of coverage."""
    cuts = np.linspace(1, _STEPS - 1, TUNING.knots).astype(int)
    # A pixel at the range's own coverage keeps an empty or a tiny range in line.
    counts, inks = counts + 1 / _STEPS, inks + _COVERAGES / _STEPS
    sizes = np.add.reduceat(counts, cuts)
    used = sizes > min(5.0, sizes.max() / 2)
    places, means = (
        np.add.reduceat(v, cuts)[used] / sizes[used] for v in (counts * _COVERAGES, inks)
    )
    rising = isotonic_regression(means, weights=sizes[used]).x
    return np.interp(_COVERAGES, np.r_[0, places], np.r_[0, rising]).astype(np.float32)


def _plain_ink(counts: np.ndarray, inks: np.ndarray) -> np.ndarray:
    """The straight line from 0 to the ink of the pixels that are nearly covered."""
    covered = TUNING.covered < _COVERAGES
    ink = (inks[covered].sum() + 1) / (counts[covered] @ _COVERAGES[covered] + 1)
    return (min(ink, 1) * _COVERAGES).astype(np.float32)


@inline
def _step(coverage: np.float32) -> np.uint32:
    root = np.sqrt(clamp(coverage, np.float32(0), np.float32(1)))
    return np.uint32(np.int32(root * np.float32(_STEPS - 1) + np.float32(0.5)))


@kernel
def _tally(
    coverage: np.ndarray, ink: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `_COVERAGES`, the pixels that have it, and their ink."""
    counts, inks = np.zeros(_STEPS), np.zeros(_STEPS)
    for row in range(len(coverage)):
        for i in range(len(coverage)):
            if coverage[row, i] > 0:
                step = _step(coverage[row, i])
                counts[step] += known[row, i]
                inks[step] += known[row, i] * ink[row, i]
    return counts, inks


@kernel
def _look_up(coverage: np.ndarray, table: np.ndarray) -> np.ndarray:
    result = np.zeros(coverage.shape, np.float32)
    for row in range(len(coverage)):
        for i in range(len(coverage)):
            if coverage[row, i] > 0:
                result[row, i] = table[_step(coverage[row, i])]
    return result


@inline
def _log(value: np.float32) -> np.float32:
    """The natural logarithm of a positive value, within 1e-6. Unlike NumPy's, it vectorizes."""
    real, bits = np.float32, float_bits(value)
    mantissa = real(np.int32(bits & 0x7FFFFF)) * real(2.0**-23) + real(1)
    u = (mantissa - real(2**0.5)) / (mantissa + real(2**0.5))
    series = u * (real(2) + u * u * (real(2 / 3) + u * u * real(2 / 5)))
    return (real(np.int32(bits >> 23)) - real(126.5)) * real(0.6931471806) + series


@kernel
def _cross_entropy(
    target: np.ndarray, chances: np.ndarray, weights: np.ndarray, clutter: float
) -> float:
    """Summed over the pixels, less that of an empty pixel where none is expected."""
    one, floor, scale = np.float32(1), np.float32(clutter), np.float32(1 - 2 * clutter)
    empty, total = floor * _log(floor) + (one - floor) * _log(one - floor), 0.0
    for row in range(len(target)):
        line, seen, expected, weight = np.float32(0), target[row], chances[row], weights[row]
        for i in range(len(seen)):
            y, p = floor + scale * seen[i], floor + scale * expected[i]
            line += weight[i] * (empty - y * _log(p) - (one - y) * _log(one - p))
        total += float(line)
    return total
