"""Reading JSON, and the format and version that every stored file carries."""

import json
from pathlib import Path
from typing import Any

from fractal_lab.errors import InputError
from fractal_lab.formats.text import read_text

MAX_BYTES = 16 << 20


def read_json(path: Path, limit: int = MAX_BYTES) -> Any:
    """What a JSON file holds, the keys of its objects in lower case."""
    return parse_json(read_text(path, limit), path)


def parse_json(text: str, path: Path) -> Any:
    """As `read_json`, given the file's text."""

    def lowered(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if (
                content.setdefault(key.lower(), value) is not value
                and content[key.lower()] != value
            ):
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
    """Refuse stored content that says it is of another format, or of a later version."""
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
