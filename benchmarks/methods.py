"""Every inversion method on the same cases in the same time, beside two floors.

usage: methods.py OUT [CASES [SECONDS]]

The search runs to its own end. The others get as many steps as fit in SECONDS, by default the
search's mean time, and spread their schedules over those. It needs AlexNet's weights.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.formats.table import markdown
from fractal_lab.inverse.evaluation import Case, Upsampling, make_case, score, views_of
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.shapes.shape import read_shape

_SIZE = 1024


def floor_views(case: Case) -> list[np.ndarray]:
    """The input with its holes closed, enlarged: what no fractal at all would score."""
    shape = read_shape(case.picture)
    blob = ndimage.binary_closing(shape > 0, iterations=8) * shape[shape > 0].mean()
    steps = (np.arange(_SIZE // 8, _SIZE - _SIZE // 8) + 0.5) / _SIZE * 2 - 1
    views = []
    for zoom, (x, y) in case.views:
        rows, columns = (((1 + at + steps / zoom) * _SIZE / 2).astype(int) for at in (-y, x))
        views.append(blob[np.ix_(rows, columns)])
    return views


def timed_to(name: str, case: Case, allowed: float) -> object:
    """The named method with the number of steps that takes `allowed` seconds."""
    method, stamps = build(compose("invert", [f"method={name}", "method.steps=30"]).method), []
    fl.invert(case.picture, method, report=lambda *_: stamps.append(time.perf_counter()))
    method.steps = round(allowed / np.median(np.diff(stamps)))
    return method


def main(out: str, count: str = "12", seconds: str | None = None) -> None:
    cases = [make_case(Path(out), index, 0, _SIZE) for index in range(int(count))]
    lpips, truths = load_lpips(), [views_of(case.system, case, _SIZE, 0) for case in cases]
    table, allowed = [], float(seconds or 0)
    floors = {"upsampling": lambda case: Upsampling().views(case, _SIZE), "silhouette": floor_views}
    for name in ("search", "paper_small", "learning_fractals", "evolution", "cuckoo", *floors):
        if name in floors:
            found, spent = map(floors[name], cases), 0.0
        else:
            method = name if name == "search" else timed_to(name, cases[0], allowed)
            results = [fl.invert(case.picture, method) for case in cases]
            spent = float(np.mean([result.metrics["seconds"] for result in results]))
            found = (
                views_of(r.system, case, _SIZE, 1) for r, case in zip(results, cases, strict=True)
            )
            allowed = allowed or spent
        rows = [score(*views, lpips) for views in zip(truths, found, strict=True)]
        means = {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
        means["recovered"] = sum(row["recovered"] for row in rows)
        table.append({"method": name, "seconds": spent, **means})
        print(table[-1], file=sys.stderr, flush=True)
    print(markdown(table))


if __name__ == "__main__":
    main(*sys.argv[1:])
