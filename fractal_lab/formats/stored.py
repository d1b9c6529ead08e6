"""Reading JSON, and the format and version that every stored file carries."""

import json
from pathlib import Path
from typing import Any

from fractal_lab.errors import InputError
from fractal_lab.formats.text import read_text

MAX_BYTES = 16 << 20


def read_json(path: Path, limit: int = MAX_BYTES) -> Any:
    """Return what the file at `path`, of up to `limit` bytes, holds, as `parse_json` gives it."""
    return parse_json(read_text(path, limit), path)


def parse_json(text: str, path: Path) -> Any:
    """Return what the JSON `text` of the file at `path` holds, with all keys in lower case.

    Raises:
        InputError: If it is no valid JSON, or an object has one key with two values.
    """

    def lowered(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            first = content.setdefault(key.lower(), value)
            if first is not value and first != value:  # NaN is not equal to itself
                raise InputError(
                    f'{path} has the key "{key[:40]}" twice in one object. Remove one.'
                )
        return content

    try:
        return json.loads(text, object_pairs_hook=lowered)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path} is not valid JSON at {place}: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds JSON that is nested or sized beyond reason.") from None


def check_format(content: dict[str, Any], name: str, newest: int) -> None:
    """Refuse stored content that says it is of another format, or of a later version.

    Args:
        content: What was stored. Without a `format` or a `version` it passes.
        name: The format that it should have, such as `fractal-lab/classes`.
        newest: The highest version that can be read.
    """
    if str(content.get("format", name)).lower() != name:
        raise InputError(f"Its format is {content['format']!r}, not {name!r}.")
    version = content.get("version", 1)
    if not isinstance(version, int | float):
        raise InputError(f"Its version must be a number without quotes, not {version!r}.")
    if version not in range(1, newest + 1):
        raise InputError(
            f"It has format version {version!r}, and this release reads up to version {newest}. "
            "Upgrade fractal-lab."
        )
