"""Graham's records: their cost, the memory of `generate`, table 3.1 and figures 3.5 and 3.6.

usage: databases.py OUT [RECORDS]
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from support.yardsticks import scalar_picture

from fractal_lab.formats.database import pack
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.records.makers import Graham
from fractal_lab.render.scatter import scatter

_THESIS = {2: (58.0, 0.19), 4: (486.22, 1.12), 6: (966.36, 1.62), 8: (1215.82, 1.66)}


def cost() -> None:
    maker = Graham()
    maker.record(0, 0)
    began = time.perf_counter()
    sizes = [len(pack(maker.record(0, index)[1])) for index in range(300)]
    each = (time.perf_counter() - began) / len(sizes)
    print(f"{1e3 * each:.1f} ms a record: {each / scalar_picture():.2f} scalar_picture")
    print(f"{np.mean(sizes) / 1024:.1f} kB a picture")


def memory(out: Path) -> None:
    for count in (300, 3000):
        words = ["generate", f"count={count}", "shard_size=100", f"out={out / str(count)}"]
        run = subprocess.Popen([Path(sys.executable).with_name("fractal-lab"), *words])
        print(f"{count} records: {os.wait4(run.pid, 0)[2].ru_maxrss / 1024:.0f} MB at most")


def distributions(records: int) -> None:
    rows, rng = [], np.random.default_rng(0)
    for maps, (absolute, relative) in _THESIS.items():
        labels = np.array([Graham(maps).record(0, index)[0] for index in range(records)])
        more = np.array([scatter(code, 640, 1_100_000, rng).sum() for code in labels["maps"]])
        gaps = np.abs(more - labels["pixels"])
        row = {"maps": maps, "difference": gaps.mean(), "thesis": absolute}
        row |= {"%": 100 * np.mean(gaps / labels["pixels"]), "thesis %": relative}
        row |= {
            "pixels": round(labels["pixels"].mean()),
            "deviation": labels["deviation"][:, 0].mean(),
        }
        rows.append(row)
    print(markdown(rows))


def main(out: str, records: str = "300") -> None:
    cost()
    memory(Path(out))
    distributions(int(records))


if __name__ == "__main__":
    main(*sys.argv[1:])
