"""L-systems: a word rewritten by rules, and walked by a turtle.

The turtle starts at the origin, heading along x. `F` draws a step, `+` and `-` turn left and right,
`|` turns about, `!` swaps left and right, and `[` and `]` save and restore its place and heading.
It ignores any other symbol.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.systems.system import System

MAX_SYMBOLS = 20_000_000
MAX_DEPTH = 1000
_F, _LEFT, _RIGHT, _ABOUT, _SWAP, _SAVE, _RESTORE = b"F+-|![]"


@dataclass(frozen=True)
class LSystem(System):
    """The `axiom` after `depth` rewritings by `rules`, with turns of `angle` degrees."""

    axiom: str
    rules: Mapping[str, str]
    angle: float
    depth: int
    name: str = ""

    def __post_init__(self) -> None:
        check_number("angle", self.angle, -360, 360)
        check_whole("depth", self.depth, 0, MAX_DEPTH)
        if not isinstance(self.rules, Mapping):
            raise InputError('The rules must map symbols to words, such as {"F": "F+F"}.')
        _check_word("The axiom", self.axiom)
        for symbol, word in self.rules.items():
            if not isinstance(symbol, str) or len(symbol) != 1 or symbol in "[]":
                raise InputError(
                    f"A rule must rewrite one symbol other than a bracket, not {symbol!r}."
                )
            _check_word(f"The rule for {symbol}", word)
        self._check_growth()

    def word(self) -> str:
        """The rewritten axiom."""
        word, table = self.axiom, str.maketrans(dict(self.rules))
        for _ in range(self.depth):
            word = word.translate(table)
        return word

    def segments(self) -> np.ndarray:
        """(K, 2, 2): the start and end of each step, which is 1 long."""
        word = self.word()
        symbols = np.frombuffer(word.encode("ascii", "ignore"), np.uint8)
        return _walk(symbols, word.count("F"), word.count("["), np.radians(self.angle))

    def _check_growth(self) -> None:
        """Count the symbols of each rewriting without making it."""
        counts, work = Counter(self.axiom), 0
        made = {symbol: Counter(word) for symbol, word in self.rules.items()}
        for done in range(self.depth):
            before, counts = counts, Counter()
            for symbol, count in before.items():
                for child, each in made.get(symbol, {symbol: 1}).items():
                    counts[child] += count * each
            work += counts.total()
            if counts.total() > MAX_SYMBOLS or work > 5 * MAX_SYMBOLS:
                raise InputError(
                    f"At depth {self.depth} the word would pass the limit of {MAX_SYMBOLS:,} "
                    f"symbols. Use a depth of at most {done}."
                )
        if not counts["F"]:
            raise InputError(f"At depth {self.depth} the word has no F, so it draws nothing.")


def _check_word(name: str, word: object) -> None:
    if not isinstance(word, str):
        raise InputError(f"{name} must be text, not {word!r}.")
    open_counts = [0, *accumulate((symbol == "[") - (symbol == "]") for symbol in word)]
    if min(open_counts) < 0:
        raise InputError(
            f"{name} has unbalanced brackets: the ] at {open_counts.index(-1)} closes nothing."
        )
    if open_counts[-1]:
        raise InputError(f"{name} has unbalanced brackets: a [ is never closed.")


@kernel
def _walk(symbols: np.ndarray, steps: int, saves: int, angle: float) -> np.ndarray:
    segments, stack = np.empty((steps, 2, 2)), np.empty((saves, 4))
    # The heading is a unit vector, turned by multiplying: no sine in the loop.
    x, y, dx, dy, cos, sin = 0.0, 0.0, 1.0, 0.0, np.cos(angle), np.sin(angle)
    step = top = 0
    for symbol in symbols:
        if symbol == _F:
            segments[step, 0, 0], segments[step, 0, 1] = x, y
            x, y = x + dx, y + dy
            segments[step, 1, 0], segments[step, 1, 1] = x, y
            step += 1
        elif symbol == _LEFT:
            dx, dy = dx * cos - dy * sin, dy * cos + dx * sin
        elif symbol == _RIGHT:
            dx, dy = dx * cos + dy * sin, dy * cos - dx * sin
        elif symbol == _ABOUT:
            dx, dy = -dx, -dy
        elif symbol == _SWAP:
            sin = -sin
        elif symbol == _SAVE:
            stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = x, y, dx, dy
            top += 1
        elif symbol == _RESTORE:
            top -= 1
            x, y, dx, dy = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
    return segments
