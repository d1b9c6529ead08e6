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


def results_of(
    config: DictConfig,
    command: str,
    folder: Path | None = None,
    inputs: Iterable[Path] | None = None,
    **options: Any,
) -> Results:
    """The `command`'s hold on `out`, or on a `folder` in it. See `Results` for the `options`."""
    inputs = inputs_of(config) if inputs is None else inputs
    folder = folder or Path(config.out)
    return Results(folder, command, config.overwrite, inputs, **options)


def result_file(config: DictConfig, path: Path) -> AbstractContextManager[Path]:
    """Where to write the one file that will be `path`."""
    return ResultFile(path, config.overwrite, inputs_of(config)).writing()


def inputs_of(config: DictConfig) -> list[Path]:
    """The files that any setting names."""
    named = (split_entry(text)[0] for text in _texts(settings_of(config)))
    return list(filter(os.path.isfile, named))


def settings_of(config: DictConfig, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """The plain values of some `keys`; by default of all that decide the result."""
    whole: Any = OmegaConf.to_container(config, resolve=True)
    keys = keys or (key for key in whole if key not in _WHERE_AND_HOW)
    return {key: whole.get(key) for key in keys}


def by_content(value: Any) -> Any:
    """A setting, with a file's digest in place of its path: it may move, or be changed."""
    path, entry = split_entry(value) if isinstance(value, str) else (None, None)
    if path is None or not os.path.isfile(path):  # noqa: PTH113
        return value
    return f"file {digest(path)}:{entry}" if entry else f"file {digest(path)}"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
