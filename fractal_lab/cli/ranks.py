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
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from fractal_lab.compiled import core_count
from fractal_lab.errors import InputError


def run_ranks(config: DictConfig, devices: int, nodes: int) -> None:
    """Train on this node's `devices`, and return when all ranks are done or one has failed."""
    shared = {"MASTER_ADDR": "127.0.0.1", "OMP_NUM_THREADS": str(max(1, core_count() // devices))}
    if nodes > 1 and not {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        raise InputError(
            "Several nodes need torchrun, SLURM, or MASTER_ADDR, MASTER_PORT and NODE_RANK."
        )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared["MASTER_PORT"] = str(probe.getsockname()[1])
    shared.update(os.environ, WORLD_SIZE=str(devices * nodes))
    ranks: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder:
        job, complaint = Path(folder, "job.json"), Path(folder, "error.txt")
        job.write_text(json.dumps(OmegaConf.to_container(config)))
        try:
            for rank in range(devices):
                command = [sys.executable, "-m", __name__, str(job), str(complaint)]
                environment = {**shared, "LOCAL_RANK": str(rank)}
                ranks.append(subprocess.Popen(command, stdin=subprocess.PIPE, env=environment))
            while None in (codes := [rank.poll() for rank in ranks]) and not any(codes):
                time.sleep(0.1)
        finally:
            for process in ranks:
                process.kill()
                process.communicate()
        if complaint.exists():
            raise InputError(complaint.read_text())
    if any(codes):
        code = next(filter(None, codes))
        raise InputError(f"Rank {codes.index(code)} ended with code {code}; see its output above.")


def _be_rank(job: Path, complaint: Path) -> None:
    def leave_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the parent is gone, however it went
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    from fractal_lab.cli.train import run

    try:
        run(OmegaConf.create(json.loads(job.read_text())))
    except InputError as error:
        complaint.write_text(str(error))
        os._exit(1)


if __name__ == "__main__":
    _be_rank(*map(Path, sys.argv[1:]))
