"""Which of the files under a data set's root are read, and how a table's cells find them."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fnmatch import translate
from functools import cached_property
from pathlib import Path

from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats import cells
from fractal_lab.formats.picture import is_named_as_picture, list_pictures, pages_of

Patterns = str | Sequence[str] | None
_LITTER = ("__MACOSX", "__pycache__", "Thumbs.db", "desktop.ini")


class Selection:
    """The pictures under `root`.

    Args:
        exclude: Patterns such as `*.png`, for a file's or a folder's name or its path in `root`.
        stacks: Of a TIFF file with several pages, read all `pages` or the `first`.
    """

    def __init__(self, root: str, exclude: Patterns = None, stacks: str = "pages") -> None:
        check_choice("stacks", stacks, ("pages", "first"))
        if not Path(root).is_dir():
            raise InputError(f"{root} is not a folder. Check data.root.")
        if exclude is not None and not isinstance(exclude, str | Sequence):
            raise InputError(f"exclude must be a pattern such as '*.png', not {exclude!r}.")
        self.root, self.stacks = Path(root), stacks
        self._prefix, self._name = str(self.root / "x")[:-1], self.root.resolve().name
        patterns = [exclude] if isinstance(exclude, str) else exclude or []
        whole = (translate(f"{each}".rstrip("/")).removesuffix(r"\Z") for each in patterns)
        either = "|".join(each.removesuffix(r"\z") for each in whole)
        self._pattern = re.compile(f"(?:^|/)(?:{either})(?:/|$)", re.I) if patterns else None

    def relative(self, path: str) -> str:
        """The `path` of a listed file or folder within the root, with forward slashes."""
        return path.removeprefix(self._prefix).replace(os.sep, "/").removeprefix("./")

    def excludes(self, path: str) -> bool:
        return bool(self._pattern and self._pattern.search(self.relative(path)))

    def pictures(self, folder: Path, deep: bool = False) -> list[str]:
        """`list_pictures`, without the excluded ones."""
        found = list_pictures(str(folder), deep)
        return [path for path in found if not self.excludes(path)] if self._pattern else found

    def pages(self, path: str) -> list[str]:
        """The pictures in one file."""
        return pages_of(path) if self.stacks == "pages" else [path]

    def find(self, name: str) -> list[str]:
        """The pictures that a table may mean by a path, a file's name or an id."""
        folder, _, last = name.replace("\\", "/").lower().rpartition("/")
        found = self._by_stem.get(stem := _stem(last) if is_named_as_picture(last) else last)
        if found is None and stem.isdigit():  # a spreadsheet drops the zeros in front
            found = self._by_number.get(stem.lstrip("0"))
        if not found:
            return []
        if folder := folder.strip("./"):
            found = [path for path in found if self._lies_in(path, folder)]
        if len(found) > 1:
            ending = "/" + name.replace("\\", "/").lstrip("./")
            named = [path for path in found if f"/{self.relative(path)}".endswith(ending)]
            exact = [path for path in named if f"/{self.relative(path)}" == ending]
            return (exact if folder else []) or named or found
        # A file of another kind may stand in, as when a set has been converted to PNG.
        return found

    def left_out(self, used: Collection[str], table: str | None = None) -> list[str]:
        """Words on the files under the root that are neither `used` nor the `table`."""
        taken, reasons = set(map(self.relative, used)), defaultdict(list)
        for path in _files_in(str(self.root)):
            if (name := self.relative(path)) in taken:
                continue
            if table and name.endswith(Path(table).name) and Path(path).samefile(table):
                continue
            if self.excludes(path):
                reasons["as data.exclude asks"].append(name)
            elif not is_named_as_picture(path.rpartition(os.sep)[2]):
                reasons["no picture's extension"].append(name)
            else:
                reasons["no label or mask, or no split that is used"].append(name)
        return [
            f"Left out {len(names):,} ({reason}): {_some(sorted(names))}"
            for reason, names in reasons.items()
        ]

    def _lies_in(self, path: str, folder: str) -> bool:
        """Whether one of the two ends as the other does. A table may be from another machine."""
        own = f"/{self._name}/{self.relative(path)}".lower().rpartition("/")[0]
        inner = "/" + own.split("/", 2)[-1]
        return own.endswith(f"/{folder}") or f"/{folder}".endswith(inner)

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for path in self.pictures(self.root, deep=True):
            index.setdefault(_stem(path.rpartition(os.sep)[2]).lower(), []).append(path)
        return index

    @cached_property
    def _by_number(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for stem in filter(str.isdigit, self._by_stem):
            index.setdefault(stem.lstrip("0"), []).extend(self._by_stem[stem])
        return index


def _stem(name: str) -> str:
    return name.rpartition(".")[0]


def _some(names: list[str]) -> str:
    return cells.listed("file", [name[-40:] for name in names[:5]] + names[5:])


def _files_in(folder: str) -> Iterator[str]:
    """The visible files at any depth, apart from what programs leave behind."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [each for each in folders if each not in _LITTER and each[0] != "."]
        yield from (os.path.join(parent, n) for n in names if n[0] != "." and n not in _LITTER)  # noqa: PTH118
