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
from fractal_lab.formats.tables.delimited import Columns, chosen_columns, read_table
from fractal_lab.formats.tables.reader import MAX_BYTES
from fractal_lab.formats.text import opened

MAX_POINTS = 20_000_000
MAX_COORDINATES = 64
_LARGEST = 1e28


class Cloud(NamedTuple):
    """The `points`, of shape (points, coordinates), and the `names` of their coordinates."""

    points: np.ndarray
    names: list[str]


def read_points(path: Path, columns: Columns = None) -> Cloud:
    """Read a point cloud, and warn of whatever else the file holds.

    Args:
        path: A table, a NumPy array with a point to a row, or a PLY, OBJ or PCD file.
        columns: The coordinates, each by its name or by its number from 1. By default they are all
            columns of numbers, or a mesh's x, y and z.

    Returns:
        The points as finite floats, in the file's order.

    Raises:
        InputError: If the file is damaged or beyond the limits, or a value is missing.
    """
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
    """Draw random points on a picture's shape.

    Args:
        coverage: Shape (height, width). A pixel gets points in proportion to its value.
        count: The number of points.
        rng: The source of randomness.

    Returns:
        The points in the picture's frame, where y is up and the longer side runs from -1 to 1.
    """
    height, width = coverage.shape
    covered = np.flatnonzero(coverage)
    weights = coverage.ravel()[covered].astype(float)
    pixels = rng.choice(covered, count, p=weights / weights.sum())
    rows, columns = np.divmod(pixels, width)
    xs = columns + rng.random(count) - width / 2
    ys = height / 2 - rows - rng.random(count)
    return Cloud(np.stack([xs, ys], axis=1) * (2 / max(height, width)), ["x", "y"])


def as_points(values: ArrayLike) -> np.ndarray:
    """Return `values` as finite floats of shape (points, coordinates).

    Raises:
        InputError: If they have another shape or type, or are beyond the limits.
    """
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
    in_range = np.abs(array) < _LARGEST
    if not in_range.all():
        row, column = divmod(int(in_range.argmin()), array.shape[1])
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
    """Return the `columns` of a NumPy file, and their names. Its shape is checked later."""
    try:
        array = npy.open_memmap(path, "r")
    except Exception:  # NumPy parses the header as Python, and may raise nearly anything
        raise InputError(f"{path} is not a whole NumPy file of plain numbers.") from None
    fields = [name for name in array.dtype.names or () if array.dtype[name].kind in "buif"]
    others = [name for name in array.dtype.names or () if name not in fields]
    if columns is None and others:
        cells.report_left_out(path, [f"{cells.listed('field', others)} (no plain numbers)"])
    values = recfunctions.structured_to_unstructured(array[fields]) if fields else array
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or (columns is None and values.shape[1] > MAX_COORDINATES):
        return values, []
    names = fields or [""] * values.shape[1]
    labels = [name or f"column {number}" for number, name in enumerate(names, 1)]
    if columns is None:
        return values, labels
    chosen = chosen_columns(path, names, columns)
    return values[:, chosen], [labels[place] for place in chosen]
