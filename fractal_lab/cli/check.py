"""`fractal-lab check`."""

import os
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from omegaconf import DictConfig

from fractal_lab.atomic import write_text
from fractal_lab.cli.checking import machine, tasks
from fractal_lab.cli.output import result_file, settings_of
from fractal_lab.errors import InputError, check_flag
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.ops.backends import kernels_for
from fractal_lab.ops.checking import Comparison, compared
from fractal_lab.progress import progress
from fractal_lab.terminal import say

_SIZE, _INTERPRETED_SIZE = 128, 12
_VERSIONS = {"cpu": "Numba", "cuda": "Triton", "reference": "the reference"}

_Row = dict[str, Any]


def run(config: DictConfig) -> None:
    check_flag("tasks", config.tasks)
    devices = machine.devices(settings_of(config, ["devices"])["devices"])
    file = result_file(config, Path(config.out)) if config.out else nullcontext()
    with file as draft, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("default", UserWarning)
        tables = [
            [{"package": name, "version": each} for name, each in machine.versions().items()],
            [{"device": str(device), "description": each} for device, each in devices.items()],
            *(results := _results(list(devices), config.tasks)),
        ]
        failed = sum(row["result"] != "ok" for table in results for row in table)
        notes = dict.fromkeys(f"Note: {each.message}" for each in warned)
        ending = f"{failed} of these checks failed." if failed else "All is well."
        report = "\n\n".join([*(markdown(table) for table in tables if table), *notes, ending])
        say(report := report.replace(f"{Path.home()}{os.sep}", f"~{os.sep}"))
        if draft:
            write_text(draft, report + "\n")
    if failed:
        raise InputError("This installation has a fault. The report above belongs in a bug report.")


def _results(devices: list[torch.device], with_tasks: bool) -> tuple[list[_Row], list[_Row]]:
    trials = [(device, kernels_for(device.type), _SIZE) for device in devices]
    if os.environ.get("TRITON_INTERPRET") == "1":  # then Triton's kernels take CPU tensors
        trials.append((torch.device("cpu"), kernels_for("cuda"), _INTERPRETED_SIZE))
    runs = [(device, name) for device in devices for name in tasks.TASKS if with_tasks]
    operators, steps, count = [], [], len(trials) + len(runs)
    with progress("Checking") as report:
        for done, (device, kernels, size) in enumerate(trials):
            report(done / count, f"the operators on {device}")
            operators += [
                _row(device, kernels, each) for each in compared(kernels, device, size, True)
            ]
        for done, (device, name) in enumerate(runs, len(trials)):
            report(done / count, f"{name} on {device}")
            began, failure = time.perf_counter(), tasks.failure_of(name, device)
            row = {"device": str(device), "task": name, "steps": tasks.STEPS}
            seconds = round(time.perf_counter() - began, 1)
            steps.append(row | {"seconds": seconds, "result": failure or "ok"})
    return operators, steps


def _row(device: torch.device, kernels: ModuleType, found: Comparison) -> _Row:
    return {
        "device": str(device),
        "version": _VERSIONS[kernels.__name__.rpartition(".")[2]],
        "operator": found.name,
        "error": f"{found.error:.0e}",
        "ms": round(1e3 * found.seconds, 2),
        "reference, ms": round(1e3 * found.reference_seconds, 2),
        "result": "ok" if found.agrees else found.failure or "differs from the reference",
    }
