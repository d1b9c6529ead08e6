"""Making sure that earlier results stay."""

import os
from collections.abc import Iterable
from pathlib import Path

from fractal_lab.errors import InputError


def claim(result: Path, overwrite: bool, cure: str = "") -> None:
    """Refuse, before the work, a `result` file that is taken or could not be written."""
    try:
        if result.is_dir():
            raise InputError(f"Cannot write {result}: it is a folder.")
        if result.exists() and not overwrite:
            raise InputError(f"{result} exists. Choose another out, {cure}or add overwrite=true.")
        nearest = next(folder for folder in result.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"Cannot write {result}: {error.strerror}.") from None
    if not nearest.is_dir():
        raise InputError(f"Cannot write {result}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write {result}: {nearest} is read-only.")


def claim_all(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """`claim` each file that a command writes, since another may have written one of that name."""
    for name in names:
        claim(folder / name, overwrite)


def begins_with(path: Path, head: str) -> bool:
    """Whether `path` is a file that starts with `head`: a summary of ours."""
    if not os.path.isfile(path):  # noqa: PTH113
        return False
    with path.open("rb") as file:
        return file.read(len(head)) == head.encode()
