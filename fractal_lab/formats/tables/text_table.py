"""Tables of names, as people and spreadsheets save them. One column names a thing in each row."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from fractal_lab.errors import InputError
from fractal_lab.formats.tables import cells
from fractal_lab.formats.text import read_text

MAX_BYTES = 512 << 20
_SEPARATORS = ("\t", ";", ",", "|", cells.WHITESPACE)
_SAMPLED = 500
"""Rows from which the layout is told."""
_LONGEST_ROW = 20
"""Lines. A quoted cell may have a few, but more are a quote that was never closed."""

Row = list[str]


@dataclass(frozen=True)
class TextTable:
    """The cells of a file, without the spaces around them.

    Attributes:
        names: Each column's in the header, or else its number from 1.
        lines: Each row's in the file.
        keys: For each column, how many different things it names in a sample of the rows.
        left_out: The other parts of the file, in words.
    """

    path: Path
    names: list[str]
    columns: list[Sequence[str]]
    lines: list[int]
    keys: list[int]
    left_out: list[str]


def read_text_table(path: Path, is_key: Callable[[str], bool]) -> TextTable | None:
    """The table whose rows have a cell that `is_key`; None if none of the first ones has."""
    text = read_text(path, MAX_BYTES, names=True)
    samples = {mark: list(islice(_rows(text, mark), _SAMPLED)) for mark in _SEPARATORS}
    keyed = {mark: [r for _, r in rows if any(map(is_key, r))] for mark, rows in samples.items()}
    separator = max(keyed, key=lambda mark: sum(len(row) > 1 for row in keyed[mark]))
    if not (known := keyed[separator]):
        return None
    keys = [
        len({row[place] for row in known if place < len(row) and is_key(row[place])})
        for place in range(max(map(len, known)))
    ]
    key = keys.index(max(keys))
    header, names = _header(samples[separator], key, is_key)
    width = len(names) or Counter(map(len, known)).most_common(1)[0][0]
    rows, lines, remarks = [], [], []
    try:
        for line, row in _rows(text, separator, strict=True):
            is_doubtful = len(row) != width or row[0].startswith("#") or row == names
            if line <= header or (is_doubtful and not (key < len(row) and is_key(row[key]))):
                remarks.append(line)
                continue
            if any(row[width:]):
                raise InputError(
                    f"{path}, line {line}: more cells than the {width} columns. Put a cell that "
                    "holds the separator in quotes."
                )
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
            lines.append(line)
    except csv.Error as error:
        line = lines[-1] + 1 if lines else 1
        raise InputError(f"{path}, line {line}: {error}. Check its quotes.") from None
    remarks = [line for line in remarks if line != header]
    left_out = [f"{cells.listed('line', remarks)} (no row of the table)"] if remarks else []
    names = [name or str(place) for place, name in enumerate(names or [""] * width, 1)]
    columns: list[Sequence[str]] = [[row[place] for row in rows] for place in range(width)]
    return TextTable(path, names, columns, lines, (keys + [0] * width)[:width], left_out)


def _rows(text: str, separator: str, strict: bool = False) -> Iterator[tuple[int, Row]]:
    """The rows that are not empty, each with the number of its last line."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == cells.WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            if any(row := [cell.strip() for cell in row]):
                if strict and reader.line_num - last > _LONGEST_ROW:
                    raise csv.Error("a cell runs on over many lines")
                yield reader.line_num, row
            last = reader.line_num
    except csv.Error:
        if strict:
            raise


def _header(
    rows: list[tuple[int, Row]], key: int, is_key: Callable[[str], bool]
) -> tuple[int, Row]:
    """The last line of words above the first known row, and its cells; or 0 and none."""
    first = next(k for k, (_, row) in enumerate(rows) if key < len(row) and is_key(row[key]))
    below = [row for _, row in rows[first:]]
    for line, row in reversed(rows[:first]):
        if len(row) <= max(key, 1) or sum(map(bool, row)) < 2 or row[0].lower() == "sep=":
            continue
        # A row whose thing is missing has a number in its name, or a value that others have too.
        shares = any(a == b != "" for other in below for a, b in zip(row, other, strict=False))
        if not ((shares and any(map(str.isdigit, row[key]))) or Path(row[key]).suffix):
            return line, [row[0].lstrip("# "), *row[1:]]
    return 0, []
