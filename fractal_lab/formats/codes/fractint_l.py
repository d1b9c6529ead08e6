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
_LINE = 150
_TURNS = range(3, 51)
_DEEPEST, _ENOUGH_LINES, _ENOUGH_SYMBOLS = 24, 8000, 500_000
_KEYWORD = re.compile(r"(ANGLE|AXIOM)\b[\s=:]*(.*)")


def _read(entry: Entry) -> LSystem:
    """The system of an `.l` entry."""
    given: dict[str, str] = {}
    parts: dict[str, list[str]] = {}
    for number, line, comment in entry.lines:
        if depth := re.fullmatch(r"depth (\d{1,4})", comment.strip().lower()):
            given["DEPTH"] = depth[1]
        if keyword := _KEYWORD.fullmatch(line := line.upper().replace("\u2212", "-")):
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
    axiom, rules = given["AXIOM"], {symbol: "".join(words) for symbol, words in parts.items()}
    deep = int(given["DEPTH"]) if "DEPTH" in given else _showing_depth(axiom, rules)
    return LSystem(axiom, rules, 360 / int(turns[0]), deep, entry.name, "fractint")


def _showing_depth(axiom: str, rules: dict[str, str]) -> int:
    best = None
    for depth, (symbols, lines) in enumerate(
        islice(growth(axiom, rules, "fractint"), _DEEPEST + 1)
    ):
        if (lines > _ENOUGH_LINES and best) or symbols > _ENOUGH_SYMBOLS:
            break
        best = depth if lines else best
    return best or 0


def _text(system: System) -> str:
    """An `.l` file of one entry, which draws the same lines."""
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
        chunks = [""]
        for token in tokens(word, "fractint"):
            chunks += [""] * (len(chunks[-1]) + len(token) > _LINE)
            chunks[-1] += token
        lines += [f"{symbol}={chunk}" for chunk in chunks]
    words = "".join([system.axiom, *system.rules, *system.rules.values()])
    if not re.fullmatch("[!-~]*", words) or set(words) & set(";{}=") or len(system.axiom) > _LINE:
        raise InputError("An .l file cannot hold these symbols, or so long an axiom. Use .json.")
    if reserved := set(map(str.upper, system.rules)) & set(_RESERVED):
        raise InputError(f"An .l file cannot have a rule for {min(reserved)}. Use .json.")
    return "\n  ".join([f"{entry_name(system)} {{", *lines]) + "\n}\n"


def _for_fractint(system: LSystem) -> LSystem:
    """With a free letter for each idle symbol that Fractint's turtle would obey or confuse."""
    if system.turtle == "fractint":
        return system
    system = _drawn_by_f(system)
    used = set("".join([system.axiom, *system.rules, *system.rules.values()]))
    idle = [letter for letter in ascii_uppercase if letter not in "CDFGM"]
    due, free = sorted(used - {*COMMANDS["plain"], *idle}), [x for x in idle if x not in used]
    if len(due) > len(free):
        raise InputError("An .l file has too few letters for this system's symbols. Use .json.")
    table = str.maketrans(dict(zip(due, free, strict=False)))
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
    """The same lines, where each symbol that drew is followed by an F that lasts for one depth."""
    if system.draws == "F":
        return system
    used = "".join([system.axiom, *system.rules, *system.rules.values()])
    names = {"F": next(chr(k) for k in count(0x100) if chr(k) not in used)}
    table = str.maketrans(names | {each: f"{names.get(each, each)}F" for each in system.draws})
    words = {each: each for each in system.draws} | dict(system.rules)
    rules = {names.get(symbol, symbol): word.translate(table) for symbol, word in words.items()}
    return replace(system, axiom=system.axiom.translate(table), rules=rules | {"F": ""}, draws="F")


CODEC = codec_of_entries(".l", _read, _text)
