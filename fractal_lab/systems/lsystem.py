"""L-systems: a word rewritten by rules, and walked by a turtle."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice
from typing import Any, Self

import numpy as np

from fractal_lab.errors import InputError, check_choice, check_number, check_whole
from fractal_lab.systems.system import Fields, System, Table
from fractal_lab.systems.turtle import COMMANDS, TURTLES, draws, tokens, walk
from fractal_lab.systems.window import View, Window, checked_view, fitting_view

MAX_SYMBOLS = 20_000_000
MAX_DEPTH = 1000
MAX_ALPHABET = 256
_HALF_A_LINE = 0.4


@dataclass(frozen=True)
class LSystem(System):
    """The `axiom` after `depth` rewritings by `rules`, with turns of `angle` degrees.

    `turtle` is `plain` or `fractint`; `systems.turtle` lists their commands.

    Attributes:
        draws: The symbols for which the plain turtle draws a step.
        view: From the turtle's coordinates to the picture's frame. By default the lines are fitted.
    """

    kind, settings = "lsystem", ("axiom", "rule", "angle", "depth")
    needs = '"axiom", "angle", "depth" and "rules", each a "symbol" and a "word"'

    axiom: str
    rules: Mapping[str, str]
    angle: float
    depth: int
    name: str = ""
    turtle: str = "plain"
    draws: str = "F"
    view: View | None = None

    def __post_init__(self) -> None:
        check_number("angle", self.angle, -360, 360)
        check_whole("depth", self.depth, 0, MAX_DEPTH)
        check_choice("turtle", self.turtle, TURTLES)
        object.__setattr__(self, "view", checked_view(self.view))
        if not isinstance(self.draws, str) or set(self.draws) & set(COMMANDS["plain"][1:]):
            raise InputError(f'draws must be letters, such as "FG", not {self.draws!r}.')
        if self.draws != "F" and self.turtle != "plain":
            raise InputError("Only the plain turtle can be told which symbols draw.")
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
        word, alphabet = self._rewritten()
        return word.translate(alphabet)

    def segments(self) -> np.ndarray:
        """(K, 2, 2): the start and end of each line. The first step is 1 long."""
        word, alphabet = self._rewritten()
        places = np.frombuffer(word.encode("utf-32-le", "surrogatepass"), np.uint32)
        segments = walk(places, [*map(self._command, alphabet)], self.turtle, self.angle)
        if not np.abs(segments[-1]).max() < 1e100 or not np.isfinite(segments.sum()):
            raise InputError("The turtle's step grows without bound. Use a smaller depth.")
        return segments

    def draw(self, window: Window) -> np.ndarray:
        return (
            window.lines(self._placed(), framed=True)
            if self.view
            else window.lines(self.segments())
        )

    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        return picture > _HALF_A_LINE

    def fields(self) -> Fields:
        # A list, since the keys of an object are read without regard to case.
        rules = [{"symbol": symbol, "word": word} for symbol, word in self.rules.items()]
        others: Fields = {} if self.turtle == "plain" else {"turtle": self.turtle}
        if self.draws != "F":
            others["draws"] = self.draws
        if self.view:
            others["view"] = [list(row) for row in self.view]
        sizes = {"angle": float(self.angle), "depth": int(self.depth)}
        return {"axiom": self.axiom, "rules": rules, **sizes, **others}

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        rules = {rule["symbol"]: rule["word"] for rule in fields["rules"]}
        turtle = str(fields.get("turtle", "plain")).lower()
        return super().from_fields({**fields, "rules": rules, "turtle": turtle})

    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self._placed()[:, 1], count).T

    def summary(self) -> str:
        rules = ", ".join(f"{symbol} -> {word}" for symbol, word in self.rules.items())
        sizes = f"{self.angle:.5g} degrees and depth {self.depth}"
        return f"the L-system {self.axiom} with {rules}, at {sizes}"

    def measures(self) -> Fields:
        return {"depth": self.depth, "angle": self.angle, "lines": len(self.segments())}

    def table(self) -> Table:
        fields: Fields = {**self.fields(), "angle": f"{self.angle:.10g}"}
        first, *rest = fields.pop("rules") or [{}]
        head = {key: str(value) for key, value in fields.items() if key != "view"}
        return Table([head | first, *rest])

    def painter(self, turn: Sequence[float]) -> Fields:
        notes = [f"{self.axiom}, {self.angle:.4g}°, depth {self.depth}"]
        notes += [f"{symbol} → {word}" for symbol, word in self.rules.items()]
        return {
            "painter": "lines",
            "notes": notes,
            "segments": self._placed(),
            "framed": bool(self.view),
        }

    def changed(self, **settings: Any) -> Self:
        """`rule` is that of F. The new lines are fitted to the frame, turned as these are."""
        if "rule" in settings:
            settings["rules"] = {**self.rules, "F": settings.pop("rule")}
        other = super().changed(**settings)
        if not self.view:
            return other
        turn = np.array(self.view)[:, :2]
        fitted = fitting_view(other.segments().reshape(-1, 2) @ turn.T)
        return replace(
            other, view=checked_view(np.column_stack([fitted[0, 0] * turn, fitted[:, 2]]))
        )

    def _placed(self) -> np.ndarray:
        """The segments, in the frame if there is a view."""
        if not self.view:
            return self.segments()
        view = np.array(self.view)
        return self.segments() @ view[:, :2].T + view[:, 2]

    def _command(self, token: str) -> str:
        """What the turtle takes a symbol for."""
        return "F" if token in set(self.draws) else " " if token == "F" else token

    def _rewritten(self) -> tuple[str, list[str]]:
        """The word with one character a token, whose code is its place in the alphabet."""
        axiom, rules = _tokenized(self.axiom, self.rules, self.turtle)
        alphabet = list(dict.fromkeys(chain(axiom, rules, *rules.values())))
        letters = {token: chr(place) for place, token in enumerate(alphabet)}
        table = ["".join(letters[t] for t in rules.get(token, [token])) for token in alphabet]
        word = "".join(map(letters.__getitem__, axiom))
        for _ in range(self.depth):
            word = word.translate(table)
        return word, alphabet

    def _check_growth(self) -> None:
        work, sizes = 0, growth(self.axiom, self.rules, self.turtle, self.draws)
        for depth, (symbols, lines) in enumerate(islice(sizes, self.depth + 1)):
            work += symbols * bool(depth)
            if symbols > MAX_SYMBOLS or work > 5 * MAX_SYMBOLS:
                raise InputError(
                    f"At depth {self.depth} the word would pass the limit of {MAX_SYMBOLS:,} "
                    f"symbols. Use a depth of at most {depth - 1}."
                )
            if depth == self.depth and not lines:
                drawing = " or ".join(self.draws) or "symbol that draws"
                raise InputError(
                    f"At depth {depth} the word has no {drawing}, so it draws nothing."
                )


def growth(
    axiom: str, rules: Mapping[str, str], turtle: str, drawing: str = "F"
) -> Iterator[tuple[int, int]]:
    """The symbols and the lines at depth 0, 1, 2 and on, counted without making the word."""
    start, words = _tokenized(axiom, rules, turtle)
    if len(words) > MAX_ALPHABET:
        raise InputError(f"There are {len(words):,} rules; the limit is {MAX_ALPHABET}.")

    def counted(word: list[str]) -> Counter[str]:
        """All symbols that neither draw nor are rewritten count as one."""
        return Counter(t if t in words or draws(t, turtle, drawing) else "" for t in word)

    counts, made = counted(start), {symbol: counted(word) for symbol, word in words.items()}
    while True:
        yield counts.total(), sum(count for t, count in counts.items() if draws(t, turtle, drawing))
        before, counts = counts, Counter()
        for symbol, count in before.items():
            for child, each in made.get(symbol, {symbol: 1}).items():
                counts[child] += count * each


def _tokenized(
    axiom: str, rules: Mapping[str, str], turtle: str
) -> tuple[list[str], dict[str, list[str]]]:
    words = {tokens(symbol, turtle)[0]: tokens(word, turtle) for symbol, word in rules.items()}
    return tokens(axiom, turtle), words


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
