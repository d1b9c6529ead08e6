"""The table that says which colour of a mask is which class."""

import re
from itertools import groupby
from pathlib import Path

from fractal_lab.errors import InputError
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
_HEX = re.compile(r"#([0-9a-fA-F]{2})([0-9a-fA-F]{2})([0-9a-fA-F]{2})\b")
_COLUMNS = (("r", "g", "b"), ("red", "green", "blue"))

Colour = tuple[int, int, int]


def read_colour_table(path: Path) -> list[tuple[str, Colour]]:
    """Each class's name and colour, in the order of the rows.

    A row has red, green and blue, or `#RRGGBB`, and perhaps a name and before the colour a running
    number. A heading that names the three columns gives their order.
    """
    rows: list[tuple[str, Colour]] = []
    order = [0, 1, 2]
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        line = _HEX.sub(lambda m: " ".join(str(int(part, 16)) for part in m.groups()), line)
        words = re.findall(r"""[^\s,;:"'()\[\]]+""", line)
        runs = [(key, list(run)) for key, run in groupby(words, _is_number)]
        values = [int(float(word)) for numeric, run in runs if numeric for word in run]
        if not words or words[0].startswith("#"):
            continue
        if not re.search(r"\d\W+\d", line) and len(values) < 3 and not rows:
            heads = [word.lower() for word in words]
            for names in (names for names in _COLUMNS if set(names) <= set(heads)):
                order = [sorted(names, key=heads.index).index(name) for name in names]
            continue
        counted = len(values) == 4 and values[0] in (len(rows), len(rows) + 1)
        if len(values) != 3 + counted or max(values[-3:]) > 255:
            raise InputError(f"{path}, line {number}: give a name, and red, green and blue to 255.")
        red, green, blue = (values[-3:][place] for place in order)
        name = next((" ".join(run) for numeric, run in runs if not numeric), str(len(rows)))
        rows.append((name, (red, green, blue)))
    if len(rows) < 2 or len({colour for _, colour in rows}) < len(rows):
        raise InputError(f"{path} needs two classes or more, each with a colour of its own.")
    return rows


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"\d{1,9}(\.0*)?", word))
