"""Lightning's trainer from a config: our callbacks and plugins, and the user's beside them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from omegaconf import DictConfig
from pytorch_lightning.plugins.environments import ClusterEnvironment
from pytorch_lightning.plugins.io import CheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from fractal_lab.cli.config import build, maker
from fractal_lab.cli.launching.cluster import (
    accelerator_for,
    check_tasks,
    environment_for,
    precision_for,
)
from fractal_lab.errors import InputError
from fractal_lab.models.nets.batch_norm import SharedBatchNorm
from fractal_lab.models.optimizers.optimizing import check_whole_network
from fractal_lab.models.weights.checkpoints import SafeCheckpoints


def make_trainer(config: DictConfig, callbacks: list[Any], loggers: list[Any]) -> pl.Trainer:
    """The trainer of `config.trainer`. What that and `config.callbacks` name is added to ours."""
    # Called here, since Hydra would turn the config that a callback holds into a copy.
    make = maker(config.trainer)
    given = make.keywords
    named = [build(node) for node in (config.get("callbacks") or {}).values() if node]
    theirs = [*named, *_listed(given.get("callbacks"))]
    for callback in (each for each in theirs if not isinstance(each, pl.Callback)):
        raise InputError(f"{callback!r} is no Lightning callback. Name its class with _target_.")
    plugins = _listed(given.get("plugins"))
    if not any(isinstance(each, CheckpointIO) for each in plugins):
        plugins.append(SafeCheckpoints())
    if not any(isinstance(each, ClusterEnvironment) for each in plugins):
        plugins += environment_for(given.get("devices"))
    check_whole_network(given.get("strategy"))
    sharing = given.get("sync_batchnorm")
    always_shared = bool(sharing) and sharing != "auto"
    plugins.append(SharedBatchNorm("auto" if sharing == "auto" else always_shared))
    logger = given.get("logger", True) and [*loggers, *_listed(given.get("logger"))]
    try:
        trainer: pl.Trainer = make(
            accelerator=accelerator_for(given),
            precision=precision_for(given),
            default_root_dir=given.get("default_root_dir") or _root_folder(Path(config.out)),
            sync_batchnorm=always_shared,
            logger=logger or False,
            callbacks=[*theirs, *callbacks],
            plugins=plugins,
        )
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        if isinstance(devices := given.get("devices"), int):
            check_tasks(devices, given.get("num_nodes", 1))  # which says it better
        raise InputError(f"The trainer cannot run as set: {error}") from None
    check_tasks(trainer.num_devices, trainer.num_nodes)
    on_cpu = trainer.strategy.root_device.type == "cpu"
    if always_shared and on_cpu and hasattr(trainer.strategy, "process_group_backend"):
        raise InputError("PyTorch shares batch norms among GPUs only. Leave out sync_batchnorm.")
    return trainer


def _root_folder(out: Path) -> Path:
    """Under SLURM, Lightning prefers any `hpc_ckpt_*` in this folder to the run's own weights."""
    return out / "logs" if any(out.glob("*hpc_ckpt_*")) else out


def _listed(value: Any) -> list[Any]:
    if value is None or isinstance(value, bool):
        return []
    if isinstance(value, dict):
        return list(value.values())
    return list(value) if isinstance(value, list | tuple) else [value]


def needs_ranks(trainer: pl.Trainer) -> bool:
    """Whether a process for each device has yet to be started."""
    environment = getattr(trainer.strategy, "cluster_environment", None)
    started = environment and environment.creates_processes_externally
    return trainer.num_devices * trainer.num_nodes > 1 and not started


@contextmanager
def running() -> Iterator[None]:
    """Put the ways in which Lightning ends as the command line expects them."""
    try:
        yield
    except SystemExit as ending:
        if isinstance(ending.__context__, KeyboardInterrupt):  # Lightning's answer to Ctrl-C
            raise KeyboardInterrupt from None
        raise
    except MisconfigurationException as error:
        raise InputError(f"The trainer cannot run as set: {error}") from None
