"""A task's settings, in three groups. Each field is also an argument of the task itself."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, cast

from fractal_lab.compat.networks import LEARNER_ORDER
from fractal_lab.data.transforms import RESIZES
from fractal_lab.errors import InputError, check_choice, check_flag, check_number
from fractal_lab.formats.pictures.reader import Channel, Levels
from fractal_lab.models.nets.backbones import Options

OWN = "own"
"""What a checkpoint keeps in place of a factory."""
Constructor = TypeVar("Constructor", bound=Callable[..., None])


@dataclass(frozen=True)
class Inputs:
    """What the network is given. A data module's `model_settings` say most of this.

    Attributes:
        view: Pixels a side of what the backbone sees, where that is not `size`.
        normalization: [means, deviations] of red, green and blue, from 0 to 1. By default that of
            `pretrained`, or ImageNet's.
        levels: How pictures of more than 8 bits are read.
        resize: How a picture is made square: `crop`, `fit` or `pad`.
        multi_label: A target is a row of 0 and 1, one for each class.
        class_counts: The training images of each class.
        channel: Which bands of a picture are read.
    """

    view: int | None = None
    normalization: Sequence[Sequence[float]] | None = None
    levels: Levels = "each"
    resize: str = "crop"
    multi_label: bool = False
    class_counts: Sequence[int] | None = None
    channel: Channel = None

    def __post_init__(self) -> None:
        check_choice("resize", self.resize, RESIZES)
        check_flag("multi_label", self.multi_label)


@dataclass(frozen=True)
class NetworkSettings:
    """How the backbone is built and run.

    Attributes:
        freeze: Keep it as it is, its batch statistics too: a linear probe.
        drop_path: The rate of stochastic depth.
        backbone_args: Further arguments of the library's constructor.
        channels_last: The memory format that suits tensor cores.
        compile: Run it through `torch.compile`.
    """

    freeze: bool = False
    drop_path: float = 0.0
    backbone_args: Options = None
    channels_last: bool = False
    compile: bool = False

    def __post_init__(self) -> None:
        check_number("drop_path", self.drop_path, 0, 0.99)
        for name in ("freeze", "channels_last", "compile"):
            check_flag(name, getattr(self, name))


@dataclass(frozen=True)
class Optimization:
    """How the weights are trained.

    Attributes:
        optimizer: `sgd`, `adam`, `adamw`, `muon`, or a function from parameters to an optimizer.
        schedule: `one_cycle`, `cosine`, `plateau` for a tenth of the rate when `val/loss` stalls,
            or a function from an optimizer to a scheduler.
        schedule_interval: Whether such a scheduler steps with each `epoch` or each `step`.
        lr: The highest learning rate. By default a factory's own, or 0.1.
        momentum: That of `sgd` and `muon`.
        warm_up: The share of the steps before the highest rate.
        weight_decay: Not applied to norms and biases. By default a factory's own, or 0.0001.
        head_lr: The highest rate of the head, or of a decoder, if it is not `lr`.
        layer_decay: Each layer's rate is that of the one above it times this.
        no_weight_decay: Spare what the backbone lists, such as position embeddings, from the decay.
        cycle_momentum: Under `one_cycle`, it falls from 0.95 to 0.85 as the rate rises, and back.
        ema: The decay of a moving average of the weights, which is then what is scored and saved.
        ema_warm_up: Keep the average's decay low in the first steps.
    """

    optimizer: str | Callable[..., Any] = "sgd"
    schedule: str | Callable[..., Any] = "one_cycle"
    schedule_interval: str = "epoch"
    lr: float | None = None
    momentum: float = 0.9
    warm_up: float = 0.3
    weight_decay: float | None = None
    head_lr: float | None = None
    layer_decay: float = 1.0
    no_weight_decay: bool = False
    cycle_momentum: bool = False
    ema: float = 0.0
    ema_warm_up: bool = True

    def __post_init__(self) -> None:
        if self.optimizer != OWN and not callable(self.optimizer):
            check_choice("optimizer", self.optimizer, ("sgd", "adam", "adamw", "muon"))
        if self.schedule != OWN and not callable(self.schedule):
            check_choice("schedule", self.schedule, ("one_cycle", "cosine", "plateau"))
        check_choice("schedule_interval", self.schedule_interval, ("epoch", "step"))
        for name in ("lr", "weight_decay", "head_lr"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, 100)
        check_number("momentum", self.momentum, 0, 0.999)
        check_number("warm_up", self.warm_up, 0, 0.999)
        check_number("layer_decay", self.layer_decay, 0.01, 1)
        check_number("ema", self.ema, 0, 0.9999999)
        for name in ("no_weight_decay", "cycle_momentum", "ema_warm_up"):
            check_flag(name, getattr(self, name))

    def plain(self) -> dict[str, Any]:
        """The fields as a checkpoint keeps them."""
        values = {name: OWN if callable(value) else value for name, value in vars(self).items()}
        if values["optimizer"] != OWN:
            usual = {"lr": 0.1, "weight_decay": 1e-4}
            values |= {name: usual[name] for name in usual if values[name] is None}
        return values


GROUPS: dict[str, Any] = {
    "inputs": Inputs,
    "network_settings": NetworkSettings,
    "optimization": Optimization,
}


def with_group_fields(constructor: Constructor) -> Constructor:
    """Let a `constructor` of the `GROUPS` take their fields one by one too, as configs do."""
    own = inspect.signature(constructor).parameters
    owners = {field.name: name for name, group in GROUPS.items() for field in fields(group)}
    every = dict(own)
    for group in GROUPS.values():
        every |= inspect.signature(group).parameters
    placed = [every.pop(name) for name in ("self", *LEARNER_ORDER)]
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in every.values()]
    signature = inspect.Signature([*placed, *named])

    @functools.wraps(constructor)
    def construct(*arguments: Any, **keywords: Any) -> None:
        given = signature.bind(*arguments, **keywords).arguments
        for name, group in GROUPS.items():
            if not isinstance(whole := given.get(name, group()), group):
                raise InputError(f"{name} must be a fractal_lab.{group.__name__}, not {whole!r}.")
            changes = {key: given.pop(key) for key in list(given) if owners.get(key) == name}
            given[name] = replace(whole, **changes)
        constructor(**given)

    construct.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Constructor, construct)
