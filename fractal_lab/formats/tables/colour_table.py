"""The table that says which colour of a mask is which class."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fractal_lab.errors import InputError
from fractal_lab.formats.tables import cells
from fractal_lab.formats.tables.layout import lines_of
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
_HEX = re.compile(r"(?:#|0x)([0-9a-f]{8}|[0-9a-f]{6}|[0-9a-f]{3})\b", re.IGNORECASE)
_WORD = re.compile(r"""[^\s,;:|"()\[\]{}=]++""")
_LONGEST_LINE = 1000
_HEADER_WORD = re.compile(r"\b(r|red|rgb|bgr|hex|colou?r|name|label|class)\b", re.IGNORECASE)
_CHANNELS = (("r", "g", "b"), ("red", "green", "blue"))
_NUMBER_COLUMNS = ("id", "index", "idx", "no", "nr", "value", "label", "class_id", "label_id")
_NAME_COLUMNS = ("name", "class_name", "class", "label", "category")

Colour = tuple[int, int, int]


class _Entry(NamedTuple):
    """A row. Its `number` is a running one, and `spare` is what else it holds."""

    name: str
    colour: Colour
    number: int | None = None
    spare: str = ""


def read_colour_table(path: Path) -> list[tuple[str, Colour]]:
    """Each class's name and colour, in the order of their numbers or else of the rows.

    A row has red, green and blue, or `#RRGGBB`, and perhaps a name and a running number. A header
    that names the three columns gives their order.
    """
    rows: dict[int, str] = {}
    skipped: dict[int, str] = {}
    for number, line in lines_of(cells.plain(read_text(path, _MAX_BYTES))):
        if len(line) > _LONGEST_LINE:
            raise _no_colour(path, number)
        if line.count('"') % 2 and not line.lstrip().startswith("#"):
            raise InputError(
                f"{path}, line {number}: a quote is not closed. Keep a name on one line."
            )
        is_comment = line.lstrip().startswith(("#", "//")) and not _HEX.match(line.lstrip())
        is_title = (
            not rows and not re.search(r"\d\W++\d|\s#|#\w*\d", line) and not _HEX.search(line)
        )
        (skipped if is_comment or is_title else rows)[number] = cells.without_remark(line)
    above = max((number for number in skipped if number < min(rows, default=0)), default=0)
    is_header = _HEADER_WORD.search(skipped.get(above, "").replace("_", " "))
    header = skipped.pop(above).lstrip("#/ ") if is_header else ""
    entries = _by_header(path, header, rows) or _by_content(path, header, rows)
    if len(entries) < 2 or len({entry.colour for entry in entries}) < len(entries):
        raise InputError(f"{path} needs two classes or more, each with a colour of its own.")
    left_out = [f"{cells.listed('line', list(skipped))} (title or comment)"] if skipped else []
    numbers = [entry.number for entry in entries]
    if _counts_up(numbers):
        entries.sort(key=lambda entry: entry.number or 0)
    elif any(number is not None for number in numbers):
        left_out.append("the classes' numbers, which do not count up")
    if spare := [repr(entry.spare) for entry in entries if entry.spare]:
        left_out.append(cells.listed("value", list(dict.fromkeys(spare))))
    cells.report_left_out(path, left_out)
    return [(entry.name or str(place), entry.colour) for place, entry in enumerate(entries)]


def _by_header(path: Path, header: str, rows: dict[int, str]) -> list[_Entry] | None:
    """The entries, if the `header` names the three channels and each row has its cells."""
    for separator in cells.SEPARATORS:
        names = [name.lower() for name in cells.split(header, separator)]
        table = {number: cells.split(line, separator) for number, line in rows.items()}
        channels = next((each for each in _CHANNELS if {*each} <= {*names}), None)
        if channels and all(len(row) == len(names) for row in table.values()):
            break
    else:
        return None
    others = [place for place, name in enumerate(names) if name not in channels]
    whole = [
        i for i in others if all(row[i].isdecimal() and len(row[i]) < 10 for row in table.values())
    ]
    counter = next((i for i in whole if names[i] in (*_NUMBER_COLUMNS, "")), None)
    others = [place for place in others if place != counter]
    titled = [place for name in _NAME_COLUMNS for place in others if names[place] == name]
    title = next(iter(titled + [place for place in others if place not in whole]), None)
    return [
        _Entry(
            "" if title is None else row[title],
            _colour(path, number, [row[names.index(channel)] for channel in channels]),
            None if counter is None else int(row[counter]),
            " ".join(row[place] for place in others if place != title),
        )
        for number, row in table.items()
    ]


def _by_content(path: Path, header: str, rows: dict[int, str]) -> list[_Entry]:
    """A fourth number beside a colour's three is told apart by its commas, or by all the rows."""
    heads = [word.lower() for word in _WORD.findall(header.replace("_", " "))]
    order = [2, 1, 0] if "bgr" in heads else [0, 1, 2]
    for channels in (each for each in _CHANNELS if {*each} <= {*heads}):
        order = [sorted(channels, key=heads.index).index(channel) for channel in channels]
    spans = {number: _colour_spans(path, number, line) for number, line in rows.items()}
    by_first, by_last = (
        _numbered([_entry(path, n, rows[n], spans[n][end], order) for n in rows]) for end in (0, -1)
    )
    doubtful = [number for number in rows if len(spans[number]) > 1]
    if not doubtful:
        return by_first
    if len(doubtful) < len(rows):  # then it is part of a name, as in `grade 1 0 0 255`
        names_lead = {not cells.is_number(_WORD.findall(rows[number])[0]) for number in rows}
        fitting = [by_last if leads else by_first for leads in names_lead]
    elif all(_WORD.findall(rows[number][spans[number][0][1] :])[0] == "255" for number in rows):
        fitting = [by_first]  # an opaque alpha
    else:
        fitting = [each for each in (by_first, by_last) if _counts_up([e.number for e in each])]
    if len(fitting) != 1:
        raise InputError(
            f"{path}, line {doubtful[0]}: which three of its numbers are the colour? Add a header "
            "such as name,r,g,b."
        )
    return fitting[0]


def _colour_spans(path: Path, number: int, line: str) -> list[tuple[int, int]]:
    """Where in the `line` its colour may start and end."""
    if found := _HEX.search(line):
        return [found.span()]
    words, spans = list(_WORD.finditer(line)), []
    for first, second, third in zip(words, words[1:], words[2:], strict=False):
        if all(cells.is_number(word[0]) for word in (first, second, third)):
            gaps = (line[first.end() : second.start()], line[second.end() : third.start()])
            is_even = len({gap.strip() or gap[0] for gap in gaps}) == 1
            spans.append((is_even, (first.start(), third.end())))
    if not spans:
        raise _no_colour(path, number)
    return [span for is_even, span in spans if is_even] or [span for _, span in spans]


def _entry(path: Path, number: int, line: str, span: tuple[int, int], order: list[int]) -> _Entry:
    text, before, after = line[span[0] : span[1]], line[: span[0]], line[span[1] :]
    if found := _HEX.fullmatch(text):
        digits = found[1] if len(found[1]) > 3 else "".join(2 * digit for digit in found[1])
        if digits[6:].lower() not in ("", "ff"):
            raise InputError(f"{path}, line {number}: {text} has a fourth channel. Leave that out.")
        levels = [str(int(digits[k : k + 2], 16)) for k in (0, 2, 4)]
    else:
        levels = [_WORD.findall(text)[place] for place in order]
    before, after = before.rstrip().removesuffix("rgb(").rstrip("([{ "), after.lstrip(")]} ")
    parts = [part.strip("' ") for part in re.split(r"""[\t,;:|"=]""", f"{before}\t{after}")]
    parts = [part for part in parts if re.search(r"\w", part)]
    counter = next((part for part in parts if re.fullmatch(r"\d{1,9}", part)), None)
    if counter is not None:
        parts.remove(counter)
    name, *spare = parts or [""]
    colour = _colour(path, number, levels)
    return _Entry(
        " ".join(name.split()), colour, None if counter is None else int(counter), " ".join(spare)
    )


def _numbered(entries: list[_Entry]) -> list[_Entry]:
    """With a running number taken out of the names, if only a space parts the two."""
    for pattern in (r"(?P<number>\d{1,9})[.)]? (?P<name>.+)", r"(?P<name>.+) (?P<number>\d{1,9})"):
        matches = (re.fullmatch(pattern, e.name) if e.number is None else None for e in entries)
        found = list(filter(None, matches))
        are_distinct = len({each["name"] for each in found}) == len(entries)
        if are_distinct and _counts_up([int(each["number"]) for each in found]):
            pairs = zip(entries, found, strict=True)
            return [e._replace(name=each["name"], number=int(each["number"])) for e, each in pairs]
    return entries


def _counts_up(numbers: Sequence[int | None]) -> bool:
    """Whether they count from 0 or from 1, in any order."""
    return any({*numbers} == {*range(start, start + len(numbers))} for start in (0, 1))


def _no_colour(path: Path, number: int) -> InputError:
    return InputError(f"{path}, line {number}: give a name, and red, green and blue to 255.")


def _colour(path: Path, number: int, levels: list[str]) -> Colour:
    values = [cells.number(x, ".") if cells.is_number(x) and "%" not in x else -1 for x in levels]
    if not all(value in range(256) for value in values):
        raise _no_colour(path, number)
    red, green, blue = map(int, values)
    return red, green, blue
