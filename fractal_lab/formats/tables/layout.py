"""The layout of a table of numbers: its separator, its header, and which lines are its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from fractal_lab.errors import InputError
from fractal_lab.formats.tables import cells
from fractal_lab.formats.tables.cells import MIXED, WHITESPACE, is_missing, is_number

_SAMPLE = 200
"""The lines at the top from which the layout is found."""
_LONGEST_FOOT = 12
_COMMENT = re.compile(r"\s*+(#(?!N/A|[A-Z/0]++[!?])|//|%\s|;\s*+[^\W\d][^;]*+$)")
"""But not a spreadsheet's error value."""
_TAG = re.compile(r"\s*+#[0-9a-fA-F]++\b(?!\.)")
"""A colour or a number, which may label a row."""
_RULE = re.compile(r"(?=.*?[-=_]{3})[-=_:|+\s]*+|\s*+(\\hline|\\\w++rule|```\w*+)\s*+")
_SUMMARY = re.compile(
    r"(sums?|summe|gesamt|somme|suma|mean|average|avg|median|min|max|minimum|maximum|count|std"
    r"|stdev|sd|(grand |sub-?)?totals?\b.*)\W*",
    re.IGNORECASE,
)
_NAMES_OF_LABELS = ("", "id", "index", "name", "label")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """Attributes are counted from 0 for columns, and from 1 for lines.

    Attributes:
        names: Each column's in the header, or empty ones.
        numeric: The columns that hold numbers.
        header: Its line, or 0.
        body: The lines from the first row to the last.
    """

    separator: str
    names: list[str]
    numeric: list[int]
    header: int
    body: range

    def is_comment(self, line: str) -> bool:
        if not _COMMENT.match(line):
            return False
        is_tagged = _TAG.match(line) and 0 not in self.numeric
        return not (is_tagged and any(map(is_number, cells.split(line, self.separator))))

    def numbers_in(self, row: Row) -> Row | None:
        """The cells of the numeric columns, if the `row` is whole.

        It may have more or fewer words before and after its numbers than the others have.
        """
        width = len(self.names)
        in_place = all(i < len(row) and is_number(row[i]) for i in self.numeric)
        if in_place and not any(map(is_number, row[width:])):
            return [row[i] for i in self.numeric]
        has_places = self.header and self.separator not in (WHITESPACE, MIXED)
        if len(row) == width or (len(row) < width and has_places) or any(map(is_missing, row)):
            return None
        places = [i for i, cell in enumerate(row) if is_number(cell)]
        if len(places) != len(self.numeric) or places[-1] - places[0] >= len(places):
            return None
        return None if any(map(_is_damaged_number, row)) else [row[i] for i in places]


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither empty nor rules."""
    for number, found in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        line = found[0]
        if line[:1].isalnum() or (line.strip(' \t,;|"[](){}') and not _RULE.fullmatch(line)):
            yield number, line


def find_layout(text: str) -> Layout:
    """That of a `plain` text."""
    sample = list(islice(lines_of(text), 10 * _SAMPLE))
    usable = [line for _, line in sample if not _COMMENT.match(line)][:_SAMPLE]
    if len(tagged := [line for _, line in sample if _TAG.match(line)]) >= len(usable):
        usable += tagged[:_SAMPLE]
    if not usable:  # a long preamble
        usable = list(islice((x for _, x in lines_of(text) if not _COMMENT.match(x)), _SAMPLE))
        sample = (
            list(islice(lines_of(text), text.count("\n", 0, text.find(usable[0])) + _SAMPLE))
            if usable
            else []
        )
    separator = max(cells.SEPARATORS, key=lambda each: _fitness(usable, each))
    _check_commas(usable, separator)
    rows = [cells.split(line, separator) for line in usable]
    counts = [sum(map(is_number, row)) for row in rows]
    if not (usual := _commonest([count for count in counts if count])):
        raise InputError("It holds no rows of numbers.")
    width = _commonest([len(row) for row, n in zip(rows, counts, strict=True) if n == usual])
    start = next(k for k, row in enumerate(rows) if (counts[k], len(row)) == (usual, width))
    if separator in (WHITESPACE, MIXED):  # a longer row has its cells in other places
        body = [row for row in rows[start:] if len(row) == width]
    else:
        while start and counts[start - 1] > usual:  # the usual row may be one that has a gap
            start -= 1
            width = max(width, len(rows[start]))
        width = max(width, *(len(row) for row in rows[:start][-1:] or [[]]))
        body = [row for row in rows[start:] if len(row) <= width]
    numeric = _numeric_columns(body, width)
    if not numeric:
        raise InputError("It has no column that holds numbers throughout.")
    draft = Layout(separator, [""] * width, numeric, 0, range(0))
    above = sample[: 1 + next(k for k, (_, line) in enumerate(sample) if line == usable[start])]
    first, header, names = _top(draft, above, body)
    return Layout(separator, names, numeric, header, range(first, _last_row(draft, text) + 1))


def _fitness(lines: list[str], separator: str) -> tuple[bool, int, bool, int, int]:
    """Ranks a separator: that it cuts rows into several numbers, and leaves few odd cells."""
    if separator not in (WHITESPACE, MIXED) and not any(separator in line for line in lines):
        return False, -(1 << 62), False, 0, 0
    numbers, odd, grouped = [], 0, 0
    for row in (cells.split(line, separator) for line in lines):
        found = [cell for cell in row if is_number(cell)]
        numbers.append(len(found))
        odd += sum(map(_is_run_of_numbers, row))
        grouped += sum(" " in cell and "%" not in cell and "/" not in cell for cell in found)
    with_any = sum(count > 0 for count in numbers)
    several = 2 * sum(count > 1 for count in numbers) >= with_any > 0
    return several, -odd, separator != MIXED, -grouped, with_any


def _is_run_of_numbers(cell: str) -> bool:
    """Whether a cell still holds a separator between or beside its numbers."""
    words = re.split(r"[\s,;|&()\[\]{}]++", cell)
    return len(words) > 1 and not is_number(cell) and all(is_number(x) for x in words if x)


def _is_damaged_number(cell: str) -> bool:
    return bool(re.match(r"[-+(]?\.?\d", cell)) and not is_number(cell) and cell[-1] != ":"


def _check_commas(lines: list[str], separator: str) -> None:
    rows = [line for line in lines if re.search(r"\d,\d", line) and re.search(r"\d, +[-+\d]", line)]
    is_unsure = 2 * len(rows) > len(lines) and not any("." in line for line in rows)
    if is_unsure and separator in (",", MIXED):
        raise InputError(
            "Its commas may be decimal ones or may part the cells. Save it with decimal points."
        )


def _commonest(values: list[int]) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value), default=0)


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    """A doubtful one counts: its odd cell is then refused by its line."""
    given = ([r[i] for r in rows if i < len(r) and not is_missing(r[i])] for i in range(width))
    return [i for i, each in enumerate(given) if 4 * sum(map(is_number, each)) >= len(each) > 0]


def _top(layout: Layout, lines: list[tuple[int, str]], body: list[Row]) -> tuple[int, int, Row]:
    """The first row's line, the header's, and its names. `lines` end with the first whole row."""
    first, commented = lines[-1][0], None
    for number, line in reversed(lines):
        row = cells.split(line, layout.separator)
        if layout.is_comment(line):
            if not commented or commented[0] > first:
                commented = number, line
        elif _is_numbered_header(layout, row, body) and number == lines[0][0] and len(body) > 1:
            return number + 1, number, _names(layout, row, body) or layout.names
        elif _is_row(layout, row):
            first = number
        elif _are_units(layout, row) and number != lines[0][0]:
            continue
        elif names := _names(layout, row, body):
            return first, number, names
        else:  # a damaged row looks like a title, but then the rows above it do not
            rows = (
                (n, cells.split(text, layout.separator))
                for n, text in lines
                if not layout.is_comment(text)
            )
            first = min(
                [
                    first,
                    *(
                        n
                        for n, row in rows
                        if sum(map(is_number, row)) > 3 and _is_row(layout, row)
                    ),
                ]
            )
            break
    if commented and commented[0] < first:  # as NumPy writes a header
        number, line = commented
        for text in (line, line.lstrip("#/%; ")):
            row = cells.split(text, layout.separator)
            if len(row) == len(layout.names) and not any(map(is_number, row)):
                return number + 1, number, [row[0].lstrip("#/%; ") or "#", *row[1:]]
    return first, 0, layout.names


def _is_row(layout: Layout, row: Row) -> bool:
    """Whether it is a row of numbers, perhaps a faulty one, and no title, header or footnote."""
    in_place = [row[i] for i in layout.numeric if i < len(row)]
    if in_place and all(is_missing(cell) or _is_damaged_number(cell) for cell in in_place):
        return any(cell.strip("-") for cell in in_place)  # a dash may say that there is no unit
    return 2 * max(sum(map(is_number, in_place)), sum(map(is_number, row)) - 1) >= len(
        layout.numeric
    )


def _are_units(layout: Layout, row: Row) -> bool:
    in_place = [row[i] for i in layout.numeric if i < len(row)]
    return bool(in_place) and all(re.fullmatch(r"-|\(.*\)|\[.*\]", cell) for cell in in_place)


def _is_numbered_header(layout: Layout, row: Row, body: list[Row]) -> bool:
    """Whether it names the columns by whole numbers, as pandas does, or by years."""
    numbers = [cell for cell in row if is_number(cell)]
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return False
    counts_up = numbers == [str(k) for k in range(len(numbers))]
    if row[0].casefold() in _NAMES_OF_LABELS and any(each[0] for each in body[1:]):
        return counts_up or bool(row[0])
    rest = [each[i] for each in body[1:] for i in layout.numeric if i < len(each)]
    return counts_up and not all(cell.lstrip("-").isdecimal() for cell in rest)


def _names(layout: Layout, row: Row, body: list[Row]) -> Row | None:
    """The names of the columns, if `row` has one for each that holds numbers."""
    width = len(layout.names)
    labels = [each[0] for each in body]
    if len(row) == width - 1 and (
        0 not in layout.numeric or labels == [str(k + 1) for k in range(len(body))]
    ):
        return ["", *row]  # R leaves out the cell above its row names
    if len(row) <= max(layout.numeric) or len(row) > width:
        return None
    return row + [""] * (width - len(row))


def _last_row(layout: Layout, text: str) -> int:
    """Its line. Below it there may be totals and footnotes."""
    text = text.rstrip(' \t\n,;"')
    last = text.count("\n") + 1
    for line in reversed(text.rsplit("\n", _LONGEST_FOOT)[1:]):
        row = cells.split(line, layout.separator)
        is_summary = any(_SUMMARY.fullmatch(cell) and text.count(cell) < 3 for cell in row)
        has_words = any(re.search(r"[^\W\d]{2}", cell) and not is_missing(cell) for cell in row)
        is_footnote = has_words and not _is_row(layout, row)
        if any(lines_of(line)) and not (is_summary or is_footnote or layout.is_comment(line)):
            break
        last -= 1
    return last
