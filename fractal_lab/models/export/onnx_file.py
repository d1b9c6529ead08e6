"""A network as an ONNX file, which is run once before it is kept."""

import json
import logging
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.errors import InputError
from fractal_lab.models.learner import Learner
from fractal_lab.models.segmenter import Segmenter

_LARGEST_TILE = 640


class _Outputs(nn.Module):
    """From uint8 images of any size to what `predict` makes its results of."""

    def __init__(self, network: Learner) -> None:
        super().__init__()
        self.network = network

    def forward(self, images: Tensor) -> Tensor:
        return self.network.graph_outputs(images.float())


def write_onnx(network: Learner, path: PathLike) -> str:
    """Write the `network` with the steps around it, and return a few words on the file."""
    try:
        import onnxruntime
        import onnxscript  # noqa: F401  # PyTorch's exporter needs it
    except ImportError:
        raise InputError("ONNX is not installed. Install the extra fractal-lab[onnx].") from None
    trial = _trial_images(3, network.size + 11, 2 * network.size + 5, network.channels)
    expected = torch.stack([network.predicted_outputs(image) for image in trial]).numpy()
    # The exporter takes a count of 1 for a constant, so this picture has several tiles each way.
    side = 3 * max(network.size, _LARGEST_TILE * isinstance(network, Segmenter))
    example = torch.zeros(2, side + 7, side + 40, network.channels, dtype=torch.uint8)
    model = _traced(_Outputs(network).eval(), example)
    facts = {key: network.hparams[key] for key in ("classes", "levels", "channel", "multi_label")}
    for key, value in facts.items():
        model.metadata_props.add(key=key, value=json.dumps(value))
    content = model.SerializeToString()
    try:
        session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
        found = session.run(None, {"images": trial})[0]
    except Exception as error:  # its errors have no common base
        raise InputError(f"onnxruntime cannot run this network: {_cause(error)}") from None
    # A level that is rounded the other way moves a few outputs.
    if np.abs(found - expected).mean() > 2e-3 * max(1, np.abs(expected).max()):
        raise InputError("This network gives other outputs under ONNX. Export a .pth file instead.")
    with replacing(path) as file:
        file.write(content)
    is_mask = expected.shape[2:] == trial.shape[1:3]
    outputs = ", ".join(map(str, (expected.shape[1], "H", "W") if is_mask else expected.shape[1:]))
    return f"the whole network, from uint8 images (B, H, W, {network.channels}) to (B, {outputs})"


def _trial_images(count: int, height: int, width: int, channels: int) -> np.ndarray:
    """Noise within a lopsided outline, since a network of shapes must find its axes."""
    images = np.random.default_rng(0).integers(256, size=(count, height, width, channels))
    rows, columns = np.ogrid[:height, :width]
    is_inside = (columns / width) ** 0.5 + rows / height < 1.1
    return (images * is_inside[:, :, None]).astype(np.uint8)


def _traced(module: nn.Module, images: Tensor) -> Any:
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                module,
                (images,),
                input_names=["images"],
                output_names=["outputs"],
                dynamic_shapes=(dict.fromkeys(range(3), torch.export.Dim.DYNAMIC),),
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        cause = _cause(error.__cause__ or error)
        raise InputError(f"PyTorch cannot write this network as ONNX: {cause}") from None
    finally:
        logger.setLevel(level)
    assert program is not None
    model = program.model_proto
    for axis, name in zip(model.graph.input[0].type.tensor_type.shape.dim, "BHW", strict=False):
        axis.dim_param = name
    del model.graph.value_info[:]  # shapes that were worked out for large pictures alone
    return model


def _cause(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300]
