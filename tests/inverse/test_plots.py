"""The true code comes back from each way of drawing it, and nothing else is called recovered."""

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm

import fractal_lab as fl

CODE = fl.IFS(
    [[[0.5, 0.2], [-0.1, 0.45]], [[-0.3, 0.4], [0.35, 0.3]], [[0.4, -0.1], [0.15, -0.5]]],
    [[-0.4, -0.3], [0.1, 0.4], [0.45, -0.35]],
    [0.5, 0.3, 0.2],
)
TRIANGLE = fl.IFS([np.eye(2) / 2] * 3, [(0, 0), (0.5, 0.1), (0.2, 0.5)])


def histogram(axes, points):
    axes.hist2d(*points(300_000), bins=200, norm=LogNorm())
    axes.use_sticky_edges = False
    axes.autoscale()


def colour_map(axes, points):
    x, y = points(20_000)
    axes.scatter(x, y, s=0.3, c=x, cmap="winter")


def under_a_grid(axes, points):
    axes.scatter(*points(20_000), s=0.3)
    axes.grid()


MARKERS = {
    "large markers": (lambda axes, points: axes.plot(*points(1500), "o", markersize=2), "png"),
    "single pixels": (lambda axes, points: axes.plot(*points(1_000_000), ",k"), "png"),
    "translucent": (lambda axes, points: axes.scatter(*points(30_000), s=1, alpha=0.1), "png"),
    "histogram": (histogram, "png"),
    "colour map": (colour_map, "png"),
    "compressed": (under_a_grid, "jpg"),
}


def gap(found, truth):
    """The largest error of a coefficient, each true map against its nearest."""
    return np.abs(found.maps[:, None] - truth.maps).max(axis=(2, 3)).min(axis=0).max()


@pytest.mark.parametrize("name", MARKERS)
def test_each_marker_gives_the_true_code_in_the_pictures_frame(plot, name):
    draw, kind = MARKERS[name]
    path, truth = plot(CODE, draw, kind=kind)
    result = fl.invert(path, kind="auto" if name == "large markers" else "affine")
    assert (len(result.system), result.metrics["verdict"]) == (3, "recovered")
    assert gap(result.system, truth) < 0.02
    assert not result.metrics["advice"]


def test_filled_triangles_at_a_finite_depth_give_the_attractor(plot):
    def draw(axes, _):
        triangles = 2 * TRIANGLE.offsets[None]
        for _ in range(4):
            triangles = np.concatenate([triangles / 2 + offset for offset in TRIANGLE.offsets])
        axes.add_collection(PolyCollection(triangles, linewidths=0))

    path, truth = plot(TRIANGLE, draw)
    result = fl.invert(path, kind="affine")
    assert (len(result.system), result.metrics["verdict"]) == (3, "recovered")
    assert result.metrics["marker"] == "polygons"
    assert fl.describe(result.system, truth).measures["hausdorff_distance"] < 0.015


def words(axes, _):
    axes.text(0, 0.2, "Nothing in these\nwords is like\ntheir whole.", size=14)
    axes.set_axis_off()


@pytest.mark.parametrize(
    "draw",
    [words, lambda axes, _: axes.bar(range(5), [3, 5, 2, 8, 4]), lambda axes, _: axes.grid()],
    ids=["text", "bar chart", "blank plot"],
)
def test_a_picture_without_a_fractal_is_an_approximation_with_advice(plot, draw):
    kind = "auto" if draw is words else "affine"
    metrics = fl.invert(plot(CODE, draw, size=(2, 1.6))[0], effort=0.01, kind=kind).metrics
    assert metrics["verdict"] == "approximation"
    assert "=" in metrics["advice"]
