"""The E-step against plain NumPy, and the memory of `fit` on a million points.

usage: expectation.py OUT
"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from timeit import repeat

import numpy as np
from clouds import SHAPES

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.inverse.em.mixture import GaussianMixture, expect
from fractal_lab.inverse.em.runs import Runner


def plain(mixture: GaussianMixture, points: np.ndarray) -> tuple[np.ndarray, ...]:
    centres, sigmas, log_priors, _ = mixture
    lengths = (points**2).sum(axis=1)
    squares = lengths[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)
    peaks = log_priors - points.shape[1] * np.log(sigmas * np.sqrt(2 * np.pi))
    terms = peaks - squares / (2 * sigmas**2)
    best = terms.max(axis=1, keepdims=True)
    shares = np.exp(terms - best)
    totals = shares.sum(axis=1, keepdims=True)
    shares /= totals
    return (best + np.log(totals))[:, 0], shares.sum(axis=0), shares.T @ points, lengths @ shares


def speeds() -> None:
    rng, rows = np.random.default_rng(0), []
    for name in ("triangle", "tetrahedron"):
        points = SHAPES[name].points(5000, rng)
        points, maps = (points - points.mean(0)) / points.std(0).mean(), len(SHAPES[name])
        fitted = fl.IFSDensity(maps, depth=6, restarts=3).fit(points)._model
        models = {
            "random start": Runner(points, maps, 6, 500, False, rng).random_start(),
            "fitted, depths alike": replace(fitted, depths=np.full(7, 1 / 7)),
            "fitted": fitted,
        }
        for state, model in models.items():
            given = (model.mixture, model.post.inverse()(points[:500])[0])
            np.testing.assert_allclose(expect(*given)[0], plain(*given)[0], atol=1e-6)
            slow, exact, run = (
                min(repeat(lambda step=step, given=given: step(*given), number=1, repeat=15))
                for step in (plain, expect, lambda *given: expect(*given, 10.0))
            )
            row = {"shape": name, "model": state, "NumPy ms": 1e3 * slow}
            rows.append(row | {"scoring": slow / exact, "fitting": slow / run})
    print(markdown(rows))


def memory(out: Path) -> None:
    out.mkdir(parents=True)
    points = SHAPES["tetrahedron"].points(1_000_000, np.random.default_rng(0))
    np.savetxt(out / "points.csv", points, delimiter=",")
    np.save(out / "points.npy", points)
    command = [Path(sys.executable).with_name("fractal-lab"), "fit", out / "points.csv"]
    script = f"x = np.load({str(out / 'points.npy')!r}); print(fl.IFSDensity(4).fit(x).score(x))"
    for name, words in {
        "fit, from CSV": [*command, "maps=4", f"out={out}"],
        "fit and score": [sys.executable, "-c", f"import numpy as np, fractal_lab as fl; {script}"],
    }.items():
        began, run = time.perf_counter(), subprocess.Popen(words)
        peak = os.wait4(run.pid, 0)[2].ru_maxrss / 1024
        print(f"{name}: {peak:.0f} MB at most, {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    speeds()
    memory(Path(sys.argv[1]))
