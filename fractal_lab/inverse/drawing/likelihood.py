"""How likely a picture is under a model of its drawing.

A model's marker gives a coverage, and a rising tone curve, fitted anew each time, makes it the
probability that a pixel is inked. Picture and probabilities are blurred a little, so that they have
slopes, and compared by cross-entropy where the picture is known.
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
    """The noise, the blur and the tone curve that the likelihood assumes.

    Attributes:
        clutter: The probability of ink where none is expected, and the reverse. It bounds a stray
            pixel's cost.
        blur: The blur before comparing, in pixels of the level. It gives edges a slope, and
            forgives a resampled picture.
        knots: The knots of the tone curve: enough for a colour map or a threshold, too few to
            follow noise.
        covered: Coverage from which a pixel shows the strength of a plain ink.
        behind: Times a rival's deviance, for each level, from which a model is given up.
        full_ink: The quantile of the ink that counts as full; what lies above is JPEG overshoot.
    """

    clutter: float = 0.015
    blur: float = 0.8
    knots: int = 10
    covered: float = 0.6
    behind: float = 1.45
    full_ink: float = 0.998


TUNING = Tuning()
_OVERHEAD = 50_000
"""The work of a drawing beside that of its pixels."""
_RECENT = 8
"""Drawings that are kept, since a model that was just ranked is often fitted next."""
_STEPS = 256
"""The entries of the tone curve's table, which is indexed by the square root of coverage."""
_COVERAGES = np.linspace(0, 1, _STEPS) ** 2


class Expectation(NamedTuple):
    """What a model expects the picture to be.

    Attributes:
        coverage: Shape (S, S), as the marker drew it, at the level asked for or a finer one.
        tone: The tone curve, as the ink for each of `_COVERAGES`.
        ink: The coverage under that curve, at the level asked for.
        blurred: That ink with the blur under which it is compared.
        deviance: From 0 for the picture itself to 1 for a blank drawing, and more for a worse one.
    """

    coverage: np.ndarray
    tone: np.ndarray
    ink: np.ndarray
    blurred: np.ndarray
    deviance: float


class Likelihood:
    """Compares models with one canvas, at its levels. Drawings share their random numbers.

    Args:
        canvas: The picture to explain.
        seed: Starts the random numbers of every drawing.
        budget: Is charged with the work of each drawing. By default there is no limit.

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
        self.canvas = canvas
        self.seed = seed
        self.thorough = False
        self.strict = False
        full = np.quantile(canvas.values, TUNING.full_ink, method="higher")
        image = np.minimum(canvas.image / full, 1)
        levels = range(canvas.coarsest + 2)
        self.full_ink = float(full)
        self.coarsest = levels[-1]
        self.inks = [shrink(image, level) for level in levels]
        self.targets = [blur(ink, TUNING.blur) for ink in self.inks]
        self.known = [shrink(canvas.known, level) for level in levels]
        if not canvas.known.all():  # the blur spreads what is unknown
            self.known = [(1 - blur(1 - each, TUNING.blur)).clip(0) ** 4 for each in self.known]
        pairs = list(zip(self.targets, self.known, strict=True))
        self._entropies = [_cross_entropy(ink, ink, known, TUNING.clutter) for ink, known in pairs]
        self._blanks = [_cross_entropy(ink, 0 * ink, known, TUNING.clutter) for ink, known in pairs]
        self._forget()

    def made_thorough(self) -> "Likelihood":
        """Return a copy that draws with as many points and samples as the picture had."""
        other = copy(self)
        other.thorough = True
        other._forget()
        return other

    def made_strict(self) -> "Likelihood":
        """Return a copy for silhouettes, in which any hit outside the shape counts in full."""
        other = copy(self)
        other.strict = True
        other._forget()
        return other

    def _forget(self) -> None:
        """Begin with empty caches, which are not shared with the original of a copy."""
        self._deviances: dict[tuple[object, ...], float] = {}
        self._recent: deque[tuple[tuple[object, ...], Expectation]] = deque(maxlen=_RECENT)

    def finest(self, model: Model) -> int:
        """Return the finest level that matters for a `model`, which its marker's width sets."""
        return min(max(0, int(np.log2(model.marker.radius / 1.3))), self.canvas.coarsest)

    def expect(self, model: Model, level: int) -> Expectation:
        """Return what a `model` draws at a `level`, which is blank if the model diverges."""
        key = (*model.key, level)
        for other, recent in list(self._recent):  # a copy, since other threads append
            if other == key:
                return recent
        coverage = np.zeros_like(self.inks[level])
        if model.rate < 0:
            attractor = Attractor(model.maps, model.probabilities, model.warm_up, model.points)
            grid = Grid(self.canvas.side, level, self.thorough)
            coverage = model.marker.coverage(attractor, grid, np.random.default_rng(self.seed))
        drawn_at = (self.canvas.side // len(coverage)).bit_length() - 1
        if self.strict:
            inside = self.canvas.image if self.thorough else self.canvas.near.astype(np.float32)
            outside = shrink(inside, drawn_at) == 0
            coverage[outside & (coverage > 0)] = 1
            tone = _COVERAGES.astype(np.float32)
        else:
            tallies = _tally(coverage, self.inks[drawn_at], self.known[drawn_at])
            tone = _tone_curve(*tallies) if model.toned else _plain_ink(*tallies)
        ink = shrink(_look_up(coverage, tone), level - drawn_at)
        blurred = blur(ink, TUNING.blur)
        deviance = self._compared(blurred, level)
        work = (coverage.size + _OVERHEAD) * model.marker.work
        self.budget.spend(4 * work if self.thorough else work)
        self._deviances[key] = deviance
        found = Expectation(coverage, tone, ink, blurred, deviance)
        self._recent.append((key, found))
        return found

    def deviance(self, model: Model, level: int) -> float:
        """Return the negative log-likelihood of a `model` at a `level`.

        It is scaled to be 0 for the picture itself, and 1 for a blank drawing.
        """
        level = min(level, self.coarsest)
        cached = self._deviances.get((*model.key, level))
        return self.expect(model, level).deviance if cached is None else cached

    def deviance_of(self, drawn: np.ndarray, level: int) -> float:
        """Return the deviance at a `level` of any image `drawn` like `canvas.image`."""
        ink = shrink(drawn / np.float32(self.full_ink), level)
        return self._compared(blur(ink, TUNING.blur), level)

    def _compared(self, blurred: np.ndarray, level: int) -> float:
        loss = _cross_entropy(self.targets[level], blurred, self.known[level], TUNING.clutter)
        least = self._entropies[level]
        blank = self._blanks[level]
        return max(loss - least, 0) / max(blank - least, 1e-9)

    def keeps_up(self, model: Model, rival: Model, level: int) -> bool:
        """Return whether a `model` is near enough to a `rival` at a `level` for a finer fit."""
        if not len(rival):
            return True
        slack = TUNING.behind ** max(1, level - self.finest(rival))
        return self.deviance(model, level) < slack * self.deviance(rival, level) + 1e-3

    def ranked(self, models: Sequence[Model], level: int) -> list[Model]:
        """Return the `models` with the likeliest at a `level` first, drawing them in threads."""
        # Two threads with equal models might both miss the cache, and charge the budget twice.
        distinct = {model.key: model for model in models}
        in_threads(lambda model: self.deviance(model, level), distinct.values())
        deviances = [self.deviance(model, level) for model in models]
        return [models[k] for k in np.argsort(deviances, kind="stable")]

    def response(self, expected: Expectation) -> np.ndarray:
        """Return the derivative of `expected.blurred` by the log of the number of points."""
        more = np.interp(1 - (1 - _COVERAGES) ** 1.5, _COVERAGES, expected.tone)
        slopes = ((more - expected.tone) / np.log(1.5)).astype(np.float32)
        halvings = (len(expected.coverage) // len(expected.ink)).bit_length() - 1
        return blur(shrink(_look_up(expected.coverage, slopes), halvings), TUNING.blur)


def _tone_curve(counts: np.ndarray, inks: np.ndarray) -> np.ndarray:
    """Return the rising curve from 0 through the mean ink of each range of coverage."""
    cuts = np.linspace(1, _STEPS - 1, TUNING.knots).astype(int)
    # A pixel at the range's own coverage keeps an empty or a tiny range in line.
    counts = counts + 1 / _STEPS
    inks = inks + _COVERAGES / _STEPS
    sizes = np.add.reduceat(counts, cuts)
    used = sizes > min(5.0, sizes.max() / 2)
    sizes = sizes[used]
    places = np.add.reduceat(counts * _COVERAGES, cuts)[used] / sizes
    means = np.add.reduceat(inks, cuts)[used] / sizes
    rising = isotonic_regression(means, weights=sizes).x
    return np.interp(_COVERAGES, np.r_[0, places], np.r_[0, rising]).astype(np.float32)


def _plain_ink(counts: np.ndarray, inks: np.ndarray) -> np.ndarray:
    """Return the straight line from 0 to the ink of the pixels that are nearly covered."""
    covered = TUNING.covered < _COVERAGES
    ink = (inks[covered].sum() + 1) / (counts[covered] @ _COVERAGES[covered] + 1)
    return (min(ink, 1) * _COVERAGES).astype(np.float32)


@inline
def _table_index(coverage: np.float32) -> np.uint32:
    root = np.sqrt(clamp(coverage, np.float32(0), np.float32(1)))
    return np.uint32(np.int32(root * np.float32(_STEPS - 1) + np.float32(0.5)))


@kernel
def _tally(
    coverage: np.ndarray, ink: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each of `_COVERAGES` the number of known pixels that have it, and their ink."""
    counts = np.zeros(_STEPS)
    inks = np.zeros(_STEPS)
    for row in range(len(coverage)):
        for i in range(len(coverage)):
            if coverage[row, i] > 0:
                step = _table_index(coverage[row, i])
                counts[step] += known[row, i]
                inks[step] += known[row, i] * ink[row, i]
    return counts, inks


@kernel
def _look_up(coverage: np.ndarray, table: np.ndarray) -> np.ndarray:
    result = np.zeros(coverage.shape, np.float32)
    for row in range(len(coverage)):
        for i in range(len(coverage)):
            if coverage[row, i] > 0:
                result[row, i] = table[_table_index(coverage[row, i])]
    return result


@inline
def _log(value: np.float32) -> np.float32:
    """Return the logarithm of a positive value, within 1e-6. Unlike NumPy's, it vectorizes."""
    real = np.float32
    bits = float_bits(value)
    mantissa = real(np.int32(bits & 0x7FFFFF)) * real(2.0**-23) + real(1)
    u = (mantissa - real(2**0.5)) / (mantissa + real(2**0.5))
    series = u * (real(2) + u * u * (real(2 / 3) + u * u * real(2 / 5)))
    return (real(np.int32(bits >> 23)) - real(126.5)) * real(0.6931471806) + series


@kernel
def _cross_entropy(
    target: np.ndarray, probabilities: np.ndarray, weights: np.ndarray, clutter: float
) -> float:
    """Sum the pixels' cross-entropies, less that of an empty pixel where no ink is expected."""
    one = np.float32(1)
    floor = np.float32(clutter)
    scale = np.float32(1 - 2 * clutter)
    empty = floor * _log(floor) + (one - floor) * _log(one - floor)
    total = 0.0
    for row in range(len(target)):
        line = np.float32(0)
        seen = target[row]
        expected = probabilities[row]
        weight = weights[row]
        for i in range(len(seen)):
            y = floor + scale * seen[i]
            p = floor + scale * expected[i]
            line += weight[i] * (empty - y * _log(p) - (one - y) * _log(one - p))
        total += float(line)
    return total
