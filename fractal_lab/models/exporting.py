"""A checkpoint's network for other programs: a state dict, safetensors, ONNX or timm's folder."""

from collections import OrderedDict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import PathLike, write_json
from fractal_lab.models import backbones
from fractal_lab.models.checkpoints import (
    BESIDE,
    DECODER,
    WEIGHTS_FORMAT,
    WEIGHTS_VERSION,
    backbone_of,
    check_finite,
    read_task,
)
from fractal_lab.models.learner import DEVIATION, MEAN
from fractal_lab.models.loading import load_network
from fractal_lab.models.onnx_file import write_onnx
from fractal_lab.models.own_backbone import MODULE
from fractal_lab.tensor_files import save_safetensors, save_tensors

FOLDER_FILES = ("backbone.pth", "config.json", "model.safetensors")
_OTHER_FORMATS = (
    *(".h5", ".keras", ".npz", ".npy", ".pb", ".tflite"),
    *(".mlmodel", ".mlpackage", ".gguf", ".pt2", ".json"),
)
_CROP_MODES = {"crop": "center", "fit": "squash", "pad": "border"}


def export(
    checkpoint: PathLike,
    path: PathLike,
    classes: int | str = "auto",
    backbone: nn.Module | None = None,
) -> str:
    """Write the file that the name of `path` asks for; returns a few words on what it holds.

    Args:
        classes: The outputs of a state dict's head, 1000 for `auto`. The trained head is kept if it
            has that many, and is zero otherwise. 0 leaves it out. `trained` writes the whole task.
        backbone: As for `load_network`. Only ONNX needs it.
    """
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(
            f"An export cannot be a {suffix} file. Name it .pth, .safetensors or .onnx."
        )
    if suffix == ".onnx":
        if classes != "auto":
            raise InputError("An ONNX file holds the network as it was trained. Leave out classes.")
        return write_onnx(load_network(checkpoint, backbone), path)
    if classes == "trained":
        return _export_task(_sound(checkpoint), path)
    content, count = _sound(checkpoint), _count(classes, 1000)
    weights, mark = _state_dict(content, count)
    decoder = {k: v for k, v in content["state_dict"].items() if k.startswith(DECODER)}
    if decoder:
        mark |= _task_of(content)
    if suffix == ".safetensors":
        save_safetensors(path, weights | decoder, mark)
    else:
        # Beside PyTorch's own layer versions, where `strict=True` sees no extra key.
        weights._metadata["fractal_lab"] = mark | ({"decoder": decoder} if decoder else {})
        save_tensors(path, weights)
    name = mark["backbone"]
    words = f"a state dict for {name.removeprefix(MODULE)}"
    if not name.startswith(MODULE):
        words += f" with num_classes={count}"
    return f"{words}, and the U-Net's decoder" if decoder else words


def _export_task(content: dict[str, Any], path: PathLike) -> str:
    """The whole of a task, as we ship ours."""
    state = content["state_dict"]
    beside = {key: value for key, value in state.items() if key.startswith(BESIDE)}
    weights, (_, mark) = backbone_of(content).state, _state_dict(content, 0)
    if Path(path).suffix.lower() != ".safetensors" or len(weights) + len(beside) < len(state):
        raise InputError(
            "classes=trained needs a .safetensors file, and a task with no other layers."
        )
    save_safetensors(path, weights | beside, mark | _task_of(content))
    return f"the whole network, on {mark['backbone']}"


def _task_of(content: dict[str, Any]) -> dict[str, Any]:
    return {
        "task": content["fractal_lab"]["task"],
        "hyper_parameters": dict(content["hyper_parameters"]),
    }


def export_folder(checkpoint: PathLike, folder: Path, classes: int | str = "auto") -> str:
    """Write `backbone.pth`, and the other `FOLDER_FILES` if timm has this very network.

    For `auto`, timm's copy keeps a classifier's trained head, and has none for another task.
    """
    words = export(checkpoint, folder / FOLDER_FILES[0], classes)
    content = _sound(checkpoint)
    settings = content["hyper_parameters"]
    is_unet = any(key.startswith(DECODER) for key in content["state_dict"])
    names = [] if is_unet else list(settings.get("classes", ()))
    weights, mark = _state_dict(content, count := _count(classes, len(names)))
    try:
        arguments = _timm_arguments(backbone_of(content), count)
    except InputError as error:
        return f"{FOLDER_FILES[0]}, {words}. It has no files for timm: {error}"
    mean, deviation = mark.get("normalization", (MEAN, DEVIATION))
    inputs = {"input_size": [3, mark["size"], mark["size"]], "mean": mean, "std": deviation}
    inputs |= {"interpolation": "bilinear", "crop_pct": 1.0}
    inputs |= {"crop_mode": _CROP_MODES[settings.get("resize", "crop")]}
    architecture = mark["backbone"].removeprefix(backbones.TIMM).partition(".")[0]
    config = {"architecture": architecture, "num_classes": count, "model_args": arguments}
    config |= {"label_names": names} if names and count == len(names) else {}
    write_json(folder / FOLDER_FILES[1], {**config, "pretrained_cfg": inputs})
    save_safetensors(folder / FOLDER_FILES[2], weights, mark)
    return f"timm's {architecture} with num_classes={count}; and {FOLDER_FILES[0]}, {words}"


def _sound(checkpoint: PathLike) -> dict[str, Any]:
    content = read_task(checkpoint)
    check_finite(content["state_dict"], checkpoint)
    return content


def _count(classes: Any, usual: int) -> int:
    if classes == "auto":
        return usual
    check_whole("classes", classes, 0, 1_000_000)
    return int(classes)


def _state_dict(content: dict[str, Any], classes: int) -> tuple[Any, dict[str, Any]]:
    """The backbone's state with a head of `classes`, and the mark that describes it."""
    name, state, normalization, options, size, _ = backbone_of(content)
    name, size = str(name), size or 224
    mark = {"format": WEIGHTS_FORMAT, "version": WEIGHTS_VERSION, "backbone": name, "size": size}
    mark |= {k: v for k, v in (("normalization", normalization), ("backbone_args", options)) if v}
    is_own = name.startswith(MODULE)
    fresh = state if is_own else backbones.create(name, classes or 1, size, options).state_dict()
    head = frozenset() if is_own else backbones.head_keys(name, size, options)
    weights: Any = OrderedDict()
    for key, blank in fresh.items():
        if key not in head or (classes and key in state and state[key].shape == blank.shape):
            weights[key] = state[key].contiguous()
        elif classes:
            weights[key] = torch.zeros_like(blank)
    weights._metadata = OrderedDict(getattr(fresh, "_metadata", {}))
    return weights, mark


@torch.no_grad()
def _timm_arguments(weights: Any, classes: int) -> dict[str, Any]:
    """Those that make this network in timm. Its twin of another library's must compute the same."""
    name, size, options = weights.backbone, weights.size or 224, dict(weights.options or {})
    twin_name = backbones.TIMM + name.removeprefix(backbones.TIMM)
    if name != twin_name:
        unlike = InputError(f"timm has no network that equals {name.removeprefix(MODULE)}.")
        if name not in backbones.timm_library().list_models():
            raise unlike
        ours, twin = (backbones.create(each, 2, size, options).eval() for each in (name, twin_name))
        head = backbones.head_keys(name, size, options)
        state = ours.state_dict() | {k: v for k, v in weights.state.items() if k not in head}
        images = torch.randn(1, 3, size, size, generator=torch.Generator().manual_seed(0))
        try:
            for network in (ours, twin):
                network.load_state_dict(state)
        except RuntimeError:
            raise unlike from None
        if not torch.allclose(ours(images), twin(images), rtol=1e-3, atol=1e-4):
            raise unlike
    takes_size = backbones.takes_size(backbones.create(twin_name, classes or 1, size, options))
    return {"img_size": size, **options} if takes_size else options
