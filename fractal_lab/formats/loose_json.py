"""JSON as people write it: lists of maps, at any depth and under any names."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fractal_lab.errors import InputError, InputWarning, about
from fractal_lab.formats.codec import Codec, Source
from fractal_lab.formats.rows import check_count, system_of_rows
from fractal_lab.systems.affine import IFS

_DEEPEST = 6
_SHIFTS = [("tx", "ty"), ("dx", "dy"), ("xshift", "yshift"), ("x", "y"), ("e", "f")]
_MATRICES = ("matrix", "m", "a", "linear", "coefs", "coeffs", "coefficients", "params", "transform")
_OFFSETS = ("offset", "translation", "translate", "shift", "vector", "b", "t", "v")
_ODDS = ("p", "prob", "proba", "probability", "weight", "w", "chance")
_ALL_ODDS = ("probabilities", "probs", "weights", *_ODDS)
_REMARKS = ("name", "id", "label", "comment", "description", "color", "colour", "rgb", "hue")


def _tells(source: Source) -> bool:
    """Any JSON but ours, also where that has lost its mark or is damaged."""
    if not isinstance(content := source.json, dict):
        return True
    if str(content.get("format")).lower().startswith("fractal-lab/"):
        return False
    first = next(iter(maps), None) if isinstance(maps := content.get("maps"), list) else None
    if isinstance(first, dict) and {"matrix", "offset"} <= first.keys():
        return bool(first.keys() & set(_ODDS) - {"probability"})
    return not content.keys() & {"maps", "format"} or any(_systems(content, "", {}, 0))


def _read(source: Source) -> IFS:
    found = list(_systems(source.json, source.path.stem, {}, 0))
    if not found:
        raise InputError(
            f'{source.path} holds no affine maps that can be read. A code needs "maps": a list, '
            'each with "matrix" and "offset", with the keys a to f, or with six numbers.'
        )
    name, maps, owner = found[source.choose([name for name, *_ in found])]
    with about(source.path):
        check_count(len(maps))
        parts = [_parts(each) for each in maps]
        kinds = [part and (part[0].size, part[1] is None, part[2]) for part in parts]
        usual = next(filter(None, kinds))
        if odd := [number for number, kind in enumerate(kinds, 1) if kind != usual]:
            raise InputError(
                f"Map {odd[0]} lacks a finite number, or is not written like the rest."
            )
        rows, odds, fixed, unused = zip(*filter(None, parts), strict=True)
        _check_unused(unused, source)
        beside = next((owner[key] for key in _ALL_ODDS if isinstance(owner.get(key), list)), None)
        if (given := beside if odds[0] is None else odds) is not None and rows[0].size == 6:
            if (column := _numbers(given)) is None or column.shape != (len(rows),):
                raise InputError("Each map needs one number as its probability.")
            rows = np.column_stack([rows, column])
        return system_of_rows(np.array(rows), name, source, fixed[0])


def _systems(
    content: Any, name: str, owner: dict[str, Any], depth: int
) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """The name and the maps of each system, and the object that holds it."""
    if not isinstance(content, dict | list) or depth > _DEEPEST:
        return
    items = list(content.values()) if isinstance(content, dict) else content
    named = isinstance(content, dict) and not (items and all(isinstance(x, dict) for x in items))
    if not named and any(map(_parts, items[:3])):
        yield name, items, owner
    elif isinstance(content, list):
        for number, item in enumerate(content[:1000], 1):
            yield from _systems(item, str(number), {}, depth + 1)
    else:
        name = next(
            (content[k] for k in ("name", "title") if isinstance(content.get(k), str)), name
        )
        found = [
            each for key, x in content.items() for each in _systems(x, key, content, depth + 1)
        ]
        # The only list in an object is that object's maps, whatever its key.
        alone = len(found) == 1 and found[0][2] is content
        yield from [(name, *found[0][1:])] if alone else found


def _parts(item: Any) -> tuple[np.ndarray, Any, bool, set[str]] | None:
    """A map's numbers, its probability, whether their order is sure, and its other keys."""
    if isinstance(item, dict) and [type(each) for each in item.values()] == [dict]:
        (item,) = item.values()
    if not isinstance(item, dict):
        return (flat[0], None, flat[1], set()) if (flat := _flattened(item)) else None
    odds = next((key for key in _ODDS if key in item), "")
    for keys in ((*"abcd", *shift) for shift in _SHIFTS):
        row = _numbers([item.get(key) for key in keys])
        if row is not None and row.shape == (6,):
            return row, item.get(odds), "e" not in keys, item.keys() - {*keys, odds}
    for key in (key for key in _MATRICES if key in item):
        if flat := _flattened(item[key]):
            return flat[0], item.get(odds), flat[1], item.keys() - {key, odds}
        for other in (other for other in _OFFSETS if other in item):
            matrix, offset = _numbers(item[key]), _numbers(item[other])
            if matrix is not None and offset is not None and (matrix.size, offset.size) == (4, 2):
                row = np.append(matrix, offset)
                return row, item.get(odds), True, item.keys() - {key, other, odds}
    return None


def _flattened(value: Any) -> tuple[np.ndarray, bool] | None:
    """A row of numbers, or a matrix whose last column is the offset; and whether it is that."""
    if not isinstance(value, list) or len(value) > 7 or (array := _numbers(value)) is None:
        return None
    if array.shape == (2, 3) or (array.shape == (3, 3) and array[2].tolist() == [0, 0, 1]):
        return np.append(array[:2, :2], array[:2, 2]), True
    return (array, False) if array.shape in ((6,), (7,)) else None


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.array(value, float)
    except (OverflowError, TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def _check_unused(unused: tuple[set[str], ...], source: Source) -> None:
    keys = sorted(k for k in set().union(*unused) if not k.endswith(_REMARKS))
    if bent := [key for key in keys if key.startswith(("variation", "post", "func"))]:
        raise InputError(f'Its maps have "{bent[0]}", so they may not be plain affine maps.')
    if keys:
        message = (
            f"{source.path}: these keys of its maps were ignored: {', '.join(keys[:9])[:200]}."
        )
        warnings.warn(message, InputWarning, stacklevel=1)


CODEC = Codec(_tells, _read, has_entries=True)
