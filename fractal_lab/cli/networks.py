"""The trained network that a command is given."""

from importlib import import_module

from omegaconf import DictConfig
from torch import nn

from fractal_lab.cli.config import build
from fractal_lab.errors import InputError
from fractal_lab.models.learner import Learner
from fractal_lab.models.loading import load_network


def own_backbone(config: DictConfig) -> nn.Module | None:
    """Import the modules in `imports`, which may define a task, and build any `backbone`."""
    names = [config.imports] if isinstance(config.imports, str) else config.imports or []
    for name in names:
        try:
            import_module(str(name))
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"Cannot import {name}: {error}. Check PYTHONPATH.") from None
    if config.backbone is None:
        return None
    module = build(config.backbone) if isinstance(config.backbone, DictConfig) else None
    if not isinstance(module, nn.Module):
        raise InputError("backbone must name a module of your own, as {_target_:your.Class} does.")
    return module


def usable_network(config: DictConfig) -> Learner:
    """That of `checkpoint`, if it has anything to predict."""
    network = load_network(str(config.checkpoint), own_backbone(config))
    network.check_usable()
    network.look_for(config.structures, config.width)
    return network
