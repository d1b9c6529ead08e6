"""Networks by name: any of torchvision's classifiers, `timm/NAME`, or one of our own."""

import inspect
from functools import cache
from typing import Any

import torch
import torchvision
from torch import Tensor, nn

from fractal_lab.errors import InputError, suggestion
from fractal_lab.models.networks import NETWORKS

_TIMM = "timm/"


def create(name: str, classes: int, size: int) -> nn.Module:
    """The library's own network, untrained, with `classes` outputs, for images of `size`."""
    if str(name).startswith(_TIMM):
        return _from_timm(name.removeprefix(_TIMM), classes, size)
    if name in NETWORKS:
        return NETWORKS[name](classes, size)
    known = torchvision.models.list_models(torchvision.models)
    if name not in known:
        raise InputError(f"torchvision has no network {name!r}. {_hint(str(name), known)}")
    options: dict[str, Any] = {}
    if name.startswith("vit_"):
        options["image_size"] = size
    elif name in ("googlenet", "inception_v3"):
        options.update(aux_logits=False, init_weights=True)
    return torchvision.models.get_model(name, num_classes=classes, **options)


@cache
def head_keys(name: str, size: int) -> frozenset[str]:
    """The keys of the state dict that depend on the number of classes."""
    with torch.random.fork_rng([]):
        two = {key: value.shape for key, value in create(name, 2, size).state_dict().items()}
        three = create(name, 3, size).state_dict()
    return frozenset(key for key, shape in two.items() if shape != three[key].shape)


def load_body(
    network: nn.Module, name: str, size: int, state: dict[str, Tensor], path: str
) -> None:
    """Load all but the head from `state`. Any key that does not match is an error."""
    own, head = network.state_dict(), head_keys(name, size)
    body = {key: value for key, value in state.items() if key not in head}
    for key in sorted((own.keys() - head) | body.keys()):
        if key not in body and key.endswith("num_batches_tracked"):
            continue
        shapes = [tuple(each[key].shape) if key in each else "nothing" for each in (body, own)]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"{path} does not hold a {name} for {size} px: for {key} it has {shapes[0]}, where "
                f"the network has {shapes[1]}. Set model.backbone and the size to match it."
            )
    network.load_state_dict({**own, **body})


def _from_timm(name: str, classes: int, size: int) -> nn.Module:
    try:
        import timm
    except ImportError:
        raise InputError("timm is not installed. Install the extra fractal-lab[timm].") from None
    # Only registered names: a prefix such as hf-hub: would fetch a config from elsewhere.
    if name not in timm.list_models():
        raise InputError(f"timm has no network {name!r}. {_hint(name, timm.list_models())}")
    network = timm.create_model(name, num_classes=classes)
    if "img_size" in inspect.signature(type(network)).parameters:
        return timm.create_model(name, num_classes=classes, img_size=size)
    return network


def _hint(name: str, known: list[str]) -> str:
    hint = suggestion(name, known)
    return hint if hint.startswith("Did") else "Try resnet50, or timm/convnext_tiny."
