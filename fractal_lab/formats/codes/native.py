"""Our code file: any kind of system as JSON."""

from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import Any

import fractal_lab.systems.catalog
import fractal_lab.systems.kinds  # noqa: F401  # between them, these two define all our kinds
from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.keys import Key, account_for, lacking
from fractal_lab.formats.codes.rows import PROBABILITY_PREFIXES
from fractal_lab.formats.stored import check_format
from fractal_lab.systems.code_file import PREFIX, VERSION, code_text
from fractal_lab.systems.system import FORMATS, Fields, System


def to_text(system: System) -> str:
    """Return the text of the code file of a `system`."""
    return code_text(system.stored())


def from_json(content: Any) -> System:
    """Return the system that the `content` of a code file, with keys in lower case, describes.

    Raises:
        InputError: If its kind or its version is unknown, or a field is lacking or faulty.
    """
    content = _with_probabilities_inside(content if isinstance(content, dict) else {})
    kind = _kind(str(content.get("format")).lower())
    check_format(content, PREFIX + kind.format, VERSION)
    try:
        return kind.from_fields({**content, "name": str(content.get("name") or "")})
    except InputError:
        raise
    except (KeyError, OverflowError, TypeError, ValueError):
        raise InputError(f"This kind of code needs {kind.needs}.") from None


def unused_keys(content: Fields, system: System) -> Iterator[Key]:
    """Yield the keys of `content` that the `system` read from it would not be stored with."""
    return lacking(_with_probabilities_inside(content), {**system.stored(), "name": None})


def _with_probabilities_inside(content: Fields) -> Fields:
    """Return `content` with a list of probabilities beside its maps moved into those."""
    maps = content.get("maps")
    key = next((key for key in content if key == "p" or key.startswith(PROBABILITY_PREFIXES)), None)
    if key is None or not (isinstance(maps, list) and isinstance(content[key], list)):
        return content
    if not all(isinstance(each, dict) and "probability" not in each for each in maps):
        return content
    if len(content[key]) != len(maps):
        raise InputError(f'It has {len(maps)} maps, but {len(content[key])} "{key[:40]}".')
    maps = [{**each, "probability": p} for each, p in zip(maps, content[key], strict=True)]
    return {name: value for name, value in content.items() if name != key} | {"maps": maps}


def _kind(format: str) -> type[System]:
    """Return a kind that is defined, or that a package announces. A file never names a class."""
    name = format.removeprefix(PREFIX)
    if name not in FORMATS and name != format:
        for plugin in entry_points(group="fractal_lab.kinds", name=name):
            plugin.load()
        if name not in FORMATS:
            raise InputError(f"Its format is {format!r}, which is no kind of code known here.")
    return FORMATS.get(name, FORMATS["ifs"])


def _read(source: CodeFile) -> System:
    content = source.json
    with about(source.path):
        system = from_json(content)
        account_for(source.path, unused_keys(content, system))
    return system


CODEC = Codec(lambda source: True, _read, to_text)
