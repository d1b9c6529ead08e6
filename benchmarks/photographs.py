"""Whole `invert` commands on 12-megapixel JPEG files of drawn fronds, and on one of a bare wall.

usage: photographs.py OUT [SEED]

Likeness is measured against the true mask, so it includes the errors of finding the subject.
"""

import sys
from pathlib import Path

import numpy as np
from commands import run
from PIL import Image
from support.fronds import GROUNDS, frond, photograph
from support.yardsticks import autograd_step

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.measure.likeness import likeness, streakiness


def main(out: str, seed: str = "0") -> None:
    Path(out).mkdir(parents=True, exist_ok=True)
    rng, rows = np.random.default_rng(int(seed)), []
    for name in (*GROUNDS, "no subject"):
        levels, path = frond(rng) * (name in GROUNDS), Path(out, f"{name}.jpg")
        image = photograph(levels, name if name in GROUNDS else "wood", rng)
        image.resize((4000, 3000), Image.Resampling.BICUBIC).save(path, quality=90)
        if not rows:
            run(path)  # compiles the kernels
        row = {"ground": name, **run(path)}
        if levels.any():
            code = fl.load(path.with_suffix("") / "code.json")
            row |= {"likeness": likeness(levels > 0.3, code), "streakiness": streakiness(code)}
        rows.append(row)
    step = autograd_step()  # last, since a child's peak memory starts at its parent's
    rows = [row | {"steps": round(row["seconds"] / step)} for row in rows]
    print(markdown(rows), f"\nAn autograd_step took {1e3 * step:.0f} ms.")


if __name__ == "__main__":
    main(*sys.argv[1:])
