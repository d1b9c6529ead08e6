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
    """Build an untrained network by its name.

    Args:
        name: One of torchvision's classifiers, `timm/NAME`, or one of our `NETWORKS`.
        classes: The number of its outputs.
        size: Pixels a side of its images.
        options: Further arguments of the library's constructor.

    Returns:
        The library's own module, from normalized images (B, 3, size, size) to (B, classes).

    Raises:
        InputError: If there is no such network, it cannot be built so, or an option would load
            weights.
    """
    if str(name).startswith(own_backbone.MODULE):
        raise own_backbone.lacking_module(name)
    options = options or {}
    if not isinstance(options, Mapping):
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
    """Return the `options` of the backbone `name`, with any `rate` of stochastic depth added."""
    key = "drop_path_rate" if name.startswith(TIMM) else "stochastic_depth_prob"
    return {**(options or {}), key: rate} if rate else options


def head_keys(name: str, size: int, options: Options = None) -> frozenset[str]:
    """Find the head of a backbone.

    Args:
        name: The backbone's name, as for `create`, or that of a user's module.
        size: Pixels a side of its images.
        options: Further arguments of the library's constructor.

    Returns:
        The keys of the state dict whose shapes depend on the number of classes.
    """
    if name.startswith(own_backbone.MODULE):
        return own_backbone.HEAD
    return _head_keys(name, size, json.dumps(options))


@cache
def _head_keys(name: str, size: int, options: str) -> frozenset[str]:
    """Compare networks of two and of three classes. The `options` are JSON, for the cache."""

    def shapes(classes: int) -> dict[str, torch.Size]:
        state = create(name, classes, size, json.loads(options)).state_dict()
        return {key: value.shape for key, value in state.items()}

    with torch.random.fork_rng([]):
        of_two = shapes(2)
        of_three = shapes(3)
    return frozenset(key for key, shape in of_two.items() if shape != of_three[key])


def timm_library() -> ModuleType:
    """Return the module timm, or raise an `InputError` that says how to install it."""
    try:
        import timm
    except ImportError:
        raise InputError("timm is not installed. Install the extra fractal-lab[timm].") from None
    return timm


def check_timm_name(name: str) -> None:
    """Refuse a `name` that timm has not registered, as `NAME` or `NAME.TAG`.

    A prefix such as `hf-hub:` would make timm fetch a config from elsewhere.
    """
    timm = timm_library()
    plain, dot, _ = name.partition(".")
    if plain not in timm.list_models():
        raise InputError(f"timm has no network {plain!r}. {_hint(plain, timm.list_models())}")
    tagged = timm.list_models(f"{plain}.*", include_tags=True)
    if dot and name not in tagged:
        raise InputError(f"timm has no weights {name!r}. {suggestion(name, tagged or [plain])}")


def takes_size(network: nn.Module) -> bool:
    """Return whether a `network` of timm's is built for one size of image."""
    # A distilled DeiT hands its arguments on, unnamed, to the class above it.
    kinds = [kind for kind in type(network).__mro__ if issubclass(kind, nn.Module)]
    return any("img_size" in inspect.signature(kind).parameters for kind in kinds)


def _from_torchvision(name: str, classes: int, size: int, options: Mapping[str, Any]) -> nn.Module:
    known = torchvision.models.list_models(torchvision.models)
    if name not in known:
        raise InputError(f"torchvision has no network {name!r}. {_hint(str(name), known)}")
    defaults: dict[str, Any] = {}
    if name.startswith("vit_"):
        defaults["image_size"] = size
    elif name in ("googlenet", "inception_v3"):
        defaults.update(init_weights=True)
        if options.get("aux_logits"):
            message = f"The auxiliary heads of {name} take no part in the loss, and are left out."
            warnings.warn(message, InputWarning, stacklevel=1)
        options = {**options, "aux_logits": False}
    # These take any argument, and drop it.
    if name.startswith("mobilenet_v3") and "stochastic_depth_prob" in options:
        raise TypeError("it has no stochastic depth")
    return torchvision.models.get_model(name, num_classes=classes, **{**defaults, **options})


def _from_timm(name: str, classes: int, size: int, options: Mapping[str, Any]) -> nn.Module:
    check_timm_name(name)
    make = timm_library().create_model
    network = make(name, num_classes=classes, **options)
    if takes_size(network):
        return make(name, num_classes=classes, **{"img_size": size, **options})
    return network


def _hint(name: str, known: list[str]) -> str:
    """Return the `known` name that was probably meant, or else two good ones, as a sentence."""
    hint = suggestion(name, known)
    return hint if hint.startswith("Did") else "Try resnet50, or timm/convnext_tiny."
