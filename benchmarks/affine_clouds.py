"""Affine fits to 30,000 points: ferns, and random systems in the plane and in space.

usage: affine_clouds.py DIMENSION [SEED [COUNT [MAPS]]]

A random system has 2 to 5 maps with singular values from 0.3 to 0.7, and unequal probabilities. A
fit is right if it has as many maps, and every coefficient and probability within 0.05. Of a fern
only the three large maps count. MAPS is `auto`, or `given`.
"""

import sys
import time

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import ortho_group
from support.yardsticks import autograd_step

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown

_POINTS, _TOLERANCE = 30_000, 0.05
_ODDS = [0.01, 0.85, 0.07, 0.07]


def fern(size: int) -> fl.IFS:
    """Barnsley's; in space it leans and twists a little."""
    plane = fl.load("fern").matrices
    if size == 2:
        return fl.IFS(plane, [(0, 0), (0, 1.6), (0, 1.6), (0, 0.44)], _ODDS)
    matrices = np.pad(plane, ((0, 0), (0, 1), (0, 1)))
    matrices[1:, 2, 2], matrices[1, 1, 2], matrices[1, 2, 1] = (0.85, 0.3, 0.3), 0.1, -0.1
    return fl.IFS(matrices, [(0, 0, 0), (0, 1.6, 0), (0, 0.8, 0), (0, 0.8, 0)], _ODDS)


def random_system(size: int, count: int, rng: np.random.Generator) -> fl.IFS:
    left, right = (ortho_group.rvs(size, count, random_state=rng) for _ in range(2))
    matrices = left * rng.uniform(0.3, 0.7, (count, 1, size)) @ right
    return fl.IFS(matrices, rng.uniform(-1, 1, (count, size)), rng.dirichlet([5] * count))


def errors(truth: fl.IFS, found: fl.IFS) -> tuple[float, float]:
    """The largest of a coefficient and of a probability, among the maps that are often picked."""
    large = truth.probabilities > 0.015
    gaps = np.abs(truth.maps[large, None] - found.maps).max(axis=(2, 3))
    ours, theirs = linear_sum_assignment(gaps)
    if len(ours) < large.sum() or len(found) > len(truth):
        return np.inf, np.inf
    odds = truth.probabilities[large][ours] - found.probabilities[theirs]
    return gaps[ours, theirs].max(), np.abs(odds).max()


def main(dimension: str, seed: str = "0", count: str = "16", maps: str = "auto") -> None:
    size, rows = int(dimension), []
    cases = {"fern": fern(size)} if size < 4 else {}
    for k in range(int(count)):
        cases[str(k)] = random_system(size, 2 + k % 4, np.random.default_rng([int(seed), k]))
    warm = next(iter(cases.values())).points(2000, np.random.default_rng(0))
    fl.IFSDensity("auto", transform="affine", effort=0.05).fit(warm)
    for name, truth in cases.items():
        points, began = truth.points(_POINTS, np.random.default_rng(int(seed))), time.perf_counter()
        fit = fl.IFSDensity("auto" if maps == "auto" else len(truth), transform="affine").fit(
            points
        )
        row = {"case": name, "maps": len(truth), "found": len(fit.system_)}
        row |= dict(zip(("coefficient", "probability"), errors(truth, fit.system_), strict=True))
        row |= {"right": max(row["coefficient"], row["probability"]) < _TOLERANCE}
        row |= {"recovered": fit.recovered_, "detail error": fit.detail_error_}
        rows.append(row | {"seconds": time.perf_counter() - began})
        print(
            *(f"{v:.3g}" if isinstance(v, float) else v for v in rows[-1].values()),
            file=sys.stderr,
            flush=True,
        )
    step = autograd_step()
    print(markdown([row | {"cost": round(row["seconds"] / step)} for row in rows]))


if __name__ == "__main__":
    main(*sys.argv[1:])
