"""A network's optimizer: its groups of parameters, and the schedule of their rates."""

import inspect
import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from fractal_lab.errors import InputError, check_choice, check_flag, check_number
from fractal_lab.models.nets import backbones
from fractal_lab.models.optimizers.muon import Muon

OWN = "own"
"""What a checkpoint keeps in place of a function that makes an optimizer or a scheduler."""
_CHOICES = {
    "optimizer": ("sgd", "adam", "adamw", "muon"),
    "schedule": ("one_cycle", "cosine", "plateau"),
}
_DEFAULTS = {"lr": 0.1, "weight_decay": 1e-4}
_BLOCK = re.compile(r"(.*?[._]\d+(?:\.\d+)?)\.")


def stored_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check how a network is to be optimized.

    Args:
        settings: The arguments of `Learner`.

    Returns:
        `optimizer`, `schedule`, `lr` and `weight_decay`, as a checkpoint keeps them.
    """
    stored = {}
    for name, choices in _CHOICES.items():
        stored[name] = OWN if callable(settings[name]) else settings[name]
        if stored[name] != OWN:
            check_choice(name, stored[name], choices)
    check_choice("schedule_interval", settings["schedule_interval"], ("epoch", "step"))
    for name in ("lr", "weight_decay", "head_lr"):
        if settings[name] is not None:
            check_number(name, settings[name], 0, 100)
    check_number("momentum", settings["momentum"], 0, 0.999)
    check_number("warm_up", settings["warm_up"], 0, 0.999)
    check_number("layer_decay", settings["layer_decay"], 0.01, 1)
    for name in ("no_weight_decay", "cycle_momentum"):
        check_flag(name, settings[name])
    for name, default in _DEFAULTS.items():
        is_left_open = settings[name] is None and stored["optimizer"] != OWN
        stored[name] = default if is_left_open else settings[name]
    return stored


def parameter_groups(
    model: nn.Module, network: nn.Module, head: frozenset[str], settings: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The parameters that `model` trains, by rate and by weight decay.

    Args:
        network: Its backbone. What lies outside of that counts as head.
        head: The names of the backbone's own head.
        settings: Those of `Learner`.
    """
    names = {parameter: name for name, parameter in network.named_parameters()}
    exempt: set[str] = set()
    if settings["no_weight_decay"]:
        exempt.update(getattr(network, "no_weight_decay", set)())
        exempt.update(["class_token", "encoder.pos_embedding"])  # torchvision's ViT lists none
    depths = layers_below_head(network, head) if settings["layer_decay"] < 1 else {}
    head_rate = settings["lr"] if settings["head_lr"] is None else settings["head_lr"]
    # These two come first even if they are empty, as in every stored optimizer.
    groups: dict[tuple[float, bool], list[nn.Parameter]] = {
        (settings["lr"], decays): [] for decays in (True, False)
    }
    for parameter in (each for each in model.parameters() if each.requires_grad):
        name = names.get(parameter, "")
        rate = settings["lr"] * settings["layer_decay"] ** depths.get(name, 0)
        decays = parameter.ndim > 1 and name not in exempt
        groups.setdefault((head_rate if name in head or not name else rate, decays), []).append(
            parameter
        )
    return [
        {"params": parameters, "lr": rate, "weight_decay": settings["weight_decay"] * decays}
        for (rate, decays), parameters in groups.items()
    ]


def layers_below_head(network: Any, head: frozenset[str]) -> dict[str, int]:
    """For each parameter, how many layers its own lies below the head; a block is one layer."""
    if hasattr(network, "group_matcher"):
        grouping = backbones.timm_library().models.group_parameters
        layers = grouping(network, network.group_matcher(coarse=False), reverse=True)
    else:
        layers, number, last = {}, 0, None
        for name, _ in network.named_parameters():
            block = "head" if name in head else (found := _BLOCK.match(name)) and found[1]
            # What follows the last block, such as a norm, goes with the head.
            number += block != last and bool(layers) and not (block == "head" and last is None)
            layers[name], last = number, block
    top = max(layers.values())
    return {name: top - layer for name, layer in layers.items()}


def check_whole_network(strategy: object) -> None:
    """Refuse a Lightning strategy, or the name of one, that shards the weights."""
    kinds = (
        [strategy] if isinstance(strategy, str) else [k.__name__ for k in type(strategy).__mro__]
    )
    if any(re.search("fsdp|deepspeed|modelparallel", kind, re.IGNORECASE) for kind in kinds):
        raise InputError(
            f"The strategy {kinds[0]} shards the weights, which would switch off weight decay and "
            "Muon, and change the checkpoints. Use ddp."
        )


def can_fuse(kind: str, device_type: str, clips: bool, scales_loss: bool) -> bool:
    """Whether the fused step, which is several times as fast, is safe.

    Lightning cannot clip its gradients. And fused SGD allocates its momentum in the first step
    without filling it, so a first step that the loss scaler skips leaves garbage there.
    """
    return device_type in ("cpu", "cuda") and not clips and not (kind == "sgd" and scales_loss)


def rate_and_decay(settings: Mapping[str, Any]) -> dict[str, float]:
    """`lr` and `weight_decay`: what a `partial` binds, or else the settings', or the factory's."""
    for name in (name for name in ("optimizer", "schedule") if settings[name] == OWN):
        raise InputError(
            f"The {name} was a factory, which no file keeps. Give it as {name}= again."
        )
    keys = ("lr", "weight_decay")
    if not callable(factory := settings["optimizer"]):
        return {key: settings[key] for key in keys}
    bound = factory.keywords if isinstance(factory, partial) else {}
    own = _made("optimizer", factory, [nn.Parameter(torch.zeros(2, 2))]).param_groups[0]
    values = {key: own.get(key, 0.0) for key in keys}
    return values | {k: settings[k] for k in keys if k not in bound and settings[k] is not None}


def _made(name: str, factory: Any, *arguments: Any, **keywords: Any) -> Any:
    try:
        return factory(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} cannot be made: {error}") from None


def make_optimizer(
    groups: list[dict[str, Any]], settings: Mapping[str, Any], fused: bool
) -> Optimizer:
    """The optimizer that `settings` name."""
    if callable(settings["optimizer"]):
        return _made("optimizer", settings["optimizer"], [g for g in groups if g["params"]])
    # Left at None, PyTorch takes the next best step. False would switch that off too.
    step: dict[str, Any] = {"fused": True if fused else None}
    if settings["optimizer"] == "sgd":
        return torch.optim.SGD(groups, settings["lr"], settings["momentum"], **step)
    if settings["optimizer"] == "muon":
        return Muon(groups, settings["lr"], settings["momentum"])
    kind = torch.optim.AdamW if settings["optimizer"] == "adamw" else torch.optim.Adam
    return kind(groups, settings["lr"], **step)


def lightning_schedule(
    optimizer: Optimizer, settings: Mapping[str, Any], trainer: pl.Trainer
) -> dict[str, Any]:
    """The scheduler that `settings` name, with when Lightning is to step it.

    A factory that takes `total_steps`, and has none bound, is given those of the run.
    """
    schedule, interval = settings["schedule"], "step"
    if schedule == "plateau":
        scheduler, interval = lr_scheduler.ReduceLROnPlateau(optimizer, patience=2), "epoch"
    elif not callable(schedule):
        timing = settings["warm_up"], _steps_of(trainer), settings["cycle_momentum"]
        scheduler = make_schedule(optimizer, schedule, *timing)
    elif _lacks_total_steps(schedule):
        scheduler = _made("schedule", schedule, optimizer, total_steps=_steps_of(trainer))
    else:
        scheduler, interval = _made("schedule", schedule, optimizer), settings["schedule_interval"]
    if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
        return {"scheduler": scheduler, "monitor": "val/loss", "strict": False}
    return {"scheduler": scheduler, "interval": interval}


def _lacks_total_steps(factory: Any) -> bool:
    parameter = inspect.signature(factory).parameters.get("total_steps")
    return parameter is not None and parameter.default in (None, parameter.empty)


def _steps_of(trainer: pl.Trainer) -> int:
    if math.isinf(steps := trainer.estimated_stepping_batches) or steps < 0:
        raise InputError("The schedule needs an end: set trainer.max_epochs or max_steps.")
    return int(steps)


def make_schedule(
    optimizer: Optimizer, name: str, warm_up: float, steps: int, cycle_momentum: bool = False
) -> Any:
    """A schedule of `steps`, which peaks at each group's rate after the share `warm_up`."""
    if name == "cosine":
        rising = round(warm_up * steps)

        def factor(step: int) -> float:
            if step < rising:
                return (step + 1) / rising
            return (1 + math.cos(math.pi * (step - rising) / max(1, steps - rising))) / 2

        return lr_scheduler.LambdaLR(optimizer, factor)
    steps, peaks = max(3, steps), [group["lr"] for group in optimizer.param_groups]
    return lr_scheduler.OneCycleLR(
        optimizer,
        peaks,
        steps,
        pct_start=max(warm_up, 1.5 / steps),
        cycle_momentum=cycle_momentum,
        final_div_factor=1e3,
    )
