"""Tables of names, such as labels. One column, the key, names a known thing in each row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from typing_extensions import override

from fractal_lab.formats.tables.reader import MAX_BYTES, Cells, TableReader
from fractal_lab.formats.text import read_text


@dataclass(frozen=True)
class TextTable:
    """The cells of a file as text, without the spaces around them.

    Attributes:
        path: The file.
        names: Each column's name in the header, or else its number from 1.
        columns: Each column's cells, one for each row.
        lines: Each row's line in the file, from 1.
        keys: For each column, how many different known things it names in the first rows.
        left_out: The other parts of the file, in words.
    """

    path: Path
    names: list[str]
    columns: list[Sequence[str]]
    lines: list[int]
    keys: list[int]
    left_out: list[str]


def read_text_table(path: Path, is_key: Callable[[str], bool]) -> TextTable | None:
    """Read a table whose rows each name a known thing.

    Args:
        path: A text file, with or without a header.
        is_key: Tells whether a cell names such a thing, for instance a picture that is there.

    Returns:
        The table, or None if none of its first rows names one. A row whose thing is not known
        stays in it, for the caller to report.

    Raises:
        InputError: If a row has too many cells, or a quote is not closed.
    """
    reader = _NameReader(read_text(path, MAX_BYTES, names=True), path, is_key)
    if not reader.sample:
        return None
    header = reader.names or [""] * reader.width
    width = len(header)
    rows = []
    lines = []
    for line, cells in reader.rows():
        if len(cells) == width or reader.is_whole(cells):
            rows.append(reader.padded(line, cells, width))
            lines.append(line)
        else:
            reader.leave_out(line, "no row of the table")
    names = [name or str(place) for place, name in enumerate(header, 1)]
    columns: list[Sequence[str]] = [[row[place] for row in rows] for place in range(width)]
    keys = [reader.count_keys(place) for place in range(width)]
    return TextTable(path, names, columns, lines, keys, reader.left_out())


class _NameReader(TableReader):
    """A table whose values are the cells for which `is_key` holds."""

    def __init__(self, text: str, path: Path, is_key: Callable[[str], bool]) -> None:
        self.is_key = is_key
        super().__init__(text, path)

    def count_keys(self, place: int) -> int:
        """Return how many different known things the column at this `place` names in the sample."""
        different = {cells[place] for _, cells in self.sample if place < len(cells)}
        return sum(map(self.is_key, different))

    @cached_property
    def key(self) -> int:
        """The place of the column that names the most things."""
        widest = max(len(cells) for _, cells in self.sample)
        return max(range(widest), key=self.count_keys)

    @override
    def is_value(self, cell: str) -> bool:
        return self.is_key(cell)

    @override
    def is_whole(self, cells: Cells) -> bool:
        return self.key < len(cells) and self.is_key(cells[self.key])

    @override
    def is_row(self, cells: Cells) -> bool:
        if self.is_whole(cells):
            return True
        if not self.names_in(cells):
            return False
        # An unknown thing has an extension, or a number and a label that other rows have too.
        name = cells[self.key]
        pairs = (pair for _, other in self.sample for pair in zip(cells, other, strict=False))
        shares_cell = any(own == others != "" for own, others in pairs)
        return bool(Path(name).suffix) or (shares_cell and any(map(str.isdigit, name)))

    @override
    def names_in(self, cells: Cells) -> Cells:
        return cells if len(cells) > self.key and sum(map(bool, cells)) > 1 else []

    @override
    def is_footnote(self, cells: Cells) -> bool:
        return False  # it could be a row whose thing is not known, which the caller reports

    @override
    def is_remark(self, cells: Cells) -> bool:
        return super().is_remark(cells) and not self.is_whole(cells)  # a label may be `#1`
