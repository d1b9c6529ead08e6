"""The processes that load data: how many cores they have, and how they end."""

import multiprocessing
import os
import signal
import threading

from fractal_lab.compiled import core_count

_GRACE = 5.0
"""Seconds for which a worker outlasts SIGTERM."""


def cores_of_rank(devices: int) -> int:
    """Return the cores that one of a node's `devices` ranks has, for itself and its workers.

    SLURM may or may not have bound the process to cores of its own, and one task may start several
    ranks, so the share is worked out from what the task was given.
    """
    setting = os.environ.get
    cores = core_count()
    tasks = int(setting("SLURM_STEP_NUM_TASKS") or setting("SLURM_NTASKS") or 1)
    is_launched_by_task = "LOCAL_RANK" in os.environ or "LOCAL_WORLD_SIZE" in os.environ
    if tasks >= devices and not is_launched_by_task:
        if per_task := setting("SLURM_CPUS_PER_TASK"):
            return min(cores, int(per_task))
        on_node = setting("SLURM_CPUS_ON_NODE", "")
        if on_node.isdigit():
            return min(cores, int(on_node) // devices)
    return cores // devices


def start_method() -> str | None:
    """Return the method by which to start workers, or None where Python's own choice will do.

    From 3.14 on that is a fork server on Linux. It dies of the SIGUSR1 that a scheduler sends to
    every process of a job, and its workers then end the run.
    """
    return "fork" if multiprocessing.get_start_method() == "forkserver" else None


def outlast_signals(worker: int) -> None:
    """Keep a worker alive while its rank saves a checkpoint.

    A scheduler signals every process of a job, and PyTorch ends a run whose worker has died.

    Args:
        worker: The number that a `DataLoader` gives its `worker_init_fn`. It is not used.
    """

    def leave_soon(number: int, frame: object) -> None:
        timer = threading.Timer(_GRACE, os._exit, [0])
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGTERM, leave_soon)
    for name in ("SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
