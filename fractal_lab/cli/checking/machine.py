"""The versions and the devices of this installation. Nothing here names the user or the host."""

import os
import platform
from importlib import metadata
from typing import Any

import psutil
import torch

from fractal_lab import __version__
from fractal_lab.compiled import core_count
from fractal_lab.errors import InputError

_PACKAGES = (
    "torch", "torchvision", "triton", "pytorch-lightning", "hydra-core", "numba", "numpy", "scipy",
    "pillow",
)  # fmt: skip
_GIGABYTE = 2**30


def versions() -> dict[str, str]:
    """Return the versions of Python, the system and the packages that matter, by their names."""
    found = {
        "fractal-lab": __version__,
        "Python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()}, {platform.machine()}",
    }
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    found["CUDA of PyTorch"] = torch.version.cuda or "none"
    return found


def devices(wanted: Any) -> dict[torch.device, str]:
    """Choose among the devices that PyTorch finds.

    Args:
        wanted: `auto` for all of them, a name such as `cuda:1`, or a list of names.

    Returns:
        A description of each chosen device.

    Raises:
        InputError: If none is wanted, or one that is not here.
    """
    found = _descriptions()
    if wanted == "auto":
        names = list(found)
    elif isinstance(wanted, list):
        names = wanted
    else:
        names = [wanted]
    names = ["cuda:0" if name == "cuda" and "cuda:0" in found else str(name) for name in names]
    if not names or not set(names).issubset(found):
        raise InputError(f"devices={wanted} is not what PyTorch finds here: {', '.join(found)}.")
    return {torch.device(name): found[name] for name in names}


def _descriptions() -> dict[str, str]:
    """Return a few words on each device that PyTorch finds, by its name."""
    memory = psutil.virtual_memory().total / _GIGABYTE
    vectors = torch.backends.cpu.get_cpu_capability()
    found = {"cpu": f"{core_count()} of {os.cpu_count()} cores, {vectors}, {memory:.0f} GB"}
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        size = gpu.total_memory / _GIGABYTE
        found[f"cuda:{index}"] = f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {size:.0f} GB"
    if torch.backends.mps.is_available():
        found["mps"] = "Apple's GPU"
    return found
