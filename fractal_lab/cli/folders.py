"""Going through a folder of pictures."""

import hashlib
import sys
from collections import Counter
from pathlib import Path

from fractal_lab.errors import InputError
from fractal_lab.formats.picture import pictures_in


def digest(path: Path) -> str:
    """What tells a later run that an input is still the same."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def pictures_of(folder: Path, but: Path | None = None) -> list[Path]:
    """The pictures directly in `folder`, or those at any depth `but` in one folder of results.

    Any other files at the top are named on standard error.
    """
    pictures = pictures_in(folder, deep=but is not None)
    if but and (results := but.resolve()).is_relative_to(top := folder.resolve()):
        inner = folder / results.relative_to(top)
        pictures = [
            p
            for p in pictures
            if (p.parent == folder if inner == folder else inner not in p.parents)
        ]
    others = sorted(p.name for p in set(folder.glob("[!.]*")) - set(pictures) if p.is_file())
    if others:
        names = ", ".join(map(repr, others[:5])) + ", ..." * (len(others) > 5)
        print(f"Left out, for lack of a picture's extension: {names}", file=sys.stderr)
    return pictures


def raise_failures(failures: list[InputError], total: int) -> None:
    """End a run over `total` pictures with the messages of those that could not be read."""
    if failures and total == 1:
        raise failures[0]
    if failures:
        heading = f"{len(failures)} of {total} pictures failed:"
        raise InputError("\n  ".join([heading, *map(str, failures)]))


def names_for(paths: list[Path], folder: Path | None = None) -> list[str]:
    """A distinct name for each file's result: its stem, or its whole name where stems clash.

    In front of it stands the way to it from `folder`.
    """
    wholes = [path.relative_to(folder or path.parent) for path in paths]
    stems = [path.with_name(path.stem) for path in wholes]
    taken = Counter(str(name).casefold() for name in [*wholes, *stems])
    return [
        (stem if taken[str(stem).casefold()] <= 1 + (not whole.suffix) else whole).as_posix()
        for whole, stem in zip(wholes, stems, strict=True)
    ]
