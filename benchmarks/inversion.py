"""The default method's cost in `autograd_step`, its memory, and its scores.

usage: inversion.py OUT [SEED | TEST_SET]

A seed, by default 0, makes a test set of 24 random systems.
"""

import json
import resource
import sys
import time
from pathlib import Path

from yardsticks import autograd_step

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.inverse.evaluation import make_case, read_cases


def main(out: Path, source: str = "0") -> None:
    folder = out / "cases" if source.isdigit() else Path(source)
    for index in range(24 if source.isdigit() else 0):
        make_case(folder, index, int(source), 1024)
    cases = read_cases(folder)
    before, began = autograd_step(), time.perf_counter()
    if fractal_lab(["invert", str(folder), f"out={out / 'codes'}", "overwrite=true"]):
        sys.exit(1)
    each = (time.perf_counter() - began) / len(cases)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    step = min(before, autograd_step())
    print(f"{each:.1f} s a picture: {each / step:.0f} steps of {1e3 * step:.0f} ms; {peak:.2f} GB")
    (out / "cost.json").write_text(json.dumps({"seconds": each, "steps": each / step, "gb": peak}))
    sys.stdout.flush()
    fractal_lab(["evaluate", str(folder), f"codes={out / 'codes'}", f"out={out}", "lpips=false"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
