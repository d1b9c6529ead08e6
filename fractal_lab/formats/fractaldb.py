"""FractalDB's category files: rows of a,b,c,d,e,f,p with x' = ax + by + e, y' = cx + dy + f."""

from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codec import Codec
from fractal_lab.formats.delimited import read_table
from fractal_lab.formats.stored import MAX_BYTES
from fractal_lab.systems.affine import IFS, MAX_MAPS, plane_ifs
from fractal_lab.systems.system import System


def read_category(path: Path) -> IFS:
    """The system in one file. The probabilities may be left out, and a header may reorder."""
    table = read_table(path, MAX_BYTES)
    names = [name.lower() for name in table.names]
    if set("abcdef") <= set(names):
        odds = [name for name in names if name in ("p", "prob", "proba", "probability")]
        table = table.only([*"abcdef", *odds[:1]])
    if len(table.numeric) not in (6, 7):
        raise InputError(
            f"{path} has {len(table.numeric)} columns of numbers, not a code's a,b,c,d,e,f,p. "
            "For a point cloud, use fit."
        )
    rows = table.numbers(4 * MAX_MAPS)
    probabilities = rows[:, 6] if rows.shape[1] == 7 else None
    with about(path):
        return IFS(np.reshape(rows[:, :4], (-1, 2, 2)), rows[:, 4:6], probabilities, name=path.stem)


def _text(system: System) -> str:
    """The file, with no header."""
    ifs = plane_ifs(system, "written as a FractalDB category")
    return "".join(",".join(map(repr, row)) + "\n" for row in ifs_rows(ifs))


def ifs_rows(system: IFS) -> list[list[float]]:
    """For each map its matrix by rows, its offset and its probability."""
    matrices = system.matrices.reshape(len(system), -1)
    return np.column_stack([matrices, system.offsets, system.probabilities]).tolist()


CODEC = Codec(
    lambda source: source.has_suffix(".csv", ".tsv", ".txt"),
    lambda source: read_category(source.path),
    _text,
)
