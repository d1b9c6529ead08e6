"""The class-set file, and class sets from a folder of FractalDB categories."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.fractaldb import read_category
from fractal_lab.formats.codes.keys import account_for, lacking
from fractal_lab.formats.codes.native import from_json, unused_keys
from fractal_lab.formats.stored import check_format, parse_json
from fractal_lab.formats.text import read_text
from fractal_lab.systems.classes import ClassSet, GivenClasses
from fractal_lab.systems.system import with_maps

FORMAT = "fractal-lab/classes"
VERSION = 1
_MAX_BYTES = 1 << 30


def save_classes(classes: ClassSet, path: PathLike) -> None:
    """Write every system of the `classes` to the file at `path`, one class a line."""
    save_class_lines((class_line(classes, label) for label in range(len(classes))), path)


def class_line(classes: ClassSet, label: int) -> str:
    """Return the line of the file for that of the `classes` which has this `label`."""
    systems = [system.stored() for system in classes.group(label)]
    return json.dumps({"name": classes.names[label], "systems": systems})


def save_class_lines(lines: Iterable[str], path: PathLike) -> None:
    """Write the file at `path` from its `lines`, which `class_line` gives for each class."""
    with replacing(path) as file:
        file.write(f'{{"format": "{FORMAT}", "version": {VERSION}, "classes": ['.encode())
        for label, line in enumerate(lines):
            file.write(f"{',' if label else ''}\n{line}".encode())
        file.write(b"\n]}\n")


def load_classes(source: PathLike) -> ClassSet:
    """Load a class set, and warn of any keys that are not used.

    Args:
        source: A class-set file, or a folder in which each FractalDB `.csv` file is a class.

    Returns:
        The classes, in the file's order or in that of the files' names.

    Raises:
        InputError: If the source holds no class set, or two classes have the same name.
    """
    path = Path(source)
    if path.is_dir():
        files = sorted(f for f in path.iterdir() if f.suffix.lower() == ".csv" and f.name[0] != ".")
        if len(files) < 2:
            raise InputError(f"{path} needs at least two FractalDB category files (.csv).")
        return GivenClasses({file.stem: [read_category(file)] for file in files})
    content = parse_json(read_text(path, _MAX_BYTES, names=True), path)
    try:
        with about(path):
            return _from_content(content, path)
    except (AttributeError, KeyError, TypeError):
        raise InputError(
            f'{path} needs "classes": a list, each with "name" and "systems".'
        ) from None


def _from_content(content: Any, path: Path) -> ClassSet:
    check_format(content, FORMAT, VERSION)
    groups = {}
    unused = [*lacking(content, dict.fromkeys(["format", "version", "classes"]))]
    for label, entry in enumerate(content["classes"]):
        name = _name(entry, label)
        if name in groups:
            raise InputError("Two classes have the same name.")
        systems = [with_maps(from_json(fields), "A class") for fields in entry["systems"]]
        groups[name] = systems
        unused += lacking(entry, dict.fromkeys(["name", "systems"]))
        for fields, system in zip(entry["systems"], systems, strict=True):
            unused += unused_keys(fields, system)
    account_for(path, unused)
    return GivenClasses(groups)


def _name(entry: dict[str, Any], label: int) -> str:
    """A class without a name is called by its number, as random ones are."""
    return f"{label:05d}" if entry.get("name") in (None, "") else str(entry["name"])
