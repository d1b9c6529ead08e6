"""Resident memory through a run ten times as long as `experiment=quick`. Linux only.

usage: memory.py OUT
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def resident_megabytes(process: int) -> float:
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * 4096 / 2**20


def main(out: str) -> None:
    train = Path(__file__).parent.parent / "train.py"
    words = ["experiment=quick", "trainer.max_epochs=20", f"out={out}"]
    readings = []
    with subprocess.Popen([sys.executable, train, *words]) as run:
        while run.poll() is None:
            readings.append(resident_megabytes(run.pid))
            time.sleep(0.5)
    if run.returncode:
        sys.exit(run.returncode)
    medians = [round(np.median(part)) for part in np.array_split(readings, 10)]
    print(f"median MB in each tenth: {medians}; peak {max(readings):.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
