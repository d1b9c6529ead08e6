"""JSON as other tools and people write it.

A code is a list of maps, or an object that holds one such list. A file has one code, or several in
a list or under names.
"""

from typing import Any, NamedTuple

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.keys import Key, account_for
from fractal_lab.formats.codes.rows import check_count, named_order, system_of_rows
from fractal_lab.formats.tables import cells
from fractal_lab.systems.affine import IFS

_MOST_CODES = 1000
_MATRICES = ("matrix", "m", "a", "linear", "coefs", "coeffs", "coefficients", "params", "transform")
_OFFSETS = ("offset", "translation", "translate", "shift", "vector", "b", "t", "v")
_PROBABILITY = ("p", "prob", "proba", "probability", "weight", "w", "chance")
_PROBABILITIES = ("probabilities", "probs", "weights", *_PROBABILITY)


class _Code(NamedTuple):
    """A code's `name`, its `maps` as the file has them, and the keys `beside` those."""

    name: str
    maps: list[Any]
    beside: dict[str, Any]


class _Map(NamedTuple):
    """A map's `numbers`, whether their order `is_fixed`, any `probability`, and `unused` keys."""

    numbers: np.ndarray
    is_fixed: bool
    probability: Any = None
    unused: tuple[Key, ...] = ()


def _tells(source: CodeFile) -> bool:
    """Claim any JSON but ours, which may have lost its mark or be damaged."""
    content = source.json
    if not isinstance(content, dict):
        return True
    if str(content.get("format")).lower().startswith("fractal-lab/"):
        return False
    match content.get("maps"):
        case [{"matrix": _, "offset": _} as first, *_]:
            return any(key in first for key in _PROBABILITY if key != "probability")
    return not content.keys() & {"maps", "format"} or bool(_codes(source)[0])


def _read(source: CodeFile) -> IFS:
    codes, outer_keys = _codes(source)
    if not codes:
        raise InputError(
            f"{source.path} holds no affine maps that can be read, in its first two levels. A code "
            'needs "maps": a list, each with "matrix" and "offset", with the keys a to f, or with '
            "six numbers."
        )
    code = codes[source.choose([each.name for each in codes])]
    with about(source.path):
        maps = _alike_maps(code.maps)
        rows = np.array([each.numbers for each in maps])
        beside = dict(code.beside)
        probabilities = [each.probability for each in maps]
        if probabilities[0] is None:
            lists = (key for key in _PROBABILITIES if isinstance(beside.get(key), list))
            probabilities = beside.pop(next(lists, ""), None)
        if probabilities is not None:
            rows = _with_probabilities(rows, probabilities)
        map_keys = [pair for each in maps for pair in each.unused]
        account_for(source.path, [*beside.items(), *outer_keys, *map_keys])
        return system_of_rows(rows, code.name, source, maps[0].is_fixed)


def _codes(source: CodeFile) -> tuple[list[_Code], list[Key]]:
    """Return the file's codes, and the keys at its top that belong to none of them."""
    content = source.json
    parts = content if isinstance(content, dict) else {}
    if isinstance(content, list):
        parts = {str(number): item for number, item in enumerate(content[:_MOST_CODES], 1)}
    inner = {name: code for name, part in parts.items() if (code := _code(name, part))}
    whole = _code(source.path.stem, content)
    if whole and len(inner) < 2:
        return [whole], []
    return list(inner.values()), [(key, parts[key]) for key in parts if key not in inner]


def _code(name: str, content: Any) -> _Code | None:
    """Return the code that `content` is, under its own name or else under `name`; or None."""
    if _is_list_of_maps(content):
        return _Code(name, content, {})
    beside = dict(content) if isinstance(content, dict) else {}
    keys = [key for key, value in beside.items() if _is_list_of_maps(value)]
    if len(keys) != 1:
        return None
    maps = beside.pop(keys[0])
    title = next((key for key in ("name", "title") if isinstance(beside.get(key), str)), "")
    return _Code(beside.pop(title, name), maps, beside)


def _is_list_of_maps(content: Any) -> bool:
    return isinstance(content, list) and any(map(_map, content[:3]))


def _alike_maps(items: list[Any]) -> list[_Map]:
    """Return the maps of `items`, and refuse one that is faulty or unlike the rest."""
    check_count(len(items))
    maps = list(map(_map, items))
    forms = [each and (each.numbers.size, each.probability is None, each.is_fixed) for each in maps]
    first_form = next(filter(None, forms))
    for number, form in enumerate(forms, 1):
        if form != first_form:
            raise InputError(
                f"Map {number} lacks a finite number, or is not written like the rest."
            )
    return list(filter(None, maps))


def _with_probabilities(rows: np.ndarray, probabilities: Any) -> np.ndarray:
    if rows.shape[1] == 7:
        raise InputError("Its maps have seven numbers, and probabilities besides. Give one.")
    column = _numbers(probabilities)
    if column.shape != (len(rows),):
        raise InputError("Each map needs one number as its probability.")
    return np.column_stack([rows, column])


def _map(item: Any) -> _Map | None:
    """Return the map that an `item` is, as an array or an object; or None."""
    if not isinstance(item, dict):
        return _map_of_array(item)
    found, used = _map_of_object(item)
    probability = next((key for key in _PROBABILITY if key in item), "")
    unused = tuple(pair for pair in item.items() if pair[0] not in (*used, probability))
    return found and found._replace(probability=item.get(probability), unused=unused)


def _map_of_object(item: dict[str, Any]) -> tuple[_Map | None, list[str]]:
    """Return the map in an object, or None, and the keys that hold its numbers."""
    names = list(item)
    keys = [names[place] for place in named_order(names) or []]
    numbers = _numbers([item[key] for key in keys])
    if numbers.shape == (6,):
        return _Map(numbers, is_fixed=keys != list("abcdef")), keys  # programs differ on a to f
    matrix_key = next((key for key in _MATRICES if key in item), "")
    offset_key = next((key for key in _OFFSETS if key in item), "")
    matrix = _numbers(item.get(matrix_key))
    offset = _numbers(item.get(offset_key))
    if matrix.size == 4 and offset.size == 2:
        return _Map(np.append(matrix, offset), is_fixed=True), [matrix_key, offset_key]
    return _map_of_array(item.get(matrix_key)), [matrix_key]


def _map_of_array(value: Any) -> _Map | None:
    """Return the map in a row of numbers, or in a matrix whose last column is the offset."""
    if not isinstance(value, list) or len(value) > 7:
        return None
    array = _numbers(value)
    if array.shape == (2, 3) or (array.shape == (3, 3) and array[2].tolist() == [0, 0, 1]):
        return _Map(np.append(array[:2, :2], array[:2, 2]), is_fixed=True)
    return _Map(array, is_fixed=False) if array.shape in ((6,), (7,)) else None


def _numbers(value: Any) -> np.ndarray:
    """Return `value` as an array of finite floats, or an empty one if it is no such thing."""
    try:
        array = np.array(_spelt_out(value), float)
    except (OverflowError, RecursionError, TypeError, ValueError):
        return np.empty(0)
    return array if np.isfinite(array).all() else np.empty(0)


def _spelt_out(value: Any) -> Any:
    """Return `value` with a number for each text in it that spells one, such as "1/3"."""
    if isinstance(value, list):
        return list(map(_spelt_out, value))
    cell = cells.plain(value).strip() if isinstance(value, str) else ""
    return cells.number(cell, None if "," in cell else ".") if cells.is_number(cell) else value


CODEC = Codec(_tells, _read, has_entries=True)
