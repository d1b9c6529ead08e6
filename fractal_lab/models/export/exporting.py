"""A checkpoint's network for other programs: a state dict, safetensors, ONNX or timm's folder."""

import re
from collections import OrderedDict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from fractal_lab.atomic import PathLike, write_json
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.tensors import save_safetensors, save_tensors
from fractal_lab.models.export.onnx_file import write_onnx
from fractal_lab.models.learner import DEVIATION, MEAN
from fractal_lab.models.loading import load_network
from fractal_lab.models.nets import backbones
from fractal_lab.models.nets.own_backbone import MODULE
from fractal_lab.models.weights.checkpoints import (
    DECODER,
    WEIGHTS_FORMAT,
    WEIGHTS_VERSION,
    backbone_of,
    beside_backbone,
    check_finite,
    read_task,
)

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
    **sought: Any,
) -> str:
    """Write the file that the name of `path` asks for; returns a few words on what it holds.

    Args:
        classes: The outputs of a state dict's head; 0 leaves it out. The head is the trained one if
            it has that many, and zero otherwise. `trained` writes the whole task. So does `auto`,
            unless the head served only to pre-train, and is then 1000.
        backbone: As for `load_network`. Only ONNX needs it.
        sought: For ONNX, the `structures` and the `width` of `look_for`.
    """
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(
            f"An export cannot be a {suffix} file. Name it .pth, .safetensors or .onnx."
        )
    if suffix == ".onnx":
        if classes != "auto":
            raise InputError("An ONNX file holds the network as it was trained. Leave out classes.")
        network = load_network(checkpoint, backbone)
        network.look_for(**sought)
        return write_onnx(network, path)
    if set(sought.values()) - {"auto"}:
        raise InputError("structures and width are for ONNX. Give them to predict instead.")
    content = _sound(checkpoint)
    trained = _trained_outputs(content)
    is_unet = any(key.startswith(DECODER) for key in content["state_dict"])
    is_whole = classes == "trained" or (classes == "auto" and _has_useful_head(content))
    count = trained if is_whole else _count(classes, 1000)
    weights, mark = _state_dict(content, count)
    beside = {}
    if is_whole or is_unet or (count == trained and content["hyper_parameters"]["classes"]):
        beside = beside_backbone(content)
        mark["task"] = content["fractal_lab"]["task"]
        mark["hyper_parameters"] = dict(content["hyper_parameters"])
    if suffix == ".safetensors":
        save_safetensors(path, weights | beside, mark | {"beside": list(beside)})
    else:
        # Beside PyTorch's own layer versions, where `strict=True` sees no extra key.
        weights._metadata["fractal_lab"] = mark | {"decoder": beside}
        save_tensors(path, weights)
    words = f"a state dict for {mark['backbone'].removeprefix(MODULE)}"
    if not mark["backbone"].startswith(MODULE):
        words += f" with num_classes={count}"
    if "task" in mark:
        return f"{words}, and the U-Net's decoder" if is_unet else f"{words}, and its trained head"
    return f"{words}, whose head is zero. classes=trained keeps the trained one" if count else words


def _has_useful_head(content: dict[str, Any]) -> bool:
    """Whether it predicts parameters or real classes, and not the numbers of random fractals."""
    settings = content["hyper_parameters"]
    if any(key.startswith(DECODER) for key in content["state_dict"]):
        return False
    is_named = not all(re.fullmatch(r"\d{5,}", name) for name in settings["classes"])
    return bool(is_named or settings.get("class_counts") or "records" in settings)


def _trained_outputs(content: dict[str, Any]) -> int:
    """Those of the backbone's own head, or 0 if it has none."""
    weights = backbone_of(content)
    name = str(weights.backbone)
    if name.startswith(MODULE):
        return 0
    head = backbones.head_keys(name, weights.size or 224, weights.options)
    return next((len(weights.state[key]) for key in reversed(weights.state) if key in head), 0)


def export_folder(checkpoint: PathLike, folder: Path, classes: int | str = "auto") -> str:
    """Write `backbone.pth`, and the other `FOLDER_FILES` if timm has this very network.

    For `auto`, timm's copy keeps a classifier's trained head, and has none for another task.
    """
    words = export(checkpoint, folder / FOLDER_FILES[0], classes)
    content = _sound(checkpoint)
    settings = content["hyper_parameters"]
    is_unet = any(key.startswith(DECODER) for key in content["state_dict"])
    names = [] if is_unet else list(settings.get("classes", ()))
    weights, mark = _state_dict(
        content, count := _count("auto" if classes == "trained" else classes, len(names))
    )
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
    name, state, normalization, options, size, _, trained_on = backbone_of(content)
    name, size = str(name), size or 224
    mark = {"format": WEIGHTS_FORMAT, "version": WEIGHTS_VERSION, "backbone": name, "size": size}
    mark |= {k: v for k, v in (("normalization", normalization), ("backbone_args", options)) if v}
    if trained_on and "pictures" in trained_on:  # and not their owners, whose ids could be guessed
        mark["pictures"] = trained_on["pictures"]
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
