"""Files of tensors: written whole or not at all, and read without running their code."""

import argparse
import json
import warnings
import zipfile
from collections import OrderedDict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.errors import InputError, about
from fractal_lab.formats.stored import check_format


def save_tensors(path: PathLike, content: dict[str, Any]) -> None:
    """Write `content`, a dict of tensors and plain values, to `path` with `torch.save`."""
    with replacing(path) as file:
        try:
            torch.save(content, file)
        except RuntimeError as error:  # how torch's archive writer reports a full disk
            cause = error.__context__
            raise cause if isinstance(cause, OSError) else OSError(str(error)) from None


def save_safetensors(path: PathLike, tensors: dict[str, Any], header: dict[str, Any]) -> None:
    """Write a safetensors file.

    Args:
        path: The file.
        tensors: A state dict.
        header: Plain values, which `load_tensors` puts into the state dict's `_metadata`.
    """
    unshared = {key: value.contiguous().clone() for key, value in tensors.items()}
    content = safetensors.torch.save(unshared, {"format": "pt", "fractal_lab": json.dumps(header)})
    with replacing(path) as file:
        file.write(content)


def load_tensors(path: PathLike, foreign: bool = False) -> dict[str, Any]:
    """Read a file of `torch.save`, or one that is named `.safetensors`.

    Args:
        path: The file.
        foreign: Whether it may be another program's, and hold objects such as a script's
            arguments. Their classes are never imported: an empty stand-in takes each one's place.

    Returns:
        The dict that it holds, with its tensors on the CPU.

    Raises:
        InputError: If it is missing or damaged, or cannot be read without running code.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):
            content = _load(Path(path), foreign)
    except Exception:  # a damaged archive or pickle can raise nearly anything
        content = None
    if not isinstance(content, dict):
        raise InputError(
            f"{path} is not a file of PyTorch weights that loads without running code: it is "
            "damaged or of another kind, holds pickled objects, or has a pickle_protocol above 3. "
            "Save its state dict alone, with the defaults of torch.save or as .safetensors."
        )
    return content


def header_of(content: dict[str, Any], path: PathLike, name: str, newest: int) -> dict[str, Any]:
    """Check that a file of tensors is ours, and of a format that this release reads.

    Args:
        content: What was loaded.
        path: The file, for a message.
        name: The format that it must have.
        newest: The latest version of that format.

    Returns:
        Its entry `fractal_lab`.
    """
    header = content.get("fractal_lab")
    with about(path):
        if not isinstance(header, dict):
            raise InputError("It was not written by Fractal Lab.")
        check_format(header, name, newest)
    return header


def _load(path: Path, foreign: bool) -> object:
    if path.suffix.lower() == ".safetensors":
        return _load_safetensors(path)
    allowed: list[Any] = [argparse.Namespace] if foreign else []
    if foreign and zipfile.is_zipfile(path):  # PyTorch cannot list the classes of its older format
        names = torch.serialization.get_unsafe_globals_in_checkpoint(path)
        allowed = [(_stand_in(name), name) for name in names]
    with torch.serialization.safe_globals(allowed):
        return torch.load(path, map_location="cpu", weights_only=True)


def _load_safetensors(path: Path) -> object:
    content: Any = OrderedDict(safetensors.torch.load_file(path))
    with safetensors.safe_open(path, "pt") as file:
        header = (file.metadata() or {}).get("fractal_lab")
    if header:
        content._metadata = {"fractal_lab": json.loads(header)}
    return content


def _stand_in(name: str) -> type:
    """A class that takes any arguments and any state, and does nothing with them."""

    class StandIn:
        def __new__(cls, *arguments: object) -> Any:
            # The unpickler fills nothing but plain containers.
            if name.lower().endswith(("dict", "cfgnode")):
                return OrderedDict()
            return [] if name.endswith(".list") else super().__new__(cls)

        def __setstate__(self, state: object) -> None:
            return

    return StandIn
