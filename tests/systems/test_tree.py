import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.render.zooms import nearest_point
from fractal_lab.systems.turns import rotations

SIDE = 300
SQUARE = [(-0.1, -0.8), (0.1, -0.8), (0.1, -0.6), (-0.1, -0.6)]


def by_recursion(tree, side=SIDE):
    """The plain reference: Pillow draws each polygon, four times as large."""
    pen = ImageDraw.Draw(page := Image.new("L", (4 * side, 4 * side)))

    def grow(matrix, offset, depth):
        for polygon in tree.trunk:
            corners = ((polygon @ matrix.T + offset) * [1, -1] + 1) * 2 * side
            if len(polygon) > 2:
                pen.polygon(corners.ravel().tolist(), 255)
            else:
                width = tree.pen * abs(np.linalg.det(matrix)) ** (tree.taper / 2) * 2 * side
                pen.line(corners.ravel().tolist(), 255, max(4, round(width)))
        for own, shift in zip(tree.matrices, tree.offsets, strict=True) if depth else ():
            grow(matrix @ own, matrix @ shift + offset, depth - 1)

    grow(np.eye(2), np.zeros(2), tree.depth)
    return np.asarray(page.reduce(4)) > 60


def assert_alike(first, second, share=0.99):
    assert first.any()
    for one, other in ((first, second), (second, first)):
        assert ndimage.binary_dilation(other, np.ones((3, 3)))[one].mean() >= share


@pytest.mark.parametrize("seed", range(4))
def test_a_tree_is_drawn_as_a_plain_recursion_draws_it(seed):
    rng = np.random.default_rng(seed)
    tree = fl.sample_kind("tree", 2 + seed % 3, rng).drawable.changed(depth=4)
    if seed % 2:
        tree = tree.changed(trunk=[tree.trunk[0][1:3]], pen=0.03, taper=seed / 3)
    assert_alike(fl.draw(tree, SIDE) > 0.4, by_recursion(tree), 0.97)


def test_each_generation_of_pythagoras_has_the_area_of_the_first_square():
    tree = fl.load("pythagoras").drawable
    square = np.ptp(tree.trunk[0], axis=0).prod()
    areas = [4 * fl.draw(tree.changed(depth=depth), 2048).mean() for depth in range(4)]
    assert areas == pytest.approx(square * np.arange(1, 5), rel=0.02)


def test_a_concave_trunk_keeps_its_notch():
    notched = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (0, -0.2), (-0.5, 0.5)]
    tree = fl.Tree([np.eye(2) / 9], [(0, 0.8)], [notched], 0, framed=True)
    assert_alike(fl.draw(tree, SIDE) > 0.5, by_recursion(tree), 1)


@pytest.mark.parametrize("turns", [3, 9])
def test_a_view_into_a_fixed_point_repeats_with_the_scale_of_its_map(turns):
    matrices = [[[0.5]], [[0.4]]] * rotations(np.radians([90, -30]))
    tree = fl.Tree(matrices, [(0, -0.1), (0.3, -0.3)], [SQUARE], framed=True)
    fixed = np.linalg.solve(np.eye(2) - matrices[0], tree.offsets[0])
    near, deep = (fl.draw(tree, 128, 16.0**power, fixed) for power in (1, turns))
    assert 0.02 < near.mean() < 0.5
    assert np.abs(near - deep).mean() < 0.002


def test_maps_that_hardly_shrink_end_all_the_same():
    matrices = 0.99 * rotations(np.radians([10, -10, 40]))
    assert fl.draw(fl.Tree(matrices, [(0, 1)] * 3, [[(0, 0), (0, 1)]]), 32).any()


def test_a_snapped_zoom_finds_twigs_and_depth_colours_them():
    tree = fl.load("forked")
    view = fl.draw(tree, 96, 1e9, nearest_point(tree, (0.1, 0.9), (0, 0)), color="depth")
    assert len(np.unique(view.round(1).reshape(-1, 3), axis=0)) > 8
    with pytest.raises(fl.InputError, match="Only a tree has a depth"):
        fl.draw(fl.load("fern"), 16, color="depth")


def test_a_tree_is_stored_with_the_keys_of_its_format(cli):
    cli("convert", "forked", "depth=5", "out=five.json")
    stored = json.loads(Path("five.json").read_text())
    assert (stored["format"], stored["depth"]) == ("fractal-lab/tree", 5)
    assert stored["trunk"] == [[[0, 0], [0, 1]]]
    cli("convert", "five.json", "depth=inf", "out=endless.json")
    assert fl.load("endless.json").stored() == fl.load("forked").stored()
    assert fl.describe("pythagoras", size=64).measures["similarity_dimension"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trunk": [[0, 0], [0, 1]]}, "list of polygons"),
        ({"trunk": "wide"}, "must be numbers"),
        ({"trunk": [[[1, 1], [1, 1]]]}, "single point"),
        ({"depth": -1}, "depth must be"),
        ({"maps": [{"matrix": [[1, 0], [0, 1]], "offset": [0, 1]}]}, "smaller than the whole"),
    ],
)
def test_a_bad_tree_is_refused_with_its_cause(change, message, refused):
    Path("bad.json").write_text(json.dumps(fl.load("forked").stored() | change))
    assert message in refused("render", "bad.json", "out=bad.png")


@pytest.mark.parametrize("name", ["pythagoras", "forked"])
def test_its_page_and_its_script_draw_what_draw_does(name, cli, monkeypatch):
    tree = fl.load(name).drawable.changed(depth=4)
    tree.save("tree.json")
    drawn = fl.draw(tree, SIDE) > 0.4
    cli("render", "tree.json", f"size={SIDE}", "ink=white", "out=page.png")
    assert_alike(drawn, np.asarray(Image.open("page.png").convert("L")) > 100, 1)
    cli("render", "tree.json", f"size={SIDE}", "out=page.svg")
    assert Path("page.svg").read_text().count("<path") == 1

    cli("convert", "tree.json", "out=script.py")
    monkeypatch.setattr(plt, "show", lambda: None)
    figure = plt.figure(figsize=(3, 3), dpi=SIDE / 3)
    axes = figure.add_axes((0, 0, 1, 1))
    runpy.run_path("script.py")
    axes.set(xlim=(-1, 1), ylim=(-1, 1))
    figure.canvas.draw()
    assert_alike(drawn, np.asarray(figure.canvas.buffer_rgba())[:, :, 0] < 160, 0.95)
    plt.close(figure)


def test_a_training_image_shows_the_tree(rng):
    tree = fl.load("pythagoras").changed(depth=3)
    plain = {"patch": False, "jitter": None, "scale": None, "shift": 0, "flips": False}
    lit = fl.ImageGenerator(size=64, **plain).levels(tree, rng) > 0
    drawn = fl.draw(tree, 512) > 0.5
    boxes = (ndimage.find_objects(each.view(np.uint8))[0] for each in (lit, drawn))
    own, true = (
        Image.fromarray(each[box]).resize((64, 64))
        for each, box in zip((lit, drawn), boxes, strict=True)
    )
    assert_alike(np.asarray(own), np.asarray(true), 0.97)
