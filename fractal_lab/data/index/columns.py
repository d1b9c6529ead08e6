"""Which column of a data set's table holds what: as the user says, or by its name and its cells."""

import re
from collections.abc import Sequence

from fractal_lab.data.index.groups import OWNERS
from fractal_lab.data.index.names import composed, split_named
from fractal_lab.data.index.source import Source
from fractal_lab.errors import InputError, check_choice, suggestion
from fractal_lab.formats.tables.text_table import TextTable

Roles = dict[str, list[int]]
"""The places of the columns that hold the `picture`, the `label` and so on."""

_NAMES = {
    "picture": r"(image|img|file|picture|photo)s?(id|(file)?name|path|file|index)?|path|fname",
    "mask": r"(mask|label|annotation|gt|segmentation|seg)s?(id|name|path|file|filename)?",
    "label": r"(label|class|category|target|tag)(s|es)?(name|id)?|categories",
    "split": r"split|set|subset|usage|partition|phase|is(val|valid|validation|test|train)",
    "group": rf"(?:{'|'.join(OWNERS)})(id|no|nr|num|number|name|code|uid)?",
    "measure": r"[xy](min|max|\d)?|w|h|(image|img)?(width|height)|age|sex|gender",
}
_YES = ("1", "1.0", "1,0", "true", "yes", "x")
_NO = ("0", "0.0", "0,0", "false", "no", "")


def is_samples_file(table: TextTable) -> bool:
    """Return whether a `table` is a run's `samples.csv`, whose columns need no finding."""
    names = {name.lower() for name in table.names} - {"page", "field_of_view", "multi_label"}
    return names in ({"picture", "label", "group", "split"}, {"picture", "mask", "group", "split"})


def find_columns(table: TextTable, source: Source, target: str) -> Roles:
    """Decide which columns of a table hold what.

    Args:
        table: Names the pictures of a data set.
        source: Its `columns` are taken as given, and the other roles are found.
        target: What a picture has: a `label` or a `mask`.

    Returns:
        The places of each role's columns, counted from 0. A role may have none.

    Raises:
        InputError: If a chosen column is missing, or a role could be in several columns.
    """
    chosen = source.chosen_columns()
    for role, names in chosen.items():
        check_choice("A key of data.columns", role, ("picture", target, "split", "group"))
        if len(names) > 1 and role not in ("label", "group"):
            raise InputError(f"data.columns.{role} must name one column, not {names}.")
    if is_samples_file(table) and target in map(str.lower, table.names):
        # The settings of the run that wrote it speak of another table.
        own = {name.lower(): [place] for place, name in enumerate(table.names)}
        if chosen.get("split") == []:
            own["split"] = []
        return own
    roles = {role: [_place(table, name) for name in names] for role, names in chosen.items()}
    if target == "mask" and "mask" not in roles:
        roles["mask"] = _named(table, "mask", spare_columns(table, roles))[:1]
    if not roles.get("picture"):
        roles["picture"] = _one(table, "picture", _best_keys(table, roles))
    if "split" not in roles:
        spare = spare_columns(table, roles)
        by_cells = [place for place in spare if all(map(split_named, table.columns[place]))]
        found = _named(table, "split", spare) or by_cells
        roles["split"] = _one(table, "split", found) if found else []
    if not roles.get(target):
        found = _label_columns(table, roles) if target == "label" else _best_keys(table, roles)
        roles[target] = _one(table, target, found)
    if "group" not in roles:
        roles["group"] = _named(table, "group", spare_columns(table, roles))
    return roles


def spare_columns(table: TextTable, roles: Roles) -> list[int]:
    """Return the places of the columns of a `table` that have cells, and none of the `roles`."""
    taken = {place for places in roles.values() for place in places}
    return [
        place for place, column in enumerate(table.columns) if place not in taken and any(column)
    ]


def unplaced_column(table: TextTable, roles: Roles) -> int | None:
    """Return the place of a column of a `table` that may name owners, or None.

    It has none of the `roles`, and its cells recur among different pictures, as a patient's would.
    """
    pictures = table.columns[roles["picture"][0]]
    spare = spare_columns(table, roles)
    for place in set(spare).difference(_named(table, "measure", spare)):
        rows = zip(table.columns[place], pictures, strict=True)
        owned = {(cell, picture) for cell, picture in rows if cell}
        cells = {cell for cell, _ in owned}
        if 1 < len(cells) < len(owned):
            return place
    return None


def ticks_of(column: Sequence[str]) -> dict[str, bool] | None:
    """Return whether each different cell means yes, or None if the `column` says anything else.

    A column of 1 and -1 alone says yes and no too.
    """
    values = set(column)
    if values == {"1", "-1"}:
        return {"1": True, "-1": False}
    if all(value.lower() in _YES + _NO for value in values):
        return {value: value.lower() in _YES for value in values}
    return None


def splits_of(table: TextTable, place: int) -> list[str]:
    """Return each row's split, or an empty name, from the column of a `table` at a `place`.

    A column such as `is_valid` says yes or no.
    """
    column = table.columns[place]
    ticks = ticks_of(column)
    ticked = split_named(plain_name(table.names[place]).removeprefix("is"))
    if ticks and ticked:
        other = "val" if ticked == "train" else "train"
        return [ticked if ticks[cell] else other for cell in column]
    return ["val" if cell == "dev" else split_named(cell) for cell in column]


def plain_name(name: str) -> str:
    """Return a column's `name` in small letters and digits alone."""
    return re.sub(r"[\W_]", "", name.lower())


def _place(table: TextTable, name: object) -> int:
    """Return the place of the column that the user gives by its `name` or its number from 1."""
    folded = [composed(each).casefold() for each in table.names]
    wanted = composed(str(name)).casefold()
    if folded.count(wanted) > 1:
        raise InputError(f"{table.path} has two columns {name!r}. Give the number of one.")
    if wanted in folded:
        return folded.index(wanted)
    if isinstance(name, int) and 1 <= name <= len(folded):
        return name - 1
    hint = suggestion(str(name), table.names)
    raise InputError(
        f"{table.path} has no column {name!r}. Check data.columns, where [] is none. {hint}"
    )


def _named(table: TextTable, role: str, places: Sequence[int]) -> list[int]:
    """Return those `places` whose columns have a name that is common for the `role`."""
    pattern = _NAMES[role]
    return [place for place in places if re.fullmatch(pattern, plain_name(table.names[place]))]


def _best_keys(table: TextTable, roles: Roles) -> list[int]:
    """The spare columns that name most pictures. The rows' numbers may do so by chance."""
    spare = spare_columns(table, roles)
    most = max((table.keys[place] for place in spare), default=0)
    best = [place for place in spare if table.keys[place] > 0.9 * most]
    unnumbered = [place for place in best if not _counts_rows(table.columns[place])]
    return _named(table, "picture", best)[:1] or unnumbered or best[-1:]


def _counts_rows(column: Sequence[str]) -> bool:
    """Whether a `column` merely numbers the rows, from 0 or from 1."""
    start = 1 if column[0] == "1" else 0
    numbered = enumerate(column[:99], start)
    return len(column) > 2 and all(cell == str(number) for number, cell in numbered)


def _label_columns(table: TextTable, roles: Roles) -> list[int]:
    """Those that are named as labels are, or else all that are left."""
    spare = spare_columns(table, roles)
    if named := _named(table, "label", spare):
        return named
    for place in _named(table, "label", range(len(table.names))):
        if not any(table.columns[place]):
            raise InputError(f"{table.path}: its column {table.names[place]!r} is empty.")
    spare = [place for place in spare if not _counts_rows(table.columns[place])]
    spare = [place for place in spare if not _named(table, "group", [place])] or spare
    ticked = [place for place in spare if ticks_of(table.columns[place])]
    if len(ticked) > 1:
        names = [table.names[place] for place in ticked]
        if not all(map(str.isidentifier, names)):  # which are hard to type on a command line
            names = [str(place + 1) for place in ticked]
        raise InputError(
            f"{table.path} has several columns of 0 and 1. Choose the label, as with "
            f"data.columns.label={names[0]}. If each is a class, add "
            f"'data.columns.label=[{','.join(names)}]'."
        )
    return spare


def _one(table: TextTable, role: str, places: list[int]) -> list[int]:
    """Return the `places` if they are just one, and otherwise ask which has the `role`."""
    if len(places) == 1:
        return places
    if not places:
        raise InputError(f"{table.path} has no column for the {role}. Check data.columns.")
    shown = [f"{table.names[k]!r} ({table.columns[k][0][:20]}, ...)" for k in places[:12]]
    raise InputError(
        f"{table.path}: the {role} could be in column {' or '.join(shown)}. Choose with "
        f"data.columns.{role}={table.names[places[0]]}."
    )
