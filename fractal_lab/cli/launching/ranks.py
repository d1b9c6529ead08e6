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

from fractal_lab.compiled import core_count
from fractal_lab.errors import InputError
from fractal_lab.training.signals import GRACE, Stopped

_RANK = "fractal_lab.cli.launching.rank"
_PATIENCE = 3.0
"""Seconds that the other ranks get to end by themselves once one has failed."""


def run_ranks(config: DictConfig, devices: int, nodes: int, command: str = "train") -> Any:
    """Run a `command` on this node's `devices`; the first rank's result."""
    shared = {"MASTER_ADDR": "127.0.0.1", "OMP_NUM_THREADS": str(max(1, core_count() // devices))}
    if nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        raise InputError(
            "Several nodes need torchrun, srun, or MASTER_ADDR, MASTER_PORT and NODE_RANK."
        )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared["MASTER_PORT"] = str(probe.getsockname()[1])
    shared.update(os.environ, WORLD_SIZE=str(devices * nodes))
    ranks: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder, _passing_on_sigterm(ranks) as stopping:
        Path(folder, "job.json").write_text(json.dumps(OmegaConf.to_container(config)))
        try:
            for rank in range(devices):
                words = [sys.executable, "-m", _RANK, command, folder, str(os.getpid())]
                environment = {**shared, "LOCAL_RANK": str(rank)}
                ranks.append(subprocess.Popen(words, stdin=subprocess.DEVNULL, env=environment))
            codes = _wait(ranks, stopping)
        finally:
            for process in ranks:
                process.kill()
                process.wait()
        for complaint in sorted(Path(folder).glob("error*.txt")):
            raise InputError(complaint.read_text("utf-8"))
        if not any(codes) and None not in codes:
            return json.loads(Path(folder, "result0.json").read_text())
    if stopping.is_set() or Stopped().code in codes:
        raise Stopped
    code = next(filter(None, codes))
    raise InputError(f"Rank {codes.index(code)} ended with code {code}; see its output above.")


def _wait(ranks: list[subprocess.Popen[bytes]], stopping: threading.Event) -> list[int | None]:
    """The ranks' exit codes, once all have ended or there is no more hope that they will."""
    deadline = float("inf")
    while None in (codes := [rank.poll() for rank in ranks]) and time.monotonic() < deadline:
        if any(codes) or stopping.is_set():
            deadline = min(deadline, time.monotonic() + (_PATIENCE if any(codes) else GRACE))
        time.sleep(0.05)
    return codes


@contextmanager
def _passing_on_sigterm(ranks: list[subprocess.Popen[bytes]]) -> Iterator[threading.Event]:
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
