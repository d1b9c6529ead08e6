"""The file in which an unfinished fit waits to be continued."""

import hashlib
from dataclasses import asdict, is_dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.settings import difference
from fractal_lab.formats.tensors import header_of, load_tensors, save_tensors
from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.inverse.splatting.module import SplatFit

FORMAT = "fractal-lab/splat-fit"
VERSION = 1


def is_for_another_picture(path: Path, target: np.ndarray) -> bool:
    """Whether `path` holds the state of a fit to something other than `target` (S, S)."""
    if not path.exists():
        return False
    marks, own = header_of(load_tensors(path), path, FORMAT, VERSION), _thumbnail(target)
    return not _are_alike(marks.get("picture", own), own)


def first_mark(path: Path) -> str | None:
    """The hash of the settings, if the first release wrote `path`; empty if it has none."""
    if not path.exists():
        return None
    marks = header_of(load_tensors(path), path, FORMAT, VERSION)
    return (
        None
        if "config" in marks and "first" not in marks
        else marks.get("first", marks.get("settings", ""))
    )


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

    def __init__(self, path: Path, settings: dict[str, Any], target: np.ndarray) -> None:
        self.path, self.settings = path, settings
        self.marks = {"config": _plain(settings), "picture": _thumbnail(target)}
        if (mark := first_mark(path)) is not None:
            self.marks["first"] = mark

    def save(self, fit: SplatFit) -> None:
        header = {"format": FORMAT, "version": VERSION, **self.marks}
        save_tensors(self.path, {"fractal_lab": header, **fit.snapshot()})

    def restore(self, fit: SplatFit) -> None:
        """Continue from the file, if there is one. The marks are optional in the format."""
        if not self.path.exists():
            return
        stored = load_tensors(self.path)
        marks = header_of(stored, self.path, FORMAT, VERSION)
        other = difference(marks.get("config", self.marks["config"]), self.marks["config"])
        try:
            fits = _are_alike(marks.get("picture", self.marks["picture"]), self.marks["picture"])
            fits &= "settings" not in marks or marks["settings"] == first_digest(self.settings)
            fit.restore(stored)
        except (KeyError, RuntimeError, TypeError, ValueError):
            fits = False
        if other or not fits or fit.done > fit.steps:
            raise InputError(
                f"{self.path} belongs to another picture, seed or settings"
                f"{f' ({other})' if other else ''}. Repeat the first command to continue it, or "
                "add overwrite=true to start again."
            )


def _plain(value: Any) -> Any:
    """Settings as nested dicts, each object with the name of its class."""
    if is_dataclass(value) and not isinstance(value, type):
        value = {"kind": type(value).__name__, **asdict(value)}
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {str(key): _plain(each) for key, each in items}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str | None) else repr(value)


def first_digest(settings: dict[str, Any]) -> str:
    """How the first release marked its settings: it holds the `repr` of their classes."""
    first = itemgetter("maps", "seed", "steps", "parameterization", "trajectories")(settings)
    rest = (settings["splats"], settings["strategies"], list(settings["weights"].items()))
    return hashlib.sha256(repr((first, *rest, settings["size"])).encode()).hexdigest()
