"""The program of one process that `ranks.run_ranks` has started."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import nullcontext, suppress
from pathlib import Path

import psutil
from omegaconf import OmegaConf

from fractal_lab.cli.launching.job import execute
from fractal_lab.cli.memory import collect_garbage_rarely
from fractal_lab.compiled import announce_compiling
from fractal_lab.errors import InputError


def _leave_with(parent: int) -> None:
    """End this process when `parent` has, however that went.

    It polls, since on Windows a thread that waits on standard input blocks the loading of DLLs.
    """
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    for worker in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    os._exit(1)


def _be_rank(command: str, folder: Path, parent: int) -> None:
    """Run a `command` on the config in `folder`, and leave its result or its error there."""
    threading.Thread(target=_leave_with, args=[parent], daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    config = OmegaConf.create(json.loads((folder / "job.json").read_text()))
    rank = os.environ["LOCAL_RANK"]
    try:
        with announce_compiling() if rank == "0" else nullcontext():
            result = execute(command, config)
    except (InputError, OSError) as error:
        (folder / f"error{rank}.txt").write_text(str(error), "utf-8", "backslashreplace")
        os._exit(1)
    (folder / f"result{rank}.json").write_text(json.dumps(result))


if __name__ == "__main__":
    collect_garbage_rarely()
    _be_rank(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
