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


def versions() -> dict[str, str]:
    found = {"fractal-lab": __version__, "Python": platform.python_version()}
    found["system"] = f"{platform.system()} {platform.release()}, {platform.machine()}"
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found | {"CUDA of PyTorch": torch.version.cuda or "none"}


def devices(wanted: Any) -> dict[torch.device, str]:
    """Those that are `wanted`, or with `auto` all, each with a description."""
    memory, vectors = psutil.virtual_memory().total / 2**30, torch.backends.cpu.get_cpu_capability()
    found = {"cpu": f"{core_count()} of {os.cpu_count()} cores, {vectors}, {memory:.0f} GB"}
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        size = gpu.total_memory / 2**30
        found[f"cuda:{index}"] = f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {size:.0f} GB"
    if torch.backends.mps.is_available():
        found["mps"] = "Apple's GPU"
    names = list(found) if wanted == "auto" else wanted if isinstance(wanted, list) else [wanted]
    names = ["cuda:0" if name == "cuda" and "cuda:0" in found else str(name) for name in names]
    if not names or not set(names) <= found.keys():
        raise InputError(f"devices={wanted} is not what PyTorch finds here: {', '.join(found)}.")
    return {torch.device(name): found[name] for name in names}
