"""Our code file: any kind of system as JSON."""

import json
from importlib.metadata import entry_points
from typing import Any

import fractal_lab.systems.catalog
import fractal_lab.systems.kinds  # noqa: F401  # between them, these two define all our kinds
from fractal_lab.errors import InputError, about
from fractal_lab.formats.codec import Codec, Source
from fractal_lab.formats.stored import check_format
from fractal_lab.systems.system import FORMATS, Fields, System

VERSION = 1
_PREFIX = "fractal-lab/"


def to_text(system: System) -> str:
    """The file, one map a line, with every digit that it needs to be read back exactly."""
    content = to_json(system)
    if not isinstance(content.get("maps"), list):
        return json.dumps(content, indent=2) + "\n"
    maps = ",\n  ".join(json.dumps(entry) for entry in content.pop("maps"))
    last = f',\n "texture": {json.dumps(content.pop("texture"))}' if "texture" in content else ""
    return f'{json.dumps(content)[:-1]},\n "maps": [\n  {maps}\n]{last}}}\n'


def to_json(system: System) -> Fields:
    """The content of the system's code file."""
    name = {"name": system.name} if system.name else {}
    return {"format": _PREFIX + system.format, "version": VERSION, **name, **system.fields()}


def from_json(content: Any) -> System:
    """The system that a code file's content describes."""
    content = content if isinstance(content, dict) else {}
    kind = _kind(str(content.get("format")).lower())
    check_format(content, _PREFIX + kind.format, VERSION)
    try:
        return kind.from_fields({**content, "name": str(content.get("name") or "")})
    except InputError:
        raise
    except (KeyError, OverflowError, TypeError, ValueError):
        raise InputError(f"This kind of code needs {kind.needs}.") from None


def _kind(format: str) -> type[System]:
    """A file never names a class: only a kind that is defined, or that a package announces."""
    if (name := format.removeprefix(_PREFIX)) not in FORMATS and name != format:
        for plugin in entry_points(group="fractal_lab.kinds", name=name):
            plugin.load()
        if name not in FORMATS:
            raise InputError(f"Its format is {format!r}, which is no kind of code known here.")
    return FORMATS.get(name, FORMATS["ifs"])


def _read(source: Source) -> System:
    content = source.json
    with about(source.path):
        return from_json(content)


CODEC = Codec(lambda source: True, _read, to_text)
