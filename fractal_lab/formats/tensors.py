"""Files of tensors: written whole or not at all, and read without running their code."""

import io
import json
import pickle
import re
import warnings
from collections import OrderedDict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from fractal_lab.atomic import PathLike, replacing
from fractal_lab.errors import InputError, about
from fractal_lab.formats.pickles import with_protocol_2
from fractal_lab.formats.stored import check_format

_MOST_CLASSES = 64


def save_tensors(path: PathLike, content: dict[str, Any]) -> None:
    """Write a dict of tensors and plain values."""
    with replacing(path) as file:
        try:
            torch.save(content, file)
        except RuntimeError as error:  # how torch's archive writer reports a full disk
            cause = error.__context__
            raise cause if isinstance(cause, OSError) else OSError(str(error)) from None


def load_tensors(path: PathLike, foreign: bool = False) -> dict[str, Any]:
    """The dict in a file that `torch.save` wrote, on the CPU.

    A `foreign` file may be safetensors too, or hold objects, such as a script's arguments. Their
    classes are never imported: an empty stand-in takes each one's place.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):
            content = _load_foreign(path) if foreign else _load(path)
    except Exception:  # a damaged archive or pickle can raise nearly anything
        content = None
    if not isinstance(content, dict):
        raise InputError(
            f"{path} is not a file of PyTorch weights: it is damaged, of another kind, or holds "
            "pickled objects, which are never loaded."
        )
    return content


def _load(source: PathLike | bytes) -> object:
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    return torch.load(file, map_location="cpu", weights_only=True)


def save_safetensors(path: PathLike, tensors: dict[str, Any], mark: dict[str, Any]) -> None:
    """Write `tensors`, with a `mark` that `load_tensors` finds where it would in a state dict."""
    apart = {key: value.contiguous().clone() for key, value in tensors.items()}
    content = safetensors.torch.save(apart, {"format": "pt", "fractal_lab": json.dumps(mark)})
    with replacing(path) as file:
        file.write(content)


def _load_safetensors(path: PathLike) -> object:
    with safetensors.safe_open(path, "pt") as file:
        content: Any = OrderedDict((key, file.get_tensor(key)) for key in file.keys())  # noqa: SIM118
        if mark := (file.metadata() or {}).get("fractal_lab"):
            content._metadata = {"fractal_lab": json.loads(mark)}
    return content


def _load_foreign(path: PathLike) -> object:
    with Path(path).open("rb") as file:
        if file.read(9)[8:] == b"{":  # the length of its header, then the header
            return _load_safetensors(path)
    source = with_protocol_2(Path(path)) or path
    stand_ins: list[Any] = []
    for _ in range(_MOST_CLASSES):
        try:
            with torch.serialization.safe_globals(stand_ins):
                return _load(source)
        except pickle.UnpicklingError as error:
            if not (refused := re.search(r"GLOBAL (\S+) was not an allowed global", str(error))):
                raise
            name = refused[1] if "." in refused[1] else f"builtins.{refused[1]}"
            stand_ins.append((_stand_in(name), name))
    return None


def _stand_in(name: str) -> type:
    """A class that takes any arguments and any state, and does nothing with them."""

    class StandIn:
        def __new__(cls, *arguments: object) -> Any:
            # The unpickler fills nothing but plain containers.
            if re.search("dict$|CfgNode$", name, re.IGNORECASE):
                return OrderedDict()
            return [] if name.endswith(".list") else super().__new__(cls)

        def __setstate__(self, state: object) -> None:
            return

    return StandIn


def header_of(content: dict[str, Any], path: PathLike, name: str, newest: int) -> dict[str, Any]:
    """The `fractal_lab` entry of loaded `content`, if it is of the format `name`."""
    header = content.get("fractal_lab")
    with about(path):
        if not isinstance(header, dict):
            raise InputError("It was not written by Fractal Lab.")
        check_format(header, name, newest)
    return header
