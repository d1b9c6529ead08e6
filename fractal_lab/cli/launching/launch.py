"""Running a command once, or as a sweep."""

from omegaconf import OmegaConf

from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import compose, composing
from fractal_lab.cli.launching.arguments import parse
from fractal_lab.cli.launching.job import check, execute
from fractal_lab.cli.launching.parts import is_array
from fractal_lab.cli.launching.run_folder import dated_folder
from fractal_lab.cli.launching.sweep import sweep
from fractal_lab.compiled import announce_compiling


def launch(command: Command, words: list[str]) -> None:
    """Do what the words after the command's name ask."""
    arguments = parse(command, words)
    if arguments.sweep or is_array(arguments.overrides):
        sweep(command, arguments.overrides)
        return
    config = compose(command.name, arguments.overrides)
    if arguments.show:
        print(OmegaConf.to_yaml(config), end="")
        return
    if config.out is None:
        config.out = str(dated_folder(command.name, config))
    with composing(command.name, arguments.overrides):
        check(command, config)
    with announce_compiling():
        execute(command.name, config)
