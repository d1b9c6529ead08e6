"""The time and memory of `predict checkpoint=branches`, on drawn pictures of up to 50 megapixels.

usage: tiles.py OUT

The cost of starting is that of a tiny picture, and is taken off. The curves are said to be thin
in the largest picture, so that it is not shrunk.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from commands import cost_of
from PIL import Image
from support.yardsticks import autograd_step

from fractal_lab.families.branches import Branches
from fractal_lab.formats.tables.writing import markdown

CASES = {
    "start": (1, 32, 32),
    "20 small": (20, 584, 565),
    "12 MP": (1, 3000, 4000),
    "50 MP": (1, 6144, 8192),
}
"""The number of pictures, and their height and width."""


def make(folder: Path, count: int, height: int, width: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    image = Branches(512, widest=6, cracks=0, clutter=0).image(0, np.random.default_rng(0))
    image = np.pad(image, [(0, height), (0, width), (0, 0)], "symmetric")[:height, :width]
    for number in range(count):
        Image.fromarray(image).save(folder / f"{number}.jpg", quality=92)


def main(out: Path) -> None:
    with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts at its parent's
        for name, case in CASES.items():
            pool.submit(make, out / name, *case).result()
    costs = {
        name: cost_of(
            "predict",
            str(out / name),
            "checkpoint=branches",
            f"out={out / name}-said",
            "overwrite=true",
            "width=4" if name == "50 MP" else "width=auto",
        )
        for name in CASES
    }
    start, step, rows = costs.pop("start")[0], autograd_step(), []
    for name, (seconds, peak) in costs.items():
        each = (seconds - start) / np.prod(CASES[name]) * 1e6
        rows.append(
            {"pictures": name, "seconds a megapixel": each, "steps": each / step, "GB": peak}
        )
    print(
        markdown(rows), f"\nStarting took {start:.1f} s, and an autograd_step {1e3 * step:.0f} ms."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
