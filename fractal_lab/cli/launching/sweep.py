"""`-m`: Hydra's sweepers and launchers, with a numbered folder a job and one table at the end."""

import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import composing, metric_mode
from fractal_lab.cli.launching import parts
from fractal_lab.cli.launching.arguments import quoted
from fractal_lab.cli.launching.job import check, execute
from fractal_lab.cli.launching.run_folder import dated_folder
from fractal_lab.cli.launching.tasks import is_first
from fractal_lab.cli.output import claim
from fractal_lab.errors import InputError, message_of
from fractal_lab.formats.atomic import write_text
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.table import markdown, write_csv

_FAILURE = "error.txt"


def sweep(command: Command, overrides: list[str]) -> None:
    """Run every job, and print and write `summary.csv` even if one failed.

    The jobs of `part=K/N` are one piece of work, and share its folder instead.
    """
    given = [each for each in overrides if each.startswith("out=") and each != "out=null"]
    is_array = parts.is_array(overrides)
    overrides = parts.expanded([each for each in overrides if not each.startswith("out=")])
    overrides += ["hydra.job.chdir=false"]
    with composing(command.name, overrides):
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        config = hydra.compose_config(command.name, [*overrides, *given[-1:]], RunMode.MULTIRUN)
        folder = Path(config.out or dated_folder(command.name, config))
        _check_devices(config, overrides)
        if is_array:
            overrides.append(f"hydra.sweep.dir={quoted(str(folder / '.jobs'))}")
            hydra.multirun(
                command.name, partial(_job, command, folder.absolute()), overrides, False
            )
            print(f"All parts have ended. The results are in {folder}")
            return
        overrides += [f"hydra.sweep.dir={quoted(str(folder))}", *_for_optuna(config, overrides)]
        claim(folder / "summary.csv", bool(config.overwrite or config.get("resume")))
        try:
            hydra.multirun(command.name, partial(_job, command, None), overrides, False)
        except ValueError as error:
            if "No trials are completed" not in str(error):
                raise
            raise InputError(f"Every trial failed. See {folder / 'summary.csv'}") from None
        finally:
            if (rows := _rows(folder)) and is_first():
                write_csv(folder / "summary.csv", rows)
                print(f"{markdown(rows)}\nWrote {folder / 'summary.csv'}")


def _check_devices(config: DictConfig, overrides: list[str]) -> None:
    """SLURM needs a number of tasks, and the machine that submits cannot count a node's GPUs."""
    if "Slurm" in config.hydra.launcher._target_ and "trainer" in config:
        swept = any(each.startswith("trainer.devices=") and "," in each for each in overrides)
        if swept or not isinstance(count := config.trainer.devices, int) or count < 1:
            raise InputError(
                "cluster=slurm asks for one task a device, so it needs one number of them for all "
                "jobs. Add trainer.devices=N."
            )


def _for_optuna(config: DictConfig, overrides: list[str]) -> list[str]:
    """Overrides for what the user has left open."""
    sweeper, settings = config.hydra.sweeper, {}
    if "optuna" not in sweeper._target_:
        return []
    settings["max_failure_rate"] = "1.0"
    if "metric" in config and metric_mode(config) == "min":
        settings["direction"] = "minimize"
    if sweeper.storage and sweeper.study_name and sweeper.sampler.get("seed") is not None:
        import optuna

        # A study that goes on would draw its first trials again, and write into their folders.
        studies = optuna.get_all_study_summaries(sweeper.storage)
        if done := sum(each.n_trials for each in studies if each.study_name == sweeper.study_name):
            settings["sampler.seed"] = str(sweeper.sampler.seed + done)
            subdir = [f"hydra.sweep.subdir={quoted(f'{done}+${{hydra.job.num}}')}"]
            return [*subdir, *_unset(settings, overrides)]
    return _unset(settings, overrides)


def _unset(settings: dict[str, str], overrides: list[str]) -> list[str]:
    taken = {each.partition("=")[0].lstrip("+") for each in overrides}
    named = {f"hydra.sweeper.{key}": value for key, value in settings.items()}
    return [f"{key}={value}" for key, value in named.items() if key not in taken]


def _job(command: Command, shared: Path | None, config: DictConfig) -> Any:
    state = HydraConfig.get()
    config.out = str(shared or state.runtime.output_dir)
    failure = Path(state.runtime.output_dir, _FAILURE)
    if is_first():
        print(f"Job {state.job.num}: {' '.join(state.overrides.task)}", file=sys.stderr)
        failure.unlink(missing_ok=True)
    try:
        check(command, config)
        result = execute(command.name, config)
        if "optuna" in state.sweeper._target_ and (result is None or not math.isfinite(result)):
            raise InputError(f"{command.name} returns no finite metric for Optuna to optimize.")
    except Exception as error:
        cause = message_of(error) if isinstance(error, InputError) else repr(error)
        write_text(failure, f"{cause}\n")
        raise
    return result


def _rows(folder: Path) -> list[dict[str, Any]]:
    """For each job the overrides that vary, and its `metrics.json` or the cause of its failure."""
    jobs = sorted(folder.glob("*/.hydra/overrides.yaml"), key=lambda p: (len(str(p)), p))
    settings = [dict(str(each).partition("=")[::2] for each in OmegaConf.load(job)) for job in jobs]
    varied = [key for key in (settings or [{}])[0] if len({s.get(key) for s in settings}) > 1]
    rows = []
    for job, values in zip((job.parent.parent for job in jobs), settings, strict=True):
        if (job / _FAILURE).exists():
            metrics = {"failed": " ".join((job / _FAILURE).read_text("utf-8").split())}
        elif (job / "metrics.json").exists():
            metrics = read_json(job / "metrics.json")
        else:
            metrics = {"metrics": "none"}
        plain = {k: v for k, v in metrics.items() if not isinstance(v, dict | list)}
        rows.append({"job": job.name, **{key: values.get(key) for key in varied}, **plain})
    return rows
