"""The index, which stands between a user's files and everything that reads them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from fractal_lab.formats.tables.cells import listed
from fractal_lab.formats.tables.writing import write_csv

Item = TypeVar("Item")
Key = TypeVar("Key")

SPLITS = ("train", "val", "test")
SAMPLES_FILE = "samples.csv"
LEFT_OUT_FILE = "left_out.csv"


@dataclass(slots=True)
class Sample:
    """A row of the index. Its paths lie within the root, and have forward slashes.

    Attributes:
        picture: The path of its picture.
        labels: The names of its classes; empty if it has a mask.
        mask: The path of its mask, if it has one.
        field_of_view: The path of a mask outside which no pixel counts, if it has one.
        page: Its place in a stack, counted from 1; None if the file is one picture.
        given_split: The split that the user's folders or table put it in, if any.
        owners: What it shares with other samples, such as `patient=p3`, the widest first.
        sketch: A digest of some pieces of the file.
        content: What it shares with its copies alone. That is mostly the sketch.
        group: The name of all samples that must stay on its side.
        split: `train`, `val` or `test`; empty if it is left out.
        reason: Why it is left out.
    """

    picture: str
    labels: tuple[str, ...] = ()
    mask: str = ""
    field_of_view: str = ""
    page: int | None = None
    given_split: str = ""
    owners: tuple[str, ...] = ()
    sketch: str = ""
    content: str = ""
    group: str = ""
    split: str = ""
    reason: str = ""

    @property
    def name(self) -> str:
        """The picture's path, with the page if it is a stack's."""
        return f"{self.picture} [{self.page}]" if self.page else self.picture

    def leave_out(self, reason: str) -> None:
        """Take the sample out of its split, for a `reason` that the user is told."""
        self.split = ""
        self.reason = reason


@dataclass
class Index:
    """All the samples of a data set.

    Attributes:
        root: The folder within which their paths lie.
        samples: In the order of their listing, with those that are left out of every split.
        classes: The names of the labels; empty for masks.
        multi_label: Whether a sample may have any number of labels.
        left_out: The reason for each file or line of a table that gave no sample.
        notes: Sentences on how the files were understood.
        question: What the user must settle before the samples can be divided.
        group_columns: The table's columns that name owners, from left to right.
        is_final: Whether the given splits are those of a run's `samples.csv`, and so are complete.
    """

    root: Path
    samples: list[Sample] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    multi_label: bool = False
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    question: str = ""
    group_columns: list[str] = field(default_factory=list)
    is_final: bool = False

    def of(self, split: str) -> list[Sample]:
        """Return the samples of one `split`, in the order of their listing."""
        return [sample for sample in self.samples if sample.split == split]

    def path(self, name: str) -> str:
        """Return the path by which to open a file, from its `name` within the root."""
        return f"{self.root}/{name}"

    def describe(self) -> list[str]:
        """Return the notes, and a sentence for each reason for which something is left out."""
        sentences = list(self.notes)
        for reason, rows in grouped(self._omissions(), lambda row: row["reason"]).items():
            names = [row["name"][-40:] for row in rows]
            sentences.append(f"Left out {len(names):,} ({reason}): {listed('', names)}")
        return sentences

    def write(self, path: Path) -> None:
        """Write the samples that are used to `path`, as a table that a run can be given back."""
        used = [sample for sample in self.samples if sample.split]
        has_pages = any(sample.page for sample in used)
        has_fields = any(sample.field_of_view for sample in used)
        # Only the labels themselves show whether a picture has several, and they may mislead.
        states_mode = self.multi_label or any("|" in name for name in self.classes)
        rows = []
        for sample in used:
            target = {"label": "|".join(sample.labels)} if self.classes else {"mask": sample.mask}
            row: dict[str, object] = {
                "picture": sample.picture,
                **target,
                "group": sample.group,
                "split": sample.split,
            }
            if has_pages:
                row["page"] = sample.page
            if has_fields:
                row["field_of_view"] = sample.field_of_view
            if states_mode:
                row["multi_label"] = str(self.multi_label).lower()
            rows.append(row)
        write_csv(path, rows)

    def write_left_out(self, path: Path) -> None:
        """Write a CSV table of all that is left out to `path`, unless there is nothing."""
        if omissions := self._omissions():
            write_csv(path, omissions)

    def _omissions(self) -> list[dict[str, str]]:
        unused = [(sample.name, sample.reason) for sample in self.samples if sample.reason]
        return [{"name": name, "reason": why} for name, why in [*unused, *self.left_out.items()]]


def grouped(items: Iterable[Item], key_of: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the `items` in a list for each key that `key_of` gives, keeping their order."""
    groups = defaultdict(list)
    for item in items:
        groups[key_of(item)].append(item)
    return dict(groups)


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """Return `count` of the `items` from all over, or all if there are no more.

    They are in their order, and always the same.
    """
    if len(items) <= count:
        return list(items)
    chosen = np.random.default_rng(0).choice(len(items), count, replace=False)
    return [items[place] for place in sorted(chosen)]
