"""The cost of views at 64x and at a million times, in whole views.

usage: zoom.py [SIZE [RANDOM_SYSTEMS]]

Each is centred on a random point of the attractor; the figure is the worst of three such points.
"""

import sys
from timeit import repeat

import numpy as np

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown


def seconds(system: fl.IFS, size: int, zoom: float, center: np.ndarray) -> float:
    assert fl.draw(system, size, zoom, center).any()
    return min(repeat(lambda: fl.draw(system, size, zoom, center), number=1, repeat=3))


def main(size: str = "1024", count: str = "8") -> None:
    rng, rows = np.random.default_rng(0), []
    systems = [(name, fl.load(name)) for name in ("sierpinski", "fern")]
    for number in range(int(count)):
        maps = 3 + number % 8
        systems.append((f"random, {maps} maps", fl.sample_system(maps, rng).fitted()))
    for name, system in systems:
        whole, centers = seconds(system, int(size), 1, np.zeros(2)), system.points(3, rng)
        rows.append({"system": name, "whole view, ms": round(1e3 * whole)})
        for zoom in (64, 10**6):
            worst = max(seconds(system, int(size), zoom, center) for center in centers)
            rows[-1][f"{zoom:,}x"] = round(worst / whole, 1)
    print(markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
