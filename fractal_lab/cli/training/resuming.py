"""Going on with a stopped run: that it is the same run, and where it stopped."""

import inspect
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
import pytorch_lightning as pl
from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.earlier import OF_TRAINING, take_back
from fractal_lab.cli.literals import literal_config
from fractal_lab.data.base import ImageData
from fractal_lab.errors import InputError
from fractal_lab.formats.settings import difference
from fractal_lab.formats.stored import read_json
from fractal_lab.models.optimizing import fit_restored_state

_FREE = {
    "model.compile",
    "model.channels_last",
    "model.pretrained",
    "data.workers",
    "data.download",
}
_OF_TRAINER = ("max_epochs", "max_steps", "accumulate_grad_batches", "limit_train_batches")
_LACKING = object()


def stored_config(checkpoint: dict[str, Any], path: Path) -> DictConfig | None:
    """The settings of the run that wrote the `checkpoint` at `path`. They are never instantiated.

    Version 1 kept them only in the run's folder.
    """
    if "run" in checkpoint:
        return literal_config(checkpoint["run"]["config"])
    if path.parent.name == "checkpoints" and (file := path.parent.parent / "config.yaml").is_file():
        with suppress(Exception):  # PyYAML has many ways to fail
            return DictConfig(OmegaConf.load(file))
        raise InputError(f"{file} is damaged. Restore or remove it.")
    return None


def adopt_run(config: DictConfig, checkpoint: dict[str, Any], path: Path) -> None:
    """Refuse a `config` whose model, data or schedule is not that of the stored run."""
    if (earlier := stored_config(checkpoint, path)) is None:
        return
    odds = "data.generator.probabilities"
    if "run" not in checkpoint and OmegaConf.select(earlier, odds) == "determinant":
        OmegaConf.update(earlier, odds, "area")  # what that word meant in version 1
    take_back(config, earlier, OF_TRAINING)
    if config.data.get("levels") == "auto" and earlier.data.get("levels", "each") == "each":
        config.data.levels = "each"  # as it began
    if config.data.get("colors") == "auto" and earlier.data.get("colors") is None:
        config.data.colors = None
    keys = ["seed", *(f"trainer.{key}" for key in _OF_TRAINER)]
    keys += [
        f"{group}.{key}" for group in ("model", "data") for key in [*config[group], *earlier[group]]
    ]
    free = _FREE | {f"data.{key}" for key in ("levels", "colors") if key not in earlier.data}
    then, now = (
        {key: _value(each, key, config) for key in keys if key not in free}
        for each in (earlier, config)
    )
    if other := difference(then, now):
        raise _other_run(path, f"has {other}")


def _value(config: DictConfig, key: str, today: DictConfig) -> Any:
    """A setting. One that `config` lacks has its argument's default, which is as it was before."""
    value = OmegaConf.select(config, key, default=_LACKING)
    if value is not _LACKING:
        return value
    group, _, name = key.partition(".")
    for kind in getattr(hydra.utils.get_object(today[group]._target_), "__mro__", ()):
        if parameter := inspect.signature(kind.__init__).parameters.get(name):
            return parameter.default
    return None


def check_same_devices(count: int, checkpoint: dict[str, Any], path: Path) -> None:
    """Refuse another `count` of devices, since the steps of an epoch follow from it."""
    then = checkpoint.get("run", {}).get("devices", count)
    if "run" not in checkpoint and (earlier := stored_config(checkpoint, path)):
        each = earlier.trainer.devices
        then = each * earlier.trainer.num_nodes if isinstance(each, int) and each > 0 else count
    if then != count:
        raise _other_run(path, f"has {then} devices, not {count}")


def check_same_epoch(ranks: int, data: ImageData, checkpoint: dict[str, Any], path: Path) -> None:
    """Refuse an epoch of another length. In version 1 that is all that tells of `devices=auto`."""
    images = len(data.train_set)
    if run := checkpoint.get("run"):
        if run["images"] != images:
            raise _other_run(path, f"has {run['images']:,} training images, not {images:,}")
    elif (earlier := stored_config(checkpoint, path)) and not _is_at_end(checkpoint, earlier):
        then = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]["current"]["ready"]
        now = max(1, images // (ranks * data.batch_size))
        # Version 1 also read hidden folders, so an epoch may have become a little shorter.
        if earlier.trainer.limit_train_batches is None and not 0.9 * then <= now <= then:
            raise _other_run(path, f"has {then} batches an epoch, where this one has {now}")


def _other_run(path: Path, how: str) -> InputError:
    return InputError(
        f"The run in {path.parent.parent} {how}. Resume it with its own settings, or start "
        "a new run from its weights with model.pretrained."
    )


def _is_at_end(checkpoint: dict[str, Any], config: DictConfig) -> bool:
    limits = config.trainer
    return (
        limits.max_steps == checkpoint["global_step"]
        or limits.max_epochs == checkpoint["epoch"] + 1
    )


def finished_metrics(config: DictConfig, checkpoint: dict[str, Any]) -> dict[str, Any] | None:
    """The content of `metrics.json`, if the run that wrote `checkpoint` has come to its end."""
    path = Path(config.out, "metrics.json")
    metrics = read_json(path) if path.is_file() else None
    if not isinstance(metrics, dict) or metrics.get("steps") != checkpoint["global_step"]:
        return None
    # In version 1 it may be left from a run that was overwritten.
    return metrics if "run" in checkpoint or _is_at_end(checkpoint, config) else None


def keep_workers(data: ImageData, checkpoint: dict[str, Any]) -> None:
    """Let `workers=auto` choose as it did, since the images of a cache depend on their number."""
    data.most_workers = checkpoint.get("run", {}).get("most_workers", 8)


class Resumption(pl.Callback):
    """Stores what a resumed run is checked against, and restores what Lightning would get wrong."""

    def __init__(self, config: DictConfig) -> None:
        self._config = OmegaConf.to_container(config, resolve=True)
        self._root = config.data.get("root") and os.path.realpath(config.data.root)
        self._between_epochs = False

    def on_save_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        data: ImageData = trainer.datamodule  # type: ignore[attr-defined]
        run = {"config": self._config, "devices": trainer.world_size, "images": len(data.train_set)}
        checkpoint["run"] = {**run, "root": self._root, "most_workers": data.most_workers}

    def on_load_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        """Put a checkpoint from an epoch's end at the next one's start.

        With `max_steps`, Lightning would enter the old epoch again, and count it twice.
        """
        epochs = checkpoint["loops"]["fit_loop"]["epoch_progress"]
        self._between_epochs = epochs["total"]["processed"] == epochs["total"]["started"]
        for counts in epochs.values() if self._between_epochs else ():
            counts["completed"] = counts["processed"]

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._between_epochs:
            trainer.fit_loop.epoch_loop.restarting = False
        for optimizer in trainer.optimizers if trainer.ckpt_path else ():
            fit_restored_state(optimizer)
