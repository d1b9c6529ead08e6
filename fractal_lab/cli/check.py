"""`fractal-lab check`."""

import os
import time
import warnings
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from omegaconf import DictConfig

from fractal_lab.atomic import write_text
from fractal_lab.cli.checking import machine
from fractal_lab.cli.output import result_file, setting_of
from fractal_lab.errors import InputError, check_flag
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.ops.backends import kernels_for
from fractal_lab.ops.checking import Comparison, compared
from fractal_lab.progress import progress
from fractal_lab.terminal import say

_SIZE = 128
_INTERPRETED_SIZE = 12
_VERSIONS = {"cpu": "Numba", "cuda": "Triton", "reference": "the reference"}

_Row = dict[str, Any]


def run(config: DictConfig) -> None:
    """Test the operators and the tasks on each device, and print a report.

    Args:
        config: The settings of `conf/check.yaml`.

    Raises:
        InputError: After the report, if any check has failed.
    """
    check_flag("tasks", config.tasks)
    devices = machine.devices(setting_of(config, "devices"))
    file = result_file(config, Path(config.out)) if config.out else nullcontext()
    with file as draft, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("default", UserWarning)
        version_rows = [
            {"package": name, "version": version} for name, version in machine.versions().items()
        ]
        device_rows = [
            {"device": str(device), "description": description}
            for device, description in devices.items()
        ]
        _check_imports(version_rows)
        operator_rows, task_rows = _run_checks(list(devices), config.tasks)
        tables = [version_rows, device_rows, operator_rows, task_rows]
        failed = sum(row["result"] != "ok" for row in (*operator_rows, *task_rows))
        notes = dict.fromkeys(f"Note: {warning.message}" for warning in warned)
        ending = f"{failed} of these checks failed." if failed else "All is well."
        shown_tables = [markdown(table) for table in tables if table]
        report = "\n\n".join([*shown_tables, *notes, ending])
        report = report.replace(f"{Path.home()}{os.sep}", f"~{os.sep}")
        say(report)
        if draft:
            write_text(draft, report + "\n")
    if failed:
        raise InputError("This installation has a fault. The report above belongs in a bug report.")


def _check_imports(version_rows: list[_Row]) -> None:
    """Refuse with the versions if torchvision was built for another PyTorch."""
    try:
        import_module("torchvision")
    except (ImportError, OSError, RuntimeError) as error:
        say(markdown(version_rows))
        raise InputError(
            f"torchvision does not load ({error}). Install torch and torchvision again, in one "
            "command and from one index."
        ) from error


def _run_checks(devices: list[torch.device], with_tasks: bool) -> tuple[list[_Row], list[_Row]]:
    """Return a row for each operator on each of the `devices`, and a row for each task."""
    from fractal_lab.cli.checking import tasks  # which needs torchvision

    trials = [(device, kernels_for(device.type), _SIZE) for device in devices]
    if os.environ.get("TRITON_INTERPRET") == "1":  # then Triton's kernels take CPU tensors
        trials.append((torch.device("cpu"), kernels_for("cuda"), _INTERPRETED_SIZE))
    runs = [
        (device, name, precision)
        for device in devices
        for name in (tasks.TASKS if with_tasks else ())
        for precision in tasks.precisions_of(name, device)
    ]
    count = len(trials) + len(runs)
    operator_rows = []
    task_rows = []
    with progress("Checking") as report:
        for done, (device, kernels, size) in enumerate(trials):
            report(done / count, f"the operators on {device}")
            for comparison in compared(kernels, device, size, timed=True):
                operator_rows.append(operator_row(device, kernels, comparison))
        for done, (device, name, precision) in enumerate(runs, len(trials)):
            report(done / count, f"{name} on {device}")
            task_rows.append(task_row(device, name, precision))
    return operator_rows, task_rows


def task_row(device: torch.device, name: str, precision: str) -> _Row:
    """Take a few steps of the task of this `name` on a `device` in a `precision`, as a row."""
    from fractal_lab.cli.checking import tasks

    began = time.perf_counter()
    failure = tasks.failure_of(name, device, precision)
    return {
        "device": str(device),
        "task": name,
        "precision": precision,
        "steps": tasks.STEPS,
        "seconds": round(time.perf_counter() - began, 1),
        "result": failure or "ok",
    }


def operator_row(device: torch.device, kernels: ModuleType, found: Comparison) -> _Row:
    """Return the row for what was `found` of one pass of some `kernels` on a `device`."""
    _, _, backend = kernels.__name__.rpartition(".")
    return {
        "device": str(device),
        "version": _VERSIONS[backend],
        "operator": found.name,
        "error": f"{found.error:.0e}",
        "ms": round(1e3 * found.seconds, 2),
        "reference, ms": round(1e3 * found.reference_seconds, 2),
        "result": "ok" if found.agrees else found.failure or "differs from the reference",
    }
