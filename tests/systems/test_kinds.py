from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.formats.classes import load_classes, save_classes
from fractal_lab.formats.database import Database
from fractal_lab.render.stages import stages
from fractal_lab.systems.classes import RandomClasses
from fractal_lab.systems.kinds import KINDS

OTHERS = [kind for kind in KINDS if kind not in ("affine", "tree")]
HALVES = np.array([[[0.5, 0, -0.5], [0, 0.5, 0]], [[0.5, 0, 0.5], [0, 0.5, 0.1]]])


def plain_images(system, points, chosen):
    if isinstance(system, fl.PiecewiseIFS):
        inside = system.boundary.holds(points)[:, None, None]
        maps = np.where(inside, system.inside[chosen], system.outside[chosen])
        return np.einsum("pij,pj->pi", maps[:, :, :2], points) + maps[:, :, 2]
    b = system.frequencies[chosen]
    bent = [getattr(np, g)(b[:, :, j] * points[:, [j]]) for j, g in enumerate(system.functions)]
    terms = system.matrices[chosen] * np.stack(bent, axis=2) / (b if system.divide else 1)
    return terms.sum(axis=2) + system.offsets[chosen]


@pytest.mark.parametrize("functions", ["sin", ("cos", "tanh"), ("tanh", "sin")])
@pytest.mark.parametrize("kind", OTHERS[:3])
def test_the_compiled_functions_are_numpys(kind, functions, rng):
    system = fl.sample_kind(kind, 2, rng, functions=functions)
    points = rng.normal(size=(1000, 2)) * 10 ** rng.uniform(-3, 3, (1000, 1))
    expected = plain_images(system, points, np.ones(1000, int))
    np.testing.assert_allclose(system.images(points, 1), expected, atol=1e-5)


@pytest.mark.parametrize("kind", OTHERS)
def test_a_kind_is_stored_and_drawn_as_a_plain_chaos_game_draws_it(kind, rng):
    system = fl.sample_kind(kind, 4, rng)
    system.save("code.json")
    points = rng.uniform(-1, 1, (20_000, 2))
    for _ in range(100):
        points = plain_images(system, points, rng.choice(4, len(points), p=system.probabilities))
    x, y = (points @ system.placement[:, :2].T + system.placement[:, 2]).T
    expected = np.histogram2d(-y, x, 48, [(-1, 1)] * 2)[0] > 0
    picture = fl.draw(fl.load("code.json"), 48, points=20_000)
    assert np.array_equal(picture, fl.draw(system, 48, points=20_000))
    noise = (picture > 0) ^ (fl.draw(system, 48, points=20_000, seed=1) > 0)
    assert ((picture > 0) ^ expected).sum() < 1.3 * noise.sum() + 5 < 0.6 * expected.sum()


@pytest.mark.parametrize("kind", OTHERS[:2])
def test_sampled_maps_with_a_bounded_derivative_contract(kind, rng):
    for _ in range(30):
        system, points = fl.sample_kind(kind, 2, rng), 5 * rng.normal(size=(2000, 2))
        near = points + 0.01 * rng.normal(size=points.shape)
        gaps = np.linalg.norm(system.images(points, 0) - system.images(near, 0), axis=1)
        assert system.contractive
        assert (gaps < np.linalg.norm(points - near, axis=1)).all()


def test_the_norm_of_the_matrix_itself_does_not_prove_contraction():
    turn = 0.6 * np.array([[1, -1], [1, 1]])  # its norm is 0.85, and that of its sizes 1.2
    system = fl.NonaffineIFS([turn], [[0, 0]], [[[1, -1], [1, 1]]], "sin")
    assert np.linalg.norm(system.images(np.full((1, 2), 1e-3), 0)) > 1.19 * 2**0.5 * 1e-3
    assert not system.contractive


def test_an_extension_is_the_affine_code_near_the_origin(rng):
    levy, points = fl.load("levy"), 1e-3 * rng.normal(size=(10, 2))
    extended = fl.NonaffineIFS.extending(levy, ("sin", "tanh"), rng)
    np.testing.assert_allclose(extended.images(points, 1), levy.images(points, 1), atol=1e-7)


@pytest.mark.parametrize(
    ("boundary", "inside"),
    [
        (fl.Boundary("line"), lambda x, y: x < 0),
        (fl.Boundary("line", angle=45, center=(1, 0)), lambda x, y: x + y < 1),
        (fl.Boundary("quadrant"), lambda x, y: (x >= 0) & (y >= 0)),
        (fl.Boundary("diamond"), lambda x, y: abs(x) + abs(y) < 1),
        (fl.Boundary("circle", 0.5), lambda x, y: x * x + y * y < 0.25),
    ],
)
def test_boundaries(boundary, inside, rng):
    points = rng.normal(size=(1000, 2))
    assert np.array_equal(boundary.holds(points), inside(*points.T))


def test_splicing_shares_the_longer_systems_last_maps():
    triangle, maple = fl.load("sierpinski"), fl.load("maple")
    spliced = fl.PiecewiseIFS.splicing(triangle, maple)
    assert np.array_equal(spliced.inside, np.r_[triangle.maps, maple.maps[3:]])
    assert np.array_equal(spliced.outside, maple.maps)
    assert spliced.connected


def test_branches_that_do_not_reach_each_other_are_noticed():
    right = fl.load("crystal").moved(0.4, (0.5, 0))
    with pytest.raises(fl.InputError, match="outside system lies on one side"):
        fl.PiecewiseIFS.splicing(fl.load("maple"), right, fl.Boundary("line"))
    assert not fl.PiecewiseIFS(fl.load("maple").maps, right.maps, fl.Boundary("line")).connected


def test_a_piecewise_system_that_diverges_is_refused():
    assert np.abs(fl.PiecewiseIFS(4 * HALVES, HALVES, fl.Boundary()).play(999, 0)[0]).max() < 5
    with pytest.raises(fl.InputError, match="diverges"):
        fl.PiecewiseIFS(HALVES, 4 * HALVES, fl.Boundary(radius=0.1))


def test_each_stage_of_the_carpet_keeps_eight_ninths():
    areas = [stage.mean() for stage in islice(stages(fl.load("carpet"), 270), 4)]
    assert areas == pytest.approx(0.81 * (8 / 9) ** np.arange(4), rel=0.04)


def test_the_stages_reach_the_chaos_games_picture():
    system = fl.PiecewiseIFS.splicing(fl.load("maple"), fl.load("sierpinski"))
    last, drawn = next(islice(stages(system, 64), 15, None)) > 0, fl.draw(system, 64) > 0
    assert ndimage.binary_dilation(last)[drawn].mean() > 0.99
    assert ndimage.binary_dilation(drawn)[last].mean() > 0.97


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_kind_supplies_classes(kind, rng):
    classes = RandomClasses(2, kind=kind)
    save_classes(classes, "classes.json")
    bare = fl.ImageGenerator(32, 3000, background=False, probabilities="determinant")
    first, again, other = (
        bare(each.system(label, 0), np.random.default_rng(1))
        for each, label in ((classes, 0), (load_classes("classes.json"), 0), (classes, 1))
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert 0.02 < first.any(axis=2).mean() < 0.99


def test_pre_training_on_another_kind(cli, tiny):
    cli("train", *tiny, "data.kind=bounded_range", "out=o")
    assert isinstance(load_classes("o/classes.json").system(0, 0), fl.NonaffineIFS)


@pytest.mark.parametrize("kind", ["unit_derivative", "spliced"])
def test_a_records_labels_draw_its_picture(kind, cli, refused):
    cli(
        "generate", f"dataset={kind}", "count=2", "dataset.size=48", "dataset.points=50000", "out=d"
    )
    row, picture = Database("d")[1]
    if kind == "spliced":
        boundary = fl.Boundary(row["boundary"].decode(), row["radius"], row["angle"])
        system = fl.PiecewiseIFS(row["maps"], row["outside"], boundary, row["probabilities"])
    else:
        parts = (row["maps"][:, :, :2], row["maps"][:, :, 2], row["frequencies"])
        system = fl.NonaffineIFS(*parts, row["functions"].astype(str), divide=True)
    assert ((fl.draw(system, 48, points=50_000) > 0) ^ (picture > 0)).sum() < 0.1 * row["pixels"]
    assert Path("d/summary.png").exists()
    assert "No network here predicts" in refused("train", "experiment=regress", f"dataset={kind}")
