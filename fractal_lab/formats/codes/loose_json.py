"""JSON as people write it: lists of maps, at any depth and under any names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, Source
from fractal_lab.formats.codes.keys import Key, account_for
from fractal_lab.formats.codes.rows import check_count, named_order, system_of_rows
from fractal_lab.formats.tables import cells
from fractal_lab.systems.affine import IFS

_DEEPEST = 6
_MATRICES = ("matrix", "m", "a", "linear", "coefs", "coeffs", "coefficients", "params", "transform")
_OFFSETS = ("offset", "translation", "translate", "shift", "vector", "b", "t", "v")
_ODDS = ("p", "prob", "proba", "probability", "weight", "w", "chance")
_ALL_ODDS = ("probabilities", "probs", "weights", *_ODDS)


class _Found(NamedTuple):
    """A system's maps, the object that holds them, and the other keys on the way to them."""

    name: str
    maps: list[Any]
    owner: dict[str, Any]
    beside: list[Key]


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
    name, maps, owner, beside = found[source.choose([each.name for each in found])]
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
        key = next((key for key in _ALL_ODDS if isinstance(owner.get(key), list)), "")
        given = owner.get(key) if odds[0] is None else odds
        if given is not None and rows[0].size == 7:
            raise InputError("Its maps have seven numbers, and probabilities besides. Give one.")
        if given is not None:
            if (column := _numbers(given)) is None or column.shape != (len(rows),):
                raise InputError("Each map needs one number as its probability.")
            rows = np.column_stack([rows, column])
        others = [pair for pair in beside if pair[1] is not given]
        account_for(source.path, [*others, *(pair for each in unused for pair in each)])
        return system_of_rows(np.array(rows), name, source, fixed[0])


def _systems(content: Any, name: str, owner: dict[str, Any], depth: int) -> Iterator[_Found]:
    if not isinstance(content, dict | list) or depth > _DEEPEST:
        return
    items = list(content.values()) if isinstance(content, dict) else content
    named = isinstance(content, dict) and not (items and all(isinstance(x, dict) for x in items))
    if not named and any(map(_parts, items[:3])):
        yield _Found(name, items, owner, [])
    elif isinstance(content, list):
        for number, item in enumerate(content[:1000], 1):
            yield from _systems(item, str(number), {}, depth + 1)
    else:
        title = next((k for k in ("name", "title") if isinstance(content.get(k), str)), None)
        within = {key: list(_systems(x, key, content, depth + 1)) for key, x in content.items()}
        others = [(key, content[key]) for key in content if not within[key] and key != title]
        found = [x._replace(beside=x.beside + others) for each in within.values() for x in each]
        # The only list in an object is that object's maps, whatever its key.
        if len(found) == 1 and found[0].owner is content:
            found = [found[0]._replace(name=content[title] if title else name)]
        yield from found


def _parts(item: Any) -> tuple[np.ndarray, Any, bool, list[Key]] | None:
    """A map's numbers, its probability, whether their order is sure, and its other keys."""
    if isinstance(item, dict) and [type(each) for each in item.values()] == [dict]:
        (item,) = item.values()
    if not isinstance(item, dict):
        return (flat[0], None, flat[1], []) if (flat := _flattened(item)) else None
    odds = next((key for key in _ODDS if key in item), "")

    def others(*used: str) -> list[Key]:
        return [(key, value) for key, value in item.items() if key not in (*used, odds)]

    if places := named_order(names := list(item)):
        keys = [names[place] for place in places]
        if (row := _numbers([item[key] for key in keys])) is not None and row.shape == (6,):
            return row, item.get(odds), keys != list("abcdef"), others(*keys)
    for key in (key for key in _MATRICES if key in item):
        if flat := _flattened(item[key]):
            return flat[0], item.get(odds), flat[1], others(key)
        for other in (other for other in _OFFSETS if other in item):
            matrix, offset = _numbers(item[key]), _numbers(item[other])
            if matrix is not None and offset is not None and (matrix.size, offset.size) == (4, 2):
                row = np.append(matrix, offset)
                return row, item.get(odds), True, others(key, other)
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
        array = np.array(_spelt_out(value), float)
    except (OverflowError, RecursionError, TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def _spelt_out(value: Any) -> Any:
    """With the value of each text that spells a number, such as "1/3"."""
    if isinstance(value, str) and cells.is_number(cell := cells.plain(value).strip()):
        return cells.number(cell, None if "," in cell else ".")
    return [_spelt_out(each) for each in value] if isinstance(value, list | tuple) else value


CODEC = Codec(_tells, _read, has_entries=True)
