"""A system's maps as the rows of a code file, and as text."""

from typing import Any

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.systems.system import Fields


def rows_of(**columns: np.ndarray) -> list[Fields]:
    """Return a code file's entry for each map, from named `columns` of shape (N, ...)."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def stored_maps(fields: Fields) -> tuple[list[Any], list[Any] | None]:
    """Read the list of maps in a code file.

    Args:
        fields: The content of the file.

    Returns:
        The entries under `maps`, and their probabilities, or None if they give none.

    Raises:
        InputError: If there is no map, or if only some of them have a probability.
    """
    entries = fields.get("maps")
    if not isinstance(entries, list) or not entries:
        raise InputError('A code needs "maps": a list of at least one map.')
    probabilities = [
        entry.get("probability") if isinstance(entry, dict) else None for entry in entries
    ]
    if None not in probabilities:
        return entries, probabilities
    if any(probability is not None for probability in probabilities):
        number = probabilities.index(None) + 1
        raise InputError(f'Map {number} has no "probability". Give one to every map or to none.')
    return entries, None


def columns_of(entries: list[Any], *keys: str) -> list[list[Any]]:
    """Return a column for each of the `keys`: its list of numbers in each of the `entries`."""
    for number, entry in enumerate(entries, 1):
        for key in keys:
            if not isinstance(entry, dict) or not isinstance(entry.get(key), list):
                raise InputError(f'Map {number} needs "{key}": a list of numbers.')
    return [[entry[key] for entry in entries] for key in keys]


def matrix_text(matrix: np.ndarray) -> str:
    """Return a `matrix` as lines of text, with three decimals in aligned columns."""
    return "\n".join(" ".join(f"{round(x, 12) + 0:7.3f}" for x in row) for row in matrix.tolist())
