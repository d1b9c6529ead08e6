"""The files under a root: which are pictures to read, and why the others are not."""

import os
import re
from collections.abc import Iterator
from fnmatch import translate
from pathlib import Path

from fractal_lab.data.index.names import composed
from fractal_lab.data.index.source import Patterns, as_list
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import is_named_as_picture
from fractal_lab.formats.results.record import recorded_files
from fractal_lab.progress import progress

_LITTER = ("__MACOSX", "__pycache__", "Thumbs.db", "desktop.ini")


class Files:
    """The visible files at any depth under `root`, as paths within it, in the order of names.

    Args:
        root: The folder to list.
        exclude: Patterns such as `*.png`, for a file's or a folder's name or its path.
        takes_masks: Read the masks that `predict` has written, as a user may have corrected them.
            All other results of our commands are left out.

    Attributes:
        pictures: Those to read.
        left_out: The reason for each of the others.

    Raises:
        InputError: If `root` is no folder.
    """

    def __init__(self, root: Path, exclude: Patterns = None, takes_masks: bool = False) -> None:
        if not root.is_dir():
            raise InputError(f"{root} is not a folder. Check data.root.")
        self.pictures: list[str] = []
        self.left_out: dict[str, str] = {}
        self._results: set[str] = set()
        self._takes_masks = takes_masks
        patterns = [] if exclude is None else as_list(exclude)
        # A pattern may stand for any run of whole names in a path.
        globs = [f"*/{composed(str(pattern)).strip('/')}/*" for pattern in patterns]
        excluded = re.compile("|".join(map(translate, globs)), re.IGNORECASE)
        with progress(f"Listing {root}") as report:
            for count, name in enumerate(self._walk(str(root), "", ())):
                if count % 1000 == 0:
                    report(0, f"{count:,} files")
                if name in self._results:
                    self.left_out[name] = "a result of Fractal Lab"
                elif patterns and excluded.match(f"/{composed(name)}/"):
                    self.left_out[name] = "as exclude asks"
                elif is_named_as_picture(name.rpartition("/")[2]):
                    self.pictures.append(name)
                else:
                    self.left_out[name] = "no picture's extension"

    def _walk(self, folder: str, prefix: str, followed: tuple[str, ...]) -> Iterator[str]:
        """Yield the files under a `folder`, whose own path within the root is `prefix`.

        Links are followed, unless they lead to a folder above, or to one `followed` before.
        """
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
        hidden = [entry.path for entry in entries if entry.name.startswith(".")]
        results = recorded_files(hidden)
        self._results.update(
            prefix + name
            for name in results
            if not (self._takes_masks and name.startswith("masks/"))
        )
        logs = ("logs", "wandb") if "samples.png" in results else ()
        for entry in entries:
            if entry.name.startswith(".") or entry.name in _LITTER or entry.name in logs:
                continue
            name = prefix + entry.name
            if not entry.is_dir():
                yield name
            elif not entry.is_symlink():
                yield from self._walk(entry.path, f"{name}/", followed)
            else:
                target = os.path.realpath(entry.path)
                if target not in followed and not Path(folder).resolve().is_relative_to(target):
                    yield from self._walk(entry.path, f"{name}/", (*followed, target))
