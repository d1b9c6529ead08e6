"""Where a data set's files are, and how they are chosen. A checkpoint keeps this for `test`."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from fractal_lab.data.selection import Patterns, Selection
from fractal_lab.data.table_columns import Columns
from fractal_lab.data.tables import table_path
from fractal_lab.errors import InputError


@dataclass(frozen=True)
class Origin:
    """The settings of these names. In a test, `val_share` is None unless some were trained on."""

    root: str
    val_share: float | None = None
    dataset: str | None = None
    table: str | None = None
    columns: Columns = None
    exclude: Patterns = None
    stacks: str = "pages"
    masks: str | None = "auto"
    field_of_view: str | bool = "auto"

    def __post_init__(self) -> None:
        if self.table and (
            self.masks not in ("auto", None) or self.field_of_view not in ("auto", False)
        ):
            raise InputError("data.table names its own masks. Choose them with data.columns.mask.")
        if self.dataset and (self.table or self.exclude):
            raise InputError("data.dataset takes neither data.table nor data.exclude.")
        if not self.table and any(each is not None for each in dict(self.columns or {}).values()):
            raise InputError("data.columns needs data.table.")

    def selection(self) -> Selection:
        return Selection(self.root, self.exclude, self.stacks)

    def stored(self) -> dict[str, Any]:
        """Plain values, with paths that hold in any working folder."""
        table = self.table and os.path.realpath(table_path(self.table, self.root))
        return asdict(replace(self, root=os.path.realpath(self.root), table=table))

    @classmethod
    def for_test(cls, root: str, trained: dict[str, Any], given: dict[str, Any]) -> Self:
        """The `given` settings. On the root that was `trained` on, the others are as they were."""
        if not trained.get("root") or os.path.realpath(trained["root"]) != os.path.realpath(root):
            return cls(root, **given)
        settings = {key: trained[key] for key in cls.__dataclass_fields__ if key in trained}
        columns = dict(settings.get("columns") or {})
        if "table" in given and cls(root, table=given["table"]).stored()["table"] != trained.get(
            "table"
        ):
            settings["val_share"] = None
            columns = {
                role: name for role, name in columns.items() if role not in ("split", "group")
            }
        columns |= given.get("columns", {})
        return cls(**{**settings, **given, "root": root, "columns": columns})
