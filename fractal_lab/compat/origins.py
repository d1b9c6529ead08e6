"""What a checkpoint of any release knows of its training data, in today's form."""

from pathlib import Path
from typing import Any

import yaml

from fractal_lab.errors import InputError


def data_origin(checkpoint: dict[str, Any], path: Any) -> dict[str, Any]:
    """What the `checkpoint` at `path`, which may be None, knows of its training data.

    One that names its folder and not its pictures also gets the counts by which to check that.
    """
    hparams = checkpoint["hyper_parameters"]
    origin = checkpoint.get("data_origin")
    shared = {"classes": hparams.get("classes", []), "levels": hparams.get("levels", "each")}
    if origin is not None and "pictures" in origin:
        return origin | shared
    if run := checkpoint.get("run", {}):
        settings = {**run["config"]["data"], "root": run.get("root")}
    else:
        settings = _data_settings_beside(Path(path)) if path else {}
    if origin is None:
        keys = ("root", "val_share", "dataset", "val", "test")
        origin = {"stacks": "first", **{key: settings[key] for key in keys if key in settings}}
    counts = {
        "val_share": 0.2,
        "labels": settings.get("labels"),
        "seed": hparams.get("seed", 0),
        "multi_label": hparams.get("multi_label", False),
        "class_counts": hparams.get("class_counts"),
        "images": None if hparams.get("tiled") else run.get("images"),
        "saved": Path(path).stat().st_mtime if path and Path(path).is_file() else 0,
    }
    return counts | origin | shared


def _data_settings_beside(path: Path) -> dict[str, Any]:
    """The first release kept them only in the run's `config.yaml`."""
    file = path.parent.parent / "config.yaml"
    if path.parent.name != "checkpoints" or not file.is_file():
        return {}
    try:
        return dict(yaml.safe_load(file.read_bytes())["data"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        raise InputError(f"{file} is damaged. Restore or remove it.") from None
