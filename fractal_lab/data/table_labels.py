"""The labels in a table's columns: one a row, several in a cell, or a column for each class."""

import re
from collections import Counter
from typing import Any

import numpy as np

from fractal_lab.data.table_columns import ticks_of
from fractal_lab.errors import InputError, suggestion
from fractal_lab.formats import cells
from fractal_lab.formats.text_table import TextTable

Labels = tuple[str, ...]
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null")
_MOST_CELLS = 2 * 10**9
"""Of the array that holds several labels a picture."""


def labels_of(table: TextTable, places: list[int], several: bool | str) -> tuple[list[Labels], str]:
    """Each row's labels, and a sentence on how they were read if there was a choice."""
    if len(places) > 1:
        return _ticked(table, places), ""
    column, name = table.columns[places[0]], table.names[places[0]]
    values = {cell for cell in set(column) if cell.lower() not in _MISSING}
    mark = next((mark for mark in "|;, " if any(mark in cell for cell in values)), "")
    whole = {cell: (_name(cell),) for cell in values}
    parted, note = {cell: _parts(cell, mark or "|") for cell in values}, ""
    uses = Counter(part for parts in parted.values() for part in parts)
    recur = bool(mark) and max(uses.values(), default=0) > 1
    if several == "auto":
        # Names such as "golden retriever" have more words than there are names.
        is_plural = name.lower().endswith(("labels", "tags", "classes", "categories"))
        are_lists = all(cell.startswith("[") for cell in values)
        combine = recur and (mark == ";" or is_plural or len(uses) < len(values))
        several = are_lists or mark == "|" or combine
        if several and mark:
            note = f"A {mark!r} parts a picture's labels. If not, add data.multi_label=false."
        elif recur:
            note = f"A {mark!r} is part of a label. If it parts labels, add data.multi_label=true."
    meanings = parted if several else whole
    return [meanings.get(cell, ()) for cell in column], note


def class_names(labels: list[Labels]) -> list[str]:
    """In the order of the alphabet, or by size if all are numbers."""
    names = sorted({name for each in set(labels) for name in each})
    if all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in names):
        names.sort(key=float)
    return names


def targets_of(labels: list[Labels], classes: list[str], several: bool) -> Any:
    """Each row's label, or with `several` a bool array (N, classes)."""
    numbers = {name: number for number, name in enumerate(classes)}
    for name in (name for each in set(labels) for name in each if name not in numbers):
        hint = suggestion(name, classes) if len(classes) <= 20 else ""
        raise InputError(f"{name!r} is not among the classes that are trained on. {hint}")
    if not several:
        return [numbers[each[0]] for each in labels]
    if len(labels) * len(classes) > _MOST_CELLS:
        raise InputError(
            f"{len(classes):,} classes are too many for {len(labels):,} rows of lists."
        )
    targets = np.zeros((len(labels), len(classes)), bool)
    rows = np.repeat(np.arange(len(labels)), [len(each) for each in labels])
    targets[rows, [numbers[name] for each in labels for name in each]] = True
    return targets


def _ticked(table: TextTable, places: list[int]) -> list[Labels]:
    present: list[list[str]] = [[] for _ in table.lines]
    for place in places:
        column, name = table.columns[place], table.names[place]
        if (ticks := ticks_of(column)) is None:
            values = cells.listed("value", sorted(set(column)))
            raise InputError(f"{table.path}: column {name!r} has the {values}, not only 0 and 1.")
        for labels, cell in zip(present, column, strict=True):
            if ticks[cell]:
                labels.append(name)
    return list(map(tuple, present))


def _parts(cell: str, mark: str) -> Labels:
    parts = (part.strip(" '\"") for part in cell.strip("[]").split(mark))
    return tuple(dict.fromkeys(_name(part) for part in parts if part))


def _name(cell: str) -> str:
    """A number is one class however a spreadsheet spells it."""
    if number := re.fullmatch(r"(-?\d+)[.,](\d*?)0*", cell):
        return f"{number[1]}.{number[2]}".rstrip(".")
    return cell
