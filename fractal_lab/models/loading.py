"""A trained network from its checkpoint."""

from copy import deepcopy
from importlib.metadata import entry_points
from typing import Any

from torch import nn

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.measure.shape import Source
from fractal_lab.models import (  # noqa: F401  # these define our tasks
    classifiers,
    contrastive,
    describer,
    regressor,
    segmenter,
)
from fractal_lab.models.features import Backbone, check_images
from fractal_lab.models.learner import TASKS, Learner
from fractal_lab.models.predictor import Predictor
from fractal_lab.models.weights.checkpoints import (
    WEIGHTS_FORMAT,
    check_finite,
    read_task,
    read_weights,
)
from fractal_lab.systems.system import System


def load_network(path: PathLike, backbone: nn.Module | None = None) -> Learner:
    """The network that `train` saved, on the CPU and ready to predict.

    Args:
        backbone: The module, if it was trained on one of your own. A copy of it gets the weights.
    """
    content = read_task(path)
    kind = _task_named(str(content["fractal_lab"].get("task")), path)
    settings: dict[str, Any] = {**content["hyper_parameters"], "pretrained": None}
    if backbone is not None:
        settings["backbone"] = deepcopy(backbone)
    try:
        network, state = kind(**settings), content["state_dict"]
        is_export = content["fractal_lab"]["format"] == WEIGHTS_FORMAT
        if is_export and isinstance(network, segmenter.Segmenter):  # it does not use that head
            own = network.state_dict()
            state |= {f"network.{key}": own[f"network.{key}"] for key in network.head_keys()}
        network.load_state_dict(state)
    except (InputError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} cannot be loaded: {' '.join(str(error).split())[:300]}") from None
    check_finite(network.state_dict(), path)
    network.origin = content["data_origin"]
    network.register_forward_pre_hook(_check_input)
    return network.eval().requires_grad_(False)


def _task_named(task: str, path: PathLike) -> type[Learner]:
    """A file never names a class: only a task that is defined, or that a package announces."""
    for plugin in () if task in TASKS else entry_points(group="fractal_lab.tasks", name=task):
        plugin.load()
    if task not in TASKS:
        raise InputError(
            f"{path} is for the task {task!r}, which this release does not have. If it is your "
            "own, import its module first, or give a command imports=MODULE."
        )
    return TASKS[task]


def _check_input(network: Learner, inputs: tuple[Any, ...]) -> None:
    if inputs and not network.training:
        check_images(inputs[0])


def predicted_code(path: PathLike, picture: Source, foreground: str) -> System:
    """What the network at `path` makes of a `picture`."""
    if not isinstance(network := load_network(path), Predictor):
        raise InputError(f"{path} does not predict codes. Train one with experiment=regress.")
    return network.read(picture, foreground)[1]


def load_backbone(path: PathLike, backbone: nn.Module | None = None) -> Backbone:
    """The backbone in any checkpoint or export of ours, on the CPU and in evaluation mode.

    Args:
        backbone: As for `load_network`.
    """
    if not (weights := read_weights(path)).backbone:
        raise InputError(f"{path} names no backbone, so it was not written by Fractal Lab.")
    size, module = weights.size or 224, deepcopy(backbone)
    return Backbone.of(Learner(size, outputs=2, backbone=module, pretrained=str(path)))
