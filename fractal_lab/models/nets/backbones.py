"""Networks by name: any of torchvision's classifiers, `timm/NAME`, or one of our own."""

import inspect
import json
import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import torch
import torchvision
from torch import nn

from fractal_lab.errors import InputError, InputWarning, suggestion
from fractal_lab.models.nets import own_backbone
from fractal_lab.models.nets.networks import NETWORKS

TIMM = "timm/"
# A checkpoint stores a backbone's arguments, and must not make a library read or fetch anything.
_OURS_TO_SET = ("pretrained", "checkpoint", "cache", "weights", "num_classes")

Options = Mapping[str, Any] | None
"""Further arguments of the library's constructor."""


def create(name: str, classes: int, size: int, options: Options = None) -> nn.Module:
    """The library's own network, untrained, with `classes` outputs, for images of `size`."""
    if str(name).startswith(own_backbone.MODULE):
        raise own_backbone.lacking_module(name)
    if not isinstance(options := options or {}, Mapping):
        raise InputError(f"backbone_args must be like {{drop_rate:0.1}}, not {options!r}.")
    for key in options:
        if str(key).startswith(_OURS_TO_SET):
            raise InputError(f"backbone_args cannot hold {key}. Give weights as model.pretrained.")
    try:
        if str(name).startswith(TIMM):
            return _from_timm(name.removeprefix(TIMM), classes, size, options)
        if name in NETWORKS:
            return NETWORKS[name](classes, size, **options)
        return _from_torchvision(name, classes, size, options)
    except InputError:
        raise
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be made for {size} px with {options}: {error}") from None


def with_drop_path(name: str, rate: float, options: Options) -> Options:
    """`options`, with the library's own word for a `rate` of stochastic depth."""
    key = "drop_path_rate" if name.startswith(TIMM) else "stochastic_depth_prob"
    return {**(options or {}), key: rate} if rate else options


def head_keys(name: str, size: int, options: Options = None) -> frozenset[str]:
    """The keys of the state dict that depend on the number of classes."""
    if name.startswith(own_backbone.MODULE):
        return own_backbone.HEAD
    return _head_keys(name, size, json.dumps(options))


@cache
def _head_keys(name: str, size: int, options: str) -> frozenset[str]:
    with torch.random.fork_rng([]):
        two, three = (
            {k: v.shape for k, v in create(name, n, size, json.loads(options)).state_dict().items()}
            for n in (2, 3)
        )
    return frozenset(key for key, shape in two.items() if shape != three[key])


def timm_library() -> ModuleType:
    """timm, which is optional."""
    try:
        import timm
    except ImportError:
        raise InputError("timm is not installed. Install the extra fractal-lab[timm].") from None
    return timm


def check_timm_name(name: str) -> None:
    """Only registered names pass: a prefix such as hf-hub: would fetch a config from elsewhere."""
    timm, (plain, dot, _) = timm_library(), name.partition(".")
    if plain not in timm.list_models():
        raise InputError(f"timm has no network {plain!r}. {_hint(plain, timm.list_models())}")
    tagged = timm.list_models(f"{plain}.*", include_tags=True)
    if dot and name not in tagged:
        raise InputError(f"timm has no weights {name!r}. {suggestion(name, tagged or [plain])}")


def takes_size(network: nn.Module) -> bool:
    """Whether one of timm's networks is built for one size of image."""
    # A distilled DeiT hands its arguments on, unnamed, to the class above it.
    kinds = [kind for kind in type(network).__mro__ if issubclass(kind, nn.Module)]
    return any("img_size" in inspect.signature(kind).parameters for kind in kinds)


def _from_torchvision(name: str, classes: int, size: int, options: Mapping[str, Any]) -> nn.Module:
    known = torchvision.models.list_models(torchvision.models)
    if name not in known:
        raise InputError(f"torchvision has no network {name!r}. {_hint(str(name), known)}")
    usual: dict[str, Any] = {}
    if name.startswith("vit_"):
        usual["image_size"] = size
    elif name in ("googlenet", "inception_v3"):
        usual.update(init_weights=True)
        if options.get("aux_logits"):
            message = f"The auxiliary heads of {name} take no part in the loss, and are left out."
            warnings.warn(message, InputWarning, stacklevel=1)
        options = {**options, "aux_logits": False}
    # These take any argument, and drop it.
    if name.startswith("mobilenet_v3") and "stochastic_depth_prob" in options:
        raise TypeError("it has no stochastic depth")
    return torchvision.models.get_model(name, num_classes=classes, **{**usual, **options})


def _from_timm(name: str, classes: int, size: int, options: Mapping[str, Any]) -> nn.Module:
    check_timm_name(name)
    make = timm_library().create_model
    network = make(name, num_classes=classes, **options)
    if takes_size(network):
        return make(name, num_classes=classes, **{"img_size": size, **options})
    return network


def _hint(name: str, known: list[str]) -> str:
    hint = suggestion(name, known)
    return hint if hint.startswith("Did") else "Try resnet50, or timm/convnext_tiny."
