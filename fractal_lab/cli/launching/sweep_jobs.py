"""Handing the jobs of a sweep to Hydra's launcher, and what each of them does there."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from fractal_lab.atomic import write_text
from fractal_lab.cli.commands import Command
from fractal_lab.cli.launching import parts
from fractal_lab.cli.launching.arguments import quoted
from fractal_lab.cli.launching.job import check, execute, note_command
from fractal_lab.errors import InputError, message_of
from fractal_lab.terminal import remark
from fractal_lab.training.launchers import is_first

FAILURE = ".hydra/error.txt"
"""The file in a job's folder that says why the job has failed."""

_VISIBLE_GPUS = "CUDA_VISIBLE_DEVICES"


def sweep_config(name: str, overrides: list[str]) -> DictConfig:
    """Compose the settings that all jobs of a sweep share. Call it while `composing`.

    Args:
        name: The command's name.
        overrides: Those of the whole sweep.

    Returns:
        The config, with Hydra's own settings under `hydra`.
    """
    return _hydra().compose_config(name, parts.expanded(overrides), RunMode.MULTIRUN)


def run_jobs(
    command: Command,
    config: DictConfig,
    overrides: list[str],
    folder: Path,
    shared_out: Path | None = None,
) -> None:
    """Run the jobs of a sweep, and wait for them. Call it while `composing`.

    Args:
        command: What each job runs.
        config: The result of `sweep_config`.
        overrides: Those of the whole sweep.
        folder: Where Hydra makes a folder for each job.
        shared_out: The one `out` of all jobs. By default each writes into its own folder.
    """
    launcher = config.hydra.launcher
    environment = {}
    # submitit's local jobs see only GPUs that are asked for, and then always the first ones.
    if launcher._target_.endswith("LocalLauncher") and launcher.gpus_per_node is None:
        environment[_VISIBLE_GPUS] = os.getenv(_VISIBLE_GPUS)
    job = partial(_run_job, command, shared_out, environment)
    overrides = [*overrides, f"hydra.sweep.dir={quoted(str(folder))}"]
    _hydra().multirun(command.name, job, overrides, with_log_configuration=False)


def _hydra() -> Any:
    return GlobalHydra.instance().hydra


def _run_job(
    command: Command,
    shared_out: Path | None,
    environment: dict[str, str | None],
    config: DictConfig,
) -> Any:
    """Run one job, wherever the launcher has put it, and leave the cause of any failure."""
    for name, value in environment.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    state = HydraConfig.get()
    overrides: Any = OmegaConf.to_container(state.overrides.task, resolve=False)
    config.out = str(shared_out or state.runtime.output_dir)
    failure = Path(state.runtime.output_dir, FAILURE)
    if is_first():
        remark(f"Job {state.job.num}: {' '.join(overrides)}")
        failure.unlink(missing_ok=True)
    try:
        check(command, config, overrides)
        note_command(config, overrides)
        result = execute(command.name, config)
        if "optuna" in state.sweeper._target_ and (result is None or not math.isfinite(result)):
            raise InputError(f"{command.name} returns no finite metric for Optuna to optimize.")
    except Exception as error:
        cause = message_of(error) if isinstance(error, InputError) else repr(error)
        write_text(failure, f"{cause}\n")
        raise
    return result
