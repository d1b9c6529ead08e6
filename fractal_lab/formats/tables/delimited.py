"""Tables of numbers as people and spreadsheets save them.

Every line and every column is either used, refused with its place, or reported as left out.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError, InputWarning, about, suggestion
from fractal_lab.formats.tables import cells
from fractal_lab.formats.tables.layout import Layout, Row, find_layout, lines_of
from fractal_lab.formats.text import read_text

MAX_BYTES = 512 << 20
_BLOCK = 20_000
_SPARE_LINES = 200
"""For titles and empty lines, beyond the limit on rows."""
_TOTAL = re.compile(r"^(grand |sub-?)?totals?\W*$", re.IGNORECASE | re.MULTILINE)
_ROW_NUMBERS = re.compile(r"#|id|index|idx|row|no\.?|nr\.?|unnamed: \d+", re.IGNORECASE)
_FIRST_LABELS = ("", "name", "label")
_LABEL_AND_NUMBER = re.compile(r"[ =:(\[][-+]?\d*+\.\d++$", re.MULTILINE)

Columns = Sequence[str | int] | None


@dataclass(frozen=True)
class Table:
    """The numbers of a file.

    Attributes:
        values: (rows, columns).
        names: Each column's in the header, or empty ones.
        places: Each column's in the file, counted from 1.
        left_out: The other parts of the file, in words.
    """

    path: Path
    values: np.ndarray
    names: list[str]
    places: list[int]
    left_out: list[str]

    def numbers(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """The `values`, or some `columns` of them. The user is told of all that is left out."""
        spare = [] if columns is None else sorted(set(range(len(self.names))) - set(columns))
        titles = [_title(self.names[i], self.places[i]) for i in spare]
        cells.report_left_out(
            self.path, self.left_out + ([cells.listed("column", titles)] if spare else [])
        )
        return self.values if columns is None else self.values[:, columns]


def read_table(
    path: Path, limit: int = MAX_BYTES, columns: Columns = None, most: int = 10**9
) -> Table:
    """`parse_table` of a file of at most `limit` bytes."""
    return parse_table(read_text(path, limit), path, columns, most)


def parse_table(text: str, path: Path, columns: Columns = None, most: int = 10**9) -> Table:
    """The chosen `columns` of at most `most` rows; by default all that are data."""
    if text.count("\n") > most + _SPARE_LINES:
        raise InputError(f"{path} has more than the limit of {most:,} rows.")
    with about(path):
        layout = find_layout(text := cells.plain(text))
    used = _data_columns(layout) if columns is None else chosen_columns(path, layout.names, columns)
    reader = _Reader(path, layout, used)
    lines = lines_of(text)
    while block := list(islice(lines, _BLOCK)):
        reader.take(block)
    values = reader.values()
    if _ends_in_total(values):
        values = values[:-1]
        reader.lines_left_out["{} (the sum of the others)"].append(int(reader.lines[-1][-1]))
    left_out = [
        how.format(cells.listed("line", lines)) for how, lines in reader.lines_left_out.items()
    ]
    if columns is None:
        if _numbers_its_rows(values, layout.names[used[0]]):
            reader.filled.add(used[0])
            values, used = values[:, 1:], used[1:]
        left_out += _columns_left_out(path, layout, reader, used)
    return Table(path, values, [layout.names[i] for i in used], [i + 1 for i in used], left_out)


def chosen_columns(path: Path, names: list[str], columns: Sequence[str | int]) -> list[int]:
    """The places, from 0, of `columns` given by name in any letter case, or by number from 1."""
    folded, places = [name.casefold() for name in names], []
    for column in columns:
        text = cells.plain(str(column)).strip()
        pool, key = (names, text) if text in names else (folded, text.casefold())
        if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names):
            places.append(int(text) - 1)
        elif text and pool.count(key) == 1:
            places.append(pool.index(key))
        elif text and key in pool:
            raise InputError(f"{path} has several columns '{text}'. Choose one by its number.")
        else:
            hint = f"They are numbered from 1 to {len(names)}."
            if any(names) and not text.isdecimal():
                hint = suggestion(text, filter(None, names))
            raise InputError(f"{path} has no column '{text}'. {hint}")
    if not places or len(set(places)) < len(places):
        raise InputError("columns must name one column or more, and each only once.")
    return places


class _Reader:
    """Collects the cells of the `used` columns. Their decimal mark is known only at the end.

    Attributes:
        lines: The numbers of the rows' lines, by block.
        lines_left_out: Their numbers, by the phrase that tells of them.
        filled: The other columns that hold anything.
        glued: Those of them that hold a word and a decimal number in one cell.
    """

    def __init__(self, path: Path, layout: Layout, used: list[int]) -> None:
        self.path, self.layout, self.used = path, layout, used
        self.lines: list[np.ndarray] = []
        self.lines_left_out: dict[str, list[int]] = defaultdict(list)
        self.filled: set[int] = set()
        self.glued: set[int] = set()
        self._blocks: list[list[str]] = []  # for each used column its cells, each on a line

    def take(self, block: list[tuple[int, str]]) -> None:
        """Read numbered lines."""
        numbers, rows = [], []
        for number, line in block:
            if number == self.layout.header:
                continue
            if not line[0].isdigit() and self.layout.is_comment(line):
                self.lines_left_out["{} (comment)"].append(number)
            elif number not in self.layout.body:
                why = "title" if number < self.layout.body.start else "total or footnote"
                self.lines_left_out[f"{{}} ({why})"].append(number)
            else:
                numbers.append(number)
                rows.append(cells.split(line, self.layout.separator))
                if cells.without_remark(line) != line:
                    self.lines_left_out["the remark on {}"].append(number)
        if rows and not self._take_regular(numbers, rows):
            whole = {n: self._regular(n, row) for n, row in zip(numbers, rows, strict=True)}
            kept = {number: row for number, row in whole.items() if row}
            if kept:
                self._store(
                    list(kept), [_joined(each) for each in zip(*kept.values(), strict=True)]
                )

    def values(self) -> np.ndarray:
        """Floats (rows, used columns)."""
        if not self._blocks:
            raise InputError(f"{self.path} holds no rows of numbers.")
        by_column = list(zip(*self._blocks, strict=True))
        own = [set().union(*map(cells.decimal_marks, blocks)) for blocks in by_column]
        shared = set().union(*own)
        if not shared and not any("," in block for blocks in by_column for block in blocks):
            shared = {"."}
        columns = []
        for place, blocks, marks in zip(self.used, by_column, own, strict=True):
            decimal = min(marks or shared) if len(marks or shared) == 1 else None
            parts = zip(blocks, self.lines, strict=True)
            columns.append(np.concatenate([self._floats(*part, place, decimal) for part in parts]))
        self._report_grouping(by_column, columns)
        return np.stack(columns, axis=1)

    def _take_regular(self, numbers: list[int], rows: list[Row]) -> bool:
        """Store the rows at once, if all of them are whole and alike."""
        if any(len(row) != len(self.layout.names) for row in rows):
            return False
        columns, used = [_joined(each) for each in zip(*rows, strict=True)], set(self.used)
        for place, column in enumerate(columns):
            if not cells.are_numbers(column) if place in used else _TOTAL.search(column):
                return False
        self._store(numbers, columns)
        return True

    def _store(self, numbers: list[int], columns: list[str]) -> None:
        self.lines.append(np.array(numbers))
        self._blocks.append([columns[place] for place in self.used])
        for place in set(range(len(columns))) - set(self.used):
            if columns[place].strip():
                self.filled.add(place)
            if _LABEL_AND_NUMBER.search(columns[place]):
                self.glued.add(place)

    def _regular(self, number: int, row: Row) -> Row | None:
        """The `row` with each cell in its column; None if it is no data."""
        layout, width = self.layout, len(self.layout.names)
        padded = row + [""] * (width - len(row))
        if any(map(_TOTAL.match, row)) or padded == layout.names:
            self.lines_left_out["{} (total or header)"].append(number)
            return None
        found = layout.numbers_in(row) if len(row) != width else None
        if found and (row[width:] or found != [padded[place] for place in layout.numeric]):
            self.lines_left_out["the words on {}"].append(number)
            padded = [""] * width
            for place, cell in zip(layout.numeric, found, strict=True):
                padded[place] = cell
        if len(padded) > width:
            raise InputError(f"{self.path}, line {number}: more cells than the other rows have.")
        for place in self.used:
            if cells.is_missing(padded[place]):
                cause = "the value is missing. Fill it in or delete the row."
                raise InputError(f"{self._place(number, place)}: {cause}")
            if not cells.is_number(padded[place]):
                raise self._no_number(number, place, padded[place])
        return padded

    def _floats(self, block: str, lines: np.ndarray, place: int, decimal: str | None) -> np.ndarray:
        column = block.splitlines()
        try:
            if decimal is None or ("," if decimal == "." else ".") in block:
                raise ValueError
            values = np.array(block.replace(",", ".").splitlines(), float)
        except ValueError:
            values = np.empty(len(column))
            for row, cell in enumerate(column):
                try:
                    values[row] = cells.number(cell, decimal)
                except InputError as error:
                    raise InputError(f"{self._place(lines[row], place)}: {error}") from None
        if not (finite := np.isfinite(values)).all():
            raise self._no_number(lines[finite.argmin()], place, column[finite.argmin()])
        return values

    def _report_grouping(self, by_column: list[tuple[str, ...]], columns: list[np.ndarray]) -> None:
        """Say so if a mark that could be a decimal one was taken to group thousands."""
        for blocks, values in zip(by_column, columns, strict=True):
            for cell in filter(None, (cells.first_doubtful(blocks[0], mark) for mark in ".,")):
                grouped = float(re.sub("[.,]", "", cell))
                if grouped in values and grouped / 1000 not in values:
                    message = (
                        f"{self.path}: by its other numbers, {cell} was read as {grouped:.0f}."
                    )
                    warnings.warn(message, InputWarning, stacklevel=1)
                    return

    def _place(self, line: int, place: int) -> str:
        return f"{self.path}, line {line}, column {self.layout.names[place][:40] or place + 1}"

    def _no_number(self, line: int, place: int, cell: str) -> InputError:
        cause = f"{cell[:40]!r} is not a finite number like the others."
        return InputError(f"{self._place(line, place)}: {cause}")


def _joined(column: Sequence[str]) -> str:
    return "\n".join(column) + "\n"


def _title(name: str, place: int) -> str:
    return repr(name) if name else str(place)


def _data_columns(layout: Layout) -> list[int]:
    """The numeric columns, without those that the header calls the rows' names."""
    names = layout.names
    labels = {place for place in layout.numeric if _ROW_NUMBERS.fullmatch(names[place])}
    if any(names) and names[0].casefold() in _FIRST_LABELS:
        labels.add(0)
    return [place for place in layout.numeric if place not in labels] or layout.numeric


def _numbers_its_rows(values: np.ndarray, name: str) -> bool:
    """Whether the first column, of this `name`, counts the rows from 0 or 1."""
    rows, columns = values.shape
    if columns < 3 or name.casefold() in ("a", "x", "y", "z") or (rows < 3 and columns < 7):
        return False
    starts = (0, 1) if rows > 2 else (1,) if rows == 2 else ()
    return any(np.array_equal(values[:, 0], start + np.arange(rows)) for start in starts)


def _ends_in_total(values: np.ndarray) -> bool:
    last, others = values[-1], values[:-1]
    if (
        len(others) < 4
        or len(last) < 2
        or not (np.abs(last) > 2 * np.abs(others).max(axis=0)).any()
    ):
        return False
    return bool(np.allclose(last, others.sum(axis=0), rtol=1e-3))


def _columns_left_out(path: Path, layout: Layout, reader: _Reader, used: list[int]) -> list[str]:
    if (beside := used[0] - 1) in reader.glued:
        raise InputError(
            f"{path}, column {beside + 1}: a cell holds both a label and a number. Part them as "
            "the other cells are parted."
        )
    phrases, numeric = [], set(layout.numeric)
    empty = {i for i, name in enumerate(layout.names) if name} - reader.filled - numeric
    spare = {
        "row numbers": reader.filled & numeric,
        "text": reader.filled - numeric,
        "empty": empty,
    }
    for why, places in spare.items():
        if titles := [_title(layout.names[i], i + 1) for i in sorted(places)]:
            phrases.append(f"{cells.listed('column', titles)} ({why})")
    return phrases
