"""Matplotlib plots of random systems, in eight styles."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from support.yardsticks import autograd_step

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown

Points = Callable[[int], np.ndarray]


def dots(axes: Axes, points: Points) -> None:
    axes.scatter(*points(40_000), s=0.3)
    axes.set(title="An iterated function system", xlabel="x", ylabel="y")


def large_markers(axes: Axes, points: Points) -> None:
    axes.plot(*points(3000), "o", markersize=2.5, color="firebrick")


def pixels_on_a_grid(axes: Axes, points: Points) -> None:
    axes.plot(*points(400_000), ",k")
    axes.grid(linestyle="--")


def with_a_legend(axes: Axes, points: Points) -> None:
    axes.plot(*points(30_000), ".", markersize=1, label="orbit")
    axes.legend(loc="upper right")


def colour_map(axes: Axes, points: Points) -> None:
    x, y = points(60_000)
    axes.figure.colorbar(axes.scatter(x, y, s=0.4, c=y, cmap="plasma"))


def histogram(axes: Axes, points: Points) -> None:
    axes.hist2d(*points(1_000_000), bins=350, norm=LogNorm(), cmap="viridis")
    axes.use_sticky_edges = False
    axes.autoscale()


# Each with matplotlib's style sheet and the file's type.
STYLES = {
    "dots": (dots, "default", "png"),
    "large markers": (large_markers, "default", "png"),
    "pixels on a grid": (pixels_on_a_grid, "default", "png"),
    "grey panel, legend": (with_a_legend, "ggplot", "png"),
    "dark page": (dots, "dark_background", "png"),
    "colour bar": (colour_map, "default", "png"),
    "histogram": (histogram, "default", "png"),
    "JPEG": (dots, "seaborn-v0_8", "jpg"),
}


def random_system(count: int, rng: np.random.Generator) -> fl.IFS:
    """Copies of like size around a circle, as in the codes that people write, with uneven odds."""
    turns, places = rng.uniform(0, 2 * np.pi, (2, count))
    cos, sin = np.cos(turns), np.sin(turns)
    shapes = np.eye(2) + rng.normal(0, 0.12, (count, 2, 2))
    shapes[:, 0] *= rng.choice([1, 1, -1], (count, 1))
    sizes = rng.uniform(0.65, 0.95, (count, 1, 1)) / np.sqrt(count)
    matrices = sizes * np.moveaxis([[cos, -sin], [sin, cos]], 2, 0) @ shapes
    places = 2 * np.pi * np.arange(count) / count + places / (3 * count)
    odds = np.abs(np.linalg.det(matrices)) ** 0.5 * rng.uniform(0.7, 1.4, count)
    return fl.IFS(matrices, np.column_stack([np.cos(places), np.sin(places)]), odds)


def plot(
    system: fl.IFS, name: str, stem: Path, rng: np.random.Generator
) -> tuple[Path, np.ndarray]:
    """Save a plot; its path, and points (P, 2) of its attractor in the picture's frame."""
    draw, sheet, suffix = STYLES[name]
    with style.context(sheet):
        figure = Figure(figsize=(6.4, 4.8), dpi=125)
        draw(axes := figure.subplots(), lambda count: system.points(count, rng).T)
        figure.savefig(path := stem.with_suffix(f".{suffix}"), dpi="figure")
    size = figure.bbox.size
    usual = fl.IFS(system.matrices, system.offsets).points(100_000, rng)
    return path, (2 * axes.transData.transform(usual) - size) / size.max()


def agreement(truth: np.ndarray, found: np.ndarray) -> float:
    """The F-score between two sets of points (P, 2)."""
    reach = 0.0075 * np.ptp(truth, axis=0).max()
    recall, precision = (
        np.isfinite(KDTree(a).query(b[::10], distance_upper_bound=reach)[0]).mean()
        for a, b in ((found, truth), (truth, found))
    )
    return float(2 * recall * precision / (recall + precision + 1e-12))
