"""The file in which an unfinished fit waits to be continued."""

import warnings
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.errors import InputError, InputWarning
from fractal_lab.formats.migrations import upgrade_splat_state
from fractal_lab.formats.settings import difference
from fractal_lab.formats.tensors import header_of, load_tensors, save_tensors
from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.inverse.splatting.module import SplatFit

FORMAT = "fractal-lab/splat-fit"
VERSION = 1
_THUMBNAIL = 16
"""Pixels a side of the thumbnail by which a picture is known."""
_ALIKE = 0.1
"""The greatest difference between two thumbnails of one picture."""


class StateFile:
    """The state of one fit, with the settings and the picture to which it belongs.

    The picture is known by a thumbnail: its exact pixels vary with the machine and the reader.

    Args:
        path: The file, which need not exist yet.

    Attributes:
        exists: Whether there is a state to go on from.
        is_svd: Whether its maps must stay an `SVD`, whatever the settings say.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.exists = path.exists()
        self._header: dict[str, Any] = {}
        if self.exists:
            self._stored = load_tensors(path)
            self._header = header_of(self._stored, path, FORMAT, VERSION)
            upgrade_splat_state(self._stored)
        self.is_svd = bool(self._header.get("is_svd"))

    def is_for(self, target: np.ndarray) -> bool:
        """Return whether the state may be that of a fit to the `target` (S, S)."""
        thumbnail = _thumbnail(target)
        stored = self._header.get("picture", thumbnail)
        try:
            return bool(np.abs(np.subtract(stored, thumbnail)).max() < _ALIKE)
        except (TypeError, ValueError):
            return False

    def attach(self, fit: SplatFit, settings: dict[str, Any]) -> None:
        """Make this the file of a `fit` with these `settings`, which goes on from any state in it.

        Raises:
            InputError: If that state belongs to another picture or to other settings.
        """
        config = _plain(settings)
        if self.exists:
            self._restore(fit, config)
        self._header = {
            "format": FORMAT,
            "version": VERSION,
            "config": config,
            "picture": _thumbnail(fit.target.numpy()),
            "is_svd": self.is_svd,
        }

    def save(self, fit: SplatFit) -> None:
        """Write the present state of the attached `fit`."""
        save_tensors(self.path, {"fractal_lab": self._header, **fit.snapshot()})

    def _restore(self, fit: SplatFit, config: dict[str, Any]) -> None:
        """Put the stored state into the `fit`, or refuse it if it belongs to another run."""
        stored_config = self._header["config"]
        # A state need not name the settings of its terms.
        changed = difference({"terms": config["terms"]} | (stored_config or config), config)
        try:
            fit.restore(self._stored)
            belongs = self.is_for(fit.target.numpy()) and fit.done <= fit.steps
        except (KeyError, RuntimeError, TypeError, ValueError):
            belongs = False
        if changed or not belongs:
            cause = f" ({changed})" if changed else ""
            raise InputError(
                f"{self.path} belongs to another picture, seed or settings{cause}. Repeat the "
                "first command to continue it, or add overwrite=true to start again."
            )
        if stored_config is None:
            message = (
                f"{self.path} does not name its settings. It goes on from step {fit.done:,} with "
                "those of this command, which --cfg lists."
            )
            warnings.warn(message, InputWarning, stacklevel=1)


def _thumbnail(target: np.ndarray) -> list[list[float]]:
    """Return a small copy of the `target` (S, S) as nested lists, scaled to a peak of 1."""
    small = resized(target, _THUMBNAIL)
    return (small / (small.max() or 1)).round(3).tolist()


def _plain(value: Any) -> Any:
    """Return a setting's `value` as nested dicts, each dataclass with the name of its class."""
    if is_dataclass(value) and not isinstance(value, type):
        value = {"kind": type(value).__name__, **asdict(value)}
    if isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, int | float | str | None) else repr(value)
