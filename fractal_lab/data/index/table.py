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
    """The index of those `pictures` that the table names. The `target` is `label` or `mask`."""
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
        self.splits = [""] * len(table.lines)
        if places := self.roles.get("split"):
            self.splits = columns.splits_of(table, places[0])
        self.multi_label = source.multi_label
        if self.multi_label == "auto" and (stated := self.cells("multi_label")[0]):
            self.multi_label = stated.lower() == "true"
        self.index = Index(Path(source.root), notes=[self._description()])
        self.index.is_final = self.is_ours and bool(places)
        if not self.is_ours and (source.masks or "auto") != "auto":
            raise InputError("data.table names its own masks. Choose them with data.columns.mask.")

    def cells(self, role: str) -> list[str]:
        """The first column of this `role`, or empty cells if there is none."""
        places = self.roles.get(role)
        column = self.table.columns[places[0]] if places else [""] * len(self.splits)
        return list(map(unescaped, column))

    def files(self, role: str) -> list[str]:
        """The file that each row names in this `role`, or an empty name. Most must be there."""
        cells = self.cells(role)
        names = []
        with progress(f"Reading {self.table.path}") as report:
            for row, cell in enumerate(cells):
                if row % 1000 == 0:
                    report(row / len(cells), "")
                found = self.lookup.find(cell)
                names.append(self._one_of(found, row, role) if len(found) > 1 else "".join(found))
        lacking = [row for row, name in enumerate(names) if not name]
        if role == "field_of_view":
            lacking = [row for row in lacking if cells[row]]
        if len(lacking) > (0 if role == "field_of_view" else len(names) / 2):
            raise InputError(
                f"{self._at(lacking[0])}: there is no {role} {cells[lacking[0]]!r} under "
                f"{self.source.root}, and so it is for {len(lacking):,} of {len(names):,} rows."
            )
        for row in lacking:
            self.index.left_out[f"line {self.table.lines[row]}: {cells[row]}"] = f"no such {role}"
        for row, cell in enumerate(self.cells("split")) if self.roles.get("split") else ():
            if names[row] and not self.splits[row]:
                raise InputError(
                    f"{self._at(row)}: {cell!r} in column {self._name('split')!r} is not train, "
                    "val or test. To leave that column out, add data.columns.split=[]."
                )
        return names

    def add_owners(self, samples: list[Sample]) -> None:
        """Give each of the rows' `samples` its patient, its video and the like."""
        if self.source.groups is False:
            return
        names = {columns.plain_name(self.table.names[k]): k for k in self.roles["group"]}
        self.index.group_columns = list(names)
        for name in sorted(names, key=lambda name: width_rank(kind_of(name))):
            for sample, cell in zip(samples, self.table.columns[names[name]], strict=True):
                if cell and cell.lower() not in MARKS:
                    sample.owners += (cell if self.is_ours else owner_named(kind_of(name), cell),)
        is_settled = "group" in self.source.chosen_columns() or self.is_ours
        if (
            not is_settled
            and (place := columns.unplaced_column(self.table, self.roles)) is not None
        ):
            name = self.table.names[place]
            known = [self.table.names[k] for k in self.roles["group"]]
            self.index.question = (
                f"{self.table.path}: the cells of column {name!r} repeat. If rows that share one "
                f"show the same subject, add 'data.columns.group=[{','.join([*known, name])}]', "
                f"and if not, 'data.columns.group=[{','.join(known)}]'."
            )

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
        firsts: dict[tuple[str, int | None, str], Sample] = {}
        twins = [firsts.setdefault((s.picture, s.page, s.given_split), s) for s in samples]
        has_repeats = any(s.picture and s is not t for s, t in zip(samples, twins, strict=True))
        for sample, labels in zip(samples, self._labels(has_repeats), strict=True):
            sample.labels = labels
        wanted = self.multi_label
        has_several = any(len(sample.labels) > 1 for sample in samples)
        if has_several and wanted is False:
            raise InputError(
                f"{self.table.path} gives a picture several labels, and one is needed."
            )
        self.index.multi_label = has_several or wanted is True
        for row, (sample, twin) in enumerate(zip(samples, twins, strict=True)):
            if not sample.picture:
                continue
            if self.index.multi_label and sample is not twin:
                twin.labels = tuple(dict.fromkeys(twin.labels + sample.labels))
                twin.owners += sample.owners
                continue
            if wanted == "auto" and () != sample.labels != twin.labels != ():
                raise InputError(
                    f"{self._at(row)}: {sample.picture} has another label in an earlier row. Add "
                    "data.multi_label=true to give it both, or false to keep the rows apart."
                )
            self.index.samples.append(sample)

    def _labels(self, has_repeats: bool) -> list[Labels]:
        if len(self.roles["label"]) > 1:
            return self._ticked()
        cells = self.cells("label")
        different = set(cells)
        if self.is_ours:
            separator = "|" * (self.multi_label is not False and "|" in "".join(different))
        else:
            with about(self.table.path):
                separator = separator_of(different, self.multi_label, has_repeats)
        meanings = {cell: parts_of(cell, separator) for cell in different}
        return [meanings[cell] for cell in cells]

    def _ticked(self) -> list[Labels]:
        labels: list[Labels] = [()] * len(self.splits)
        for place in self.roles["label"]:
            column = self.table.columns[place]
            name = self.table.names[place]
            if (ticks := columns.ticks_of(column)) is None:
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
        split = self.splits[row] or split_within(self.table.path.stem) or "train"
        if len(found) <= 100:  # more are no copies of one name in each split
            found = [name for name in found if says_mask(name) == (role == "mask")] or found
            found = [name for name in found if split_within(folder_of(name)) == split] or found
        if len(found) > 1:
            raise InputError(
                f"{self._at(row)}: the {role} could be {found[0]} or {found[1]}. Give its path in "
                "the table, or leave the others out with data.exclude."
            )
        return found[0]

    def _description(self) -> str:
        def named(places: list[int]) -> str:
            return listed("column", [repr(self.table.names[place]) for place in places])

        used = "; ".join(f"the {role} in {named(k)}" for role, k in self.roles.items() if k)
        spare = columns.spare_columns(self.table, self.roles)
        unused = "; ".join([named(spare), *self.table.left_out] if spare else self.table.left_out)
        return f"{self.table.path} has {used}." + (f" Left out: {unused}." if unused else "")

    def _name(self, role: str) -> str:
        return self.table.names[self.roles[role][0]]

    def _at(self, row: int) -> str:
        return f"{self.table.path}, line {self.table.lines[row]}"
