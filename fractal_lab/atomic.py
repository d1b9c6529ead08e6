"""Writing files so that a failure or a kill never leaves half of one."""

import glob
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from fractal_lab.errors import InputError

PathLike = str | os.PathLike[str]

_NAME_LENGTH = 40
"""The characters of a file's name that its draft takes, so that the draft's is never too long."""


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes the place of another only once it is whole.

    Args:
        path: The file to make or replace. Missing folders above it are made.

    Yields:
        A hidden draft beside `path`, open for bytes. It is removed if the block fails.

    Raises:
        InputError: If the file cannot be written.
    """
    target = Path(path)
    draft = target.parent / f".{target.name[:_NAME_LENGTH]}.{secrets.token_hex(8)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of `path` have left. No other may be writing it now."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:_NAME_LENGTH])}.*.part"):
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write `text` to `path` as UTF-8, whole or not at all."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: PathLike, content: object) -> None:
    """Write `content` to `path` as indented JSON, with null in place of NaN and infinity."""
    finite = json.loads(json.dumps(content), parse_constant=lambda name: None)
    write_text(path, json.dumps(finite, indent=2) + "\n")
