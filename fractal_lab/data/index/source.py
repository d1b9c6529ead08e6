"""The settings that say where a data set is, and how its files are to be understood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fractal_lab.errors import InputError, check_choice, check_flag

Patterns = str | Sequence[str] | None
Columns = Mapping[str, Any] | None


@dataclass(frozen=True)
class Source:
    """Where a data set is, and how its files are to be understood.

    `PhotoData` and `MaskData` take these fields as keyword arguments. A checkpoint keeps them, so
    that `test` reads the set as its run did.

    Attributes:
        root: The folder of the pictures, or where `dataset` is kept.
        dataset: The name of a torchvision data set, such as `CIFAR100`.
        download: Let torchvision fetch it.
        table: A file that names the pictures with their labels or masks.
        columns: For `picture`, `label`, `mask`, `split` and `group`, the name of the table's
            column or its number from 1. `label` and `group` take several, and `[]` is none.
        exclude: Patterns such as `*.png`, for a file's or a folder's name or its path.
        stacks: Of a TIFF file with several pages, read all `pages` or the `first`.
        groups: What else ties pictures together. `auto` takes names such as `patient07` from
            their paths, `folder` their folder, and a regular expression what it finds in their
            paths. False ties only copies and a stack's pages.
        multi_label: Whether a picture of the table may have several labels. `auto` goes by the
            cells, and asks where they leave a doubt.
        spellings: Whether to `merge` or to `keep` labels such as `cat` and `Cat`. `auto` asks.
        no_label: The cells that mean that a picture has none. `auto` takes `NA`, `?` and the like.
        check_names: Refuse classes that are named like splits, and leave out masks.
        masks: Which of several sets of masks holds the labels: a folder's name or a pattern.
            `auto` takes the only one, and asks if there are more.
        field_of_view: The set of masks outside which nothing counts, named in the same way.
            `auto` looks for one that is a solid area around the labels, and False takes none.
        upright_masks: Whether the masks were drawn on the pictures as EXIF data turns them, and
            not on their stored pixels.
    """

    root: str
    dataset: str | None = None
    download: bool = False
    table: str | None = None
    columns: Columns = None
    exclude: Patterns = None
    stacks: str = "pages"
    groups: str | bool = "auto"
    multi_label: bool | str = "auto"
    spellings: str = "auto"
    no_label: str | Sequence[str] = "auto"
    check_names: bool = True
    masks: str = "auto"
    field_of_view: str | bool = "auto"
    upright_masks: bool = False

    def __post_init__(self) -> None:
        check_choice("stacks", self.stacks, ("pages", "first"))
        check_choice("spellings", self.spellings, ("auto", "merge", "keep"))
        check_flag("check_names", self.check_names)
        check_flag("upright_masks", self.upright_masks)
        if self.multi_label != "auto":
            check_flag("multi_label", self.multi_label)
        if not isinstance(self.columns or {}, Mapping):
            raise InputError(f"data.columns must be like {{label:breed}}, not {self.columns!r}.")
        if self.masks is None:
            raise InputError("data.masks must be auto, a folder's name or a pattern, not None.")
        if self.dataset and self.exclude:
            raise InputError("data.dataset takes no data.exclude.")
        if self.chosen_columns() and not self.table:
            raise InputError("data.columns needs data.table.")

    def chosen_columns(self) -> dict[str, list[Any]]:
        """Return the names or the numbers of the columns of each role that the user has filled."""
        given = (self.columns or {}).items()
        return {role: as_list(names) for role, names in given if names is not None}

    def table_path(self) -> Path:
        """Return the table's path: as it was typed if a file is there, or else within the root."""
        typed = Path(str(self.table))
        inside = self.root / typed
        return inside if inside.is_file() and not typed.is_file() else typed


def as_list(value: Any) -> list[Any]:
    """Return the `value` of a setting that takes one item or several, as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]
