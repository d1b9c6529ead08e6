"""L-systems: a word rewritten by rules, and walked by a turtle."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice
from typing import Any, Self

import numpy as np
from typing_extensions import override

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
    """A Lindenmayer system: a word that is rewritten by rules, and then walked by a turtle.

    `F` draws a step, `+` and `-` turn left and right, and `[` and `]` save and restore the
    turtle's place and heading. `fractal_lab.systems.turtle` lists all commands.

    Attributes:
        axiom: The word at depth 0.
        rules: The word that replaces each symbol. A symbol without a rule stays as it is.
        angle: The size of a turn, in degrees.
        depth: How many times the word is rewritten.
        name: What the system is called.
        turtle: The set of commands, `plain` or `fractint`.
        draws: The symbols for which the plain turtle draws a step.
        view: The affine map (2, 3) from the turtle's coordinates to the picture's frame. By
            default the lines are fitted to the frame.

    Raises:
        InputError: If brackets do not balance, or if the word would draw nothing or be longer
            than `MAX_SYMBOLS`.

    Examples:
        >>> koch = fl.LSystem("F", {"F": "F+F--F+F"}, angle=60, depth=3)
        >>> koch.segments().shape
        (64, 2, 2)
    """

    kind = "lsystem"
    settings = ("axiom", "rule", "angle", "depth")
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
        """Return the axiom after `depth` rewritings."""
        word, alphabet = self._rewritten()
        return word.translate(alphabet)

    def segments(self) -> np.ndarray:
        """Return the start and the end (K, 2, 2) of each line. The first step is 1 long."""
        word, alphabet = self._rewritten()
        places = np.frombuffer(word.encode("utf-32-le", "surrogatepass"), np.uint32)
        segments = walk(places, [*map(self._command, alphabet)], self.turtle, self.angle)
        if not np.abs(segments[-1]).max() < 1e100 or not np.isfinite(segments.sum()):
            raise InputError("The turtle's step grows without bound. Use a smaller depth.")
        return segments

    @override
    def draw(self, window: Window) -> np.ndarray:
        return window.lines(self.placed(), framed=bool(self.view))

    @override
    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        return picture > _HALF_A_LINE

    @override
    def fields(self) -> Fields:
        # A list, since the keys of an object are read without regard to case.
        rules = [{"symbol": symbol, "word": word} for symbol, word in self.rules.items()]
        fields: Fields = {
            "axiom": self.axiom,
            "rules": rules,
            "angle": float(self.angle),
            "depth": int(self.depth),
        }
        if self.turtle != "plain":
            fields["turtle"] = self.turtle
        if self.draws != "F":
            fields["draws"] = self.draws
        if self.view:
            fields["view"] = [list(row) for row in self.view]
        return fields

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        rules = {rule["symbol"]: rule["word"] for rule in fields["rules"]}
        turtle = str(fields.get("turtle", "plain")).lower()
        return super().from_fields({**fields, "rules": rules, "turtle": turtle})

    @override
    def in_frame(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.placed()[:, 1], count).T

    @override
    def summary(self) -> str:
        rules = ", ".join(f"{symbol} -> {word}" for symbol, word in self.rules.items())
        sizes = f"{self.angle:.5g} degrees and depth {self.depth}"
        return f"the L-system {self.axiom} with {rules}, at {sizes}"

    @override
    def measures(self) -> Fields:
        return {"depth": self.depth, "angle": self.angle, "lines": len(self.segments())}

    @override
    def table(self) -> Table:
        fields: Fields = {**self.fields(), "angle": f"{self.angle:.10g}"}
        first, *rest = fields.pop("rules") or [{}]
        head = {key: str(value) for key, value in fields.items() if key != "view"}
        return Table([head | first, *rest])

    @override
    def painter(self, turn: Sequence[float]) -> Fields:
        notes = [f"{self.axiom}, {self.angle:.4g}°, depth {self.depth}"]
        notes += [f"{symbol} → {word}" for symbol, word in self.rules.items()]
        return {
            "painter": "lines",
            "notes": notes,
            "segments": self.placed(),
            "framed": bool(self.view),
        }

    @override
    def changed(self, **settings: Any) -> Self:
        """Return a copy with other `settings`, among which `rule` is the word for F.

        If there is a view, the new lines are fitted to the frame and turned as these are.
        """
        if "rule" in settings:
            settings["rules"] = {**self.rules, "F": settings.pop("rule")}
        other = super().changed(**settings)
        if not self.view:
            return other
        turn = np.array(self.view)[:, :2]
        fitted = fitting_view(other.segments().reshape(-1, 2) @ turn.T)
        view = np.column_stack([fitted[0, 0] * turn, fitted[:, 2]])
        return replace(other, view=checked_view(view))

    def placed(self) -> np.ndarray:
        """Return the segments (K, 2, 2), in the frame if there is a view."""
        if not self.view:
            return self.segments()
        view = np.array(self.view)
        return self.segments() @ view[:, :2].T + view[:, 2]

    def _command(self, token: str) -> str:
        """Return the command that the turtle takes a `token` for. It ignores a space."""
        if token in set(self.draws):
            return "F"
        return " " if token == "F" else token

    def _rewritten(self) -> tuple[str, list[str]]:
        """Return the word and its alphabet. Each character's code is a token's index in that."""
        axiom, rules = _tokenized(self.axiom, self.rules, self.turtle)
        alphabet = list(dict.fromkeys(chain(axiom, rules, *rules.values())))
        letters = {token: chr(place) for place, token in enumerate(alphabet)}
        table = ["".join(letters[t] for t in rules.get(token, [token])) for token in alphabet]
        word = "".join(map(letters.__getitem__, axiom))
        for _ in range(self.depth):
            word = word.translate(table)
        return word, alphabet

    def _check_growth(self) -> None:
        """Refuse a word that would draw nothing, or be too long to make."""
        work = 0
        sizes = growth(self.axiom, self.rules, self.turtle, self.draws)
        for depth, (symbols, lines) in enumerate(islice(sizes, self.depth + 1)):
            if depth > 0:
                work += symbols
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
    """Count the symbols and the lines of an L-system's word, without making the word.

    Args:
        axiom: The word at depth 0.
        rules: The word that replaces each symbol.
        turtle: The set of commands, `plain` or `fractint`.
        drawing: The symbols that draw a step.

    Yields:
        The number of symbols and the number of lines at depth 0, 1, 2 and on, without end.

    Raises:
        InputError: If there are more than `MAX_ALPHABET` rules.
    """
    start, words = _tokenized(axiom, rules, turtle)
    if len(words) > MAX_ALPHABET:
        raise InputError(f"There are {len(words):,} rules; the limit is {MAX_ALPHABET}.")

    def counted(word: list[str]) -> Counter[str]:
        """Count each token. All that neither draw nor are rewritten count as one."""
        return Counter(t if t in words or draws(t, turtle, drawing) else "" for t in word)

    counts = counted(start)
    children = {symbol: counted(word) for symbol, word in words.items()}
    while True:
        lines = sum(count for token, count in counts.items() if draws(token, turtle, drawing))
        yield counts.total(), lines
        before = counts
        counts = Counter()
        for symbol, count in before.items():
            for child, each in children.get(symbol, {symbol: 1}).items():
                counts[child] += count * each


def _tokenized(
    axiom: str, rules: Mapping[str, str], turtle: str
) -> tuple[list[str], dict[str, list[str]]]:
    """Return the axiom and the rules, with each word as a list of the turtle's tokens."""
    words = {tokens(symbol, turtle)[0]: tokens(word, turtle) for symbol, word in rules.items()}
    return tokens(axiom, turtle), words


def _check_word(name: str, word: object) -> None:
    """Refuse a `word` that is no text or whose brackets do not balance, by its `name`."""
    if not isinstance(word, str):
        raise InputError(f"{name} must be text, not {word!r}.")
    open_counts = [0, *accumulate((symbol == "[") - (symbol == "]") for symbol in word)]
    if min(open_counts) < 0:
        raise InputError(
            f"{name} has unbalanced brackets: the ] at {open_counts.index(-1)} closes nothing."
        )
    if open_counts[-1]:
        raise InputError(f"{name} has unbalanced brackets: a [ is never closed.")
