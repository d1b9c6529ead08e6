"""A trained network from its checkpoint."""

from typing import Any

from fractal_lab.errors import InputError
from fractal_lab.formats.atomic import PathLike
from fractal_lab.models import (  # noqa: F401  # these define our tasks
    classifiers,
    contrastive,
    describer,
    regressor,
    segmenter,
)
from fractal_lab.models.checkpoints import check_finite, read_checkpoint, read_weights
from fractal_lab.models.features import Backbone, check_images
from fractal_lab.models.learner import TASKS, Learner


def load_network(path: PathLike) -> Learner:
    """The network that `train` saved, on the CPU and ready to predict."""
    content = read_checkpoint(path)
    task = str(content["fractal_lab"].get("task"))
    if task not in TASKS:
        raise InputError(f"{path} is for the task {task!r}, which this release does not have.")
    try:
        settings: dict[str, Any] = {**content["hyper_parameters"], "pretrained": None}
        network = TASKS[task](**settings)
        network.load_state_dict(content["state_dict"])
    except (InputError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} cannot be loaded: {' '.join(str(error).split())[:300]}") from None
    check_finite(network.state_dict(), path)
    network.register_forward_pre_hook(_check_input)
    return network.eval().requires_grad_(False)


def _check_input(network: Learner, inputs: tuple[Any, ...]) -> None:
    if inputs and not network.training:
        check_images(inputs[0])


def load_backbone(path: PathLike) -> Backbone:
    """The backbone in any checkpoint or export of ours, on the CPU and in evaluation mode."""
    if not (weights := read_weights(path)).backbone:
        raise InputError(f"{path} names no backbone, so it was not written by Fractal Lab.")
    return Backbone.of(Learner(weights.size or 224, outputs=2, pretrained=str(path)))
