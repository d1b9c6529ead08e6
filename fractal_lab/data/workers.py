"""The processes that load data: how many cores they have, and how they end."""

import multiprocessing
import os
import signal
import threading

from fractal_lab.compiled import core_count

_GRACE = 5.0
"""Seconds for which a worker outlasts SIGTERM."""


def cores_of_rank(devices: int) -> int:
    """The cores of one among a node's `devices` ranks, for itself and its workers.

    SLURM may or may not have bound the process to cores of its own, and one task may start several
    ranks, so the share is worked out from what the task was given.
    """
    setting = os.environ.get
    on_node = setting("SLURM_CPUS_ON_NODE", "")
    tasks = int(setting("SLURM_STEP_NUM_TASKS") or setting("SLURM_NTASKS") or 1)
    is_own_task = tasks >= devices and not {"LOCAL_RANK", "LOCAL_WORLD_SIZE"} & os.environ.keys()
    if is_own_task and (per_task := setting("SLURM_CPUS_PER_TASK")):
        return min(core_count(), int(per_task))
    if is_own_task and on_node.isdigit():
        return min(core_count(), int(on_node) // devices)
    return core_count() // devices


def start_method() -> str | None:
    """How workers start, where Python's own choice will not do.

    From 3.14 on that is a fork server on Linux. It dies of the SIGUSR1 that a scheduler sends to
    every process of a job, and its workers then end the run.
    """
    return "fork" if multiprocessing.get_start_method() == "forkserver" else None


def outlast_signals(worker: int) -> None:
    """Keep a worker alive while its rank saves a checkpoint.

    A scheduler signals every process of a job, and PyTorch ends a run whose worker has died.
    """

    def leave_soon(number: int, frame: object) -> None:
        timer = threading.Timer(_GRACE, os._exit, [0])
        timer.daemon = True
        timer.start()

    signal.signal(signal.SIGTERM, leave_soon)
    for name in ("SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
