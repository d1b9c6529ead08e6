"""One job: a finished config, checked and handed to its command."""

import hashlib
from importlib import import_module
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.commands import Command
from fractal_lab.errors import InputError, check_flag, check_whole

FREE = (
    *("model.compile", "model.channels_last", "model.pretrained"),
    *("data.workers", "data.download", "data.memory"),
)
"""Settings of the model and the data that may change when a training run goes on."""
_EXPERIMENTS_OF = {"family": "supervised or contrastive", "dataset": "regress"}
"""The groups that choose training images, and experiments that use each."""


def check(command: Command, config: DictConfig, overrides: list[str]) -> None:
    """Refuse a `command`'s `config` if it lacks a value, or if it or its `overrides` are bad."""
    if command.name == "train" and not config.resume:
        _check_images_are_used(config, overrides)
    if command.subject and OmegaConf.is_missing(config, command.subject):
        raise InputError(f"A path is missing. Usage: fractal-lab {command.name} {command.usage}")
    OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    check_flag("overwrite", config.overwrite)
    check_whole("seed", config.get("seed", 0), 0, 2**32 - 1)


def _check_images_are_used(config: DictConfig, overrides: list[str]) -> None:
    """Refuse `overrides` that choose images to which nothing in the `config` refers."""
    unresolved = OmegaConf.to_yaml(config)
    for override in overrides:
        group = override.partition("=")[0]
        if group in _EXPERIMENTS_OF and f"${{{group}" not in unresolved:
            raise InputError(
                f"This experiment has its own images, and would ignore {override}. "
                f"Take experiment={_EXPERIMENTS_OF[group]}."
            )


def note_command(config: DictConfig, overrides: list[str]) -> None:
    """Give `config.command` a digest of the `overrides` that a resumed run may not change."""
    free = ("out", "resume", "overwrite", "logger", "callbacks", "checkpoint", "hydra", *FREE)
    deciding = sorted(each for each in overrides if not each.lstrip("+~").startswith(free))
    if "command" in config:
        config.command = hashlib.sha256(repr(deciding).encode()).hexdigest()[:16]


def execute(name: str, config: DictConfig) -> Any:
    """Run the command of this `name` on a `config`, and return the score that a sweep optimizes."""
    return import_module(f"fractal_lab.cli.{name}").run(config)
