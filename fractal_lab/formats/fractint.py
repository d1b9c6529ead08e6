"""Fractint's files of named entries, `name { ... }`, and the `.ifs` kind of entry.

A comment runs from `;` to the end of its line. A row of an `.ifs` entry is a matrix by rows, an
offset and a probability: 7 numbers, or 13 if the name is followed by `(3D)`.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fractal_lab.errors import InputError, about, suggestion
from fractal_lab.formats.codec import Codec, Source
from fractal_lab.formats.fractaldb import ifs_rows
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System

_LONGEST_NAME = 18
_MOST_MAPS = 63
_MOST_LISTED = 200
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)


class Entry(NamedTuple):
    """`lines` are the number, the text and the comment of each line between the braces."""

    name: str
    spatial: bool
    lines: list[tuple[int, str, str]]
    closed: bool


def codec_of_entries(
    suffix: str, read: Callable[[Entry], System], text: Callable[[System], str]
) -> Codec:
    """The format of files with this `suffix`, given how to `read` one entry."""

    def read_file(source: Source) -> System:
        entry = _find_entry(source.text, source.path, source.entry)
        with about(f"{source.path}:{entry.name}"):
            return read(entry)

    return Codec(lambda source: source.has_suffix(suffix), read_file, text, has_entries=True)


def _find_entry(text: str, path: Path, wanted: str | None) -> Entry:
    """The entry with this name in any letter case; with None, the only one."""
    found = [entry for entry in entries(text) if entry.name.lower() != "comment"]
    names = [entry.name for entry in found]
    if not found:
        raise InputError(f"{path} has no entry of the form name {{ ... }}.")
    if wanted is None and len(found) > 1:
        listed = ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)
        raise InputError(
            f"{path} has {len(found)} entries. Name one, as in {path}:{names[0]}. It has: {listed}."
        )
    key = _split_name(names[0] if wanted is None else wanted)[0]
    matches = [entry for entry in found if entry.name.casefold() == key.casefold()]
    if not matches:
        raise InputError(f"{path} has no entry '{key}'. {suggestion(key, names[:_MOST_LISTED])}")
    entry = next((entry for entry in matches if entry.name == key), matches[0])
    if not entry.closed:
        raise InputError(f"{path}: the entry {entry.name} has no closing brace.")
    return entry


def entries(text: str) -> Iterator[Entry]:
    """All entries. Text between them is a comment, but a name may stand above its brace."""
    head, previous = None, ""
    lines: list[tuple[int, str, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line, _, comment = line.partition(";")
        for part in re.split("([{}])", line):
            if part == "{":
                if head is not None:
                    yield Entry(*head, lines, False)
                head, lines, previous = _split_name(previous), [], ""
                lines.append((number, "", comment))
            elif part == "}" and head is not None:
                if head[0]:
                    yield Entry(*head, lines, True)
                head, previous = None, ""
            else:
                previous = part if part.strip() else previous
                if head is not None:
                    lines.append((number, part.strip(), comment))
    if head is not None:
        yield Entry(*head, lines, False)


def _split_name(head: str) -> tuple[str, bool]:
    name = "".join(letter for letter in head.partition("(")[0] if letter.isprintable())
    return name.strip()[:80], "(3d)" in head.lower().replace(" ", "")


def entry_name(system: System) -> str:
    """The system's name as Fractint can take it."""
    name = re.sub(r"[^\w.-]+", "_", system.name, flags=re.ASCII).strip("_")[:_LONGEST_NAME]
    return name if name and name.lower() != "comment" else "fractal"


def _read(entry: Entry) -> IFS:
    """The system of an `.ifs` entry."""
    words = [(n, w) for n, line, _ in entry.lines for w in line.replace("\u2212", "-").split()]
    decimal_comma = all(re.fullmatch(r"[^.,]*(,\d[^.,]*)?", word) for _, word in words)
    values, size = [], 3 if entry.spatial else 2
    for number, word in words:
        for cell in filter(None, [word.replace(",", ".")] if decimal_comma else word.split(",")):
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"Line {number} has {cell[:40]!r} where a number should be.")
            values.append(float(cell))
    width = size * size + size + 1
    if not values or len(values) % width:
        raise InputError(
            f"It has {len(values)} numbers, which is no whole count of rows of {width}."
            + " For three dimensions, put (3D) after its name." * (size == 2)
        )
    rows = np.reshape(values, (-1, width))
    matrices, odds = np.reshape(rows[:, : size * size], (-1, size, size)), rows[:, -1]
    return IFS(matrices, rows[:, size * size : -1], odds if odds.any() else None, name=entry.name)


def _text(system: System) -> str:
    """An `.ifs` file of one entry."""
    if not isinstance(system, IFS) or system.dimension not in (2, 3):
        raise InputError("An .ifs file holds only affine systems in 2 or 3 dimensions. Use .json.")
    if len(system) > _MOST_MAPS:
        raise InputError(f"Fractint reads {_MOST_MAPS} maps at most, not {len(system)}. Use .json.")
    # Fractint cuts a line at 200 characters, and lets a row run on over several.
    lines = (row[i : i + 7] for row in ifs_rows(system) for i in range(0, len(row), 7))
    body = "".join(f"  {' '.join(map(repr, line))}\n" for line in lines)
    return f"{entry_name(system)}{' (3D)' * (system.dimension == 3)} {{\n{body}}}\n"


CODEC = codec_of_entries(".ifs", _read, _text)
