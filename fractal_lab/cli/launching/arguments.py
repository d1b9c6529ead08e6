"""From the words of a command line to Hydra overrides."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import escaped
from fractal_lab.errors import InputError, suggestion

_FLAGS = {"-m": "sweep", "--multirun": "sweep", "--cfg": "show"}
_TYPED_KEYS = frozenset(
    {"out", "image", "code", "cases", "codes", "start", "checkpoint", "alexnet", "rule", "axiom"}
    | {"data.table", "data.groups"}
    | {"morph", "ink", "ground"}
    | {"splice", "against", "foreground", "part", "mask", "data.colors", "data.watch"}
    | {"data.root", "data.source", "model.pretrained", "method.objective.lpips.alexnet", "columns"}
)


@dataclass
class Arguments:
    """A command line.

    Attributes:
        doubtful: By their place among the `overrides`, the typed keys and values that have a `${`
            and are no file. They stand there as text, though they may mean an interpolation.
    """

    overrides: list[str] = field(default_factory=list)
    sweep: bool = False
    show: bool = False
    doubtful: dict[int, tuple[str, str]] = field(default_factory=dict)


def parse(command: Command, words: list[str]) -> Arguments:
    """Paths and rules are taken as typed: Hydra chokes on spaces, brackets and commas."""
    words, folders = _config_folders(words)
    flags: dict[str, Any] = {_FLAGS[word]: True for word in words if word in _FLAGS}
    parsed = Arguments([], **flags)
    for position, word in enumerate(word for word in words if word not in _FLAGS):
        key, equals, value = word.partition("=")
        if position == 0 and command.subject and _is_subject(word):
            parsed.overrides.append(f"{command.subject}={quoted(escaped(word))}")
        elif word.startswith("-"):
            hint = suggestion(word, [*_FLAGS, "--help", "--config-dir"]) if word[1:2] != "-" else ""
            raise InputError(f"There is no option {word}. Settings are written key=value. {hint}")
        elif not equals and not word.startswith("~"):
            raise InputError(
                f"'{word}' is not of the form key=value. Quote a path that has spaces."
            )
        elif key in (*_TYPED_KEYS, command.subject) and _is_plain(key, value, parsed.sweep):
            value = os.path.expanduser(value)  # noqa: PTH111
            if "${" in value and not _is_there(value):
                parsed.doubtful[len(parsed.overrides)] = key, value
            parsed.overrides.append(f"{key}={quoted(escaped(value))}")
        elif key == "logger" and value.startswith("[") and value.endswith("]"):
            names = value[1:-1].replace(" ", "").split(",")
            parsed.overrides.append(f"logger={names[0]}")
            parsed.overrides += [f"+logger@loggers.{name}={name}" for name in names[1:]]
        else:
            parsed.overrides.append(word)
    if folders:
        parsed.overrides.append(f"hydra.searchpath=[{','.join(folders)}]")
    return parsed


def _config_folders(words: list[str]) -> tuple[list[str], list[str]]:
    """The other words, and each `--config-dir` as an entry of Hydra's search path."""
    others, folders, remaining = [], [], iter(words)
    for word in remaining:
        flag, _, value = word.partition("=")
        if flag not in ("--config-dir", "-cd"):
            others.append(word)
        elif (name := value or next(remaining, "")) and (
            folder := Path(name).expanduser()
        ).is_dir():
            folders.append(quoted(f"file://{folder.resolve()}"))
        else:
            raise InputError(f"--config-dir needs a folder, and '{name}' is none.")
    return others, folders


def quoted(text: str) -> str:
    """`text` as one string in Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()


def _is_there(path: str) -> bool:
    """Whether the last name in `path` that has a `${` is that of a file or a folder."""
    start = path.rindex("${")
    return os.path.lexists(path[:start] + re.split(r"[/\\]", path[start:])[0])


def _is_subject(word: str) -> bool:
    key, equals, _ = word.partition("=")
    is_override = equals and key.lstrip("+~").replace("/", ".").replace(".", "_").isidentifier()
    # A name such as a=b.png is a file if there is one.
    return os.path.lexists(word) or not (is_override or word.startswith(("-", "~")))


def _is_plain(key: str, value: str, sweep: bool) -> bool:
    if value == "null" or (len(value) > 1 and value[0] == value[-1] and value[0] in "'\""):
        return False
    if key == "data.groups":
        return value.lower() != "false" and not sweep
    if key == "part":
        return "/" in value and "," not in value
    return key in ("out", "columns") or not (sweep and "," in value) or os.path.lexists(value)
