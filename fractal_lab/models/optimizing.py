"""A network's optimizer: its groups of parameters, and the schedule of their rates."""

import math
import re
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from fractal_lab.errors import InputError
from fractal_lab.models import backbones
from fractal_lab.models.muon import Muon

OPTIMIZERS = ("sgd", "adam", "adamw", "muon")
SCHEDULES = ("one_cycle", "cosine", "plateau")
_BLOCK = re.compile(r"(.*?[._]\d+(?:\.\d+)?)\.")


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


def make_optimizer(
    groups: list[dict[str, Any]], settings: Mapping[str, Any], fused: bool
) -> Optimizer:
    """The optimizer that `settings` name."""
    # Left at None, PyTorch takes the next best step. False would switch that off too.
    step: dict[str, Any] = {"fused": True if fused else None}
    if settings["optimizer"] == "sgd":
        return torch.optim.SGD(groups, settings["lr"], settings["momentum"], **step)
    if settings["optimizer"] == "muon":
        return Muon(groups, settings["lr"], settings["momentum"])
    kind = torch.optim.AdamW if settings["optimizer"] == "adamw" else torch.optim.Adam
    return kind(groups, settings["lr"], **step)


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


def fit_restored_state(optimizer: Optimizer) -> None:
    """Fit a stored state to this run's memory format and device.

    A fused step walks through a parameter and its state side by side, whatever their strides.
    """
    for group in optimizer.param_groups:
        group["fused"] = optimizer.defaults.get("fused")
        for parameter in group["params"]:
            state = optimizer.state.get(parameter, {})
            for key, value in state.items():
                if key == "step":
                    state[key] = value.to(parameter.device if group["fused"] else "cpu")
                elif torch.is_tensor(value) and value.stride() != parameter.stride():
                    state[key] = torch.empty_like(parameter).copy_(value)
