"""`-m`: Hydra's sweepers and launchers, with a numbered folder a job and one table at the end."""

import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.arguments import quoted
from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import composing
from fractal_lab.cli.launch import check, execute
from fractal_lab.cli.output import claim, dated_folder
from fractal_lab.errors import InputError
from fractal_lab.formats.table import markdown, write_csv


def sweep(command: Command, overrides: list[str]) -> None:
    """Run every job, and print and write `summary.csv` even if one failed."""
    given = [each for each in overrides if each.startswith("out=") and each != "out=null"]
    overrides = [each for each in overrides if not each.startswith("out=")]
    out = given[-1].partition("=")[2] if given else quoted(str(dated_folder(command.name)))
    overrides += [f"hydra.sweep.dir={out}", "hydra.job.chdir=false"]
    with composing(command.name, overrides):
        hydra = GlobalHydra.instance().hydra
        assert hydra is not None
        config = hydra.compose_config(command.name, overrides, RunMode.MULTIRUN)
        folder = Path(config.hydra.sweep.dir)
        claim(folder / "summary.csv", bool(config.overwrite or config.get("resume")))
        try:
            hydra.multirun(command.name, partial(_job, command), overrides, False)
        finally:
            rows = _rows(folder)
            if rows and os.environ.get("RANK", "0") == "0":
                write_csv(folder / "summary.csv", rows)
                print(f"{markdown(rows)}\nWrote {folder / 'summary.csv'}")


def _job(command: Command, config: DictConfig) -> Any:
    state = HydraConfig.get()
    config.out = state.runtime.output_dir
    if os.environ.get("RANK", "0") == "0":
        print(f"Job {state.job.num}: {' '.join(state.overrides.task)}", file=sys.stderr)
    check(command, config)
    result = execute(command, config)
    if result is None and "optuna" in state.sweeper._target_:
        raise InputError(f"{command.name} returns no metric for Optuna to optimize.")
    return result


def _rows(folder: Path) -> list[dict[str, Any]]:
    """For each job the overrides that vary, and the plain values of its `metrics.json`."""
    jobs = sorted(folder.glob("*/.hydra/overrides.yaml"), key=lambda p: (len(str(p)), p))
    settings = [dict(str(each).partition("=")[::2] for each in OmegaConf.load(job)) for job in jobs]
    varied = [key for key in (settings or [{}])[0] if len({s.get(key) for s in settings}) > 1]
    rows = []
    for job, values in zip(jobs, settings, strict=True):
        path = job.parent.parent / "metrics.json"
        metrics = json.loads(path.read_text()) if path.exists() else {"metrics": "none"}
        plain = {
            name: value for name, value in metrics.items() if not isinstance(value, dict | list)
        }
        rows.append({"job": path.parent.name, **{key: values.get(key) for key in varied}, **plain})
    return rows
