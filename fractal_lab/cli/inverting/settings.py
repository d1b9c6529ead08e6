"""The settings that decide an inversion, and the results that they have given already."""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fractal_lab.cli.output import by_content, settings_of
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.stored import read_json
from fractal_lab.inverse.figure.axes import Axes

FILES = ("code.json", "metrics.json", "comparison.png", "shape.png")
"""What every inversion writes."""


def axes_of(config: DictConfig) -> dict[str, Any]:
    """Return those of a plot's ticks and limits that the `config` gives, by their keys."""
    given = settings_of(config, Axes.__dataclass_fields__)
    return {name: ends for name, ends in given.items() if ends is not None}


def deciding_settings(config: DictConfig) -> dict[str, Any]:
    """Return all in the `config` that decides a result, apart from the picture."""
    files = settings_of(config, ("start", "checkpoint", "mask"))
    others = settings_of(config, ("method", "seed", "maps", "foreground", "crop"))
    if config.get("kind", "auto") != "auto":
        others["kind"] = config.kind
    if config.get("root") is not None:
        others |= settings_of(config, ["root"])
    return others | axes_of(config) | {key: by_content(value) for key, value in files.items()}


def finished_metrics(folder: Path, config: DictConfig | None = None) -> dict[str, Any] | None:
    """Read the metrics of an earlier inversion.

    Args:
        folder: Where the result of one picture belongs.
        config: The settings that it must have been made with; None accepts any.

    Returns:
        The content of `metrics.json`, or None if the folder holds no whole result.

    Raises:
        InputError: If the result was made with other settings.
    """
    with Results(folder, "invert", writes=False) as results:
        if not results.finished:
            return None
        if config:
            results.check_settings(deciding_settings(config))
    metrics = read_json(folder / "metrics.json")
    return metrics if isinstance(metrics, dict) else None
