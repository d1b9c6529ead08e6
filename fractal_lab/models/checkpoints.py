"""Checkpoints and exported weights: what marks them, and how they are read and written."""

from collections import OrderedDict
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import CheckpointIO
from torch import Tensor

from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import PathLike
from fractal_lab.models import backbones
from fractal_lab.ops.storage import header_of, load_tensors, save_tensors

FORMAT = "fractal-lab/checkpoint"
VERSION = 1
WEIGHTS_FORMAT = "fractal-lab/weights"
WEIGHTS_VERSION = 1
_NETWORK = "network."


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


def read_weights(path: PathLike) -> tuple[str | None, dict[str, Tensor]]:
    """The backbone's name, if known, and its state, from a checkpoint or a plain state dict."""
    content = load_tensors(path)
    if "fractal_lab" in content:
        return _backbone_of(_checked(content, path))
    if not content or not all(isinstance(value, Tensor) for value in content.values()):
        raise InputError(f"{path} is neither a Fractal Lab checkpoint nor a plain state dict.")
    marks = getattr(content, "_metadata", {})
    if "fractal_lab" not in marks:
        return None, content
    return header_of(marks, path, WEIGHTS_FORMAT, WEIGHTS_VERSION).get("backbone"), content


def export(checkpoint: PathLike, path: PathLike, classes: int = 1000) -> str:
    """Write the backbone as a plain state dict with a head of `classes`; returns its name.

    The trained head is kept if it has that many outputs, and is zero otherwise. 0 leaves it out.
    """
    check_whole("classes", classes, 0, 1_000_000)
    content = read_checkpoint(checkpoint)
    (name, state), settings = _backbone_of(content), content["hyper_parameters"]
    size = settings.get("view") or settings["size"]
    fresh = backbones.create(name, classes or 1, size).state_dict()
    head = backbones.head_keys(name, size)
    weights: Any = OrderedDict()
    for key, blank in fresh.items():
        if key not in head or (classes and state[key].shape == blank.shape):
            weights[key] = state[key].contiguous()
        elif classes:
            weights[key] = torch.zeros_like(blank)
    # Beside PyTorch's own layer versions, where `strict=True` sees no extra key.
    mark = {"format": WEIGHTS_FORMAT, "version": WEIGHTS_VERSION, "backbone": name}
    weights._metadata = OrderedDict(getattr(fresh, "_metadata", {}), fractal_lab=mark)
    save_tensors(path, weights)
    return name


def _checked(content: dict[str, Any], path: PathLike) -> dict[str, Any]:
    header_of(content, path, FORMAT, VERSION)
    for key in ("state_dict", "hyper_parameters"):
        if not isinstance(content.get(key), dict):
            raise InputError(f"{path} is a damaged checkpoint: it has no {key}.")
    return content


def _backbone_of(content: dict[str, Any]) -> tuple[str, dict[str, Tensor]]:
    items = content["state_dict"].items()
    state = {key.removeprefix(_NETWORK): value for key, value in items if key.startswith(_NETWORK)}
    return content["hyper_parameters"].get("backbone"), state
