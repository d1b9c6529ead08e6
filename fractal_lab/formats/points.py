"""Point clouds: from a table, a NumPy file, a mesh or a picture."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.lib import recfunctions
from numpy.typing import ArrayLike

from fractal_lab.errors import InputError, about
from fractal_lab.formats.meshes import READERS, read_mesh
from fractal_lab.formats.tables import cells
from fractal_lab.formats.tables.delimited import MAX_BYTES, Columns, chosen_columns, read_table
from fractal_lab.formats.text import opened

MAX_POINTS = 20_000_000
MAX_COORDINATES = 64
_LARGEST = 1e28


class Cloud(NamedTuple):
    points: np.ndarray  # (N, H)
    names: list[str]  # of the H coordinates


def read_points(path: Path, columns: Columns = None) -> Cloud:
    """A table's or an array's `columns`, by name or by number from 1; by default all numbers."""
    with opened(path, MAX_BYTES) as file:
        is_array = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
    if is_array or path.suffix.lower() == ".npy":
        values, names = _read_array(path, columns)
    elif path.suffix.lower() in READERS:
        values, names = read_mesh(path, columns)
    else:
        table = read_table(path, columns=columns, most=MAX_POINTS)
        values = table.numbers()
        names = [name or f"column {n}" for name, n in zip(table.names, table.places, strict=True)]
    with about(path):
        return Cloud(as_points(values), names)


def points_on(coverage: np.ndarray, count: int, rng: np.random.Generator) -> Cloud:
    """Points in a picture's frame, spread over its pixels by their `coverage` (H, W)."""
    (height, width), lit = coverage.shape, np.flatnonzero(coverage)
    chances = coverage.ravel()[lit].astype(float)
    rows, columns = np.divmod(rng.choice(lit, count, p=chances / chances.sum()), width)
    xs, ys = columns + rng.random(count) - width / 2, height / 2 - rows - rng.random(count)
    return Cloud(np.stack([xs, ys], axis=1) * (2 / max(height, width)), ["x", "y"])


def as_points(values: ArrayLike) -> np.ndarray:
    """`values` as finite floats (N, H)."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "buifO":
            raise TypeError
        _check_shape(array.shape)
        array = np.ascontiguousarray(array, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("The points must be real numbers, in rows of equal length.") from None
    if not (good := np.abs(array) < _LARGEST).all():
        row, column = divmod(int(good.argmin()), array.shape[1])
        fault = "missing" if np.isnan(array[row, column]) else f"beyond {_LARGEST:g}"
        raise InputError(f"In row {row + 1}, column {column + 1}, the value is {fault}.")
    return array


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"The points must have the shape (points, coordinates), not {shape}.")
    if shape[0] > MAX_POINTS:
        raise InputError(f"There are {shape[0]:,} points; the limit is {MAX_POINTS:,}.")
    if shape[1] > MAX_COORDINATES:
        raise InputError(
            f"A point has {shape[1]:,} coordinates; the limit is {MAX_COORDINATES}. Choose "
            "columns, or save the points one to a row."
        )


def _read_array(path: Path, columns: Columns) -> tuple[np.ndarray, list[str]]:
    try:
        array = npy.open_memmap(path, "r")
    except Exception:  # NumPy parses the header as Python, and may raise nearly anything
        raise InputError(f"{path} is not a whole NumPy file of plain numbers.") from None
    fields = [name for name in array.dtype.names or () if array.dtype[name].kind in "buif"]
    if columns is None and (others := [x for x in array.dtype.names or () if x not in fields]):
        cells.report_left_out(path, [f"{cells.listed('field', others)} (no plain numbers)"])
    values = recfunctions.structured_to_unstructured(array[fields]) if fields else array
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or (columns is None and values.shape[1] > MAX_COORDINATES):
        return values, []
    names = fields or [""] * values.shape[1]
    chosen = range(len(names)) if columns is None else chosen_columns(path, names, columns)
    labels = [names[i] or f"column {i + 1}" for i in chosen]
    return values if columns is None else values[:, chosen], labels
