"""A code as a table with a row for each map, such as a category file of FractalDB.

There a row is a,b,c,d,e,f,p, for x' = ax + by + e and y' = cx + dy + f.
"""

import re
from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, Source
from fractal_lab.formats.codes.rows import (
    ODDS,
    likely_orders,
    named_order,
    rows_of_system,
    system_of_rows,
)
from fractal_lab.formats.stored import MAX_BYTES
from fractal_lab.formats.tables.delimited import Table, parse_table
from fractal_lab.formats.text import read_text
from fractal_lab.systems.affine import IFS, MAX_MAPS, plane_ifs
from fractal_lab.systems.system import System

_POLAR = re.compile(r"theta|phi|psi|angle|rot|deg|scale|[θφϕψ]")


def read_category(path: Path) -> IFS:
    """The system in one file."""
    return _read(Source(path, read_text(path, MAX_BYTES), None))


def table_of(source: Source) -> Table:
    """The numbers of a file that has a row for each map."""
    letters = re.findall(r"^[ \t]*([a-fp])[ \t,;]", source.text[:9999].lower(), re.MULTILINE)
    if "".join(letters) in ("abcdef", "abcdefp"):
        raise InputError(
            f"{source.path} has a column for each map. Give it a row for each instead."
        )
    return parse_table(source.text, source.path, most=4 * MAX_MAPS)


def system_of_table(table: Table, source: Source) -> IFS:
    """The probabilities may be left out, and a header may give the order of the numbers."""
    path, names = source.path, [re.sub(r"[\W_]", "", name.lower()) for name in table.names]
    if (columns := named_order(names)) is not None:
        others = [place for place in range(len(names)) if place not in columns]
        odds = [
            place
            for place in others
            if names[place].startswith(ODDS) or names[place] in ("p", "pi", "w")
        ]
        if (
            not odds
            and len(others) == 1
            and np.isclose(table.values[:, others].sum(), [1, 100], 0.02).any()
        ):
            odds = others
        rows = table.numbers(columns + odds[:1])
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


def _read(source: Source) -> IFS:
    return system_of_table(table_of(source), source)


def _text(system: System) -> str:
    """The file, with no header."""
    ifs = plane_ifs(system, "written as a FractalDB category")
    return "".join(",".join(map(repr, row)) + "\n" for row in rows_of_system(ifs))


CODEC = Codec(lambda source: source.has_suffix(".csv", ".tsv", ".txt", ".dat"), _read, _text)
