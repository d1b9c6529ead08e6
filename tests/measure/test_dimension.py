import json
from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.measure.dimension import cloud_box_dimension
from fractal_lab.measure.distance import hausdorff_distance, picture_distance
from fractal_lab.systems.affine import similarity_dimension

TRUE = {"sierpinski": np.log2(3), "carpet": np.log(8) / np.log(3), "koch": np.log(4) / np.log(3)}


@pytest.mark.parametrize("name", TRUE)
def test_the_classics_have_their_dimensions(name):
    measures = fl.describe(name, size=1024).measures
    assert measures["similarity_dimension"] == pytest.approx(TRUE[name])
    assert measures["box_dimension"] == pytest.approx(TRUE[name], abs=0.03)
    of_picture = fl.describe(fl.draw(fl.load(name), 600)).measures
    assert of_picture["box_dimension"] == pytest.approx(TRUE[name], abs=0.03)


def test_the_pixel_estimate_follows_table_2_1_of_the_thesis():
    sizes = (160, 320, 640, 1280)
    found = [fl.describe("sierpinski", size=size).measures["pixel_dimension"] for size in sizes]
    assert found == pytest.approx([1.636, 1.630, 1.626, 1.621], abs=0.012)
    assert found == sorted(found, reverse=True)


def test_boxes_are_counted_in_space(rng):
    tetrahedron = fl.IFS([np.eye(3) / 2] * 4, [(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])
    assert cloud_box_dimension(tetrahedron.points(2_000_000, rng))[0] == pytest.approx(2, abs=0.05)


def test_similarity_dimension_needs_similitudes():
    golden = fl.IFS([[[0.5]], [[0.25]]], [[0], [0.75]])
    assert similarity_dimension(golden) == pytest.approx(np.log2((1 + 5**0.5) / 2))
    assert similarity_dimension(fl.load("fern")) is None


def test_hausdorff_distance_is_the_plain_one(rng):
    first, second = rng.random((2, 20, 20)) < 0.03
    gaps = np.linalg.norm(np.argwhere(first)[:, None] - np.argwhere(second), axis=2)
    expected = max(gaps.min(axis=0).max(), gaps.min(axis=1).max())
    assert hausdorff_distance(np.argwhere(first), np.argwhere(second)) == pytest.approx(expected)
    assert picture_distance(first, second) == pytest.approx(expected / 10)


def test_describe_measures_a_picture_against_a_code(cli, triangle_file):
    fl.load("sierpinski").moved(1, (0.06, 0)).save("moved.json")
    assert "box dimension" in cli("describe", triangle_file, "against=moved.json", "out=o")
    metrics = json.loads(Path("o/metrics.json").read_text())
    assert metrics["hausdorff_distance"] == pytest.approx(0.06, abs=0.011)


@pytest.mark.parametrize("system", [fl.Julia(0), fl.LSystem("F+F+F", {}, 120, 0)])
def test_a_circle_and_a_triangle_are_curves(system):
    assert fl.describe(system, size=512).boxes.dimension == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("setting", ["depth=0", "fit=true", "extend=sin", "maps=3"])
def test_a_change_of_code_is_refused_for_a_picture(setting, refused, triangle_file):
    assert "is a picture" in refused("describe", triangle_file, setting)
