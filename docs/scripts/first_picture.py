"""Write images/kinds.png: four plots go in, and their codes come out.

Usage: python docs/scripts/first_picture.py
"""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from PIL import Image

import fractal_lab as fl
from fractal_lab.render.pages import WHITE, Page
from fractal_lab.render.posters import Poster


def fern(axes: Axes) -> None:
    code = fl.load("fern")
    code = fl.IFS(code.matrices, code.offsets, [0.01, 0.85, 0.07, 0.07])
    axes.scatter(*code.points(40_000, np.random.default_rng(0)).T, s=0.3, c="green")
    axes.grid()


def julia_set(axes: Axes) -> None:
    counts = fl.draw(fl.Julia(-0.61 + 0.43j, 150), 800, zoom=1.25)
    axes.imshow(np.sqrt(counts), "magma", extent=(-1.6, 1.6, -1.6, 1.6))


def plant(axes: Axes) -> None:
    lines = fl.LSystem("X", {"X": "F[+X][-X]F[-FX]+X", "F": "FF"}, 27, 5).segments()
    axes.add_collection(LineCollection(list(lines[:, :, ::-1]), colors="teal", linewidths=0.7))
    axes.autoscale()
    axes.set_aspect("equal")


def tree(axes: Axes) -> None:
    apex = np.cos(np.radians(35)) * np.exp(1j * np.radians(35))
    squares = np.array([[0, 1, 1 + 1j, 1j]])
    for _ in range(9):
        corners = np.stack([squares.real, squares.imag], axis=2)
        axes.add_collection(PolyCollection(list(corners), color="saddlebrown", linewidths=0))
        squares = np.concatenate([1j + apex * squares, 1j + apex + (1 - apex) * squares])
    axes.autoscale()
    axes.set_aspect("equal")


def plot_of(draw: Callable[[Axes], None]) -> Image.Image:
    figure = Figure(figsize=(5, 5), dpi=120, layout="constrained")
    draw(figure.subplots())
    figure.savefig(file := io.BytesIO())
    return Image.open(file)


def caption(code: fl.System) -> str:
    if isinstance(code, fl.LSystem):
        rules = ", ".join(f"{symbol} → {word}" for symbol, word in code.rules.items())
        return f"{rules}, {code.angle:.4g}°"
    return code.summary().partition(", to depth")[0]


def drawn(code: fl.System, zoom: int) -> tuple[Image.Image, str]:
    """Return a code drawn closer or deeper than its plot was, and the words for that."""
    page = Page(1200, 1200, ink=(0.0, 0.4, 0.1), ground=WHITE, line=2)
    if zoom == 1:
        more = 2 if isinstance(code, fl.LSystem) else 6
        deeper = code.changed(depth=code.depth + more)
        return Poster(deeper, page, 0.92).image(), f"{more} generations deeper"
    points = code.in_frame(2000, np.random.default_rng(0)).T
    centre = points[np.linalg.norm(points - (0.3, -0.1), axis=1).argmin()].tolist()
    return Poster(code, page, zoom, centre).image(), f"at {zoom:,}x"


if __name__ == "__main__":
    figure = Figure(figsize=(14, 7.8), layout="constrained")
    columns = figure.subplots(2, 4).T
    plots = (
        ("fern", fern, 12),
        ("tree", tree, 1),
        ("Julia set", julia_set, 1000),
        ("plant", plant, 1),
    )
    for (top, bottom), (name, draw, zoom) in zip(columns, plots, strict=True):
        given = plot_of(draw)
        code = fl.invert(given).system
        picture, how = drawn(code, zoom)
        top.imshow(given)
        top.set_title(f"In: a plot of a {name}")
        bottom.imshow(picture)
        bottom.set_title(f"Out: {caption(code)},\n{how}", fontsize=11)
    for axes in columns.ravel():
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "images/kinds.png", dpi=90)
