"""The default method's cost in `autograd_step`, its memory, and its scores.

usage: inversion.py OUT [SEED | TEST_SET]

A seed, by default 0, makes a test set of 24 random systems.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from commands import cost_of
from support.yardsticks import autograd_step

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.inverse.evaluation import make_case, read_cases


def main(out: Path, source: str = "0") -> None:
    folder = out / "cases" if source.isdigit() else Path(source)
    # A worker draws the cases, since a child's peak memory starts at its parent's.
    with ProcessPoolExecutor(1) as pool:
        for index in range(24 if source.isdigit() else 0):
            pool.submit(make_case, folder, index, int(source), 1024).result()
    seconds, peak = cost_of("invert", str(folder), f"out={out / 'codes'}", "overwrite=true")
    each, step = seconds / len(read_cases(folder)), autograd_step()
    print(f"{each:.1f} s a picture: {each / step:.0f} steps of {1e3 * step:.0f} ms; {peak:.2f} GB")
    (out / "cost.json").write_text(json.dumps({"seconds": each, "steps": each / step, "gb": peak}))
    sys.stdout.flush()
    fractal_lab(["evaluate", str(folder), f"codes={out / 'codes'}", f"out={out}", "lpips=false"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
