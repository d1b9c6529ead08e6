"""Two ranks that get a signal within an epoch: how soon they end, and whether they resume exactly.

usage: stopping.py OUT [TRIES]

One run is stopped TRIES times by each signal, and then compared with an unbroken one. The signal
goes in turn to the command alone and, as a scheduler sends it, to all its processes.
"""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import torch

from fractal_lab.formats.tables.writing import markdown

WORDS = """train experiment=quick trainer=ddp trainer.devices=2 trainer.accelerator=cpu resume=true
model.backbone=squeezenet1_1 data.images=800 data.val_images=8 data.batch_size=4 data.workers=1
data.cache=4 data.generator.points=500 checkpoint.steps=7"""


def start(out: Path) -> psutil.Popen:
    command = [sys.executable, "-m", "fractal_lab", *WORDS.split(), f"out={out}"]
    return psutil.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)


def stored(out: Path) -> dict:
    return torch.load(out / "checkpoints/last.ckpt")


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def stop(out: Path, number: int, everyone: bool, pause: float) -> float:
    """Seconds from the signal until the run's last process has gone."""
    path = out / "checkpoints/last.ckpt"
    run, earlier = start(out), path.exists() and path.stat().st_mtime_ns
    while (path.exists() and path.stat().st_mtime_ns) == earlier and run.poll() is None:
        time.sleep(0.02)
    time.sleep(pause)
    family, began = [run, *run.children(recursive=True)], time.perf_counter()
    (os.killpg if everyone else os.kill)(run.pid, number)
    while any(map(is_alive, family)):
        time.sleep(0.02)
    run.wait()
    return time.perf_counter() - began


def main(folder: str, tries: str = "10") -> None:
    start(Path(folder, "whole")).wait()
    whole, rng, rows = stored(Path(folder, "whole")), random.Random(0), []
    for number in (signal.SIGTERM, signal.SIGKILL):
        out, seconds = Path(folder, number.name), []
        for turn in range(int(tries)):
            seconds.append(stop(out, number, bool(turn % 2), rng.uniform(0, 0.4)))
            print(
                number.name, f"step {stored(out)['global_step']}, {seconds[-1]:.1f} s", flush=True
            )
        start(out).wait()
        state = stored(out)["state_dict"]
        same = all(torch.equal(state[key], value) for key, value in whole["state_dict"].items())
        row = {"signal": number.name, "stops": len(seconds), "most seconds to end": max(seconds)}
        rows.append({**row, "same weights": same})
    print(markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
