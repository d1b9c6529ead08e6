"""What a format of code files offers, and what it is given."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fractal_lab.errors import InputError, suggestion
from fractal_lab.formats.stored import parse_json
from fractal_lab.systems.system import System

_MOST_LISTED = 200


@dataclass(frozen=True)
class CodeFile:
    """A file of codes, and what is asked of it.

    Attributes:
        path: The file.
        text: What it holds.
        entry: The name of the wanted code, if one was given.
        order: The letters a to f, and perhaps p, in the order of a map's numbers, if it was given.
    """

    path: Path
    text: str
    entry: str | None
    order: str | None = None

    @cached_property
    def is_json(self) -> bool:
        """Whether it begins as JSON does, whatever its name."""
        return bool(re.match(r'\s*(\{\s*"|\[\s*[\[{])', self.text))

    def has_suffix(self, *suffixes: str) -> bool:
        """Return whether it has one of these `suffixes`, and is not JSON under a wrong name."""
        return self.path.suffix.lower() in suffixes and not self.is_json

    def choose(self, names: list[str]) -> int:
        """Return the place among `names` of the entry, in any letter case, or of the only name.

        Raises:
            InputError: If the entry is not there, or there are several and none was named.
        """
        if self.entry is None and len(names) > 1:
            listed = ", ".join(names[:_MOST_LISTED])
            if len(names) > _MOST_LISTED:
                listed += ", ..."
            raise InputError(
                f"{self.path} has {len(names)} entries. Name one, as in {self.path}:{names[0]}. "
                f"It has: {listed}."
            )
        key = self.entry or names[0]
        folded = [name.casefold() for name in names]
        if key.casefold() not in folded:
            hint = suggestion(key, names[:_MOST_LISTED])
            raise InputError(f"{self.path} has no entry '{key}'. {hint}")
        return names.index(key) if key in names else folded.index(key.casefold())

    @cached_property
    def json(self) -> Any:
        """The text as JSON, with its keys in lower case."""
        return parse_json(self.text, self.path)


class Codec(NamedTuple):
    """One format. Its module has it as `CODEC`, and `formats.code` lists it.

    Attributes:
        tells: Returns whether a file is in this format.
        read: Returns the system in such a file.
        text: Returns the file of a system. It is None if the format is only read.
        has_entries: Whether a file may hold several codes, of which `FILE:entry` names one.
    """

    tells: Callable[[CodeFile], bool]
    read: Callable[[CodeFile], System]
    text: Callable[[System], str] | None = None
    has_entries: bool = False
