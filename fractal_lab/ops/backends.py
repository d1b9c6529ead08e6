"""Which version of the operators a device gets."""

import os
import shutil
import sysconfig
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from fractal_lab.ops import cpu, reference


@cache
def backend(device_type: str) -> ModuleType:
    """A module with `chaos_game`, `splat` and their backward passes for this kind of device."""
    if device_type == "cpu":
        return cpu
    if device_type == "cuda":
        try:
            kernels, lacking = import_module("fractal_lab.ops.cuda"), _lacking_for_triton()
        except ImportError:
            lacking = "Triton is not installed", "Run `pip install triton`"
        if not lacking:
            return kernels
        warnings.warn(
            f"{lacking[0]}, so CUDA tensors take the slow PyTorch reference. "
            f"{lacking[1]} for the fused kernels.",
            stacklevel=2,
        )
    return reference


def _lacking_for_triton() -> tuple[str, str] | None:
    """A cause and a cure, if Triton cannot build the C module that launches its kernels."""
    if os.environ.get("TRITON_INTERPRET") == "1":
        return None
    compilers = [os.environ["CC"]] if "CC" in os.environ else ["gcc", "clang"]
    if not any(map(shutil.which, compilers)):
        return "Triton has no C compiler", "Install gcc or clang, or set CC,"
    scheme = sysconfig.get_default_scheme().replace("posix_local", "posix_prefix")
    if not Path(sysconfig.get_path("include", scheme), "Python.h").is_file():
        return "Triton cannot find Python.h", "Install Python's development headers"
    return None
