"""Fractint's files of named entries, `name { ... }`, and the `.ifs` kind of entry.

A comment runs from `;` to the end of its line. A row of an `.ifs` entry is a matrix by rows, an
offset and a probability: 7 numbers, or 13 in space. The probability may be left out.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes import fractaldb
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.rows import check_count, rows_of_system, system_of_rows
from fractal_lab.formats.tables import cells
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System

_LONGEST_NAME = 18
_MOST_MAPS = 63
_MOST_LINES = 300_000
_PLANE_WIDTHS = (6, 7)
_SPATIAL_WIDTHS = (12, 13)
_WIDTHS = _PLANE_WIDTHS + _SPATIAL_WIDTHS
_HEAD = 100_000
"""The characters from which a file's kind is told."""
_FORMULA = re.compile(r"^[^;\n]{0,200}=[^;\n]{0,200}\bpixel\b", re.IGNORECASE | re.MULTILINE)


class Entry(NamedTuple):
    """One `name { ... }` of a file.

    Attributes:
        name: What stands before the brace, without any parentheses.
        spatial: Whether `(3D)` follows the name.
        lines: The number, the text and the comment of each line between the braces.
        closed: Whether it has its closing brace.
    """

    name: str
    spatial: bool
    lines: list[tuple[int, str, str]]
    closed: bool


def codec_of_entries(
    suffix: str, read: Callable[[Entry], System], text: Callable[[System], str]
) -> Codec:
    """Make the format of a kind of Fractint file.

    Args:
        suffix: The extension by which such a file is known.
        read: Returns the system in one entry.
        text: Returns the file of a system.

    Returns:
        A format that finds the entry which is asked for, and reads that.
    """

    def read_file(source: CodeFile) -> System:
        entry = _find_entry(source)
        with about(f"{source.path}:{entry.name}"):
            return read(entry)

    return Codec(lambda source: source.has_suffix(suffix), read_file, text, has_entries=True)


def _find_entry(source: CodeFile) -> Entry:
    found = [entry for entry in entries(source.text) if entry.name.lower() != "comment"]
    if not found:
        raise InputError(f"{source.path} has no entry of the form name {{ ... }}.")
    wanted = replace(source, entry=source.entry and _split_name(source.entry)[0])
    entry = found[wanted.choose([entry.name for entry in found])]
    if not entry.closed:
        raise InputError(f"{source.path}: the entry {entry.name} has no closing brace.")
    return entry


def entries(text: str) -> Iterator[Entry]:
    """Yield the entries of a file's `text`.

    Text between them is a comment, but a name may stand above its brace.
    """
    head = None
    previous = ""
    lines: list[tuple[int, str, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line, _, comment = line.partition(";")
        for part in re.split("([{}])", line):
            if part == "{":
                if head is not None:
                    yield Entry(*head, lines, False)
                head = _split_name(previous)
                lines = [(number, "", comment)]
                previous = ""
            elif part == "}" and head is not None:
                if head[0]:
                    yield Entry(*head, lines, True)
                head = None
                previous = ""
            else:
                previous = part if part.strip() else previous
                if head is not None:
                    lines.append((number, part.strip(), comment))
    if head is not None:
        yield Entry(*head, lines, False)


def _split_name(head: str) -> tuple[str, bool]:
    """Return the name in the text before a brace, and whether `(3D)` follows it."""
    name = "".join(letter for letter in head.partition("(")[0] if letter.isprintable())
    return name.strip()[:80], "(3d)" in head.lower().replace(" ", "")


def entry_name(system: System) -> str:
    """Return the name of a `system` as Fractint can take it."""
    name = re.sub(r"[^\w.-]+", "_", system.name, flags=re.ASCII).strip("_")[:_LONGEST_NAME]
    return name if name and name.lower() != "comment" else "fractal"


def _tells(source: CodeFile) -> bool:
    """Claim the files with our extensions, and any other text that has an entry."""
    if source.has_suffix(".ifs", ".frm"):
        return True
    if source.is_json or source.has_suffix(".json", ".l", ".csv") or "{" not in source.text:
        return False
    return bool(re.search(r"\w[^\n{]{0,80}\{", source.text[:_HEAD]))


def _read(source: CodeFile) -> IFS:
    if source.has_suffix(".frm") or _FORMULA.search(source.text[:_HEAD]):
        raise InputError(
            f"{source.path} is a Fractint formula file. It describes escape-time fractals such as "
            "the Mandelbrot set, and holds no iterated function system."
        )
    if source.text.count("\n") + source.text.count("{") > _MOST_LINES:
        raise InputError(f"{source.path} has more than the limit of {_MOST_LINES:,} lines.")
    if "{" not in source.text and source.entry is None:
        return _read_bare(source)
    entry = _find_entry(source)
    with about(f"{source.path}:{entry.name}"):
        rows = _rows(_numbers_by_line(entry.lines), entry.spatial)
        return _system(rows, entry.name, source, fixed=True)


def _read_bare(source: CodeFile) -> IFS:
    """Read rows without a name and braces: a table, or else numbers that run on over the lines."""
    try:
        table = fractaldb.table_of(replace(source, text=source.text.replace(";", " # ")))
        if len(table.names) < min(_SPATIAL_WIDTHS):
            return fractaldb.system_of_table(table, source)
        rows = _rows(dict(enumerate(table.numbers().tolist(), 1)), spatial=False)
    except InputError as error:
        rows = _run_on_rows(source, error)
    with about(source.path):
        return _system(rows, source.path.stem, source, fixed=False)


def _run_on_rows(source: CodeFile, table_error: InputError) -> np.ndarray:
    """Return the rows of a file with only numbers below its title; else raise the `table_error`."""
    lines = [
        (number, re.split("[;#]|//", line)[0].strip(), "")
        for number, line in enumerate(source.text.split("\n"), 1)
    ]
    titles = list(takewhile(lambda line: not re.search(r"\d[.,\s]+[-\d]", line[1]), lines))
    body = lines[len(titles) :]
    if not all(re.fullmatch(r"[-+\d.,eE\s]*", text) for _, text, _ in body):
        raise table_error
    with about(source.path):
        rows = _rows(_numbers_by_line(body or lines), spatial=False)
    title_lines = [number for number, text, _ in titles if text]
    if body and title_lines:
        cells.report_left_out(source.path, [f"{cells.listed('line', title_lines)} (title)"])
    return rows


def _system(rows: np.ndarray, name: str, source: CodeFile, fixed: bool) -> IFS:
    if rows.shape[1] in _PLANE_WIDTHS:
        return system_of_rows(rows, name, source, fixed)
    probabilities = rows[:, 12] if rows[:, 12:].any() else None
    return IFS(rows[:, :9].reshape(-1, 3, 3), rows[:, 9:12], probabilities, name=name)


def _numbers_by_line(lines: list[tuple[int, str, str]]) -> dict[int, list[float]]:
    """Return the numbers of those `lines` that have any, by the line's own number.

    Commas part the numbers, as in Fractint, unless all of them can be decimal ones.
    """
    texts = {number: "" for number, _, _ in lines}
    for number, line, _ in lines:
        texts[number] += " " + re.split(r"#\s|//", cells.plain(line))[0]
    words = [word for text in texts.values() for word in text.split()]
    check_count(len(words) // max(_WIDTHS))
    has_decimal_commas = all(re.fullmatch(r"[^.,]*+(,\d[^.,]*+)?", word) for word in words)
    values: dict[int, list[float]] = {}
    for number, text in texts.items():
        spaced = text if has_decimal_commas else text.replace(",", " ")
        for cell in cells.without_brackets(spaced.split()):
            if not cells.is_number(cell):
                raise InputError(f"Line {number} has {cell[:40]!r} where a number should be.")
            value = cells.number(cell, "," if has_decimal_commas else ".")
            values.setdefault(number, []).append(value)
    return values


def _rows(lines: dict[int, list[float]], spatial: bool) -> np.ndarray:
    """Return a row for each map: the `lines` if they are alike, or else as they run on."""
    counts = [len(each) for each in lines.values()]
    values = [value for each in lines.values() for value in each]
    commonest = max(set(counts), key=counts.count, default=0)
    if commonest in (_SPATIAL_WIDTHS if spatial else _WIDTHS) and set(counts) == {commonest}:
        return np.reshape(values, (-1, commonest))
    width = 13 if spatial else 7
    has_row_a_line = not spatial and len(counts) > 1 and 4 < commonest < 12
    if has_row_a_line and any(n % 7 for n in counts) and (min(counts) > 4 or len(values) % 7):
        odd = commonest if commonest not in _WIDTHS else next(n for n in counts if n != commonest)
        raise InputError(
            f"Line {list(lines)[counts.index(odd)]} has {odd} numbers. The rows must all have 6, "
            "or all 7 with a probability."
        )
    if not values or len(values) % width:
        hint = "" if spatial else " For three dimensions, put (3D) after its name."
        raise InputError(
            f"It has {len(values)} numbers, which is no whole count of rows of {width}.{hint}"
        )
    return np.reshape(values, (-1, width))


def _text(system: System) -> str:
    """Return an `.ifs` file of one entry."""
    if not isinstance(system, IFS) or system.dimension not in (2, 3):
        raise InputError("An .ifs file holds only affine systems in 2 or 3 dimensions. Use .json.")
    if len(system) > _MOST_MAPS:
        raise InputError(f"Fractint reads {_MOST_MAPS} maps at most, not {len(system)}. Use .json.")
    # Fractint cuts a line at 200 characters, and lets a row run on over several.
    lines = (row[i : i + 7] for row in rows_of_system(system) for i in range(0, len(row), 7))
    body = "".join(f"  {' '.join(map(repr, line))}\n" for line in lines)
    mark = " (3D)" if system.dimension == 3 else ""
    return f"{entry_name(system)}{mark} {{\n{body}}}\n"


CODEC = Codec(_tells, _read, _text, has_entries=True)
