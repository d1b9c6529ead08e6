"""A network as an ONNX file, which is run once before it is kept."""

import json
import logging
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fractal_lab.errors import InputError
from fractal_lab.formats.atomic import PathLike, replacing
from fractal_lab.models.learner import Learner


class _Outputs(nn.Module):
    """The network's own, without its check of the images and without any further outputs."""

    def __init__(self, network: Learner) -> None:
        super().__init__()
        self.network = network

    def forward(self, images: Tensor) -> Tensor:
        outputs = self.network.forward(images.float())
        return outputs if isinstance(outputs, Tensor) else outputs[0]


def write_onnx(network: Learner, path: PathLike) -> str:
    """The file takes what `network` takes, in batches of any length; returns words on that."""
    try:
        import onnxruntime
        import onnxscript  # noqa: F401  # PyTorch's exporter needs it
    except ImportError:
        raise InputError("ONNX is not installed. Install the extra fractal-lab[onnx].") from None
    shape, module = (network.size, network.size, network.channels), _Outputs(network).eval()
    generator = torch.Generator().manual_seed(0)
    images = torch.randint(256, (3, *shape), generator=generator, dtype=torch.uint8)
    model = _traced(module, images[:2])
    if network.classes:
        model.metadata_props.add(key="classes", value=json.dumps(network.classes))
    content, expected = model.SerializeToString(), module(images).numpy()
    try:
        session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
        found = session.run(None, {"images": images.numpy()})[0]
    except Exception as error:  # its errors have no common base
        raise InputError(f"onnxruntime cannot run this network: {_cause(error)}") from None
    if not np.allclose(found, expected, rtol=0, atol=1e-3 * max(1, np.abs(expected).max())):
        raise InputError("This network gives other outputs under ONNX. Export a .pth file instead.")
    with replacing(path) as file:
        file.write(content)
    inputs, outputs = (", ".join(map(str, ("B", *each))) for each in (shape, expected.shape[1:]))
    return f"the whole network, from uint8 images ({inputs}) to outputs ({outputs})"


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
                dynamic_shapes=({0: torch.export.Dim("batch")},),
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = _cause(error.__cause__ or error)
        raise InputError(f"PyTorch cannot write this network as ONNX: {cause}") from None
    finally:
        logger.setLevel(level)
    assert program is not None
    return program.model_proto


def _cause(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300]
