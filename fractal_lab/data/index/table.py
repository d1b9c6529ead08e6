"""The layout in which a table names the pictures, with their labels or their masks."""

from pathlib import Path

from fractal_lab.data.index import columns
from fractal_lab.data.index.groups import kind_of, owner_named, width_rank
from fractal_lab.data.index.labels import MARKS, Labels, parts_of, plain_spelling, separator_of
from fractal_lab.data.index.lookup import Lookup
from fractal_lab.data.index.names import folder_of, says_mask, split_within
from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.data.index.source import Source
from fractal_lab.errors import InputError, about
from fractal_lab.formats.tables.cells import listed
from fractal_lab.formats.tables.text_table import read_text_table
from fractal_lab.formats.tables.writing import unescaped
from fractal_lab.progress import progress


def table_index(pictures: list[str], source: Source, target: str) -> Index:
    """Index a data set whose table names the pictures.

    Args:
        pictures: The paths of all pictures within the root.
        source: Gives the root, the table, and how to read its columns.
        target: What a picture has: a `label` or a `mask`.

    Returns:
        An index with the samples of the rows whose files are there, and as yet no `classes`.

    Raises:
        InputError: If most files are missing, or the table can be read in two ways.
    """
    rows = _Rows(pictures, source, target)
    samples = [
        Sample(picture, given_split=split)
        for picture, split in zip(rows.files("picture"), rows.splits, strict=True)
    ]
    rows.add_owners(samples)
    rows.add_pages(samples)
    if target == "mask":
        rows.add_masks(samples)
    else:
        rows.add_labels(samples)
    return rows.index


class _Rows:
    """A table whose columns have their roles, and the `index` that it fills."""

    def __init__(self, pictures: list[str], source: Source, target: str) -> None:
        self.source = source
        self.lookup = Lookup(pictures, Path(source.root).resolve().name)
        path = source.table_path()
        table = read_text_table(path, lambda cell: bool(self.lookup.find(unescaped(cell))))
        if table is None:
            raise InputError(
                f"The first rows of {path} name no picture under {source.root}, with or without "
                "its extension. Check data.root."
            )
        self.table = table
        self.roles = columns.find_columns(table, source, target)
        self.is_ours = columns.is_samples_file(table)
        self.has_splits = bool(self.roles.get("split"))
        self.splits = [""] * len(table.lines)
        if self.has_splits:
            self.splits = columns.splits_of(table, self.roles["split"][0])
        self.multi_label = source.multi_label
        if self.multi_label == "auto" and (stated := self.cells("multi_label")[0]):
            self.multi_label = stated.lower() == "true"
        self.index = Index(Path(source.root), notes=[self._description()])
        self.index.is_final = self.is_ours and self.has_splits
        if not self.is_ours and source.masks != "auto":
            raise InputError("data.table names its own masks. Choose them with data.columns.mask.")

    def cells(self, role: str) -> list[str]:
        """Return the first column of a `role`, or empty cells if there is none."""
        places = self.roles.get(role)
        column = self.table.columns[places[0]] if places else [""] * len(self.splits)
        return list(map(unescaped, column))

    def files(self, role: str) -> list[str]:
        """Return the file that each row names in a `role`, or an empty name.

        Most pictures and masks must be there, and every field of view that is named.
        """
        cells = self.cells(role)
        names = []
        with progress(f"Reading {self.table.path}") as report:
            for row, cell in enumerate(cells):
                if row % 1000 == 0:
                    report(row / len(cells), "")
                found = self.lookup.find(cell)
                names.append(self._one_of(found, row, role) if found else "")
        lacking = [row for row, name in enumerate(names) if not name]
        tolerated = len(names) / 2
        if role == "field_of_view":
            lacking = [row for row in lacking if cells[row]]
            tolerated = 0
        if len(lacking) > tolerated:
            raise InputError(
                f"{self._at(lacking[0])}: there is no {role} {cells[lacking[0]]!r} under "
                f"{self.source.root}, and so it is for {len(lacking):,} of {len(names):,} rows."
            )
        for row in lacking:
            self.index.left_out[f"line {self.table.lines[row]}: {cells[row]}"] = f"no such {role}"
        if self.has_splits:
            self._check_splits(names)
        return names

    def add_owners(self, samples: list[Sample]) -> None:
        """Give each of the rows' `samples` its patient, its video and the like."""
        if self.source.groups is False:
            return
        places = {
            columns.plain_name(self.table.names[place]): place for place in self.roles["group"]
        }
        self.index.group_columns = list(places)
        for name in sorted(places, key=lambda name: width_rank(kind_of(name))):
            kind = kind_of(name)
            for sample, cell in zip(samples, self.table.columns[places[name]], strict=True):
                if cell and cell.lower() not in MARKS:
                    sample.owners += (cell if self.is_ours else owner_named(kind, cell),)
        if not self.is_ours and "group" not in self.source.chosen_columns():
            self.index.question = self._question_on_owners()

    def add_pages(self, samples: list[Sample]) -> None:
        """Give the `samples` their pages of a stack, which only a `samples.csv` names."""
        for row, cell in enumerate(self.cells("page")):
            number = plain_spelling(cell)
            if cell and not (number.isdecimal() and int(number) > 0):
                raise InputError(f"{self._at(row)}: the page {cell!r} is no number from 1.")
            samples[row].page = int(number) if cell else None

    def add_masks(self, samples: list[Sample]) -> None:
        """Add those of the `samples` that have both a picture and a mask to the index."""
        masks = self.files("mask")
        fields = self.files("field_of_view") if self.source.field_of_view else [""] * len(masks)
        for row, sample in enumerate(samples):
            sample.mask = masks[row]
            sample.field_of_view = fields[row]
            if sample.picture and sample.mask == sample.picture:
                raise InputError(f"{self._at(row)}: {sample.mask} would be its own mask.")
        self.index.samples = [sample for sample in samples if sample.picture and sample.mask]

    def add_labels(self, samples: list[Sample]) -> None:
        """Add the `samples` that have a picture to the index, with their labels."""
        seen: dict[tuple[str, int | None, str], Sample] = {}
        # For each row, the first that names the same picture: mostly itself.
        firsts = [
            seen.setdefault((sample.picture, sample.page, sample.given_split), sample)
            for sample in samples
        ]
        has_repeats = any(
            sample.picture and sample is not first
            for sample, first in zip(samples, firsts, strict=True)
        )
        for sample, labels in zip(samples, self._labels(has_repeats), strict=True):
            sample.labels = labels
        has_several = any(len(sample.labels) > 1 for sample in samples)
        if has_several and self.multi_label is False:
            raise InputError(
                f"{self.table.path} gives a picture several labels, and one is needed."
            )
        self.index.multi_label = has_several or self.multi_label is True
        for row, (sample, first) in enumerate(zip(samples, firsts, strict=True)):
            if not sample.picture:
                continue
            if self.index.multi_label and sample is not first:
                first.labels = tuple(dict.fromkeys(first.labels + sample.labels))
                first.owners += sample.owners
                continue
            contradicts = sample.labels and first.labels and sample.labels != first.labels
            if contradicts and self.multi_label == "auto":
                raise InputError(
                    f"{self._at(row)}: {sample.picture} has another label in an earlier row. Add "
                    "data.multi_label=true to give it both, or false to keep the rows apart."
                )
            self.index.samples.append(sample)

    def _check_splits(self, files: list[str]) -> None:
        """Refuse a row that has one of the `files`, and a split that is not understood."""
        for row, cell in enumerate(self.cells("split")):
            if files[row] and not self.splits[row]:
                column = self.table.names[self.roles["split"][0]]
                raise InputError(
                    f"{self._at(row)}: {cell!r} in column {column!r} is not train, "
                    "val or test. To leave that column out, add data.columns.split=[]."
                )

    def _question_on_owners(self) -> str:
        """Return a question on a column without a role that may name owners, if there is one."""
        unplaced = columns.unplaced_column(self.table, self.roles)
        if unplaced is None:
            return ""
        name = self.table.names[unplaced]
        known = [self.table.names[place] for place in self.roles["group"]]
        return (
            f"{self.table.path}: the cells of column {name!r} repeat. If rows that share one "
            f"show the same subject, add 'data.columns.group=[{','.join([*known, name])}]', "
            f"and if not, 'data.columns.group=[{','.join(known)}]'."
        )

    def _labels(self, has_repeats: bool) -> list[Labels]:
        """Return each row's labels. `has_repeats` says whether a picture has several rows."""
        if len(self.roles["label"]) > 1:
            return self._ticked()
        cells = self.cells("label")
        different = set(cells)
        if self.is_ours:
            has_lists = self.multi_label is not False and "|" in "".join(different)
            separator = "|" if has_lists else ""
        else:
            with about(self.table.path):
                separator = separator_of(different, self.multi_label, has_repeats)
        meanings = {cell: parts_of(cell, separator) for cell in different}
        return [meanings[cell] for cell in cells]

    def _ticked(self) -> list[Labels]:
        """Return each row's labels, where each class has a column of yes and no."""
        labels: list[Labels] = [()] * len(self.splits)
        for place in self.roles["label"]:
            column = self.table.columns[place]
            name = self.table.names[place]
            ticks = columns.ticks_of(column)
            if ticks is None:
                values = listed("value", sorted(set(column)))
                raise InputError(
                    f"{self.table.path}: column {name!r} has the {values}, not only 0 and 1."
                )
            for row, cell in enumerate(column):
                if ticks[cell]:
                    labels[row] += parts_of(name, "")
        return labels

    def _one_of(self, found: list[str], row: int, role: str) -> str:
        """Of several files with one name, that of this `role` and of the row's split."""
        if 1 < len(found) <= 100:  # more are no copies of one name in each split
            split = self.splits[row] or split_within(self.table.path.stem) or "train"
            found = [name for name in found if says_mask(name) == (role == "mask")] or found
            found = [name for name in found if split_within(folder_of(name)) == split] or found
        if len(found) > 1:
            raise InputError(
                f"{self._at(row)}: the {role} could be {found[0]} or {found[1]}. Give its path in "
                "the table, or leave the others out with data.exclude."
            )
        return found[0]

    def _description(self) -> str:
        """Say which column was taken for what, and which parts of the file were not used."""

        def named(places: list[int]) -> str:
            return listed("column", [repr(self.table.names[place]) for place in places])

        used = [f"the {role} in {named(places)}" for role, places in self.roles.items() if places]
        description = f"{self.table.path} has {'; '.join(used)}."
        unused = self.table.left_out
        if spare := columns.spare_columns(self.table, self.roles):
            unused = [named(spare), *unused]
        if unused:
            description += f" Left out: {'; '.join(unused)}."
        return description

    def _at(self, row: int) -> str:
        return f"{self.table.path}, line {self.table.lines[row]}"
