"""Inversion methods and their ablations on the same cases, beside two floors.

usage: methods.py OUT CASES SEED RUN ...

A RUN is `upsampling`, `silhouette`, or a method with any overrides, such as `paper_cpu` or
'paper_small ablation=no_mip'. With `seconds=45` among them, it gets as many steps as fit in that
time, and spreads its schedules over those. Results are kept in OUT, so a second call goes on from
them. Seconds are those of the processor, summed over its cores. It needs AlexNet's weights.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.atomic import write_json
from fractal_lab.cli.config import build, compose
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.inverse.evaluation import Case, Upsampling, make_case, read_case, score, views_of
from fractal_lab.inverse.perceptual import load_lpips
from fractal_lab.inverse.splatting.alexnet import distance_from
from fractal_lab.measure.shape import read_shape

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


FLOORS = {"upsampling": lambda case: Upsampling().views(case, _SIZE), "silhouette": floor_views}


def method_of(run: str, case: Case) -> object:
    name, *words = run.split()
    allowed = [float(word[8:]) for word in words if word.startswith("seconds=")]
    words = [f"method={name}", *(word for word in words if not word.startswith("seconds="))]
    method, stamps = build(compose("invert", words).method), []
    if allowed:
        method.steps = 30
        fl.invert(case.picture, method, report=lambda *_: stamps.append(time.process_time()))
        method.steps = round(allowed[0] / np.median(np.diff(stamps)))
    return method


def stored(out: str, run: str, case: Case, kind: str) -> Path:
    return Path(out, run.replace(" ", ",")[:200], f"{case.name}.{kind}.json")


def invert_all(out: str, run: str, cases: list[Case]) -> None:
    due = [case for case in cases if not stored(out, run, case, "code").exists()]
    method = method_of(run, cases[0]) if due else None
    for case in due:
        began, result = time.process_time(), fl.invert(case.picture, method)
        result.metrics["seconds"] = time.process_time() - began
        write_json(stored(out, run, case, "metrics"), result.metrics)
        result.system.save(stored(out, run, case, "code"))
        print(run, case.name, f"{result.metrics['seconds']:.0f} s", file=sys.stderr, flush=True)


def score_all(out: str, runs: list[str], case: Case, lpips: object) -> None:
    truth = views_of(case.system, case, _SIZE, 0)
    shown = [k for k, view in enumerate(truth) if view.any()]
    distances = {k: distance_from(lpips, torch.tensor(truth[k]), "code") for k in shown}
    for run in runs:
        if run in FLOORS:
            found, seconds = FLOORS[run](case), 0.0
        else:
            found = views_of(fl.load(stored(out, run, case, "code")), case, _SIZE, 1)
            seconds = json.loads(stored(out, run, case, "metrics").read_text())["seconds"]
        far = np.mean([distances[k](torch.tensor(found[k]).float()).item() for k in shown])
        row = {"seconds": seconds, **score(truth, found, None), "lpips": float(far)}
        write_json(stored(out, run, case, "scores"), row)


def main(out: str, count: str, seed: str, *runs: str) -> None:
    cases, lpips, table = [], load_lpips(), []
    for index in range(int(count)):
        path = Path(out, "truth", f"{index:03d}.json")
        cases.append(
            read_case(path) if path.exists() else make_case(Path(out), index, int(seed), _SIZE)
        )
    for run in (run for run in runs if run not in FLOORS):
        invert_all(out, run, cases)
    for case in cases:
        if due := [run for run in runs if not stored(out, run, case, "scores").exists()]:
            score_all(out, due, case, lpips)
    for run in runs:
        rows = [json.loads(stored(out, run, case, "scores").read_text()) for case in cases]
        means = {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
        table.append({"run": run, "matched": round(means.pop("matched") * len(rows)), **means})
    print(markdown(table))


if __name__ == "__main__":
    main(*sys.argv[1:])
