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
_DIGITS = 16
"""The hexadecimal digits of a SHA-256 that a digest keeps."""


def digest(path: Path) -> str:
    """Return a short hash of the file at `path`, by which a later run knows it to be the same."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]


def text_digest(text: str) -> str:
    """Return a short hash of a `text`: the `digest` of a file that holds it as UTF-8."""
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:_DIGITS]


def recorded_files(paths: Iterable[str]) -> set[str]:
    """Return the names of the results that any records among one folder's file `paths` list."""
    records = (Record.load(path) for path in map(Path, paths) if path.match(".fractal-lab.*.json"))
    return {name for record in records if record for name in record.files}


@dataclass
class Record:
    """The content of a hidden file beside the results.

    Attributes:
        settings: The settings that decided the results.
        files: The digest of each result, by its path in the folder. It is None for a file that a
            run writes as it goes, such as a checkpoint.
        finished: Whether the files are one whole result.
        complete: False where only some of the settings are known. Only those are then compared.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str | None] = field(default_factory=dict)
    finished: bool = False
    complete: bool = True

    @property
    def lasting_files(self) -> list[str]:
        """The names of the files that have a digest, since they are written only once."""
        return [name for name, file_digest in self.files.items() if file_digest]

    def difference(self, settings: dict[str, Any]) -> str | None:
        """Return the first of the `settings` that differs from the record, in words, or None."""
        if not self.complete:
            settings = _restricted(settings, self.settings)
        return difference(self.settings, settings)

    def save(self, path: Path) -> None:
        """Write the record to `path`, as JSON."""
        content = {"format": FORMAT, "version": VERSION, **asdict(self)}
        write_text(path, json.dumps(content, indent=1, sort_keys=True) + "\n")

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Read a record.

        Args:
            path: The file that `save` wrote.

        Returns:
            The record, or None if the file is missing or is no valid record.

        Raises:
            InputError: If the record is of a version that cannot be read.
        """
        try:
            content = json.loads(path.read_bytes()) if os.path.isfile(path) else {}  # noqa: PTH113
            if content["format"] != FORMAT:
                return None
        except (KeyError, TypeError, ValueError):
            return None
        with about(path):
            check_format(content, FORMAT, VERSION)
        settings = content.get("settings")
        files = content.get("files")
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


def _restricted(settings: Any, known: Any) -> Any:
    """Return the `settings` without the keys that `known` lacks, at any depth."""
    if not (isinstance(known, dict) and isinstance(settings, dict)):
        return settings
    return {key: _restricted(value, known[key]) for key, value in settings.items() if key in known}
