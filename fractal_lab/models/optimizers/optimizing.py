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
"""The start of a parameter's name that is its numbered block, such as `layer1.0`."""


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
    """Group the parameters that a task trains by their rate and their weight decay.

    Args:
        model: The whole task.
        network: Its backbone. What lies outside of that counts as head.
        head: The names of the parameters of the backbone's own head.
        settings: The arguments of `Learner`, with numbers for `lr` and `weight_decay`.

    Returns:
        Groups for an optimizer, each with `params`, `lr` and `weight_decay`. Some may be empty.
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
    for parameter in model.parameters():
        if not parameter.requires_grad:
            continue
        name = names.get(parameter, "")
        if name in head or not name:
            rate = head_rate
        else:
            rate = settings["lr"] * settings["layer_decay"] ** depths.get(name, 0)
        decays = parameter.ndim > 1 and name not in exempt
        groups.setdefault((rate, decays), []).append(parameter)
    weight_decay = settings["weight_decay"]
    return [
        {"params": parameters, "lr": rate, "weight_decay": weight_decay if decays else 0.0}
        for (rate, decays), parameters in groups.items()
    ]


def layers_below_head(network: Any, head: frozenset[str]) -> dict[str, int]:
    """Count how deep each parameter lies, for `layer_decay`. A block counts as one layer.

    Args:
        network: A backbone. One of timm's says itself what its layers are.
        head: The names of the parameters of its head.

    Returns:
        For each parameter's name, how many layers its own lies below the head.
    """
    if hasattr(network, "group_matcher"):
        grouping = backbones.timm_library().models.group_parameters
        layers = grouping(network, network.group_matcher(coarse=False), reverse=True)
    else:
        layers = _numbered_layers(network, head)
    top = max(layers.values())
    return {name: top - layer for name, layer in layers.items()}


def _numbered_layers(network: nn.Module, head: frozenset[str]) -> dict[str, int]:
    """Return each parameter's layer, counted from the input, by the numbers in its name."""
    layers: dict[str, int] = {}
    number = 0
    previous = None
    for name, _ in network.named_parameters():
        block: str | None = None
        if name in head:
            block = "head"
        elif found := _BLOCK.match(name):
            block = found[1]
        # What follows the last block, such as a norm, goes with the head.
        joins_previous = block == previous or (block == "head" and previous is None)
        if layers and not joins_previous:
            number += 1
        layers[name] = number
        previous = block
    return layers


def check_whole_network(strategy: object) -> None:
    """Refuse a Lightning `strategy`, or the name of one, that shards the weights."""
    if isinstance(strategy, str):
        kinds = [strategy]
    else:
        kinds = [kind.__name__ for kind in type(strategy).__mro__]
    if any(re.search("fsdp|deepspeed|modelparallel", kind, re.IGNORECASE) for kind in kinds):
        raise InputError(
            f"The strategy {kinds[0]} shards the weights, which would switch off weight decay and "
            "Muon, and change the checkpoints. Use ddp."
        )


def can_fuse(kind: str, device_type: str, clips: bool, scales_loss: bool) -> bool:
    """Decide whether the optimizer's fused step, which is several times as fast, is safe.

    Args:
        kind: The optimizer's name.
        device_type: Where the parameters are, such as `cuda`.
        clips: Whether gradients are clipped, which Lightning cannot do for a fused step.
        scales_loss: Whether a loss scaler may skip steps. Fused SGD allocates its momentum in the
            first step without filling it, so a first step that is skipped leaves garbage there.

    Returns:
        True if it is safe.
    """
    return device_type in ("cpu", "cuda") and not clips and not (kind == "sgd" and scales_loss)


def rate_and_decay(settings: Mapping[str, Any]) -> dict[str, float]:
    """Settle the learning rate and the weight decay.

    For an optimizer that a function makes, what a `partial` binds comes first, then the settings,
    and then the function's own defaults.

    Args:
        settings: The arguments of `Learner`.

    Returns:
        `lr` and `weight_decay`.

    Raises:
        InputError: If the optimizer or the schedule was a function, and was not given again after
            loading.
    """
    for name in ("optimizer", "schedule"):
        if settings[name] == OWN:
            raise InputError(
                f"The {name} was a factory, which no file keeps. Give it as {name}= again."
            )
    factory = settings["optimizer"]
    if not callable(factory):
        return {key: settings[key] for key in _DEFAULTS}
    bound = factory.keywords if isinstance(factory, partial) else {}
    trial = _made("optimizer", factory, [nn.Parameter(torch.zeros(2, 2))]).param_groups[0]
    values = {}
    for key in _DEFAULTS:
        is_left_to_factory = key in bound or settings[key] is None
        values[key] = trial.get(key, 0.0) if is_left_to_factory else settings[key]
    return values


def _made(name: str, factory: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call the user's `factory` for the setting `name`, and report its refusal as their mistake."""
    try:
        return factory(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} cannot be made: {error}") from None


def make_optimizer(
    groups: list[dict[str, Any]], settings: Mapping[str, Any], fused: bool
) -> Optimizer:
    """Build a task's optimizer.

    Args:
        groups: Its `parameter_groups`.
        settings: The arguments of `Learner`, with a number for `lr`.
        fused: Whether SGD, Adam and AdamW take their fused step.

    Returns:
        The optimizer that the setting `optimizer` names or makes.
    """
    choice = settings["optimizer"]
    if callable(choice):
        return _made("optimizer", choice, [group for group in groups if group["params"]])
    # Left at None, PyTorch takes the next best step. False would switch that off too.
    step: dict[str, Any] = {"fused": True if fused else None}
    if choice == "sgd":
        return torch.optim.SGD(groups, settings["lr"], settings["momentum"], **step)
    if choice == "muon":
        return Muon(groups, settings["lr"], settings["momentum"])
    kind = torch.optim.AdamW if choice == "adamw" else torch.optim.Adam
    return kind(groups, settings["lr"], **step)


def lightning_schedule(
    optimizer: Optimizer, settings: Mapping[str, Any], trainer: pl.Trainer
) -> dict[str, Any]:
    """Build a task's schedule of learning rates.

    Args:
        optimizer: The optimizer whose rates it sets.
        settings: The arguments of `Learner`. A `schedule` that is a function, takes `total_steps`
            and has none bound, is given those of the run.
        trainer: The trainer, which knows how long the run is.

    Returns:
        The scheduler and when to step it, as Lightning takes them under `lr_scheduler`.

    Raises:
        InputError: If the schedule needs the run's length, and the run has no end.
    """
    schedule = settings["schedule"]
    interval = "step"
    if schedule == "plateau":
        scheduler = lr_scheduler.ReduceLROnPlateau(optimizer, patience=2)
    elif not callable(schedule):
        scheduler = make_schedule(
            optimizer, schedule, settings["warm_up"], _steps_of(trainer), settings["cycle_momentum"]
        )
    elif _lacks_total_steps(schedule):
        scheduler = _made("schedule", schedule, optimizer, total_steps=_steps_of(trainer))
    else:
        scheduler = _made("schedule", schedule, optimizer)
        interval = settings["schedule_interval"]
    if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
        return {"scheduler": scheduler, "monitor": "val/loss", "strict": False}
    return {"scheduler": scheduler, "interval": interval}


def _lacks_total_steps(factory: Any) -> bool:
    parameter = inspect.signature(factory).parameters.get("total_steps")
    return parameter is not None and parameter.default in (None, parameter.empty)


def _steps_of(trainer: pl.Trainer) -> int:
    steps = trainer.estimated_stepping_batches
    if math.isinf(steps) or steps < 0:
        raise InputError("The schedule needs an end: set trainer.max_epochs or max_steps.")
    return int(steps)


def make_schedule(
    optimizer: Optimizer, name: str, warm_up: float, steps: int, cycle_momentum: bool = False
) -> Any:
    """Build a schedule that rises to each group's rate and then falls.

    Args:
        optimizer: The optimizer whose rates it sets.
        name: `one_cycle`, or `cosine` for a linear rise and half a cosine down to 0.
        warm_up: The share of the steps before the peak.
        steps: The number of the optimizer's steps in the run.
        cycle_momentum: Under `one_cycle`, let the momentum fall as the rate rises, and go back.

    Returns:
        A scheduler that steps with each of the optimizer's steps.
    """
    if name == "cosine":
        rising = round(warm_up * steps)

        def factor(step: int) -> float:
            if step < rising:
                return (step + 1) / rising
            return (1 + math.cos(math.pi * (step - rising) / max(1, steps - rising))) / 2

        return lr_scheduler.LambdaLR(optimizer, factor)
    steps = max(3, steps)
    peaks = [group["lr"] for group in optimizer.param_groups]
    return lr_scheduler.OneCycleLR(
        optimizer,
        peaks,
        steps,
        pct_start=max(warm_up, 1.5 / steps),
        cycle_momentum=cycle_momentum,
        final_div_factor=1e3,
    )
