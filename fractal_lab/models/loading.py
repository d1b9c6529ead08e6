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
    DEFAULT_SIZE,
    WEIGHTS_FORMAT,
    check_finite,
    read_task,
    read_weights,
)
from fractal_lab.systems.system import System


def load_network(path: PathLike, backbone: nn.Module | None = None) -> Learner:
    """Load a trained network, ready to predict.

    No code in the file is run. A task of your own must have been imported, or be announced by an
    entry point in the group `fractal_lab.tasks`.

    Args:
        path: A checkpoint, an export that holds its task, or the name of shipped weights.
        backbone: The module, if the network was trained on one of your own. A copy of it gets the
            weights.

    Returns:
        The task that was trained, such as a `Classifier`: on the CPU, in evaluation mode and
        without gradients. It takes uint8 images (B, H, W, channels).

    Raises:
        InputError: If the file is not such a network, is of an unknown task, or is of a run that
            diverged.

    Examples:
        ```python
        network = fl.load_network("branches")
        probabilities = network.segment(Image.open("leaf.jpg"))
        ```
    """
    content = read_task(path)
    header = content["fractal_lab"]
    kind = _task_named(str(header.get("task")), path)
    settings: dict[str, Any] = {**content["hyper_parameters"], "pretrained": None}
    if backbone is not None:
        settings["backbone"] = deepcopy(backbone)
    try:
        network = kind(**settings)
        state = content["state_dict"]
        is_export = header["format"] == WEIGHTS_FORMAT
        if is_export and isinstance(network, segmenter.Segmenter):
            # A U-Net does not use its backbone's head, so the export's may have any size.
            own = network.state_dict()
            state |= {f"network.{key}": own[f"network.{key}"] for key in network.head_keys()}
        network.load_state_dict(state)
    except (InputError, RuntimeError, TypeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path} cannot be loaded: {cause}") from None
    check_finite(network.state_dict(), path)
    network.origin = content["data_origin"]
    network.register_forward_pre_hook(_check_input)
    return network.eval().requires_grad_(False)


def load_backbone(path: PathLike, backbone: nn.Module | None = None) -> Backbone:
    """Load a trained network without its head, to compute features.

    Args:
        path: A checkpoint of any task, an export, or the name of shipped weights.
        backbone: The module, if the network was trained on one of your own. A copy of it gets the
            weights.

    Returns:
        A module from uint8 images (B, H, W, 3) to pooled features (B, D), on the CPU and in
        evaluation mode. It normalizes the images as they were in training.

    Raises:
        InputError: If Fractal Lab did not write the file, or its weights do not fit the module.

    Examples:
        ```python
        backbone = fl.load_backbone("laptop")
        features = backbone(torch.zeros(8, 24, 24, 3, dtype=torch.uint8))
        ```
    """
    weights = read_weights(path)
    if not weights.backbone:
        raise InputError(f"{path} names no backbone, so it was not written by Fractal Lab.")
    size = weights.size or DEFAULT_SIZE
    learner = Learner(size, outputs=2, backbone=deepcopy(backbone), pretrained=str(path))
    return Backbone.of(learner)


def predicted_code(path: PathLike, picture: Source, foreground: str) -> System:
    """Predict the fractal in a picture with a trained network.

    Args:
        path: The checkpoint of a `Regressor` or a `Describer`.
        picture: A file or an image. A network of two-tone pictures takes an array too.
        foreground: Where the shape is in a two-tone picture, as for `invert`.

    Returns:
        The predicted system.

    Raises:
        InputError: If the network is of another task.
    """
    network = load_network(path)
    if not isinstance(network, Predictor):
        raise InputError(f"{path} does not predict codes. Train one with experiment=regress.")
    _, system = network.read(picture, foreground)
    return system


def _task_named(task: str, path: PathLike) -> type[Learner]:
    """Return the class of a `task` that is defined or announced. A file never names a class."""
    if task not in TASKS:
        for plugin in entry_points(group="fractal_lab.tasks", name=task):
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
