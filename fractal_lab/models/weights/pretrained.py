"""Starting from weights: the libraries' own, and fitting any state dict to a network."""

import re
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import torch
import torchvision
from torch import Tensor, nn
from torchvision.models.vision_transformer import VisionTransformer, interpolate_embeddings

from fractal_lab.data.downloads import alone_in
from fractal_lab.errors import InputError, InputWarning, check_choice
from fractal_lab.models.nets import backbones
from fractal_lab.models.nets.own_backbone import MODULE
from fractal_lab.models.weights.checkpoints import Weights, read_weights

DEFAULT_BACKBONE = "resnet50"
_WRAPPING = ("module", "_orig_mod")
"""What DDP and `torch.compile` put into the keys."""
_AUXILIARY = ("aux1", "aux2", "AuxLogits")
_HEAD = re.compile(r"(fc|heads?|classifier)(\.\w+)?")
_FOLLOWER = re.compile(r"momentum|(\b|_)(k|key|ema|target)(\b|_)")
"""In the prefix of a network that only follows the trained one, as in MoCo and BYOL."""


def find_weights(source: Any, backbone: str | None) -> Weights:
    """The weights in a file, or those that a library publishes.

    Args:
        source: A path; `imagenet`; a torchvision version such as `IMAGENET1K_V1`; `timm/NAME.TAG`.
    """
    name, backbone = str(source), backbone or DEFAULT_BACKBONE
    if Path(name).is_file() or not name.lower().startswith(("imagenet", backbones.TIMM)):
        return read_weights(name)
    if name.startswith(backbones.TIMM):
        backbone = name
    elif Path(name).suffix or len(Path(name).parts) > 1:
        return read_weights(name)
    if backbone.startswith(MODULE):
        raise InputError("No library has weights for a module of your own. Give pretrained a file.")
    try:
        with torch.random.fork_rng([]):
            if backbone.startswith(backbones.TIMM):
                return _from_timm(backbone)
            return _from_torchvision(backbone, name)
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their HTTP clients raise
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"Cannot fetch the weights of {backbone}: {cause}. Give model.pretrained a file."
        ) from None


def _from_timm(backbone: str) -> Weights:
    backbones.check_timm_name(name := backbone.removeprefix(backbones.TIMM))
    network = backbones.timm_library().create_model(name, pretrained=True)
    normalization = [list(map(float, network.pretrained_cfg[key])) for key in ("mean", "std")]
    return Weights(backbone, network.state_dict(), normalization)


def _from_torchvision(backbone: str, version: str) -> Weights:
    check_choice("backbone", backbone, torchvision.models.list_models(torchvision.models))
    versions = torchvision.models.get_model_weights(backbone).__members__
    version = "DEFAULT" if version.lower() == "imagenet" else version.upper()
    check_choice("pretrained", version, versions)
    with alone_in(torch.hub.get_dir()):
        network = torchvision.models.get_model(backbone, weights=versions[version])
    # Google's two networks were trained on [-1, 1], and torchvision converts inside them.
    halves = [[0.5] * 3] * 2 if getattr(network, "transform_input", False) else None
    return Weights(backbone, network.state_dict(), halves)


def load_body(network: nn.Module, head: frozenset[str], state: dict[str, Tensor]) -> None:
    """Load all but the `head` from `state`. Any other key that does not match is a `Mismatch`."""
    own = network.state_dict()
    wanted = [key for key in own if key not in head]
    body = _unprefixed(state, wanted)
    if any(key not in body for key in wanted):
        body = max(body, _by_name(network, state, wanted), key=lambda each: len(each.keys() & own))
    # Others' heads may have several layers, under the name of our one or of one that is taken out.
    taken_out = (name for name, layer in network.named_modules() if isinstance(layer, nn.Identity))
    layers = [*(key.rpartition(".")[0] for key in head), *_AUXILIARY]
    heads = tuple(f"{name}." for name in [*layers, *filter(_HEAD.fullmatch, taken_out)])
    body = {
        k: v for k, v in body.items() if k not in head and (k in own or not k.startswith(heads))
    }
    if any(key not in own or own[key].shape != value.shape for key, value in body.items()):
        body = _resized(network, body)
    for key in sorted((own.keys() - head) | body.keys()):
        if key not in body and key.endswith("num_batches_tracked"):
            continue
        shapes = [tuple(each[key].shape) if key in each else "nothing" for each in (body, own)]
        if shapes[0] != shapes[1]:
            raise Mismatch(f"for {key} it has {shapes[0]}, where the network has {shapes[1]}")
    network.load_state_dict({**own, **body})


class Mismatch(InputError):
    """Weights that are not those of the network."""


def _unprefixed(state: dict[str, Tensor], keys: list[str]) -> dict[str, Tensor]:
    """The part of `state` that holds most of the `keys`, without the prefix that it has."""
    state = {
        ".".join(word for word in key.split(".") if word not in _WRAPPING): value
        for key, value in state.items()
    }
    wanted, votes = set(keys), Counter[str]()
    for key in state:
        cuts = [0, *(place + 1 for place, letter in enumerate(key) if letter == ".")]
        votes.update(key[:cut] for cut in cuts if key[cut:] in wanted)
    ranked = votes.most_common(2)
    if not ranked or votes[""] == ranked[0][1]:
        return state
    (prefix, most), (other, next_most) = ranked[0], ranked[-1]
    if other != prefix and most == next_most > len(keys) / 2:
        trained = [each for each in (prefix, other) if not _FOLLOWER.search(each)]
        if len(trained) != 1:
            raise Mismatch(
                f"it has two such networks, under {prefix} and {other}, so save one alone"
            )
        message = f"Of the networks under {prefix!r} and {other!r}, {trained[0]!r} is taken."
        warnings.warn(message, InputWarning, stacklevel=1)
        prefix = trained[0]
    return {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}


def _by_name(network: nn.Module, state: dict[str, Tensor], keys: list[str]) -> dict[str, Tensor]:
    """`state` with the names of the network's layers, where a `Sequential` of them has numbers."""
    places = {name: str(place) for place, (name, _) in enumerate(network.named_children())}
    named = {}
    for key in keys:
        layer, _, rest = key.partition(".")
        named[f"{places.get(layer, layer)}.{rest}"] = key
    return {named.get(key, key): value for key, value in _unprefixed(state, list(named)).items()}


def _resized(network: Any, state: dict[str, Tensor]) -> dict[str, Tensor]:
    """`state` with its position embeddings fitted to the network by its own library."""
    try:
        if isinstance(network, VisionTransformer):
            sides = network.image_size, network.patch_size
            return dict(interpolate_embeddings(*sides, state.copy()))
        module = sys.modules[type(network).__module__]
        adapted = module.checkpoint_filter_fn(dict(state), network)
    except (AssertionError, AttributeError, IndexError, KeyError, RuntimeError, ValueError):
        return state  # no transformer, or not this one: the caller names a key that differs
    # timm would resample another network's patches too.
    return {**adapted, **{k: v for k, v in state.items() if "patch_embed" in k and k in adapted}}
