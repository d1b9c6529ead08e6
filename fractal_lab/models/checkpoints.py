"""Checkpoints and exported weights: what marks them, and how they are read and written."""

from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import torch
from pytorch_lightning.plugins.io import CheckpointIO
from torch import Tensor

from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import PathLike
from fractal_lab.models import backbones
from fractal_lab.tensor_files import header_of, load_tensors, save_tensors

FORMAT = "fractal-lab/checkpoint"
VERSION = 1
WEIGHTS_FORMAT = "fractal-lab/weights"
WEIGHTS_VERSION = 1
_NETWORK = "network."
_OTHER_FORMATS = (
    *(".onnx", ".safetensors", ".h5", ".keras", ".npz", ".npy", ".pb", ".tflite"),
    *(".mlmodel", ".mlpackage", ".gguf", ".pt2", ".json"),
)
_WRAPPERS = ("state_dict", "model", "model_state_dict", "model_state", "net", "network", "module")


class SafeCheckpoints(CheckpointIO):
    """Lightning's checkpoints, written whole or not at all, and read without running code."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(path, checkpoint)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        return read_checkpoint(path)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    """The content of a checkpoint that `train` wrote."""
    return _checked(load_tensors(path), path)


class Weights(NamedTuple):
    """A backbone's state, and what its source says of it."""

    backbone: str | None
    state: dict[str, Tensor]
    normalization: list[list[float]] | None = None
    options: backbones.Options = None
    size: int | None = None


def read_weights(path: PathLike) -> Weights:
    """The weights in a checkpoint of ours, in an export, or in another program's file."""
    content = load_tensors(path, foreign=True)
    if "fractal_lab" in content:
        weights = _backbone_of(_checked(content, path))
    elif "fractal_lab" in (marks := getattr(content, "_metadata", {})):
        mark = header_of(marks, path, WEIGHTS_FORMAT, WEIGHTS_VERSION)
        said = (mark.get(key) for key in ("normalization", "backbone_args", "size"))
        weights = Weights(mark.get("backbone"), content, *said)
    else:
        weights = Weights(None, _unwrapped(content, path))
    check_finite(weights.state, path)
    return weights


def check_finite(state: Mapping[str, Tensor], path: PathLike) -> None:
    """Refuse the weights of a run that diverged."""
    for key, value in state.items():
        # An attention mask may be minus infinity by design.
        if value.isnan().any() or value.isposinf().any():
            raise InputError(f"{path} is of a run that diverged: {key} is not finite.")


def _unwrapped(content: dict[str, Any], path: PathLike) -> dict[str, Tensor]:
    """The state dict, which training scripts keep beside their optimizer and their arguments."""
    for name in _WRAPPERS:
        if isinstance(content.get(name), dict):
            return _unwrapped(content[name], path)
    state = {k: v for k, v in content.items() if isinstance(k, str) and isinstance(v, Tensor)}
    if not state:
        raise InputError(
            f"{path} holds no state dict, alone or under {', '.join(_WRAPPERS[:3])}. Whole pickled "
            "networks are never loaded."
        )
    return state


def export(checkpoint: PathLike, path: PathLike, classes: int = 1000) -> str:
    """Write the backbone as a plain state dict with a head of `classes`; returns its name.

    The trained head is kept if it has that many outputs, and is zero otherwise. 0 leaves it out.
    """
    check_whole("classes", classes, 0, 1_000_000)
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(f"An export is a PyTorch state dict, not a {suffix} file. Name it .pth.")
    name, state, normalization, options, size = _backbone_of(read_checkpoint(checkpoint))
    check_finite(state, checkpoint)
    name, size = str(name), size or 224
    fresh = backbones.create(name, classes or 1, size, options).state_dict()
    head = backbones.head_keys(name, size, options)
    weights: Any = OrderedDict()
    for key, blank in fresh.items():
        if key not in head or (classes and state[key].shape == blank.shape):
            weights[key] = state[key].contiguous()
        elif classes:
            weights[key] = torch.zeros_like(blank)
    # Beside PyTorch's own layer versions, where `strict=True` sees no extra key.
    mark = {"format": WEIGHTS_FORMAT, "version": WEIGHTS_VERSION, "backbone": name, "size": size}
    mark.update(
        {k: v for k, v in (("normalization", normalization), ("backbone_args", options)) if v}
    )
    weights._metadata = OrderedDict(getattr(fresh, "_metadata", {}), fractal_lab=mark)
    save_tensors(path, weights)
    return name


def _checked(content: dict[str, Any], path: PathLike) -> dict[str, Any]:
    header_of(content, path, FORMAT, VERSION)
    for key in ("state_dict", "hyper_parameters"):
        if not isinstance(content.get(key), dict):
            raise InputError(f"{path} is a damaged checkpoint: it has no {key}.")
    # Earlier releases averaged indices and counters too. The raw weights beside them are right.
    for key, value in content.get("current_model_state", {}).items():
        if isinstance(value, Tensor) and not value.is_floating_point():
            content["state_dict"][key] = value
    return content


def _backbone_of(content: dict[str, Any]) -> Weights:
    items = content["state_dict"].items()
    state = {key.removeprefix(_NETWORK): value for key, value in items if key.startswith(_NETWORK)}
    setting = content["hyper_parameters"].get
    said = (setting("normalization"), setting("backbone_args"), setting("view") or setting("size"))
    return Weights(setting("backbone"), state, *said)
