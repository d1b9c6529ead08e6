"""Which column of a data set's table holds what: as the user says, or by its name and its cells."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fractal_lab.data.folders import split_named
from fractal_lab.errors import InputError, check_choice, suggestion
from fractal_lab.formats import cells
from fractal_lab.formats.text_table import TextTable

Columns = Mapping[str, Any] | None
"""For `picture`, `label`, `mask`, `split` and `group`, a column's name or its number from 1."""

_NAMES = {
    "picture": r"(image|img|file|picture|photo)s?(id|(file)?name|path|file|index)?|path|fname",
    "mask": r"(mask|label|annotation|gt|segmentation|seg)s?(id|name|path|file|filename)?",
    "label": r"(label|class|category|target|tag)(s|es)?(name|id)?|categories",
    "split": r"split|set|subset|usage|partition|phase|is(val|valid|validation|test|train)",
    "group": r"group(id)?|(patient|subject|case|lesion|person)(id)?",
}
_YES, _NO = ("1", "1.0", "1,0", "true", "yes", "x"), ("0", "0.0", "0,0", "false", "no", "")


def find_columns(table: TextTable, given: Columns, target: str) -> dict[str, list[int]]:
    """The places of each role's columns. The `target` is `label` or `mask`."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError(f"data.columns must be like {{label:breed}}, not {given!r}.")
    roles: dict[str, list[int]] = {}
    for role, names in ((role, names) for role, names in given.items() if names is not None):
        check_choice("A key of data.columns", role, ("picture", target, "split", "group"))
        several = names if isinstance(names, list | tuple) else [names]
        if len(several) > 1 and role != "label":
            raise InputError(f"data.columns.{role} must name one column, not {names}.")
        roles[role] = [_place(table, name) for name in several]
    if target == "mask" and "mask" not in roles:
        roles["mask"] = _named(table, "mask", _spare(table, roles))[:1]
    if "picture" not in roles:
        roles["picture"] = _one(table, "picture", _best_keys(table, _spare(table, roles)))
    if "split" not in roles:
        spare = _spare(table, roles)
        by_cells = [place for place in spare if _holds_splits(table.columns[place])]
        roles["split"] = _one(table, "split", _named(table, "split", spare) or by_cells, True)
    if not roles.get(target):
        spare = _spare(table, roles)
        found = _labels(table, spare) if target == "label" else _best_keys(table, spare)
        roles[target] = found if target == "label" else _one(table, "mask", found)
    if "group" not in roles:
        roles["group"] = _named(table, "group", _spare(table, roles))[:1]
    return {role: places for role, places in roles.items() if places}


def describe_columns(table: TextTable, roles: dict[str, list[int]]) -> str:
    """A sentence for the user to check."""

    def named(places: list[int]) -> str:
        return cells.listed("column", [repr(table.names[place]) for place in places])

    used = "; ".join(f"the {role} in {named(places)}" for role, places in roles.items())
    spare = [named(places)] if (places := _spare(table, roles)) else []
    left_out = "; ".join([*spare, *table.left_out])
    return f"{table.path} has {used}." + (f" Left out: {left_out}." if left_out else "")


def ticks_of(column: Sequence[str]) -> dict[str, bool] | None:
    """What each cell means, if the `column` says only yes and no. So do 1 and -1 alone."""
    values = set(column)
    if values == {"1", "-1"}:
        return {"1": True, "-1": False}
    if all(value.lower() in (*_YES, *_NO) for value in values):
        return {value: value.lower() in _YES for value in values}
    return None


def splits_of(table: TextTable, place: int) -> list[str]:
    """Each row's split, or an empty name. A column such as `is_valid` says yes or no."""
    column, name = table.columns[place], _plain(table.names[place])
    if (ticks := ticks_of(column)) and (ticked := split_named(name.removeprefix("is"))):
        other = "val" if ticked == "train" else "train"
        return [ticked if ticks[cell] else other for cell in column]
    splits = {cell: split_named(cell) or ("val" if cell == "dev" else "") for cell in set(column)}
    return [splits[cell] for cell in column]


def _place(table: TextTable, name: object) -> int:
    folded = [each.casefold() for each in table.names]
    if folded.count(str(name).casefold()) > 1:
        raise InputError(f"{table.path} has two columns {name!r}. Give the number of one.")
    if str(name).casefold() in folded:
        return folded.index(str(name).casefold())
    if isinstance(name, int) and 1 <= name <= len(folded):
        return name - 1
    raise InputError(f"{table.path} has no column {name!r}. {suggestion(str(name), table.names)}")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _spare(table: TextTable, roles: dict[str, list[int]]) -> list[int]:
    taken = {place for places in roles.values() for place in places}
    return [
        place for place, column in enumerate(table.columns) if place not in taken and any(column)
    ]


def _named(table: TextTable, role: str, places: list[int]) -> list[int]:
    return [place for place in places if re.fullmatch(_NAMES[role], _plain(table.names[place]))]


def _best_keys(table: TextTable, places: list[int]) -> list[int]:
    """The columns that name most pictures. The rows' numbers may do so by chance."""
    most = max((table.keys[place] for place in places), default=0)
    best = [place for place in places if table.keys[place] > 0.9 * most]
    unnumbered = [place for place in best if not _counts_rows(table.columns[place])]
    return _named(table, "picture", best)[:1] or unnumbered or best[-1:]


def _counts_rows(column: Sequence[str]) -> bool:
    start = int(column[0] == "1")
    return len(column) > 2 and all(cell == str(k) for k, cell in enumerate(column[:99], start))


def _holds_splits(column: Sequence[str]) -> bool:
    return bool(split_named(column[0])) and all(map(split_named, set(column)))


def _labels(table: TextTable, spare: list[int]) -> list[int]:
    """A column that is named as one of labels, or the only one left, or several of 0 and 1."""
    if named := _named(table, "label", spare):
        return _one(table, "label", named)
    for place in _named(table, "label", list(range(len(table.names)))):
        if not any(table.columns[place]):
            raise InputError(f"{table.path}: its column {table.names[place]!r} is empty.")
    spare = [place for place in spare if not _counts_rows(table.columns[place])]
    spare = [place for place in spare if place not in _named(table, "group", spare)] or spare
    if len(spare) > 1 and all(ticks_of(table.columns[place]) for place in spare):
        return spare
    return _one(table, "label", spare)


def _one(table: TextTable, role: str, places: list[int], may_lack: bool = False) -> list[int]:
    if len(places) == 1 or (may_lack and not places):
        return places
    if not places:
        raise InputError(f"{table.path} has no column for the {role}. Check data.columns.")
    shown = [f"{table.names[p]!r} ({table.columns[p][0][:20]}, ...)" for p in places[:12]]
    raise InputError(
        f"{table.path}: the {role} could be in column {' or '.join(shown)}. Choose with "
        f"data.columns.{role}={table.names[places[0]]}."
    )
