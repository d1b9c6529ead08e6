"""The entries of Fractint's `.l` files: `Angle n` for turns of 360 / n, `Axiom word`, and rules.

Several rules for one symbol are joined. Fractint asks for the depth when it draws, so we keep it in
a comment, `; depth n`, and without one choose a depth that shows the shape.
"""

import re
from dataclasses import replace
from itertools import count, islice
from string import ascii_uppercase

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.codes.fractint import Entry, codec_of_entries, entry_name
from fractal_lab.systems.lsystem import LSystem, growth
from fractal_lab.systems.system import System
from fractal_lab.systems.turtle import COMMANDS, tokens

_RESERVED = "+-/\\@|!C<>[]"
_LONGEST_LINE = 150
_TURNS = range(3, 51)
_DEEPEST = 24
_ENOUGH_LINES = 8000
_ENOUGH_SYMBOLS = 500_000
_KEYWORD = re.compile(r"(ANGLE|AXIOM)\b[\s=:]*(.*)")


def _read(entry: Entry) -> LSystem:
    """Return the system of an `.l` entry."""
    given: dict[str, str] = {}
    parts: dict[str, list[str]] = {}
    for number, line, comment in entry.lines:
        if stated := re.fullmatch(r"depth (\d{1,4})", comment.strip().lower()):
            given["DEPTH"] = stated[1]
        line = line.upper().replace("\u2212", "-")
        if keyword := _KEYWORD.fullmatch(line):
            given[keyword[1]] = "".join(keyword[2].split())
        elif line and (line[1:2] not in "= \t" or line[0] in _RESERVED):
            raise InputError(
                f"Line {number} is no Angle, Axiom or rule for a letter: {line[:40]!r}."
            )
        elif line:
            parts.setdefault(line[0], []).append("".join(line[1:].replace("=", "").split()))
    turns = re.match(r"\d{1,4}(?!\d)", given.get("ANGLE", ""))
    if not turns or not int(turns[0]) or not given.get("AXIOM"):
        raise InputError("It needs an Axiom, and an Angle: the number of turns in a full circle.")
    axiom = given["AXIOM"]
    rules = {symbol: "".join(words) for symbol, words in parts.items()}
    depth = int(given["DEPTH"]) if "DEPTH" in given else _showing_depth(axiom, rules)
    return LSystem(axiom, rules, 360 / int(turns[0]), depth, entry.name, "fractint")


def _showing_depth(axiom: str, rules: dict[str, str]) -> int:
    """Return the greatest depth that draws something, and not too much."""
    best = None
    sizes = islice(growth(axiom, rules, "fractint"), _DEEPEST + 1)
    for depth, (symbols, lines) in enumerate(sizes):
        if (lines > _ENOUGH_LINES and best) or symbols > _ENOUGH_SYMBOLS:
            break
        best = depth if lines else best
    return best or 0


def _text(system: System) -> str:
    """Return an `.l` file of one entry, which draws the same lines."""
    if not isinstance(system, LSystem):
        raise InputError("An .l file holds only L-systems. Use .json.")
    turns = next((n for n in _TURNS if abs(360 / n - system.angle) < 1e-9), None)
    if turns is None:
        raise InputError(
            f"An .l file needs an angle of 360 / n for n from 3 to 50, not {system.angle:g}."
        )
    system = _for_fractint(system)
    lines = [f"; depth {system.depth}", f"Angle {turns}", f"Axiom {system.axiom}"]
    for symbol, word in system.rules.items():
        lines += [f"{symbol}={chunk}" for chunk in _chunks(word)]
    symbols = _symbols(system)
    is_writable = re.fullmatch("[!-~]*", symbols) and not set(symbols) & set(";{}=")
    if not is_writable or len(system.axiom) > _LONGEST_LINE:
        raise InputError("An .l file cannot hold these symbols, or so long an axiom. Use .json.")
    if reserved := set(map(str.upper, system.rules)) & set(_RESERVED):
        raise InputError(f"An .l file cannot have a rule for {min(reserved)}. Use .json.")
    return "\n  ".join([f"{entry_name(system)} {{", *lines]) + "\n}\n"


def _chunks(word: str) -> list[str]:
    """Return a rule's `word` in pieces that each fit on a line, and cut no command in two."""
    chunks = [""]
    for token in tokens(word, "fractint"):
        if len(chunks[-1]) + len(token) > _LONGEST_LINE:
            chunks.append("")
        chunks[-1] += token
    return chunks


def _symbols(system: LSystem) -> str:
    return "".join([system.axiom, *system.rules, *system.rules.values()])


def _for_fractint(system: LSystem) -> LSystem:
    """Return the `system` with a free letter for each idle symbol that Fractint would misread."""
    if system.turtle == "fractint":
        return system
    system = _drawn_by_f(system)
    used = set(_symbols(system))
    idle = [letter for letter in ascii_uppercase if letter not in "CDFGM"]
    to_rename = sorted(used - {*COMMANDS["plain"], *idle})
    free = [letter for letter in idle if letter not in used]
    if len(to_rename) > len(free):
        raise InputError("An .l file has too few letters for this system's symbols. Use .json.")
    table = str.maketrans(dict(zip(to_rename, free, strict=False)))
    rules = {
        symbol.translate(table): word.translate(table) for symbol, word in system.rules.items()
    }
    other = replace(system, axiom=system.axiom.translate(table), rules=rules, turtle="fractint")
    if not np.allclose(other.segments(), system.segments()):
        raise InputError(
            "Fractint would draw this otherwise: its brackets restore !, and its | is a whole "
            "number of turns. Use .json."
        )
    return other


def _drawn_by_f(system: LSystem) -> LSystem:
    """Return the same lines, with an F that lasts for one depth after each symbol that drew."""
    if system.draws == "F":
        return system
    used = _symbols(system)
    names = {"F": next(chr(k) for k in count(0x100) if chr(k) not in used)}
    table = str.maketrans(names | {each: f"{names.get(each, each)}F" for each in system.draws})
    words = {each: each for each in system.draws} | dict(system.rules)
    rules = {names.get(symbol, symbol): word.translate(table) for symbol, word in words.items()}
    return replace(system, axiom=system.axiom.translate(table), rules=rules | {"F": ""}, draws="F")


CODEC = codec_of_entries(".l", _read, _text)
