"""Loading a system by name or from any file that holds one, and writing it."""

import os
from pathlib import Path

from fractal_lab.atomic import PathLike, write_text
from fractal_lab.errors import InputError, check_choice, suggestion
from fractal_lab.formats.codes import (
    flame,
    fractaldb,
    fractint,
    fractint_l,
    handouts,
    loose_json,
    native,
    splatting,
)
from fractal_lab.formats.codes.codec import CodeFile
from fractal_lab.formats.codes.rows import check_order
from fractal_lab.formats.pictures.picture import is_picture
from fractal_lab.formats.stored import MAX_BYTES
from fractal_lab.formats.text import read_text
from fractal_lab.systems import catalog
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System
from fractal_lab.systems.window import FITTED_SIDE

CODECS = {
    "flame": flame.CODEC,
    "ifs": fractint.CODEC,
    "l": fractint_l.CODEC,
    "csv": fractaldb.CODEC,
    "splatting": splatting.CODEC,
    "loose": loose_json.CODEC,
    "json": native.CODEC,
}
"""By the name that `format=` takes. The first that can tell a file for its own reads it."""


def load(code: PathLike, order: str | None = None) -> System:
    """Load a system from a file, or from the catalog.

    Args:
        code: A path, `FILE:entry` for a file of several, or a name in the catalog. The file is ours
            or another program's; `docs/formats.md` lists them.
        order: How the numbers stand where a file gives a map as six of them, in the letters of
            x' = ax + by + e and y' = cx + dy + f, with p for the probability. By default it is
            the format's own or else the likelier one, which a warning then names.

    Returns:
        The system, of whichever kind the file holds.

    Raises:
        InputError: If there is no such code, or the file cannot be read as one.
    """
    check_order(order)
    path, entry = split_entry(code)
    if not os.path.isfile(path):  # noqa: PTH113  # unlike Path's, it never raises
        if str(code).lower() in catalog.NAMES:
            return catalog.classic(str(code).lower())
        if not os.path.lexists(path) and not path.suffix and len(path.parts) == 1:
            hint = suggestion(str(code).lower(), catalog.NAMES)
            raise InputError(f"'{code}' is neither a file nor in the catalog. {hint}")
    try:
        source = CodeFile(path, read_text(path, MAX_BYTES), entry, order)
    except InputError:
        _refuse_lookalike(path)
        raise
    codec = next(codec for codec in CODECS.values() if codec.tells(source))
    if entry is not None and not codec.has_entries:
        raise InputError(f"{path} holds one code and no entries. Leave out ':{entry}'.")
    system = codec.read(source)
    if codec is not native.CODEC and isinstance(system, IFS) and system.dimension == 2:
        system.side = system.side or FITTED_SIDE  # its coordinates are not those of our frame
    return system


def split_entry(code: PathLike) -> tuple[Path, str | None]:
    """Return the file and the entry of a `code` such as `FILE:entry`, or the file and None.

    A file whose own name has a colon has no entry.
    """
    file, colon, entry = os.fspath(code).rpartition(":")
    if colon and not os.path.lexists(code) and (os.path.lexists(file) or Path(file).suffix):
        return Path(file), entry or None
    return Path(code), None


def _refuse_lookalike(path: Path) -> None:
    """Say so if a file that is no text is a picture or a pickle."""
    if is_picture(path):
        raise InputError(f"{path} is a picture, not a code. Find its code with invert.")
    if path.suffix.lower() in (".pth", ".pt") and os.path.lexists(path):
        raise InputError(
            f"{path} is a pickle, which could run code. If it is from chaotic-fractals, use the "
            "optimized_ifs_code.json beside it."
        )


def load_ifs(code: PathLike) -> IFS:
    """Return the system that `load` finds for a `code`, and refuse one that is not affine."""
    system = load(code)
    if not isinstance(system, IFS):
        raise InputError(f"{code} is not an affine iterated function system.")
    return system


def save(system: System, path: PathLike, format: str | None = "json") -> None:
    """Write a system to a file.

    Args:
        system: Of any kind that the format can hold.
        path: The file, which is replaced if it is there.
        format: A key of `CODECS` or of `handouts.WRITERS`. With None it is the path's extension.

    Raises:
        InputError: If the format is unknown, or cannot hold this system.
    """
    writers = {name: codec.text for name, codec in CODECS.items() if codec.text} | handouts.WRITERS
    if format is None:
        format = Path(path).suffix.lower()[1:]
        if format not in writers:
            raise InputError(
                f"{path} needs the extension of a code: .json, .ifs, .l, .csv or .flame; "
                "or to be read, .txt, .tex or .py."
            )
    check_choice("format", format, writers)
    write_text(path, writers[format](system))
