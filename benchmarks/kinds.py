"""Inverting the records of `dataset=julia` and `dataset=lsystem`, and what that costs.

usage: kinds.py OUT [SEED [COUNT]]
"""

import json
import sys
from pathlib import Path

import numpy as np
from commands import cost_of
from PIL import Image
from support.wide_kinds import Code, error_of_c, is_right
from support.yardsticks import autograd_step

import fractal_lab as fl
from fractal_lab.records.makers import JuliaSets, LSystems, Maker


def inverted(maker: Maker, out: Path, seed: int, count: int) -> list[tuple[Code, Code, bool]]:
    """For each record: its code, the one that was found, and whether that was called recovered."""
    (pictures := out / maker.name).mkdir(parents=True, exist_ok=True)
    truths, codes = [], out / f"{maker.name}-codes"
    for index in range(count):
        labels, picture = maker.record(seed, index)
        Image.fromarray(picture).save(pictures / f"{index:03d}.png")
        if isinstance(maker, LSystems):
            rules, angle = {"F": labels["rule"].decode()}, float(labels["angle"])
            truths.append(fl.LSystem(maker.axiom, rules, angle, int(labels["depth"])).stored())
        else:
            truths.append(fl.Julia(complex(*labels["c"])).stored())
    seconds, peak = cost_of("invert", str(pictures), f"out={codes}", "overwrite=true")
    print(f"{maker.name}: {seconds / count / autograd_step():.0f} steps a picture, {peak:.2f} GB")

    def read(index: int, name: str) -> Code:
        return json.loads((codes / f"{index:03d}" / name).read_text())

    return [
        (truth, read(k, "code.json"), read(k, "metrics.json")["verdict"] == "recovered")
        for k, truth in enumerate(truths)
    ]


def main(folder: str, seed: str = "0", count: str = "100") -> None:
    julia, lsystem = (
        inverted(maker, Path(folder), int(seed), int(count)) for maker in (JuliaSets(), LSystems())
    )
    errors = np.array([error_of_c(truth, found) for truth, found, _ in julia])
    print(f"Error of c: median {np.median(errors):.5f}; {np.isinf(errors).sum()} of another kind")
    for name, rows, deeper in (
        ("Julia sets", julia, 0),
        ("L-systems at their own depth", lsystem, 0),
        ("and one deeper", lsystem, 1),
    ):
        right = np.array([is_right(truth, found, deeper) for truth, found, _ in rows])
        claimed = np.array([row[2] for row in rows])
        said, false = np.sum(right & claimed), np.sum(claimed & ~right)
        print(f"{name}: {right.sum()} right, {said} of those and {false} others called recovered")


if __name__ == "__main__":
    main(*sys.argv[1:])
