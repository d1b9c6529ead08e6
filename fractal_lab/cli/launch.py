"""Running a command once, or as a sweep."""

from importlib import import_module
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.arguments import parse
from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import compose, composing
from fractal_lab.cli.output import dated_folder
from fractal_lab.cli.parts import is_array
from fractal_lab.compiled import announce_compiling
from fractal_lab.errors import InputError, check_flag, check_whole


def launch(command: Command, words: list[str]) -> None:
    """Do what the words after the command's name ask."""
    arguments = parse(command, words)
    if arguments.sweep or is_array(arguments.overrides):
        from fractal_lab.cli.sweep import sweep

        sweep(command, arguments.overrides)
        return
    config = compose(command.name, arguments.overrides)
    if arguments.show:
        print(OmegaConf.to_yaml(config), end="")
        return
    if config.out is None:
        config.out = str(dated_folder(command.name, nodes_of(config)))
    with composing(command.name, arguments.overrides):
        check(command, config)
    with announce_compiling():
        execute(command, config)


def nodes_of(config: DictConfig) -> int:
    """How many machines run this one job."""
    nodes = OmegaConf.select(config, "trainer.num_nodes")
    return nodes if isinstance(nodes, int) else 1


def check(command: Command, config: DictConfig) -> None:
    """Refuse a config with a hole in it, or with a bad value of the keys that all commands have."""
    if command.subject and OmegaConf.is_missing(config, command.subject):
        raise InputError(f"A path is missing. Usage: fractal-lab {command.name} {command.usage}")
    OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    check_flag("overwrite", config.overwrite)
    check_whole("seed", config.get("seed", 0), 0, 2**32 - 1)


def execute(command: Command, config: DictConfig) -> Any:
    """The command's result: what a sweep optimizes."""
    return import_module(f"fractal_lab.cli.{command.name}").run(config)
