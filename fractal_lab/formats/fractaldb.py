"""FractalDB's category files: rows of a,b,c,d,e,f,p with x' = ax + by + e, y' = cx + dy + f."""

from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.delimited import read_table
from fractal_lab.systems.affine import IFS


def read_category(path: Path) -> IFS:
    """The system in one file. The column of probabilities may be left out."""
    rows = read_table(path).numbers()
    if rows.shape[1] not in (6, 7):
        raise InputError(f"{path} has {rows.shape[1]} columns of numbers, not a,b,c,d,e,f,p.")
    probabilities = rows[:, 6] if rows.shape[1] == 7 else None
    try:
        return IFS(np.reshape(rows[:, :4], (-1, 2, 2)), rows[:, 4:6], probabilities, name=path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
