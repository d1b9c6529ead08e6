"""A trained network from its checkpoint."""

from typing import Any

from fractal_lab.errors import InputError
from fractal_lab.formats.atomic import PathLike
from fractal_lab.models.checkpoints import check_finite, read_checkpoint
from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.describer import Describer
from fractal_lab.models.learner import Learner
from fractal_lab.models.regressor import Regressor
from fractal_lab.models.segmenter import Segmenter

# A checkpoint names a task in this table, never a class to import.
_TASKS: dict[str, type[Learner]] = {
    kind.task: kind for kind in (Classifier, SetClassifier, Segmenter, Regressor, Describer)
}


def load_network(path: PathLike) -> Learner:
    """The network that `train` saved, on the CPU and ready to predict."""
    content = read_checkpoint(path)
    task = str(content["fractal_lab"].get("task"))
    if task not in _TASKS:
        raise InputError(f"{path} is for the task {task!r}, which this release does not have.")
    try:
        settings: dict[str, Any] = {**content["hyper_parameters"], "pretrained": None}
        network = _TASKS[task](**settings)
        network.load_state_dict(content["state_dict"])
    except (InputError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} cannot be loaded: {' '.join(str(error).split())[:300]}") from None
    check_finite(network.state_dict(), path)
    return network.eval().requires_grad_(False)
