"""The grammars that are searched, and their lines. Points are complex numbers, with y up."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import kernel

LEFT, RIGHT, SAVE, RESTORE = b"+-[]"
SYMBOLS = "FGXY"
MOST_LINES = 150_000
_ROWS = str.maketrans({symbol: row for row, symbol in enumerate(SYMBOLS, 1)})


class Grammar(NamedTuple):
    """An L-system over `SYMBOLS`, without its angle and its depth.

    Attributes:
        axiom: The word at a depth of 0.
        words: The rule of each of `SYMBOLS`. One that is not rewritten is its own word.
        draws: The symbols that draw a line.
    """

    axiom: str
    words: tuple[str, ...]
    draws: str = "F"

    @classmethod
    def of(cls, axiom: str, draws: str = "F", **rules: str) -> "Grammar":
        """Return the grammar of an `axiom`, the symbols that it `draws`, and `rules` by symbol."""
        return cls(axiom, tuple(rules.get(symbol, symbol) for symbol in SYMBOLS), draws)

    @property
    def rules(self) -> dict[str, str]:
        """The rules that rewrite, by symbol. Those of the axiom's symbols come first."""
        pairs = [pair for pair in zip(SYMBOLS, self.words, strict=True) if pair[0] != pair[1]]
        return dict(sorted(pairs, key=lambda pair: pair[0] not in self.axiom))

    @property
    def length(self) -> int:
        """The characters that it takes to write: the axiom, each word, and two for each rule."""
        return len(self.axiom) + sum(2 + len(word) for word in self.rules.values())

    def with_rules(self, **rules: str) -> "Grammar":
        """Return the grammar with these `rules`, by symbol, in place of its own for those."""
        return Grammar.of(self.axiom, self.draws, **(self.rules | rules))

    def translated(self, table: dict[int, str]) -> "Grammar":
        """Return the grammar with a `table` of `str.maketrans` applied to all of its words."""
        words = tuple(word.translate(table) for word in self.words)
        return Grammar(self.axiom.translate(table), words, self.draws)

    def count(self, depth: int) -> int:
        """Return the number of lines that it draws at a `depth`."""
        return _count(self, depth)

    def lines(self, depth: int, angle: float) -> np.ndarray:
        """Walk the grammar from 0, with a first step of 1.

        Args:
            depth: How many times the axiom is rewritten.
            angle: That of a turn, in radians.

        Returns:
            Complex (K, 2): the start and the end of each line.
        """
        return _walk(programs([self])[0], depth, np.exp(1j * angle), self.count(depth))


def programs(grammars: list[Grammar]) -> np.ndarray:
    """Encode `grammars` for the kernels.

    Returns:
        Uint8 (N, 5, L): each axiom, and each rule after it. A symbol stands as the number of its
        row, and 0 ends a word. The last column is 1 for a symbol that draws.
    """
    width = 2 + max(len(word) for each in grammars for word in (each.axiom, *each.words))
    rows = (
        word.ljust(width - 1, "\0") + ("\1" if symbol in each.draws else "\0")
        for each in grammars
        for symbol, word in zip(f" {SYMBOLS}", (each.axiom, *each.words), strict=True)
    )
    text = bytearray("".join(rows).translate(_ROWS), "ascii")
    return np.frombuffer(text, np.uint8).reshape(len(grammars), 1 + len(SYMBOLS), width)


def turns(count: int) -> str:
    """Return the word that turns left `count` times, or right if that is negative."""
    return "+" * count if count > 0 else "-" * -count


@lru_cache(4096)
def _count(grammar: Grammar, depth: int) -> int:
    counts = {symbol: int(symbol in grammar.draws) for symbol in SYMBOLS}
    for _ in range(depth):
        pairs = zip(SYMBOLS, grammar.words, strict=True)
        counts = {s: sum(word.count(t) * n for t, n in counts.items()) for s, word in pairs}
    return sum(grammar.axiom.count(symbol) * count for symbol, count in counts.items())


@kernel
def _walk(program: np.ndarray, depth: int, turn: complex, count: int) -> np.ndarray:
    """Return a program's lines without making its word: a stack holds a place at each depth."""
    lines = np.empty((count, 2), np.complex128)
    saved = np.empty(((depth + 1) * program.shape[1], 2), np.complex128)
    rows = np.zeros(depth + 1, np.int64)
    columns = np.zeros(depth + 1, np.int64)
    place = 0j
    heading = 1 + 0j
    level = drawn = top = 0
    while level >= 0:
        token = program[rows[level], columns[level]]
        columns[level] += 1
        if token == 0:
            level -= 1
        elif token == LEFT:
            heading *= turn
        elif token == RIGHT:
            heading *= turn.conjugate()
        elif token == SAVE:
            saved[top, 0] = place
            saved[top, 1] = heading
            top += 1
        elif token == RESTORE:
            top -= 1
            place = saved[top, 0]
            heading = saved[top, 1]
        elif level < depth:
            level += 1
            rows[level] = token
            columns[level] = 0
        elif program[token, -1]:
            lines[drawn, 0] = place
            lines[drawn, 1] = place + heading
            place += heading
            drawn += 1
    return lines
