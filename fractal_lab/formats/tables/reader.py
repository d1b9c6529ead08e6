"""The one reader of tables: it turns a text into rows of cells, and sets aside what is around them.

The `csv` module parses. The tables of numbers, of names and of colours each say what their values
look like, and the separator, the header and the ends of the table follow from that.
"""

import csv
import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path

from fractal_lab.errors import InputError
from fractal_lab.formats.tables.cells import is_missing, listed

MAX_BYTES = 512 << 20
SPACES = " "
"""The separator that stands for any run of spaces and tabs."""

_SAMPLE_ROWS = 500
"""The rows at the top from which the separator and the header are found."""
_LONGEST_FOOT = 12
"""The most rows of totals and footnotes below a table."""
_LONGEST_ROW = 20
"""In lines. A quoted cell may have a few, but more are a quote that was never closed."""

_RULE = r"(?=[-=_:|+,; \t]*+$)(?=.*?[-=_]{3}).*+|[][(){},; \t]++$|```\w*+$"
_LINE = re.compile(rf"^(?:{_RULE})?(.*\n?)", re.MULTILINE)
"""Its group is a line, which is left empty if it has only a rule, brackets or a Markdown fence."""
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]++[!?])|//|[%;](?:\s|$)|;[^\W\d]")
"""A spreadsheet's error value, such as #DIV/0!, begins no comment."""
_TAG = re.compile(r"#\w++")
"""A label such as #ff8000, or else the first cell of a row that is commented out."""
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?\W*", re.IGNORECASE)
_UNIT = re.compile(r"-?|\(.*\)|\[.*\]")
_NUMBER_STARTS = frozenset("-+.0123456789")
_WORD = re.compile(r"[^\W\d]{2}")

Cells = list[str]
Row = tuple[int, Cells]
"""The number of a line, from 1, and its cells without the spaces around them."""


class TableReader(ABC):
    """The rows of a table, apart from its title, header, comments, totals and footnotes.

    Args:
        text: The whole file.
        path: Where the text is from, for messages.

    Attributes:
        separator: That of `separators` which cuts the first rows best.
        sample: Those of the first rows that hold values. It is empty if the text is no such table.
        width: The number of cells that most rows have.
        names: The columns' names, or an empty list if there is no header.
        first_line: That of the first row.

    Raises:
        InputError: If a quote is not closed.
    """

    separators: tuple[str, ...] = ("\t", ";", "|", ",", SPACES)
    """Of two that fit equally well, the earlier is taken."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = text
        self.path = path
        self.separator = max(self.separators, key=self._fitness)
        self.sample = self._sampled(self._split())
        self.width = self._usual_width()
        self.names: Cells = []
        self.first_line = 0
        self._header: Cells = []
        self._lines_left_out: dict[str, list[int]] = defaultdict(list)
        tags = sum(bool(_TAG.fullmatch(cells[0])) for _, cells in self.sample)
        self._has_tags = 2 * tags >= len(self.sample)
        if self.sample:
            self._find_top()

    @abstractmethod
    def is_value(self, cell: str) -> bool:
        """Return whether a `cell` holds what this kind of table is made of, such as a number."""

    @abstractmethod
    def is_whole(self, cells: Cells) -> bool:
        """Return whether `cells` have all the values of a row, each in its place."""

    @abstractmethod
    def is_row(self, cells: Cells) -> bool:
        """Return whether `cells` are meant as a row of the table, though perhaps a faulty one."""

    @abstractmethod
    def names_in(self, cells: Cells) -> Cells:
        """Return the columns' names if `cells` can be the header, and else an empty list."""

    def names_in_comment(self, cells: Cells) -> Cells:
        """Return the columns' names if the `cells` of a comment have one for each, or none."""
        first = cells[0].lstrip("#/%; ")
        is_lone_mark = not first and len(cells) > self.width
        names = cells[1:] if is_lone_mark else [first or "#", *cells[1:]]
        fits = len(names) == self.width and not self.holds_values(names)
        return self.names_in(names) if fits else []

    def holds_values(self, cells: Cells) -> bool:
        """Return whether `cells` have enough values for a row, in whichever columns."""
        return any(map(self.is_value, cells))

    def tidied(self, cells: Cells) -> Cells:
        """Return the `cells` of a line as they are to be read; by default as they stand."""
        return cells

    def is_remark(self, cells: Cells) -> bool:
        """Return whether `cells` between the rows are a comment, a total or the header again."""
        if _COMMENT.match(cells[0]):
            return not (self._has_tags and self._is_tagged_row(cells))
        return cells == self._header or any(map(_TOTAL.fullmatch, cells))

    def is_footnote(self, cells: Cells) -> bool:
        """Return whether `cells` at the end of the table are words about it, and no row."""
        has_words = any(_WORD.search(cell) and not is_missing(cell) for cell in cells)
        return has_words and not self.is_row(cells)

    def rows(self) -> Iterator[Row]:
        """Yield the table's rows, and note the lines that are left out on the way.

        Raises:
            InputError: If a quote is not closed.
        """
        has_totals = "otal" in self.text or "OTAL" in self.text
        last_rows: deque[Row] = deque()
        for row in self._split():
            line, cells = row
            if line < self.first_line:
                continue
            may_be_remark = has_totals or cells[0][:1] not in _NUMBER_STARTS  # a quick first look
            if (may_be_remark or cells == self._header) and self.is_remark(cells):
                self.leave_out(line, "comment, total or header")
                continue
            last_rows.append(row)
            if len(last_rows) > _LONGEST_FOOT:
                yield last_rows.popleft()
        while last_rows and self.is_footnote(last_rows[-1][1]):
            self.leave_out(last_rows.pop()[0], "total or footnote")
        yield from last_rows

    def padded(self, line: int, cells: Cells, width: int) -> Cells:
        """Return the `cells` of a `line`, with as many empty ones as make `width` columns.

        Raises:
            InputError: If a cell beyond those columns is filled.
        """
        if any(cells[width:]):
            raise InputError(
                f"{self.path}, line {line}: more cells than the {width} columns. Put a cell that "
                "holds the separator in quotes."
            )
        return cells[:width] + [""] * (width - len(cells))

    def leave_out(self, line: int, reason: str) -> None:
        """Note that a `line` is not used, or not all of it, for a `reason` of a few words."""
        self._lines_left_out[reason].append(line)

    def left_out(self) -> list[str]:
        """Return a phrase, such as `lines 1 and 2 (title)`, for each reason noted so far."""
        reasons = self._lines_left_out.items()
        return [f"{listed('line', sorted(lines))} ({reason})" for reason, lines in reasons]

    def is_run(self, cell: str) -> bool:
        """Return whether a `cell` is several values that another separator would have parted."""
        words = re.split(r"[\s,;|]++", cell)
        return len(words) > 1 and all(self.is_value(word) for word in words if word)

    def _lines(self, separator: str) -> Iterator[str]:
        lines = map(itemgetter(1), _LINE.finditer(self.text))
        if separator == SPACES:
            return (line.replace("\t", " ").strip() for line in lines)
        return lines

    def _split(self) -> Iterator[Row]:
        """Yield all the rows of the text that are not empty."""
        lines = self._lines(self.separator)
        parser = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        has_lone_quote = self.text.count('"') % 2 == 1
        longest_row = 1 if has_lone_quote else _LONGEST_ROW
        line = 1
        try:
            for fields in parser:
                if parser.line_num - line >= longest_row:
                    raise csv.Error("a quote is not closed")
                cells = self.tidied(list(map(str.strip, fields)))
                if any(cells):
                    yield line, cells
                line = parser.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}. Check its quotes.") from None

    def _split_by_line(self, separator: str) -> Iterator[Row]:
        """Yield each line as a row, so that an open quote cannot hide the others from a trial."""
        for line, text in enumerate(self._lines(separator), 1):
            start = text[: csv.field_size_limit()]
            (fields,) = csv.reader([start], delimiter=separator, skipinitialspace=True)
            cells = self.tidied(list(map(str.strip, fields)))
            if any(cells):
                yield line, cells

    def _is_tagged_row(self, cells: Cells) -> bool:
        return bool(_TAG.fullmatch(cells[0])) and self.holds_values(cells)

    def _sampled(self, rows: Iterator[Row]) -> list[Row]:
        """Return those of the first `rows` that hold values. Comments do not count."""
        uncommented = (
            (line, cells)
            for line, cells in rows
            if not _COMMENT.match(cells[0]) or self._is_tagged_row(cells)
        )
        return [row for row in islice(uncommented, _SAMPLE_ROWS) if self.holds_values(row[1])]

    def _fitness(self, separator: str) -> int:
        """Score the rows with values that a `separator` cuts up: 2 if cleanly, and else 1."""
        if separator != SPACES and separator not in self.text:
            return 0
        score = 0
        for _, cells in self._sampled(self._split_by_line(separator)):
            # `5 234` is a number, but between commas it may be a piece of `1,5 234,5`.
            suspects = [cell for cell in cells if separator == "," or not self.is_value(cell)]
            if len(cells) > 1:
                score += 1 if any(map(self.is_run, suspects)) else 2
        return score

    def _usual_width(self) -> int:
        """Return the length of the rows that hold the most values between them."""
        values: Counter[int] = Counter()
        for _, cells in self.sample:
            values[len(cells)] += sum(map(self.is_value, cells))
        return max(values, key=lambda width: (values[width], width), default=0)

    def _find_top(self) -> None:
        """Find the first row and the header, and leave out the other lines above the table."""
        candidates = [row for row in self.sample if not self.is_remark(row[1])] or self.sample
        self.first_line, _ = max(candidates, key=lambda row: self.is_whole(row[1]))
        above = []
        for line, cells in self._split():
            if line == self.first_line:
                break
            above.append((line, cells))
        for line, cells in reversed(above):  # faulty rows may precede the first whole one
            if _COMMENT.match(cells[0]) and self.is_remark(cells):
                continue
            if not self.is_row(cells):
                break
            self.first_line = line
        above = [row for row in above if row[0] < self.first_line]
        header_line = self._find_header(above)
        for line, _ in above:
            if line != header_line:
                self.leave_out(line, "title or comment")

    def _find_header(self, above: list[Row]) -> int:
        """Take the names from the lowest of the rows `above` that has them, and return its line.

        A comment, as which NumPy writes its header, is taken only if no other line will do.
        """
        comments_first = sorted(above, key=lambda row: not _COMMENT.match(row[1][0]))
        for line, cells in reversed(comments_first):
            if _COMMENT.match(cells[0]):
                self.names = self.names_in_comment(cells)
            elif line == above[0][0] or not all(map(_UNIT.fullmatch, cells)):
                self.names = self.names_in(cells)
            if self.names:
                self._header = cells
                return line
        return 0
