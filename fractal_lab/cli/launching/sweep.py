"""`-m`: Hydra's sweepers and launchers, with a numbered folder a job and one table at the end."""

import math
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from fractal_lab.atomic import write_text
from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import composing, metric_mode
from fractal_lab.cli.launching import parts
from fractal_lab.cli.launching.arguments import quoted
from fractal_lab.cli.launching.earlier_sweep import EarlierSweep, check_resumed_jobs
from fractal_lab.cli.launching.job import check, execute, note_command
from fractal_lab.cli.launching.run_folder import run_folder
from fractal_lab.cli.output import results_of
from fractal_lab.errors import InputError, message_of
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.tables.writing import markdown, write_csv
from fractal_lab.measure import seeds
from fractal_lab.terminal import remark, say
from fractal_lab.training.launchers import is_first

_FAILURE, _SUMMARY = ".hydra/error.txt", "summary.csv"
_GPUS = "CUDA_VISIBLE_DEVICES"

_Job = tuple[dict[str, Any], dict[str, Any]]
"""The overrides that vary, and the metrics."""


def sweep(command: Command, overrides: list[str]) -> None:
    """Run every job, and print and write `summary.csv` even if one failed.

    The jobs of `part=K/N` are one piece of work, and share its folder instead.
    """
    with composing(command.name, overrides):
        config = sweep_config(command.name, overrides)
        _check_devices(config, overrides)
        is_array, own = parts.is_array(overrides), _gpu_request(command, config, overrides)
        overrides = parts.expanded([each for each in overrides if not each.startswith("out=")])
        overrides += ["hydra.job.chdir=false", *own]
        with run_folder(command.name, config) as folder:
            if "${" in str(folder.absolute()):
                raise InputError(
                    f"Hydra cannot sweep in {folder}: its path has a ${{. Choose another out."
                )
            if is_array:
                _run_jobs(command, config, overrides, folder / ".jobs", folder.absolute())
                say(f"All parts have ended. The results are in {folder}")
            else:
                _sweep_in(folder, command, config, [*overrides, *_for_optuna(config, overrides)])


def sweep_config(name: str, overrides: list[str]) -> DictConfig:
    """The settings that all jobs share, with Hydra's own. Call it while `composing`."""
    return _hydra().compose_config(name, parts.expanded(overrides), RunMode.MULTIRUN)


def _hydra() -> Any:
    return GlobalHydra.instance().hydra


def _sweep_in(folder: Path, command: Command, config: DictConfig, overrides: list[str]) -> None:
    hydras = ["multirun.yaml"]
    if "optuna" in config.hydra.sweeper._target_:
        hydras.append("optimization_results.yaml")
    with results_of(config, "sweep", folder, inputs=(), writes=is_first()) as results:
        results.claim(
            [_SUMMARY, *(seeds.FILES if _has_repeats(overrides) else ())],
            again=bool(config.get("resume")),
        )
        if config.get("resume") and "BasicSweeper" in config.hydra.sweeper._target_:
            check_resumed_jobs(folder, overrides)
        earlier = EarlierSweep(folder)
        if results.writes:
            results.reserve(hydras)
        began = _start_of(folder, config)
        is_refused = False
        try:
            _run_jobs(command, config, overrides, folder, None)
        except Exception as error:
            causes = [job[1].get("failed") for job in _jobs(folder, began).values()]
            is_refused = results.writes and all(causes) and earlier.restore_if_untouched()
            if "No trials are completed" not in str(error):
                raise
            where = causes[0] if is_refused else f"See {folder / _SUMMARY}"
            raise InputError(f"Every trial failed. {where}") from None
        finally:
            if results.writes and not is_refused:
                _write_tables(results, _jobs(folder, began), overrides, hydras)


def _write_tables(
    results: Results, jobs: dict[str, _Job], overrides: list[str], hydras: list[str]
) -> None:
    if not jobs:
        results.remove(hydras)
        return
    with results.replacing({"overrides": overrides}) as drafts:
        report = _summarize(jobs, drafts, results.folder, _has_repeats(overrides))
    say(report)


def _start_of(folder: Path, config: DictConfig) -> float:
    """Jobs from before this time are another sweep's, unless a stored study goes on."""
    if config.hydra.sweeper.get("storage"):
        return 0.0
    earlier = (path.stat().st_mtime for path in folder.glob("*/.hydra/overrides.yaml"))
    return math.nextafter(max(earlier, default=0.0), math.inf)


def _has_repeats(overrides: list[str]) -> bool:
    """Whether seeds or folds are swept, over which the scores are then averaged."""
    swept = (each.partition("=") for each in overrides if re.search("=.*[,(]", each))
    return any(key.lstrip("+") in seeds.REPEATS for key, _, _ in swept)


def _summarize(jobs: dict[str, _Job], drafts: Path, folder: Path, has_repeats: bool) -> str:
    """Write the tables; returns what to say."""
    rows = [{"job": name, **values, **metrics} for name, (values, metrics) in jobs.items()]
    write_csv(drafts / _SUMMARY, rows)
    report = f"{markdown(rows)}\nWrote {folder / _SUMMARY}"
    settings = seeds.over_seeds(list(jobs.values())) if has_repeats else []
    if any(setting.scores for setting in settings):
        table = seeds.write_means(drafts, settings)
        report += f"\n\n{table}\nWrote {folder / seeds.FILES[0]}, {' and '.join(seeds.FILES[1:])}"
    return report


def _run_jobs(
    command: Command, config: DictConfig, overrides: list[str], folder: Path, shared: Path | None
) -> None:
    launcher, environment = config.hydra.launcher, {}
    # submitit's local jobs see only GPUs that are asked for, and then always the first ones.
    if launcher._target_.endswith("LocalLauncher") and launcher.gpus_per_node is None:
        environment[_GPUS] = os.getenv(_GPUS)
    overrides = [*overrides, f"hydra.sweep.dir={quoted(str(folder))}"]
    _hydra().multirun(command.name, partial(_job, command, shared, environment), overrides, False)


def _gpu_request(command: Command, config: DictConfig, overrides: list[str]) -> list[str]:
    """An override by which SLURM is asked for a GPU, if an inversion method would use one."""
    key, launcher = "hydra.launcher.gpus_per_node", config.hydra.launcher
    given = {k.lstrip("+"): v for k, _, v in (each.partition("=") for each in overrides)}
    if "Slurm" not in launcher._target_ or key in given:
        return []
    if "method" not in config or launcher.gpus_per_node or launcher.gres or launcher.gpus_per_task:
        return []
    methods = [config.method]
    if "," in given.get("method", ""):
        others = [each for each in overrides if not each.startswith("method=")]
        choices = ([*others, f"method={name}"] for name in given["method"].split(","))
        methods = [sweep_config(command.name, choice).method for choice in choices]
    return [f"{key}=1"] if any(each.get("accelerator", "cpu") != "cpu" for each in methods) else []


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


def _job(
    command: Command, shared: Path | None, environment: dict[str, str | None], config: DictConfig
) -> Any:
    for name, value in environment.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    state = HydraConfig.get()
    config.out = str(shared or state.runtime.output_dir)
    failure = Path(state.runtime.output_dir, _FAILURE)
    if is_first():
        remark(f"Job {state.job.num}: {' '.join(_unresolved(state.overrides.task))}")
        failure.unlink(missing_ok=True)
    try:
        check(command, config)
        note_command(config, _unresolved(state.overrides.task))
        result = execute(command.name, config)
        if "optuna" in state.sweeper._target_ and (result is None or not math.isfinite(result)):
            raise InputError(f"{command.name} returns no finite metric for Optuna to optimize.")
    except Exception as error:
        cause = message_of(error) if isinstance(error, InputError) else repr(error)
        write_text(failure, f"{cause}\n")
        raise
    return result


def _unresolved(overrides: Any) -> Any:
    return OmegaConf.to_container(overrides, resolve=False)


def _jobs(folder: Path, began: float) -> dict[str, _Job]:
    """Those that were started since `began`, each with its metrics or the cause of its failure."""
    found = (p for p in folder.glob("*/.hydra/overrides.yaml") if p.stat().st_mtime >= began)
    jobs = sorted(found, key=lambda p: (len(str(p)), p))
    settings = [
        dict(str(each).partition("=")[::2] for each in _unresolved(OmegaConf.load(job)))
        for job in jobs
    ]
    varied = [key for key in (settings or [{}])[0] if len({s.get(key) for s in settings}) > 1]
    rows = {}
    for job, values in zip((job.parent.parent for job in jobs), settings, strict=True):
        if (job / _FAILURE).is_file():
            metrics = {"failed": " ".join((job / _FAILURE).read_text("utf-8", "replace").split())}
        elif (job / "metrics.json").is_file():
            metrics = read_json(job / "metrics.json")
        else:
            metrics = {"metrics": "none"}
        plain = {k: v for k, v in metrics.items() if not isinstance(v, dict | list)}
        rows[job.name] = {key: values.get(key) for key in varied}, plain
    return rows
