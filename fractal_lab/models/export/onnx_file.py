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
from fractal_lab.terminal import remark

_LARGEST_TILE = 640
_TOLERANCE = 2e-3
"""The mean error that is allowed, as a share of the largest output or of 1.

A level that is rounded the other way moves a few outputs.
"""


class _Outputs(nn.Module):
    """From uint8 images of any size to what `predict` makes its results of."""

    def __init__(self, network: Learner) -> None:
        super().__init__()
        self.network = network

    def forward(self, images: Tensor) -> Tensor:
        return self.network.graph_outputs(images.float())


def write_onnx(network: Learner, path: PathLike) -> str:
    """Write a network as ONNX, with the steps that `predict` takes around it.

    Args:
        network: A trained task, in evaluation mode and on the CPU.
        path: The file to write. It takes uint8 images (B, H, W, channels) of any size.

    Returns:
        A few words on the file's input and output.

    Raises:
        InputError: If ONNX is not installed, the network cannot be written or run, or a trial
            gives other outputs than `predict`. Nothing is written then.
    """
    try:
        import onnxruntime
        import onnxscript  # noqa: F401  # PyTorch's exporter needs it
    except ImportError:
        raise InputError("ONNX is not installed. Install the extra fractal-lab[onnx].") from None
    trial = _trial_images(3, network.size + 11, 2 * network.size + 5, network.channels)
    expected = torch.stack([network.predicted_outputs(image) for image in trial]).numpy()

    # The exporter takes a count of 1 for a constant, so this picture has several tiles each way.
    tile = max(network.size, _LARGEST_TILE) if isinstance(network, Segmenter) else network.size
    side = 3 * tile
    example = torch.zeros(2, side + 7, side + 40, network.channels, dtype=torch.uint8)
    remark("Tracing the network for ONNX. For a segmenter this may take two minutes.")
    model = _traced(_Outputs(network).eval(), example)
    for key in ("classes", "levels", "channel", "multi_label"):
        model.metadata_props.add(key=key, value=json.dumps(network.hparams[key]))
    content = model.SerializeToString()

    try:
        session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
        found = session.run(None, {"images": trial})[0]
    except Exception as error:  # its errors have no common base
        raise InputError(f"onnxruntime cannot run this network: {_cause(error)}") from None
    if np.abs(found - expected).mean() > _TOLERANCE * max(1, np.abs(expected).max()):
        raise InputError("This network gives other outputs under ONNX. Export a .pth file instead.")
    with replacing(path) as file:
        file.write(content)

    is_mask = expected.shape[2:] == trial.shape[1:3]
    shape = (expected.shape[1], "H", "W") if is_mask else expected.shape[1:]
    outputs = ", ".join(map(str, shape))
    return f"the whole network, from uint8 images (B, H, W, {network.channels}) to (B, {outputs})"


def _trial_images(count: int, height: int, width: int, channels: int) -> np.ndarray:
    """Return noise within a lopsided outline, since a network of shapes must find its axes."""
    images = np.random.default_rng(0).integers(256, size=(count, height, width, channels))
    rows, columns = np.ogrid[:height, :width]
    is_inside = (columns / width) ** 0.5 + rows / height < 1.1
    return (images * is_inside[:, :, None]).astype(np.uint8)


def _traced(module: nn.Module, images: Tensor) -> Any:
    """Return the ONNX model of a `module`, with the batch, the height and the width left open."""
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
    """Return the first line of an `error`, for a message."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300]
