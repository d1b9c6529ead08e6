"""Running a command once, or as a sweep."""

from contextlib import nullcontext, suppress
from copy import deepcopy

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import compose, composing
from fractal_lab.cli.launching.arguments import Arguments, parse, quoted
from fractal_lab.cli.launching.job import check, execute, note_command
from fractal_lab.cli.launching.parts import is_array
from fractal_lab.cli.launching.run_folder import run_folder
from fractal_lab.cli.launching.sweep import sweep
from fractal_lab.cli.launching.sweep_jobs import sweep_config
from fractal_lab.compiled import announce_compiling
from fractal_lab.terminal import remark, say


def launch(command: Command, words: list[str]) -> None:
    """Run a `command` once or as a sweep, or show its settings, as the `words` after it ask."""
    arguments = parse(command, words)
    overrides = _with_interpolations(command, arguments)
    if arguments.sweep or is_array(overrides):
        sweep(command, overrides)
        return
    config = compose(command.name, overrides)
    if arguments.show:
        say(OmegaConf.to_yaml(config).rstrip())
        return
    with composing(command.name, overrides):
        check(command, config, overrides)
    note_command(config, overrides)
    with run_folder(command.name, config) if command.needs_out else nullcontext() as folder:
        if folder and config.out is None:
            config.out = str(folder)
        with announce_compiling():
            execute(command.name, config)


def _with_interpolations(command: Command, arguments: Arguments) -> list[str]:
    """Return the overrides. A `${...}` in a typed path is an interpolation if it has a value."""
    overrides = list(arguments.overrides)
    if not arguments.doubtful:
        return overrides
    with composing(command.name, overrides):
        config = sweep_config(command.name, overrides)
        for place, (key, value) in arguments.doubtful.items():
            with suppress(OmegaConfBaseException):
                trial = deepcopy(config)
                OmegaConf.update(trial, key, value)
                OmegaConf.select(trial, key)
                remark(f"note: {key}={value} is read as an interpolation. For text, write \\${{.")
                overrides[place] = f"{key}={quoted(value)}"
    return overrides
