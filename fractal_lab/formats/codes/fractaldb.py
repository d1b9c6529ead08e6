"""A code as a table with a row for each map, such as a category file of FractalDB.

There a row is a,b,c,d,e,f,p, for x' = ax + by + e and y' = cx + dy + f.
"""

import re
from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.rows import (
    PROBABILITY_PREFIXES,
    likely_orders,
    named_order,
    rows_of_system,
    system_of_rows,
)
from fractal_lab.formats.stored import MAX_BYTES
from fractal_lab.formats.tables.delimited import NumberTable, parse_table
from fractal_lab.formats.text import read_text
from fractal_lab.systems.affine import IFS, MAX_MAPS, plane_ifs
from fractal_lab.systems.system import System

_POLAR = re.compile(r"theta|phi|psi|angle|rot|deg|scale|[θφϕψ]")


def read_category(path: Path) -> IFS:
    """Return the system in the category file at `path`."""
    return _read(CodeFile(path, read_text(path, MAX_BYTES), None))


def table_of(source: CodeFile) -> NumberTable:
    """Return the numbers of a `source` that has a row for each map, and refuse one on its side."""
    letters = re.findall(r"^[ \t]*([a-fp])[ \t,;]", source.text[:9999].lower(), re.MULTILINE)
    if "".join(letters) in ("abcdef", "abcdefp"):
        raise InputError(
            f"{source.path} has a column for each map. Give it a row for each instead."
        )
    return parse_table(source.text, source.path, most=4 * MAX_MAPS)


def system_of_table(table: NumberTable, source: CodeFile) -> IFS:
    """Make a system from a table with a row for each map.

    Args:
        table: Six or seven columns, or a header that names a to f among any others.
        source: The file that the table is from.

    Returns:
        The system, under the file's name.

    Raises:
        InputError: If the table has other columns, such as scales and angles.
    """
    path = source.path
    names = [re.sub(r"[\W_]", "", name.lower()) for name in table.names]
    columns = named_order(names)
    if columns is not None:
        rows = table.numbers(columns + _probability_column(table, names, columns))
    elif polar := next(filter(_POLAR.search, names), None):
        raise InputError(
            f"{path} gives its maps by {polar[:40]!r}. Give the numbers a to f of x' = ax + by + e "
            "and y' = cx + dy + f instead."
        )
    elif len(names) in (6, 7):
        rows = table.numbers()
    else:
        raise InputError(
            f"{path} has {len(names)} columns of numbers, not a code's a,b,c,d,e,f,p. "
            "For a point cloud, use fit."
        )
    # FractalDB's order holds, unless the numbers speak against it.
    is_category = (
        path.suffix.lower() == ".csv"
        and not any(names)
        and likely_orders(rows)[0].startswith("abcdef")
    )
    with about(path):
        return system_of_rows(rows, path.stem, source, fixed=columns is not None or is_category)


def _probability_column(table: NumberTable, names: list[str], columns: list[int]) -> list[int]:
    """Return the place of the probabilities beside these `columns`, by name or by sum; or none."""
    others = [place for place in range(len(names)) if place not in columns]
    for place in others:
        if names[place].startswith(PROBABILITY_PREFIXES) or names[place] in ("p", "pi", "w"):
            return [place]
    is_whole = np.isclose(table.values[:, others].sum(), [1, 100], rtol=0.02).any()
    return others if len(others) == 1 and is_whole else []


def _read(source: CodeFile) -> IFS:
    return system_of_table(table_of(source), source)


def _text(system: System) -> str:
    """Return the file, with no header."""
    ifs = plane_ifs(system, "written as a FractalDB category")
    return "".join(",".join(map(repr, row)) + "\n" for row in rows_of_system(ifs))


CODEC = Codec(lambda source: source.has_suffix(".csv", ".tsv", ".txt", ".dat"), _read, _text)
