"""Going through a folder of pictures."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import pictures_in
from fractal_lab.terminal import remark


def pictures_of(folder: Path) -> list[Path]:
    """The pictures directly in `folder`. Any other files there are named on standard error."""
    pictures = pictures_in(folder)
    others = sorted(p.name for p in set(folder.glob("[!.]*")) - set(pictures) if p.is_file())
    if others:
        names = ", ".join(map(repr, others[:5])) + ", ..." * (len(others) > 5)
        remark(f"Left out, for lack of a picture's extension: {names}")
    return pictures


def raise_failures(failures: list[InputError], total: int) -> None:
    """End a run over `total` pictures with the messages of those that could not be read."""
    if failures and total == 1:
        raise failures[0]
    if failures:
        heading = f"{len(failures)} of {total} pictures failed:"
        raise InputError("\n  ".join([heading, *map(str, failures)]))


def names_for(
    paths: list[Path], folder: Path | None = None, reserved: Collection[str] = ()
) -> list[str]:
    """A distinct name for each file's result: its stem, or its whole name where stems clash.

    In front of it stands the way to it from `folder`. None is among the `reserved` ones.
    """
    wholes = [path.relative_to(folder or path.parent) for path in paths]
    stems = [path.with_name(path.stem) for path in wholes]
    taken = Counter(str(name).casefold() for name in [*wholes, *stems, *reserved])
    names = []
    for whole, stem in zip(wholes, stems, strict=True):
        own_uses = 2 if stem == whole else 1
        name = (stem if taken[str(stem).casefold()] == own_uses else whole).as_posix()
        names.append(f"{name}_" if name.casefold() in reserved else name)
    return names
