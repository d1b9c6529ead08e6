"""Starting one process a device.

Lightning's own launcher runs `sys.argv` again, so under `-m` each rank would start the whole sweep
and make a folder of its own. Here each rank is handed the finished config of one job instead.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.launching.run_folder import NODE_VARIABLES
from fractal_lab.compiled import core_count
from fractal_lab.errors import InputError
from fractal_lab.training.signals import GRACE, Stopped

_RANK_MODULE = "fractal_lab.cli.launching.rank"
_PATIENCE = 3.0
"""Seconds that the other ranks get to end by themselves once one has failed."""


def run_ranks(config: DictConfig, devices: int, nodes: int, command: str = "train") -> Any:
    """Run a command in one process for each device of this node, and wait for them all.

    Args:
        config: The finished settings of the job.
        devices: How many devices each node uses.
        nodes: How many nodes the job has. Each of them makes this call.
        command: The command's name.

    Returns:
        What the command returned on this node's first rank.

    Raises:
        InputError: If a rank has failed, or the nodes cannot find each other.
        Stopped: If SIGTERM has ended the run.
    """
    shared = _shared_environment(devices, nodes)
    ranks: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder, _passing_on_sigterm(ranks) as stopping:
        Path(folder, "job.json").write_text(json.dumps(OmegaConf.to_container(config)))
        words = [sys.executable, "-m", _RANK_MODULE, command, folder, str(os.getpid())]
        try:
            for rank in range(devices):
                environment = {**shared, "LOCAL_RANK": str(rank)}
                ranks.append(subprocess.Popen(words, stdin=subprocess.DEVNULL, env=environment))
            codes = _wait(ranks, stopping)
        finally:
            for process in ranks:
                process.kill()
                process.wait()
        first_error = min(Path(folder).glob("error*.txt"), default=None)
        if first_error:
            raise InputError(first_error.read_text("utf-8"))
        if set(codes) == {0}:
            return json.loads(Path(folder, "result0.json").read_text())
    if stopping.is_set() or Stopped().code in codes:
        raise Stopped
    code = next(filter(None, codes))
    raise InputError(f"Rank {codes.index(code)} ended with code {code}; see its output above.")


def _shared_environment(devices: int, nodes: int) -> dict[str, str]:
    """Return the environment of all ranks: this process's own, and defaults for what it lacks."""
    if nodes > 1 and not NODE_VARIABLES.issubset(os.environ):
        raise InputError(
            "Several nodes need torchrun, srun, or MASTER_ADDR, MASTER_PORT and NODE_RANK."
        )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, free_port = probe.getsockname()
    return {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(free_port),
        "OMP_NUM_THREADS": str(max(1, core_count() // devices)),
        **os.environ,
        "WORLD_SIZE": str(devices * nodes),
    }


def _wait(ranks: list[subprocess.Popen[bytes]], stopping: threading.Event) -> list[int | None]:
    """Return the ranks' exit codes, once all have ended or there is no more hope that they will."""
    deadline = float("inf")
    while True:
        codes = [rank.poll() for rank in ranks]
        now = time.monotonic()
        if None not in codes or now >= deadline:
            return codes
        if any(codes):
            deadline = min(deadline, now + _PATIENCE)
        elif stopping.is_set():
            deadline = min(deadline, now + GRACE)
        time.sleep(0.05)


@contextmanager
def _passing_on_sigterm(ranks: list[subprocess.Popen[bytes]]) -> Iterator[threading.Event]:
    """Hand any SIGTERM on to the `ranks`, and yield an event that is set once one has come."""
    stopping = threading.Event()

    def pass_on(number: int, frame: object) -> None:
        stopping.set()
        for rank in ranks:
            rank.terminate()

    if threading.current_thread() is not threading.main_thread():
        yield stopping
        return
    earlier = signal.signal(signal.SIGTERM, pass_on)
    try:
        yield stopping
    finally:
        signal.signal(signal.SIGTERM, earlier)
