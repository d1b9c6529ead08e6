"""What a command has written into a folder, and under which settings."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePath
from typing import Any, Self

from fractal_lab.atomic import write_text
from fractal_lab.errors import about
from fractal_lab.formats import migrations
from fractal_lab.formats.settings import difference
from fractal_lab.formats.stored import check_format

FORMAT = "fractal-lab/results"
VERSION = 1


def digest(path: Path) -> str:
    """What tells a later run that a file is still the same."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def text_digest(text: str) -> str:
    """As `digest`, of a text."""
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:16]


def recorded_files(paths: Iterable[str]) -> set[str]:
    """The results that are listed by any records among the `paths` of one folder's files."""
    named = (path for path in map(Path, paths) if path.match(".fractal-lab.*.json"))
    return {name for record in map(Record.load, named) if record for name in record.files}


@dataclass
class Record:
    """The content of a hidden file beside the results.

    Attributes:
        files: The digest of each, by its path in the folder. It is None for a file that a run
            writes as it goes, such as a checkpoint.
        finished: Whether the files are one whole result.
        complete: False where only some of the settings are known.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str | None] = field(default_factory=dict)
    finished: bool = False
    complete: bool = True

    def difference(self, settings: dict[str, Any]) -> str | None:
        """The first of the `settings` that is another than it was, in words."""
        return difference(self.settings, settings if self.complete else self._known(settings))

    def save(self, path: Path) -> None:
        content = {"format": FORMAT, "version": VERSION, **asdict(self)}
        write_text(path, json.dumps(content, indent=1, sort_keys=True) + "\n")

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """None if `path` is missing or is no record."""
        try:
            content = json.loads(path.read_bytes()) if os.path.isfile(path) else {}  # noqa: PTH113
            if content["format"] != FORMAT:
                return None
        except (KeyError, TypeError, ValueError):
            return None
        with about(path):
            check_format(content, FORMAT, VERSION)
        settings, files = content.get("settings"), content.get("files")
        if not (isinstance(settings, dict) and isinstance(files, dict)):
            return None
        # The files that it names may be removed, so none may lie outside of the folder.
        if any(PurePath(name).anchor or ".." in PurePath(name).parts for name in files):
            return None
        finished = content.get("finished") is True
        complete = content.get("complete", True)
        return cls(migrations.upgrade_settings(settings), files, finished, complete)

    @classmethod
    def found_in(cls, folder: Path, command: str) -> Self:
        """Return the record of what a `command` has left in a `folder` that has none."""
        found = migrations.unrecorded_files(folder, command)
        files: dict[str, str | None] = dict.fromkeys(found.changing)
        for name in found.lasting:
            if (folder / name).is_file():
                files[name] = digest(folder / name)
        return cls(dict(found.settings), files, found.finished, found.complete)

    def _known(self, settings: dict[str, Any]) -> Any:
        def kept(then: Any, now: Any) -> Any:
            if not (isinstance(then, dict) and isinstance(now, dict)):
                return now
            return {key: kept(then[key], each) for key, each in now.items() if key in then}

        return kept(self.settings, settings)
