"""FractalDB's category files: rows of a,b,c,d,e,f,p with x' = ax + by + e, y' = cx + dy + f."""

import re
from pathlib import Path

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codec import Codec, Source
from fractal_lab.formats.delimited import read_table
from fractal_lab.formats.rows import rows_of_system, system_of_rows
from fractal_lab.formats.stored import MAX_BYTES
from fractal_lab.systems.affine import IFS, MAX_MAPS, plane_ifs
from fractal_lab.systems.system import System


def read_category(path: Path, source: Source | None = None) -> IFS:
    """The system in one file. The probabilities may be left out, and a header may reorder."""
    lines = re.findall(r"^[ \t]*([a-fp])[ \t,;]+(.*)", source.text[:9999] if source else "", re.M)
    if "".join(letter for letter, _ in lines) in ("abcdef", "abcdefp"):
        raise InputError(f"{path} has a column for each map. Give it a row for each instead.")
    table = read_table(path, MAX_BYTES)
    names = [{"tx": "e", "ty": "f"}.get(name.lower(), name.lower()) for name in table.names]
    if named := set("abcdef") <= set(names):
        odds = [name for name in names if name in ("p", "prob", "proba", "probability", "weight")]
        table = table.only([names.index(name) + 1 for name in [*"abcdef", *odds[:1]]])
    if len(table.numeric) not in (6, 7):
        raise InputError(
            f"{path} has {len(table.numeric)} columns of numbers, not a code's a,b,c,d,e,f,p. "
            "For a point cloud, use fit."
        )
    rows = table.numbers(4 * MAX_MAPS)
    with about(path):
        return system_of_rows(rows, path.stem, source, named or path.suffix.lower() == ".csv")


def _text(system: System) -> str:
    """The file, with no header."""
    ifs = plane_ifs(system, "written as a FractalDB category")
    return "".join(",".join(map(repr, row)) + "\n" for row in rows_of_system(ifs))


CODEC = Codec(
    lambda source: source.has_suffix(".csv", ".tsv", ".txt", ".dat"),
    lambda source: read_category(source.path, source),
    _text,
)
