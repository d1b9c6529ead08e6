"""The points of the files that scanners and 3-D programs write: PLY, OBJ and PCD."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.tables import cells
from fractal_lab.formats.tables.delimited import Columns, chosen_columns
from fractal_lab.formats.tables.reader import MAX_BYTES
from fractal_lab.formats.text import opened, read_text

_HEADER_BYTES = 10_000
_Content = tuple[dict[str, np.ndarray], int, list[str]]
"""The points' fields, how many points the file claims, and what else it holds."""


def read_mesh(path: Path, columns: Columns) -> tuple[np.ndarray, list[str]]:
    """Read the vertices of a mesh or a scan, and warn of whatever else it holds.

    Args:
        path: A file with one of the extensions in `READERS`.
        columns: The fields to take, by name or by number from 1. None takes x and y, and z unless
            that is the same everywhere.

    Returns:
        Floats of shape (points, coordinates), and the coordinates' names.

    Raises:
        InputError: If the file is damaged or cut short.
    """
    kind = path.suffix[1:].upper()
    try:
        with warnings.catch_warnings(action="ignore"):
            fields, count, unused = READERS[path.suffix.lower()](path)
        names = list(fields)
        places = chosen_columns(path, names, columns or [x for x in "xyz" if x in names])
        chosen = [names[place] for place in places]
        points = np.column_stack([fields[name] for name in chosen]).astype(float)
    except InputError:
        raise
    except Exception:  # the libraries raise whatever their parsing meets
        raise InputError(f"{path} is not a whole {kind} file of points.") from None
    if points.shape != (count, len(chosen)):
        raise InputError(f"{path} is not a whole {kind} file: it should hold {count:,} points.")
    others = [name for name in names if name not in chosen]
    if columns is None and others:
        unused.append(cells.listed("field", others))
    is_missing = np.isnan(points).any(axis=1)  # as a scanner marks a missed ray
    if is_missing.any():
        points = points[~is_missing]
        unused.append(f"{is_missing.sum():,} points without a place")
    if columns is None and chosen[-1] == "z" and len(points) and not np.ptp(points[:, -1]):
        points = points[:, :-1]
        chosen = chosen[:-1]
        unused.append("z, which is the same everywhere")
    cells.report_left_out(path, unused)
    return points, chosen


def _ply(path: Path) -> _Content:
    from trimesh.exchange.ply import load_ply

    with opened(path, MAX_BYTES) as file:
        elements = load_ply(file, fix_texture=False, skip_materials=True)["metadata"]["_ply_raw"]
    vertices = elements.pop("vertex")
    fields = {name: vertices["data"][name] for name in vertices["properties"]}
    others = [name for name, element in elements.items() if element["length"]]
    return fields, vertices["length"], [cells.listed("element", others)] if others else []


def _obj(path: Path) -> _Content:
    """The library sees only the vertices. Given faces, it would drop or repeat some of them."""
    from trimesh.exchange.obj import load_obj

    text = read_text(path, MAX_BYTES).replace("\\\n", " ").replace("\t", " ")
    lines = re.findall(r"(?m)^ *(v [^#\n]*)", text)
    cloud = load_obj(io.StringIO("\n".join(lines)), skip_materials=True)
    others = sorted(set(re.findall(r"(?m)^ *([a-z]+) ", text)) - {"v"})
    unused = [cells.listed("statement", others)] if others else []
    if len(lines[0].split()) > 4:
        unused.append("the numbers after z")
    return dict(zip("xyz", cloud["vertices"].T, strict=True)), len(lines), unused


def _pcd(path: Path) -> _Content:
    from pypcd4 import PointCloud

    with opened(path, MAX_BYTES) as file:
        content = file.read()
    if re.search(rb"DATA\s+ascii", content[:_HEADER_BYTES]):  # the library needs single spaces
        lines = (b" ".join(line.split()) for line in content.splitlines())
        content = b"\n".join(filter(None, lines))
    cloud = PointCloud.from_fileobj(io.BytesIO(content))  # type: ignore[arg-type]
    data = np.atleast_1d(cloud.pc_data)
    return {name: data[name] for name in data.dtype.names or ()}, cloud.metadata.points, []


READERS = {".ply": _ply, ".obj": _obj, ".pcd": _pcd}
