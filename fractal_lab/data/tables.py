"""A table that names a data set's pictures, with their labels or masks."""

import gc
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fractal_lab.data.folders import splits_in_name
from fractal_lab.data.listing import Listing
from fractal_lab.data.mask_folders import is_named_as_mask
from fractal_lab.data.selection import Selection
from fractal_lab.data.table_columns import Columns, describe_columns, find_columns, splits_of
from fractal_lab.data.table_labels import Labels, class_names, labels_of, targets_of
from fractal_lab.errors import InputError, about, check_choice
from fractal_lab.formats import cells
from fractal_lab.formats.picture import is_named_as_picture
from fractal_lab.formats.text_table import read_text_table


def table_path(table: str, root: str | Path) -> Path:
    """The table as typed, or else within the data's `root`."""
    inside = Path(root, str(table))
    return inside if inside.is_file() and not Path(str(table)).is_file() else Path(str(table))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A million rows are as many small lists, and looking through them again and again is slow."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class PictureTable:
    """The rows of a table whose pictures lie at any depth in a `selection`.

    Args:
        target: `label` or `mask`.

    Attributes:
        notes: How it was read, and what was left out.
    """

    @_without_garbage_collection()
    def __init__(self, selection: Selection, table: str, columns: Columns, target: str) -> None:
        self.selection, self.path = selection, table_path(table, selection.root)
        if (found := read_text_table(self.path, lambda cell: bool(selection.find(cell)))) is None:
            raise InputError(
                f"The first rows of {self.path} name no picture under {selection.root}, with or "
                "without its extension. Check data.root."
            )
        self._table, self._roles = found, find_columns(found, columns, target)
        self.notes = [describe_columns(found, self._roles)]
        place = self._roles.get("split", [])
        self._splits = splits_of(found, place[0]) if place else ["train"] * len(found.lines)
        names = found.columns[self._roles["picture"][0]]
        for row, split in enumerate(self._splits) if place else ():
            if not split and selection.find(names[row]):
                raise InputError(
                    f"{self._at(row)}: {found.columns[place[0]][row]!r} in column "
                    f"{found.names[place[0]]!r} is not train, val or test. To leave that column "
                    "out, add data.columns.split=[]."
                )
        self._paths = self._files("picture")

    def labelled(
        self, multi_label: bool | str, classes: list[str] | None = None
    ) -> tuple[dict[str, Listing], list[str]]:
        """The splits and their classes, which are the table's own unless they are given."""
        check_choice("multi_label", str(multi_label).lower(), ("auto", "true", "false"))
        labels, note = labels_of(self._table, self._roles["label"], multi_label)
        self.notes += [note] if note else []
        rows = [row for row, path in enumerate(self._paths) if path]
        has_several = any(len(labels[row]) > 1 for row in rows)
        if has_several and not multi_label:
            raise InputError(f"{self.path} gives a picture several labels, and one is needed.")
        if several := has_several or multi_label is True:
            rows = self._merged(rows, labels)
        else:
            rows = self._keep(rows, [bool(labels[row]) for row in rows], "no label")
        labels = [labels[row] for row in rows]
        if classes is None:
            self._check_classes(classes := class_names(labels), len(rows))
        with about(self.path):
            return self._divided(rows, targets_of(labels, classes, several)), classes

    def masked(self) -> dict[str, Listing]:
        """The splits, whose targets are the masks' paths."""
        masks = self._files("mask")
        rows = [row for row, path in enumerate(self._paths) if path and masks[row]]
        for row in (row for row in rows if masks[row] == self._paths[row]):
            raise InputError(f"{self._at(row)}: {masks[row]} would be its own mask.")
        return self._divided(rows, [masks[row] for row in rows])

    def _files(self, role: str) -> list[str]:
        """The file of each row, or an empty name if it has none."""
        column, paths = self._table.columns[self._roles[role][0]], []
        for row, found in enumerate(map(self.selection.find, column)):
            paths.append(self._chosen(found, row, role) if len(found) > 1 else "".join(found))
        lacking = [row for row, path in enumerate(paths) if not path]
        if len(lacking) > len(paths) / 2:
            raise InputError(
                f"{self._at(lacking[0])}: there is no {role} {column[lacking[0]]!r} under "
                f"{self.selection.root}, and so it is for {len(lacking):,} of {len(paths):,} rows."
            )
        pairs = zip(column, paths, strict=True) if is_named_as_picture(column[0]) else ()
        if others := [
            path for cell, path in pairs if path and path[-3:].lower() != cell[-3:].lower()
        ]:
            self.notes.append(
                f"{len(others):,} files, such as {others[0]}, have another extension in the table."
            )
        if lacking:
            self._report(lacking, f"no such {role} as {column[lacking[0]]!r}")
        return paths

    def _chosen(self, found: list[str], row: int, role: str) -> str:
        """Of several files with one name, that of the row's split and of this `role`."""
        names = {path: self.selection.relative(path) for path in found}
        splits = splits_in_name(self.path.stem) if "split" not in self._roles else set()
        splits = splits or {self._splits[row]}
        found = [p for p in found if is_named_as_mask(names[p]) == (role == "mask")] or found
        found = [
            p for p in found if splits & splits_in_name(re.sub("[^/]*$", "", names[p]))
        ] or found
        if len(found) > 1:
            raise InputError(
                f"{self._at(row)}: the {role} could be {found[0]} or {found[1]}. Give its path in "
                "the table, or leave the others out with data.exclude."
            )
        return found[0]

    def _merged(self, rows: list[int], labels: list[Labels]) -> list[int]:
        """The first row of each picture, which gets the `labels` of its others."""
        firsts: dict[tuple[str, str], int] = {}
        for row in rows:
            if (first := firsts.setdefault((self._paths[row], self._splits[row]), row)) != row:
                labels[first] += labels[row]
        return list(firsts.values())

    def _keep(self, rows: list[int], kept: list[bool], cause: str) -> list[int]:
        if not all(kept):
            self._report([row for row, keep in zip(rows, kept, strict=True) if not keep], cause)
        return [row for row, keep in zip(rows, kept, strict=True) if keep]

    def _report(self, rows: list[int], cause: str) -> None:
        lines = cells.listed("line", [self._table.lines[row] for row in rows])
        self.notes.append(f"warning: {self.path}: left out {lines} ({cause}).")

    def _check_classes(self, classes: list[str], rows: int) -> None:
        if len(classes) < 2 or len(classes) == rows > 5:
            raise InputError(
                f"{self.path} has {len(classes):,} different labels in {rows:,} rows, which makes "
                "no classes. Choose another column with data.columns.label."
            )
        folded = Counter(name.casefold() for name in classes)
        if alike := [name for name in classes if folded[name.casefold()] > 1]:
            self.notes.append(f"warning: The {cells.listed('label', alike)} differ only in case.")

    def _divided(self, rows: list[int], targets: object) -> dict[str, Listing]:
        if not rows:
            raise InputError(f"{self.path} has no row with both a picture and its target.")
        column = self._table.columns[self._roles["group"][0]] if "group" in self._roles else None
        groups = [column[row] for row in rows] if column else None
        whole = Listing([self._paths[row] for row in rows], targets, groups)
        if "split" not in self._roles:
            return {"train": whole.by_page(self.selection)}
        members: dict[str, list[int]] = {"train": [], "val": [], "test": []}
        for index, row in enumerate(rows):
            members[self._splits[row]].append(index)
        return {
            name: whole.take(own).by_page(self.selection) for name, own in members.items() if own
        }

    def _at(self, row: int) -> str:
        return f"{self.path}, line {self._table.lines[row]}"
