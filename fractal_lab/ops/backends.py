"""Which version of the operators a device gets."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

from fractal_lab.ops import cpu, reference


@cache
def backend(device_type: str) -> ModuleType:
    """A module with `chaos_game`, `splat` and their backward passes for this kind of device."""
    if device_type == "cpu":
        return cpu
    if device_type == "cuda":
        try:
            return import_module("fractal_lab.ops.cuda")
        except ImportError:
            warnings.warn(
                "Triton is not installed, so CUDA tensors take the slow PyTorch reference. "
                "Run `pip install triton` for the fused kernels.",
                stacklevel=2,
            )
    return reference
