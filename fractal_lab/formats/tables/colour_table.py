"""The table that says which colour of a mask is which class."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from typing_extensions import override

from fractal_lab.errors import InputError
from fractal_lab.formats.tables.cells import (
    is_number,
    listed,
    number,
    plain,
    report_left_out,
    without_brackets,
)
from fractal_lab.formats.tables.reader import SPACES, Cells, Row, TableReader
from fractal_lab.formats.text import read_text

NAMES = (
    "class_dict.csv",
    "label_class_dict.csv",
    "colors.csv",
    "colors.txt",
    "label_colors.txt",
    "label_colours.txt",
    "labelmap.txt",
)
"""What data sets call it."""
_MAX_BYTES = 1 << 20
_HEX = re.compile(r"(?:#|0x)([0-9a-f]{8}|[0-9a-f]{6}|[0-9a-f]{3})", re.IGNORECASE)
_TRIPLE = re.compile(r"[(\[{ ]*+([\d.]++)[ ,;]++([\d.]++)[ ,;]++([\d.]++)[)\]}, ]*+")
"""Three levels in one cell."""
_HEADER_WORD = re.compile(r"\b(r|red|rgb|bgr|hex|colou?r|name|label|class)\b", re.IGNORECASE)
_CHANNELS = (("r", "g", "b"), ("red", "green", "blue"))
_NUMBER_COLUMNS = ("", "id", "index", "idx", "no", "nr", "value", "label", "class_id", "label_id")
_NAME_COLUMNS = ("name", "class_name", "class", "label", "category")

Colour = tuple[int, int, int]


class _Entry(NamedTuple):
    """A row: its `line`, the one or three cells of its `colour`, and its `other` cells."""

    line: int
    colour: Cells
    other: Cells


def read_colour_table(path: Path) -> list[tuple[str, Colour]]:
    """Read the classes of a colour table, and warn of whatever else the file holds.

    Args:
        path: A text file. Each row has red, green and blue, or `#RRGGBB`, and perhaps a name and a
            running number. A header that names the three channels gives their order.

    Returns:
        Each class's name and its red, green and blue from 0 to 255, in the order of the running
        numbers, or else of the rows. A class without a name is called by its place.

    Raises:
        InputError: If a row has no clear colour, or there are no two classes of different colours.
    """
    text = plain(read_text(path, _MAX_BYTES)).replace("rgb(", "(")
    reader = _ColourReader(text, path)
    rows = list(reader.rows())
    entries = _by_header(reader, rows)
    if not entries:
        entries = _by_content(reader, rows)
        if reader.separator == SPACES:  # which then part the words of a name too
            entries = [entry._replace(other=[" ".join(entry.other)]) for entry in entries]
    colours = [_colour(path, entry) for entry in entries]
    if len(colours) < 2 or len(set(colours)) < len(colours):
        raise InputError(f"{path} needs two classes or more, each with a colour of its own.")
    names: list[str] = []
    spare = []
    for entry in entries:
        name, *rest = entry.other or [""]
        names.append(name.strip("' ") or str(len(names)))
        spare += [repr(cell) for cell in rest if cell]
    values = [listed("value", list(dict.fromkeys(spare)))] if spare else []
    report_left_out(path, reader.left_out() + values)
    return list(zip(names, colours, strict=True))


class _ColourReader(TableReader):
    """A table whose values are the levels of colours. Its rows may differ in length."""

    separators = ("\t", ";", "|", ":", "=", ",", SPACES)

    @override
    def tidied(self, cells: Cells) -> Cells:
        parted: Cells = []
        for cell in cells:
            triple = _TRIPLE.fullmatch(cell)
            parted += triple.groups() if triple else [cell]
        return without_brackets(parted)

    @override
    def is_value(self, cell: str) -> bool:
        return is_number(cell) or bool(_HEX.fullmatch(cell))

    @override
    def holds_values(self, cells: Cells) -> bool:
        return bool(_colour_places(cells))

    @override
    def is_whole(self, cells: Cells) -> bool:
        return self.holds_values(cells)

    @override
    def is_row(self, cells: Cells) -> bool:
        return self.is_whole(cells) or sum(map(is_number, cells)) > 1

    @override
    def names_in(self, cells: Cells) -> Cells:
        is_header = _HEADER_WORD.search(" ".join(cells).replace("_", " "))
        return [cell.lower() for cell in cells] if is_header else []

    @override
    def names_in_comment(self, cells: Cells) -> Cells:
        words = [cell.lstrip("#/ ") for cell in cells]
        return [] if self.holds_values(words) else self.names_in(list(filter(None, words)))


def _channel_places(names: Cells) -> list[int]:
    """Return the places of red, green and blue among `names`, or none."""
    for channels in _CHANNELS:
        if set(channels) <= set(names):
            return [names.index(channel) for channel in channels]
    return []


def _colour_places(cells: Cells) -> list[slice]:
    """Return where in a row its colour may be: in a hex code, or in three numbers in a row."""
    places = range(len(cells))
    hex_codes = [slice(k, k + 1) for k in places if _HEX.fullmatch(cells[k])]
    triples = [slice(k, k + 3) for k in places if sum(map(is_number, cells[k : k + 3])) == 3]
    return hex_codes[:1] or triples


def _by_header(reader: _ColourReader, rows: list[Row]) -> list[_Entry]:
    """Return the entries in their order if the header names the channels' columns, or none."""
    names = reader.names
    channels = _channel_places(names)
    if not channels or any(len(cells) != len(names) for _, cells in rows):
        return []
    table = list(rows)
    columns = {k: [cells[k] for _, cells in table] for k in range(len(names)) if k not in channels}
    for place, column in columns.items():
        if names[place] in _NUMBER_COLUMNS and _counts_up(column):
            table.sort(key=lambda row: int(row[1][place]))
            del columns[place]
            break
    ranks = {name: rank for rank, name in enumerate(_NAME_COLUMNS)}
    name_first = sorted(
        columns, key=lambda k: (ranks.get(names[k], len(ranks)), all(map(is_number, columns[k])))
    )
    return [
        _Entry(line, [cells[k] for k in channels], [cells[k] for k in name_first])
        for line, cells in table
    ]


def _by_content(reader: _ColourReader, rows: list[Row]) -> list[_Entry]:
    """Return the entries in their order. All rows together tell what a fourth number means."""
    first_three = [_entry(reader, row, 0) for row in rows]
    last_three = [_entry(reader, row, -1) for row in rows]
    doubtful = [line for line, cells in rows if len(_colour_places(cells)) > 1]
    if not doubtful or all(entry.other[-1:] == ["255"] for entry in first_three):  # opaque alpha
        return _numbered(first_three) or first_three
    if len(doubtful) < len(rows):  # it is part of some names, as in `grade 1 0 0 255`
        colour_leads = {is_number(cells[0]) for _, cells in rows}
        readings = [first_three if leads else last_three for leads in colour_leads]
    else:
        readings = list(filter(None, map(_numbered, (first_three, last_three))))
    if len(readings) != 1:
        raise _which_three(reader.path, doubtful[0])
    return readings[0]


def _entry(reader: _ColourReader, row: Row, choice: int) -> _Entry:
    """Return the entry of a `row`, whose colour is at that `choice` among its possible places."""
    line, cells = row
    places = _colour_places(cells)
    if not places:
        raise _no_colour(reader.path, line)
    if len(places) > 2:
        raise _which_three(reader.path, line)
    place = places[choice]
    colour = cells[place]
    words = re.findall("[a-z]+", " ".join(reader.names))
    channels = [2, 1, 0] if "bgr" in words else _channel_places(words)
    if channels and len(colour) == 3:
        colour = [colour[sorted(channels).index(channel)] for channel in channels]
    other = [cell for cell in cells[: place.start] + cells[place.stop :] if cell]
    return _Entry(line, colour, other)


def _numbered(entries: list[_Entry]) -> list[_Entry]:
    """Return the `entries` in the order of their running numbers and without those, or none."""
    if not all(entry.other for entry in entries):
        return []
    for place, rest in ((0, slice(1, None)), (-1, slice(-1))):
        names = [" ".join(entry.other[rest]) for entry in entries]
        is_part_of_name = any(names) and len(set(names)) < len(names)  # as in `grade 1`, `grade 2`
        numbers = [entry.other[place].rstrip(".)") for entry in entries]
        if _counts_up(numbers) and not is_part_of_name:
            ordered = sorted(zip(map(int, numbers), entries, strict=True))
            return [entry._replace(other=entry.other[rest]) for _, entry in ordered]
    return []


def _counts_up(column: Sequence[str]) -> bool:
    """Return whether the cells of a `column` count from 0 or from 1, in any order."""
    numbers = {int(cell) for cell in column if re.fullmatch(r"\d{1,9}", cell)}
    return any(numbers == set(range(start, start + len(column))) for start in (0, 1))


def _colour(path: Path, entry: _Entry) -> Colour:
    """Return the red, green and blue of an `entry`, from its hex code or its three levels."""
    code = _HEX.fullmatch(entry.colour[0])
    if code:
        digits = code[1] if len(code[1]) > 3 else "".join(2 * digit for digit in code[1])
        red, green, blue, *alpha = bytes.fromhex(digits)
        if alpha not in ([], [255]):
            cause = f"{code[0]} has a fourth channel. Leave that out."
            raise InputError(f"{path}, line {entry.line}: {cause}")
        return red, green, blue
    levels = [number(cell, ".") for cell in entry.colour if is_number(cell) and "%" not in cell]
    if len(levels) < 3 or not all(level in range(256) for level in levels):
        raise _no_colour(path, entry.line)
    red, green, blue = map(int, levels)
    return red, green, blue


def _which_three(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: which three of its numbers are the colour? Add a header such as "
        "name,r,g,b."
    )


def _no_colour(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: give a name, and red, green and blue to 255.")
