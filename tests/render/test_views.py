import re

import numpy as np
import pytest
from PIL import Image, ImageSequence

import fractal_lab as fl
from fractal_lab.render.batches import palette

CORNERS = np.array([(0, 0), (1, 0), (0.4, 0.8)]) - 0.4


def test_zooming_by_a_power_of_a_turning_map_repeats_the_picture():
    dragon = fl.load("dragon")  # its first map to the power 8 is a plain scaling by 1 / 16
    fixed = np.linalg.solve(np.eye(2) - dragon.matrices[0], dragon.offsets[0])
    near, deep, other = (fl.draw(dragon, 96, zoom, fixed) for zoom in (16, 16**6, 4 * 16**6))
    assert np.abs(near - deep).sum() < 0.15 * near.sum() < 0.3 * np.abs(near - other).sum()


def test_thinning_overlapping_copies_keeps_the_density(rng, batches_of):
    turns = [0.85 * np.array([[c, -s], [s, c]]) for c, s in ((0.6, 0.8), (0, -1), (-0.8, 0.6))]
    system, center, edges = fl.IFS(turns, CORNERS).fitted(), np.array([0.25, 0.2]), [(-1, 1)] * 2
    expected = np.histogram2d(*((system.points(1_500_000, rng) - center) * 8).T, 3, edges)[0]
    found = np.zeros((3, 3))
    for seed in range(30):
        for batch in batches_of(system, 8, 8, center, points=100_000, seed=seed):
            pieces, counts, _, pool, *_ = batch
            x, y = (pieces[:, :, :2] @ pool[:, :8] + pieces[:, :, 2:]).transpose(1, 0, 2)
            found += np.histogram2d(x.ravel(), y.ravel(), 3, edges, weights=counts.repeat(8))[0]
    assert len(counts) < 20_000
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), rtol=0.08)


def test_space_seen_from_the_front_is_its_shadow_at_any_zoom():
    flat = fl.IFS([np.eye(2) / 2] * 3, CORNERS).fitted()
    solid = fl.IFS([np.eye(3) / 2] * 3, np.c_[CORNERS, (0, 1, -1)])
    difference = fl.draw(solid, 48, turn=(0, 0)) - fl.draw(flat, 48)
    assert np.abs(difference).sum() < 0.15 * fl.draw(flat, 48).sum()
    assert np.abs(fl.draw(solid, 48, turn=(90, 0)) - fl.draw(flat, 48)).mean() > 0.02


@pytest.mark.parametrize("bent", [False, True])
def test_each_copy_has_its_maps_colour(bent, rng):
    system = fl.IFS([np.eye(2) / 4] * 3, CORNERS)
    system = fl.NonaffineIFS.extending(system, "sin", rng) if bent else system
    picture = fl.draw(system, 40, color="map")
    for (x, y), colour in zip(CORNERS, palette(3), strict=True):
        row, column = round(20 - 20 * y), round(20 + 20 * x)
        seen = picture[row - 4 : row + 4, column - 4 : column + 4].sum(axis=(0, 1))
        assert seen / seen.sum() == pytest.approx(colour / colour.sum(), abs=0.01)


def test_denser_is_brighter():
    corners = [(x, y) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    picture = fl.draw(fl.IFS([np.eye(2) / 2] * 4, corners, [1, 1, 3, 3]), 32, color="density")
    assert (picture[:, 16:].sum(axis=2) >= picture[:, :16].sum(axis=2)).mean() > 0.95
    assert picture[:, 16:].mean() > 1.2 * picture[:, :16].mean()


@pytest.mark.parametrize("suffix", ["gif", "webp", "png"])
def test_an_animation_runs_from_the_whole_to_a_view_that_is_never_empty(suffix, cli):
    text = cli("render", "koch", "zoom=1e9", "snap=true", "frames=4", "size=64", f"out=a.{suffix}")
    center = [float(n) for n in re.search(r"\[(.*)\]", text)[1].split(",")]
    with Image.open(f"a.{suffix}") as image:
        frames = [np.asarray(f.convert("L")) / 255 for f in ImageSequence.Iterator(image)]
    assert len(frames) == 4
    assert min(frame.max() for frame in frames) > 0.2
    for frame, view in ((frames[0], ()), (frames[-1], (1e9, center))):
        expected = fl.draw(fl.load("koch"), 64, *view)
        assert np.corrcoef(frame.ravel(), expected.ravel())[0, 1] > 0.95


def test_a_code_in_a_surveys_coordinates_is_drawn_like_any_other():
    koch = fl.load("koch")
    assert np.abs(fl.draw(koch.moved(0.5, (5e6, -3e7)), 64) - fl.draw(koch, 64)).mean() < 0.003


def test_the_command_turns_a_system_in_space(cli):
    fl.IFS([np.eye(3) / 2] * 3, np.c_[CORNERS, (0, 1, -1)]).save("solid.json")
    cli("render", "solid.json", "size=48", "turn=[90,0]", "out=side.png")
    expected = fl.draw(fl.load("solid.json"), 48, turn=(90, 0))
    assert np.asarray(Image.open("side.png")) == pytest.approx(255 * expected, abs=0.51)


@pytest.mark.parametrize("seed", range(5))
def test_a_code_with_a_stretching_map_is_drawn_as_a_chaos_game_draws_it(seed, chaos_game_picture):
    rng = np.random.default_rng(seed)
    matrices = rng.uniform(-0.35, 0.35, (3, 2, 2))
    matrices[0] += np.diag([rng.uniform(1.1, 1.3), 0.6])
    system = fl.IFS(matrices, rng.uniform(-0.3, 0.3, (3, 2)), [0.6, 0.2, 0.2], framed=True)
    center = system.points(1, rng)[0]
    for view in ((1, (0, 0)), (12, center)):
        counts = chaos_game_picture(system, 96, *view)
        assert np.average(fl.draw(system, 96, *view) > 0, weights=counts) > 0.95


def test_an_empty_view_of_a_tree_names_the_cure_and_a_page_its_size(cli):
    fl.load("forked").changed(trunk=[[[0, -0.8], [0, -0.3]]], pen=0.1, taper=0.1).save("lines.json")
    view = ("render", "lines.json", "zoom=1e6", "center=[-1,0.3]", "snap=true", "size=32")
    assert "Add depth=inf" in cli(*view, "depth=4", "out=a.png")
    assert "empty" not in cli(*view, "depth=inf", "out=b.png")
    assert "on 51 x 25 mm" in cli("render", "koch", "width=2in", "height=1in", "out=a.pdf")
