"""The file in which an unfinished fit waits to be continued."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.inverse.canvas import resized
from fractal_lab.inverse.splatting.module import SplatFit
from fractal_lab.ops.storage import header_of, load_tensors, save_tensors

FORMAT = "fractal-lab/splat-fit"
VERSION = 1


def is_for_another_picture(path: Path, target: np.ndarray) -> bool:
    """Whether `path` holds the state of a fit to something other than `target` (S, S)."""
    if not path.exists():
        return False
    marks, own = header_of(load_tensors(path), path, FORMAT, VERSION), _thumbnail(target)
    return not _are_alike(marks.get("picture", own), own)


def _thumbnail(target: np.ndarray) -> list[list[float]]:
    small = resized(target, 16)
    return (small / (small.max() or 1)).round(3).tolist()


def _are_alike(stored: Any, thumbnail: Any) -> bool:
    try:
        return bool(np.abs(np.subtract(stored, thumbnail)).max() < 0.1)
    except (TypeError, ValueError):
        return False


class StateFile:
    """The state of a fit with these `settings` to `target` (S, S).

    The picture is known by a thumbnail: its exact pixels vary with the machine and the reader.
    """

    def __init__(self, path: Path, settings: object, target: np.ndarray) -> None:
        self.path = path
        self.marks = {
            "settings": hashlib.sha256(repr(settings).encode()).hexdigest(),
            "picture": _thumbnail(target),
        }

    def save(self, fit: SplatFit) -> None:
        header = {"format": FORMAT, "version": VERSION, **self.marks}
        save_tensors(self.path, {"fractal_lab": header, **fit.snapshot()})

    def restore(self, fit: SplatFit) -> None:
        """Continue from the file, if there is one. The marks are optional in the format."""
        if not self.path.exists():
            return
        stored = load_tensors(self.path)
        marks = {**self.marks, **header_of(stored, self.path, FORMAT, VERSION)}
        try:
            alike = _are_alike(marks["picture"], self.marks["picture"])
            fits = marks["settings"] == self.marks["settings"] and alike
            fit.restore(stored)
        except (KeyError, RuntimeError, TypeError, ValueError):
            fits = False
        if not fits or fit.done > fit.steps:
            raise InputError(
                f"{self.path} belongs to another picture, seed or settings. Repeat the first "
                "command to continue it, or add overwrite=true to start again."
            )
