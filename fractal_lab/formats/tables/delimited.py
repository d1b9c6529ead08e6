"""Tables of numbers as people and spreadsheets save them.

Every line and every column is either used, refused with its place, or reported as left out.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from fractal_lab.errors import InputError, InputWarning, suggestion
from fractal_lab.formats.tables.cells import (
    decimal_marks,
    first_doubtful,
    is_missing,
    is_number,
    listed,
    number,
    plain,
    report_left_out,
    without_brackets,
)
from fractal_lab.formats.tables.reader import MAX_BYTES, SPACES, Cells, TableReader
from fractal_lab.formats.text import read_text

_BLOCK_ROWS = 20_000
_SPARE_LINES = 200
"""For titles and empty lines, beyond the limit on rows."""
_REMARK = re.compile(r'(?<=[\d%\])},;])[ \t]{0,80}(?:#[ \t]|//)[^"\n]{0,1000}+$', re.MULTILINE)
_BRACKETS_AND_ENDS = (*"([{", ", ", ";\n", ",\n")
_BRACKET_OR_END = re.compile(r"[()\[\]{};]|, ")
_SUMMARY = re.compile(
    r"(sums?|summe|gesamt|somme|suma|mean|average|avg|median|min|max|minimum|maximum|count|std"
    r"|stdev|sd|(grand |sub-?)?totals?\b.*)\W*",
    re.IGNORECASE,
)
_ROW_NUMBERS = re.compile(r"#|id|index|idx|row|no\.?|nr\.?|unnamed: \d+", re.IGNORECASE)
_LABEL_NAMES = ("", "id", "index", "name", "label")
"""What a header calls a first column that names the rows."""
_LABEL_AND_NUMBER = re.compile(
    r"(?:[ :][-+]?\d*+\.\d++|(?:[=(\[{]|: ) ?[-+]?[\d./]++)$", re.MULTILINE
)

Columns = Sequence[str | int] | None


@dataclass(frozen=True)
class NumberTable:
    """The numbers of a file.

    Attributes:
        path: The file.
        values: Finite floats of shape (rows, columns).
        names: Each column's name in the header, or an empty one.
        places: Each column's place in the file, from 1.
        left_out: The other parts of the file, in words.
    """

    path: Path
    values: np.ndarray
    names: list[str]
    places: list[int]
    left_out: list[str]

    def numbers(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Return the `values`, or these `columns` of them, and warn of all that is left out."""
        if columns is None:
            report_left_out(self.path, self.left_out)
            return self.values
        spare = [k for k in range(len(self.names)) if k not in columns]
        titles = [_title(self.names[k], self.places[k]) for k in spare]
        report_left_out(self.path, self.left_out + ([listed("column", titles)] if spare else []))
        return self.values[:, columns]


def read_table(
    path: Path, limit: int = MAX_BYTES, columns: Columns = None, most: int = 10**9
) -> NumberTable:
    """Return the table in the file at `path`, which may have up to `limit` bytes.

    `columns` chooses among its columns and `most` limits its rows, as in `parse_table`.
    """
    return parse_table(read_text(path, limit), path, columns, most)


def parse_table(text: str, path: Path, columns: Columns = None, most: int = 10**9) -> NumberTable:
    """Read the numbers of a table.

    Args:
        text: The whole file.
        path: Where the text is from, for messages.
        columns: The names, or the numbers from 1, of the columns to read. By default they are all
            that hold numbers, apart from one that only numbers the rows.
        most: The limit on rows.

    Returns:
        The table. What it leaves out is reported only once its `numbers` are taken.

    Raises:
        InputError: If there are too many rows or none, or a cell is missing or no clear number.
    """
    if text.count("\n") > most + _SPARE_LINES:
        raise InputError(f"{path} has more than the limit of {most:,} rows.")
    text = plain(text)
    remarks = 0
    if "//" in text or re.search("#(?<=.#)", text):  # far quicker than the search itself
        text, remarks = _REMARK.subn("", text)
    reader = _NumberReader(text, path)
    names = reader.names
    used = reader.data_columns() if columns is None else chosen_columns(path, names, columns)
    blocks = list(reader.blocks())
    if not blocks:
        raise InputError(f"{path} holds no rows of numbers.")
    values = _values(reader, blocks, used)
    if _ends_in_total(values):
        values = values[:-1]
        reader.leave_out(blocks[-1].lines[-1], "the sum of the others")
    left_out = reader.left_out()
    if remarks:
        left_out.append(f"the remarks at the ends of lines ({remarks:,})")
    if columns is None:
        if _numbers_its_rows(values, names[used[0]]):
            values = values[:, 1:]
            used = used[1:]
        left_out += _columns_left_out(reader, blocks, used)
    return NumberTable(path, values, [names[k] for k in used], [k + 1 for k in used], left_out)


def chosen_columns(path: Path, names: list[str], columns: Sequence[str | int]) -> list[int]:
    """Find the columns that a user asks for.

    Args:
        path: The file, for messages.
        names: Those of all its columns. They may be empty.
        columns: Each is a name in any letter case, or a number from 1.

    Returns:
        Their places, from 0.

    Raises:
        InputError: If none is asked for, or one is unknown, ambiguous or asked for twice.
    """
    places = [_place_of(path, names, plain(str(column)).strip()) for column in columns]
    if not places or len(set(places)) < len(places):
        raise InputError("columns must name one column or more, and each only once.")
    return places


def _place_of(path: Path, names: list[str], wanted: str) -> int:
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    exact = [k for k, name in enumerate(names) if name and name == wanted]
    similar = [k for k, name in enumerate(names) if name and name.casefold() == wanted.casefold()]
    places = exact or similar
    if len(places) > 1:
        raise InputError(f"{path} has several columns '{wanted}'. Choose one by its number.")
    if places:
        return places[0]
    hint = f"They are numbered from 1 to {len(names)}."
    if any(names) and not wanted.isdecimal():
        hint = suggestion(wanted, filter(None, names))
    raise InputError(f"{path} has no column '{wanted}'. {hint}")


class _Block(NamedTuple):
    """Many rows, packed: their `lines`, and for each of the `columns` a text with a cell a line."""

    lines: np.ndarray
    columns: list[str]


class _NumberReader(TableReader):
    """A table whose values are numbers. Its `names` are empty ones where it has no header."""

    def __init__(self, text: str, path: Path) -> None:
        self._is_bare = not any(sign in text for sign in _BRACKETS_AND_ENDS)
        super().__init__(text, path)
        self.names = self.names or [""] * self.width
        # The header may show more columns than most rows fill, and a title must not count.
        body = [cells for line, cells in self.sample if line >= self.first_line]
        if self.separator != SPACES:
            self.numeric = _numeric_columns(body, len(self.names))
        if not self.numeric:
            raise InputError(f"{path} holds no rows of numbers.")
        if self.numbered_header:
            self.leave_out(self.sample[0][0], "the columns' numbers")
        self._check_commas()

    @cached_property
    def numeric(self) -> list[int]:
        """The places of the columns that hold numbers."""
        usual_rows = [cells for _, cells in self.sample if len(cells) == self.width]
        return _numeric_columns(usual_rows, self.width)

    @cached_property
    def numbered_header(self) -> Cells:
        """The first cells if they name the columns by years, or from 0 as pandas does; or none."""
        first, *others = (cells for _, cells in self.sample)
        numbers = list(filter(is_number, first))
        if not others or len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
            return []
        counts_up = numbers == [str(k) for k in range(len(numbers))]
        if first[0].casefold() in _LABEL_NAMES and any(cells[0] for cells in others):
            return first if counts_up or first[0] else []
        below = [cell for cells in others for cell in cells if is_number(cell)]
        has_fractions = not all(cell.lstrip("-").isdecimal() for cell in below)
        return first if counts_up and has_fractions and len(first) == self.width else []

    @override
    def tidied(self, cells: Cells) -> Cells:
        if self._is_bare or not _BRACKET_OR_END.search(" ".join(cells) + " "):
            return cells
        return without_brackets(cells)

    @override
    def is_value(self, cell: str) -> bool:
        return is_number(cell)

    @override
    def is_whole(self, cells: Cells) -> bool:
        numbers = sum(map(is_number, self._in_numeric_columns(cells)))
        return numbers == len(self.numeric) and cells != self.numbered_header

    @override
    def is_row(self, cells: Cells) -> bool:
        in_place = self._in_numeric_columns(cells)
        if cells == self.numbered_header:
            return False
        if all(is_missing(cell) or _is_damaged_number(cell) for cell in in_place):
            return any(cell.strip("-") for cell in in_place)  # a dash may say that there is no unit
        numbers = max(sum(map(is_number, in_place)), sum(map(is_number, cells)) - 1)
        return 2 * numbers >= len(self.numeric)

    @override
    def names_in(self, cells: Cells) -> Cells:
        if len(cells) == self.width - 1 and self._has_row_names():
            return ["", *cells]  # R leaves out the cell above its row names
        names = self._in_numeric_columns(cells)
        has_words = not all(is_number(name) or is_missing(name) for name in names)
        is_title = not any(names[1:] or names) or not (has_words or cells == self.numbered_header)
        is_too_long = self.separator == SPACES and len(cells) > self.width
        if is_title or is_too_long or len(names) < len(self.numeric):
            return []
        return cells + [""] * (self.width - len(cells))

    @override
    def is_footnote(self, cells: Cells) -> bool:
        # A word such as `max` that stands in many rows is a label.
        is_summary = any(_SUMMARY.fullmatch(cell) and self.text.count(cell) < 3 for cell in cells)
        return is_summary or super().is_footnote(cells)

    def data_columns(self) -> list[int]:
        """Return the `numeric` columns, without those that the header calls the rows' names."""
        labels = {k for k in self.numeric if _ROW_NUMBERS.fullmatch(self.names[k])}
        if any(self.names) and self.names[0].casefold() in _LABEL_NAMES:
            labels.add(0)
        return [place for place in self.numeric if place not in labels] or self.numeric

    def blocks(self) -> Iterator[_Block]:
        """Yield all rows in blocks, which take far less memory than their cells would."""
        width = len(self.names)
        rows = self.rows()
        while block := list(islice(rows, _BLOCK_ROWS)):
            lines = np.array([line for line, _ in block])
            table = [
                cells if len(cells) == width else self._aligned(line, cells)
                for line, cells in block
            ]
            yield _Block(lines, list(map(_packed, zip(*table, strict=True))))

    def place(self, line: int, column: int) -> str:
        """Return the file, a `line` and the `column` at that place from 0, for a message."""
        return f"{self.path}, line {line}, column {self.names[column][:40] or column + 1}"

    def _in_numeric_columns(self, cells: Cells) -> Cells:
        return [cells[place] for place in self.numeric if place < len(cells)]

    def _has_row_names(self) -> bool:
        """Return whether the first column holds words, or counts the rows from 1."""
        firsts = [cells[0] for _, cells in self.sample]
        return 0 not in self.numeric or firsts == [str(k + 1) for k in range(len(firsts))]

    def _aligned(self, line: int, cells: Cells) -> Cells:
        """Return a cell for each column. Words may follow a row, and between spaces precede it."""
        width = len(self.names)
        if any(cells[width:]) and self.is_whole(cells) and not self.holds_values(cells[width:]):
            self.leave_out(line, "words beside the numbers")
            return cells[:width]
        places = [k for k, cell in enumerate(cells) if is_number(cell)]
        is_unbroken = len(places) == len(self.numeric) and places[-1] - places[0] < len(places)
        is_faulty = any(is_missing(cell) or _is_damaged_number(cell) for cell in cells)
        if self.separator != SPACES or not is_unbroken or is_faulty:
            return self.padded(line, cells, width)
        if len(cells) > len(places):
            self.leave_out(line, "words beside the numbers")
        aligned = [""] * width
        for column, place in zip(self.numeric, places, strict=True):
            aligned[column] = cells[place]
        return aligned

    def _check_commas(self) -> None:
        """Refuse rows such as `0,5, 1,5`, which may have two numbers or four."""
        lines = self.text[:10_000].split("\n")
        doubtful = [x for x in lines if re.search(r"\d,\d", x) and re.search(r"\d, +[-+\d]", x)]
        rows = sum(line <= len(lines) for line, _ in self.sample)
        if self.separator == "," and 2 * len(doubtful) > rows and "." not in "".join(doubtful):
            raise InputError(
                f"{self.path}: Its commas may be decimal ones or may part the cells. Save it with "
                "decimal points."
            )


def _numeric_columns(rows: list[Cells], width: int) -> list[int]:
    """Return the places at which a quarter of the cells are numbers. The others are then faults."""
    numeric = []
    for place in range(width):
        given = [row[place] for row in rows if place < len(row) and not is_missing(row[place])]
        if 4 * sum(map(is_number, given)) >= len(given) > 0:
            numeric.append(place)
    return numeric


def _is_damaged_number(cell: str) -> bool:
    """Return whether a `cell` begins as a number does, and is neither one nor a label like `1:`."""
    return bool(re.match(r"[-+(]?\.?\d", cell)) and not is_number(cell) and cell[-1] != ":"


def _packed(column: Sequence[str]) -> str:
    """Return a text with each cell of a `column` on one line."""
    text = "\n".join(column)
    if text.count("\n") >= len(column):
        return "\n".join(cell.replace("\n", "\\n") for cell in column)
    return text


def _values(reader: _NumberReader, blocks: list[_Block], used: list[int]) -> np.ndarray:
    """Return floats (rows, used columns). A column that shows no decimal mark takes the rest's."""
    texts = [[block.columns[place] for block in blocks] for place in used]
    own_marks = [set().union(*map(decimal_marks, column)) for column in texts]
    shared_marks = set().union(*own_marks)
    if not shared_marks and not any("," in text for column in texts for text in column):
        shared_marks = {"."}
    columns = []
    grouped = []
    for place, own in zip(used, own_marks, strict=True):
        marks = own or shared_marks
        decimal = min(marks) if len(marks) == 1 else None
        columns.append(np.concatenate([_floats(reader, block, place, decimal) for block in blocks]))
        grouped.append(first_doubtful(blocks[0].columns[place], _other_mark(decimal)))
    if cell := next(filter(None, grouped), None):
        message = f"{reader.path}: by its other numbers, {cell} was read as "
        warnings.warn(f"{message}{re.sub('[.,]', '', cell)}.", InputWarning, stacklevel=1)
    return np.stack(columns, axis=1)


def _other_mark(decimal: str | None) -> str:
    return "," if decimal == "." else "."


def _floats(reader: _NumberReader, block: _Block, place: int, decimal: str | None) -> np.ndarray:
    """Return the numbers at a `place` of a `block`: at once if NumPy can, else cell by cell."""
    text = block.columns[place]
    if _other_mark(decimal) not in text and "_" not in text and (decimal or "," not in text):
        with suppress(ValueError):
            values = np.array(text.replace(",", ".").split("\n"), float)
            if np.isfinite(values).all():
                return values
    values = np.empty(len(block.lines))
    for row, cell in enumerate(text.split("\n")):
        try:
            values[row] = _finite_number(cell, decimal)
        except InputError as error:
            raise InputError(f"{reader.place(block.lines[row], place)}: {error}") from None
    return values


def _finite_number(cell: str, decimal: str | None) -> float:
    value = number(cell, decimal) if is_number(cell) else math.nan
    if math.isfinite(value):
        return value
    if is_missing(cell):
        raise InputError("the value is missing. Fill it in or delete the row.")
    raise InputError(f"{cell[:40]!r} is not a finite number like the others.")


def _title(name: str, place: int) -> str:
    return repr(name) if name else str(place)


def _numbers_its_rows(values: np.ndarray, name: str) -> bool:
    """Return whether the first column of `values`, of this `name`, counts the rows from 0 or 1."""
    rows, columns = values.shape
    is_coordinate = columns < 3 or name.casefold() in ("a", "x", "y", "z")
    if is_coordinate or rows < 2 or (rows == 2 and columns < 7):  # two maps may be numbered
        return False
    starts = (0, 1) if rows > 2 else (1,)
    return any(np.array_equal(values[:, 0], start + np.arange(rows)) for start in starts)


def _ends_in_total(values: np.ndarray) -> bool:
    """Return whether the last row of `values` stands out, and is the sum of the others."""
    last = values[-1]
    others = values[:-1]
    if len(others) < 4 or len(last) < 2:
        return False
    stands_out = (np.abs(last) > 2 * np.abs(others).max(axis=0)).any()
    return bool(stands_out and np.allclose(last, others.sum(axis=0), rtol=1e-3))


def _columns_left_out(reader: _NumberReader, blocks: list[_Block], used: list[int]) -> list[str]:
    """Return phrases for the columns that are not `used`, and refuse one that hides a number."""
    titles: dict[str, list[str]] = {"row numbers": [], "text": [], "empty": []}
    for place, name in enumerate(reader.names):
        if place in used:
            continue
        texts = [block.columns[place] for block in blocks]
        if place == used[0] - 1 and any(map(_LABEL_AND_NUMBER.search, texts)):
            raise InputError(
                f"{reader.path}, column {place + 1}: a cell holds both a label and a number. Part "
                "them as the other cells are parted."
            )
        if place not in reader.numeric and reader.is_run(texts[0].partition("\n")[0]):
            raise InputError(
                f"{reader.path}, column {place + 1}: a cell holds several numbers. Part all cells "
                "by the same separator."
            )
        if place in reader.numeric:
            titles["row numbers"].append(_title(name, place + 1))
        elif any(map(str.strip, texts)):
            titles["text"].append(_title(name, place + 1))
        elif name:
            titles["empty"].append(repr(name))
    return [f"{listed('column', each)} ({reason})" for reason, each in titles.items() if each]
