"""How often `IFSDensity` recovers known systems from 10,000 of their points.

usage: clouds.py [SEEDS [INIT [SHAPE ...]]]

A fit is a success if its attractor and the true one are within 3% of the shape's side of each
other, strays aside, and its sorted scales and weights are within 0.02. Many codes draw the square,
and the Koch curve with 4 maps, so only their attractors count.
`random` is a new system of four similitudes for each seed.
"""

import sys
import time

import numpy as np
from scipy.spatial import KDTree

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.systems.turns import rotations

_H = np.sqrt(3) / 2
_EVEN, _UNEVEN = [(0, 0), (1, 0), (0.5, _H)], [(0, 0), (1, 0.2), (0.25, 0.75)]


def halves(corners: list, weights: list | None = None) -> fl.IFS:
    matrices = np.tile(np.eye(len(corners[0])) / 2, (len(corners), 1, 1))
    return fl.IFS(matrices, np.array(corners) / 2, weights)


def scattered(rng: np.random.Generator) -> fl.IFS:
    scales, angles = rng.uniform(0.25, 0.5, 4), rng.uniform(-np.pi, np.pi, 4)
    places = rotations(np.pi / 2 * np.arange(4))[:, 0] + rng.uniform(-0.3, 0.3, (4, 2))
    return fl.IFS(scales[:, None, None] * rotations(angles), places, rng.uniform(1, 2, 4))


SHAPES = {
    "triangle": halves(_EVEN),
    "unequal weights": halves(_EVEN, [0.5, 0.3, 0.2]),
    "uneven corners": halves(_UNEVEN),
    "both": halves(_UNEVEN, [0.2, 0.5, 0.3]),
    "tetrahedron": halves([(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)]),
    "koch, 2 maps": fl.IFS(rotations(np.radians([-150, 150])) / (2 * _H), [(0.5, _H / 3), (1, 0)]),
    "koch, 4 maps": fl.load("koch"),
    "square": halves([(0, 0), (1, 0), (0, 1), (1, 1)]),
    "random": None,
}


def gap(truth: fl.IFS, found: fl.IFS, rng: np.random.Generator) -> float:
    """The larger of the two 99.9th percentiles of the distance to the other attractor."""
    first, second = truth.points(30_000, rng), found.points(30_000, rng)
    distances = (KDTree(a).query(b[:5000])[0] for a, b in ((first, second), (second, first)))
    return max(np.quantile(each, 0.999) for each in distances) / np.ptp(first, axis=0).max()


def trial(name: str, seed: int, init: str) -> tuple[float, float, bool, float]:
    rng = np.random.default_rng([seed, 1])
    truth = SHAPES[name] or scattered(rng)
    points, began = truth.points(10_000, rng), time.perf_counter()
    fit = fl.IFSDensity(len(truth), init=init, random_state=seed).fit(points)
    seconds, scales = time.perf_counter() - began, np.linalg.norm(truth.matrices, 2, axis=(1, 2))
    pairs = ((fit.scales_, scales), (fit.weights_, truth.probabilities))
    error = max(np.abs(np.sort(a) - np.sort(b)).max() for a, b in pairs)
    return gap(truth, fit.system_, rng), error, fit.converged_, seconds


def main(seeds: str = "16", init: str = "collage", *names: str) -> None:
    rows = []
    for name in names or SHAPES:
        gaps, errors, converged, seconds = np.array(
            [trial(name, seed, init) for seed in range(int(seeds))]
        ).T
        good = (gaps < 0.03) & ((errors < 0.02) | (name in ("square", "koch, 4 maps")))
        row = {"shape": name, f"right of {seeds}": good.sum(), "converged": converged.sum()}
        rows.append(row | {"largest error": errors[good].max(initial=0), "seconds": seconds.mean()})
        print(rows[-1], file=sys.stderr, flush=True)
    print(markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
