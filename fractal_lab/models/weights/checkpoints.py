"""Checkpoints and exported weights: what marks them, and how they are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pytorch_lightning.plugins.io import CheckpointIO
from torch import Tensor

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.formats import migrations
from fractal_lab.formats.tensors import header_of, load_tensors, save_tensors
from fractal_lab.models.nets import backbones
from fractal_lab.models.nets.own_backbone import MODULE
from fractal_lab.models.weights.shipped import file_of

FORMAT = "fractal-lab/checkpoint"
VERSION = 1
WEIGHTS_FORMAT = "fractal-lab/weights"
WEIGHTS_VERSION = 1
DECODER = "decoder."
BESIDE = (DECODER, "projection.")
"""The layers that a task has beside its backbone."""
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


def header_for(task: str) -> dict[str, Any]:
    """Return the entry `fractal_lab` that marks a checkpoint of this `task`."""
    return {"format": FORMAT, "version": VERSION, "revision": migrations.REVISION, "task": task}


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    """The content of a checkpoint that `train` wrote."""
    return _checked(load_tensors(path), path)


def read_task(path: PathLike) -> dict[str, Any]:
    """`read_checkpoint`, or as much of one as an export of a whole task holds."""
    path = file_of(path)
    content = load_tensors(path)
    if "fractal_lab" not in (marks := getattr(content, "_metadata", {})):
        return _checked(content, path)
    mark = header_of(marks, path, WEIGHTS_FORMAT, WEIGHTS_VERSION)
    if "task" not in mark:
        raise InputError(f"{path} is an exported backbone, without its task. Give the checkpoint.")
    prefix = _prefix_of(mark.get("backbone"))
    state = {k if _is_beside(k, mark) else prefix + k: v for k, v in content.items()}
    return {
        "fractal_lab": mark,
        "state_dict": state | mark.get("decoder", {}),
        "hyper_parameters": migrations.upgrade_settings(mark["hyper_parameters"]),
        "data_origin": _trained_on(mark),
    }


def _is_beside(key: str, mark: dict[str, Any]) -> bool:
    """Whether a key of an export is the task's own, and not the backbone's."""
    return "task" in mark and (key.startswith(BESIDE) or key in mark.get("beside", ()))


class Weights(NamedTuple):
    """A backbone's state, and what its source says of it and of the pictures that it has seen."""

    backbone: str | None
    state: dict[str, Tensor]
    normalization: list[list[float]] | None = None
    options: backbones.Options = None
    size: int | None = None
    decoder: dict[str, Tensor] | None = None
    trained_on: dict[str, str] | None = None


def read_weights(path: PathLike) -> Weights:
    """The weights in a checkpoint of ours, in an export, or in another program's file."""
    if (inside := Path(path, "backbone.pth")).is_file():  # a folder that `export` wrote
        path = inside
    content = load_tensors(file_of(path), foreign=True)
    if "fractal_lab" in content:
        weights = backbone_of(_checked(content, path))
    elif "fractal_lab" in (marks := getattr(content, "_metadata", {})):
        mark = header_of(marks, path, WEIGHTS_FORMAT, WEIGHTS_VERSION)
        said = (mark.get(key) for key in ("normalization", "backbone_args", "size"))
        state = {k: v for k, v in content.items() if not _is_beside(k, mark)}
        decoder = _under(DECODER, {**content, **mark.get("decoder", {})}) if "task" in mark else {}
        weights = Weights(mark.get("backbone"), state, *said)
        weights = weights._replace(decoder=decoder, trained_on=_trained_on(mark))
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


def _checked(content: dict[str, Any], path: PathLike) -> dict[str, Any]:
    header_of(content, path, FORMAT, VERSION)
    for key in ("state_dict", "hyper_parameters"):
        if not isinstance(content.get(key), dict):
            raise InputError(f"{path} is a damaged checkpoint: it has no {key}.")
    migrations.upgrade_checkpoint(content, Path(path))
    return content


def _prefix_of(backbone: object) -> str:
    """What stands before the keys of this backbone in a checkpoint."""
    return "network.body." if str(backbone).startswith(MODULE) else "network."


def backbone_of(content: dict[str, Any]) -> Weights:
    """That of a checkpoint. A module of the user's own comes without the head that we gave it."""
    setting = content["hyper_parameters"].get
    state = _under(_prefix_of(setting("backbone")), content["state_dict"])
    said = (setting("normalization"), setting("backbone_args"), setting("view") or setting("size"))
    decoder = _under(DECODER, content["state_dict"])
    trained_on = _trained_on(content["data_origin"])
    return Weights(setting("backbone"), state, *said, decoder, trained_on)


def beside_backbone(content: dict[str, Any]) -> dict[str, Tensor]:
    """The rest of a checkpoint's state: a decoder, further heads, and what a task has counted."""
    prefix = _prefix_of(content["hyper_parameters"].get("backbone"))
    return {k: v for k, v in content["state_dict"].items() if not k.startswith(prefix)}


def _trained_on(origin: dict[str, Any]) -> dict[str, str]:
    """The digests of the trained pictures and their owners, in an origin or an export's mark."""
    return {key: origin[key] for key in ("pictures", "owners") if key in origin}


def _under(prefix: str, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {k.removeprefix(prefix): value for k, value in state.items() if k.startswith(prefix)}
