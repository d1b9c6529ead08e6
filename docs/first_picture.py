"""Write images/fern.png: a plot goes in, and its zoom comes out.

Usage: python docs/first_picture.py
"""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import fractal_lab as fl

ZOOMS = (1, 16, 1000)


def plot_of_a_fern() -> Image.Image:
    figure = Figure(figsize=(5, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    fern = fl.load("fern")
    fern = fl.IFS(fern.matrices, fern.offsets, [0.01, 0.85, 0.07, 0.07])
    axes.scatter(*fern.points(40_000, np.random.default_rng(0)).T, s=0.3, c="green")
    axes.set(title="40,000 points of a fern", xlabel="x", ylabel="y")
    axes.grid()
    figure.savefig(file := io.BytesIO())
    return Image.open(file)


if __name__ == "__main__":
    given = plot_of_a_fern()
    code = fl.invert(given).system
    points = code.points(2000, np.random.default_rng(0))
    centre = points[np.linalg.norm(points - (0.3, -0.2), axis=1).argmin()].tolist()
    figure = Figure(figsize=(14, 3.8), layout="constrained")
    first, *others = panels = figure.subplots(1, 1 + len(ZOOMS))
    first.imshow(given)
    first.set_title("In: a matplotlib plot")
    for axes, zoom in zip(others, ZOOMS, strict=True):
        view = fl.draw(code, 600, zoom, centre if zoom > 1 else (0, 0))
        axes.imshow(view, cmap="Greens", vmin=0, vmax=1.1)
        axes.set_title(f"Out: its {len(code)} maps, at {zoom:,}x")
    for axes in panels:
        axes.set_axis_off()
    figure.savefig(Path(__file__).parent / "images/fern.png")
