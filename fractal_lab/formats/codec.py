"""What a format of code files offers, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fractal_lab.formats.stored import parse_json
from fractal_lab.systems.system import System


@dataclass(frozen=True)
class Source:
    """A file's text, and the name of the entry that is asked for, if one is."""

    path: Path
    text: str
    entry: str | None

    def has_suffix(self, *suffixes: str) -> bool:
        """Whether it has one of them, and is not JSON under a wrong name."""
        text = self.text.lstrip()
        is_json = text.startswith("{") and text[1:].lstrip().startswith('"')
        return self.path.suffix.lower() in suffixes and not is_json

    @cached_property
    def json(self) -> Any:
        """The text as JSON, with its keys in lower case."""
        return parse_json(self.text, self.path)


class Codec(NamedTuple):
    """One format. Its module has it as `CODEC`, and `formats.code` lists it."""

    tells: Callable[[Source], bool]
    read: Callable[[Source], System]
    text: Callable[[System], str] | None = None
    has_entries: bool = False
