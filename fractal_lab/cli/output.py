"""A command's results, as its config names them."""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.formats.code import split_entry
from fractal_lab.formats.results.folder import ResultFile, Results
from fractal_lab.formats.results.record import digest

_WHERE_AND_HOW = ("out", "overwrite", "resume", "part", "command", "run_callbacks")
"""The settings that do not decide a result."""


def results_of(
    config: DictConfig,
    command: str,
    folder: Path | None = None,
    inputs: Iterable[Path] | None = None,
    **options: Any,
) -> Results:
    """Make a command's hold on its folder of results.

    Args:
        config: The command's settings, which give `out` and `overwrite`.
        command: The name under which the folder records the files.
        folder: Another folder in place of `out`, such as one in it.
        inputs: The files that must not be replaced; by default, all that any setting names.
        options: `part` and `writes`, as for `Results`.

    Returns:
        The results, which have yet to be entered.
    """
    inputs = inputs_of(config) if inputs is None else inputs
    folder = folder or Path(config.out)
    return Results(folder, command, config.overwrite, inputs, **options)


def result_file(config: DictConfig, path: Path) -> AbstractContextManager[Path]:
    """Prepare to write a result that is one file.

    Args:
        config: The command's settings, which give `overwrite` and the inputs.
        path: Where the file is to be.

    Returns:
        A context that gives the path of a draft, and moves the draft to `path` at its end.
    """
    return ResultFile(path, config.overwrite, inputs_of(config)).writing()


def inputs_of(config: DictConfig) -> list[Path]:
    """Return the files that any setting of the `config` names."""
    named = (split_entry(text)[0] for text in _texts(settings_of(config)))
    return list(filter(os.path.isfile, named))


def settings_of(config: DictConfig, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """Take settings out of a config, resolved and as plain lists and dicts.

    Args:
        config: The command's settings.
        keys: The top-level keys to take; by default, all that decide the result.

    Returns:
        The value of each key, with None for one that the config lacks.
    """
    whole: Any = OmegaConf.to_container(config, resolve=True)
    keys = keys or (key for key in whole if key not in _WHERE_AND_HOW)
    return {key: whole.get(key) for key in keys}


def setting_of(config: DictConfig, key: str) -> Any:
    """Return the plain value of one top-level `key` of a `config`, or None if it lacks it."""
    return settings_of(config, [key])[key]


def by_content(value: Any) -> Any:
    """Return a setting's `value`, with a file's digest in place of its path.

    A file may move and still be the same, or be changed where it is.
    """
    if not isinstance(value, str):
        return value
    path, entry = split_entry(value)
    if not os.path.isfile(path):  # noqa: PTH113
        return value
    return f"file {digest(path)}:{entry}" if entry else f"file {digest(path)}"


def _texts(value: Any) -> Iterator[str]:
    """Yield the strings in a `value`, at any depth of lists and dicts."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        children = value.values() if isinstance(value, dict) else value
        for child in children:
            yield from _texts(child)
