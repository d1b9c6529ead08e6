import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.inverse.figure.axes import Axes
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import (
    evening_stretch,
    joining_stem,
    order_of,
    straightening,
    symmetries,
)
from fractal_lab.inverse.plain.rounding import Estimate, rounded
from fractal_lab.measure.shape import read_picture
from fractal_lab.systems.turns import rotations

pytestmark = pytest.mark.slow

CORNERS = rotations(np.pi / 3 * np.arange(6))[:, :, 0]
HEXAGON = fl.IFS([np.eye(2) / 3] * 6, 2 / 3 * CORNERS)
FERN = fl.IFS(
    [
        [[0.85, 0.04], [-0.04, 0.85]],
        [[-0.15, 0.28], [0.26, 0.24]],
        [[0.2, -0.26], [0.23, 0.22]],
        [[0, 0], [0, 0.16]],
    ],
    [(0, 1.6), (0, 0.44), (0, 1.6), (0, 0)],
    [0.85, 0.07, 0.07, 0.01],
)


def scatter(axes, points):
    axes.scatter(*points(50_000), s=0.2, c="green")


def on_fixed_axes(axes, points):
    scatter(axes, points)
    axes.set(xlim=(-3.3, 3.1), ylim=(-0.5, 10.7), xticks=range(-3, 4), yticks=range(0, 11, 2))


@pytest.mark.parametrize(("system", "count"), [(HEXAGON, 12), (fl.load("carpet"), 8), (FERN, 1)])
def test_a_shape_has_as_many_symmetries_as_its_group(system, count):
    assert len(symmetries(system.maps)) == count


@pytest.mark.parametrize("direction", ["in", "out"])
@pytest.mark.parametrize("minor_length", [2, 3.5])
def test_only_labelled_ticks_count(plot, direction, minor_length):
    def draw(axes, points):
        on_fixed_axes(axes, points)
        axes.minorticks_on()
        axes.tick_params(which="both", direction=direction)
        axes.tick_params(which="minor", length=minor_length)

    seen = Observation(read_picture(plot(FERN, draw, size=(5, 4))[0]))
    units = Axes(xticks=[-3, 3], yticks=[0, 10]).units(seen.planes, seen.readings[0].area)
    assert units.marks == "7 ticks on the x axis and 6 ticks on the y axis"


def test_needless_turns_and_mirrors_are_taken_out(rng):
    turns = rotations(np.pi / 3 * rng.integers(6, size=6))
    turns[::2, :, 0] *= -1
    maps = np.dstack([turns / 3, HEXAGON.offsets])
    np.testing.assert_allclose(maps @ straightening(maps), HEXAGON.maps, atol=2e-3)


@pytest.mark.parametrize("stem", [[[0, 0, 0], [0, 0.28, 0.3]], [[0, 0, 0], [0.4, -0.1, 1.5]]])
def test_a_stem_runs_from_the_ferns_foot_to_the_next_copy(stem):
    ends = joining_stem(np.array([*FERN.maps[:3], stem]), 3)
    np.testing.assert_allclose(ends, [(0, 0), (0, 1.6)], atol=0.02)


def test_the_order_of_the_maps_does_not_depend_on_the_one_they_came_in(rng):
    for system in (HEXAGON, FERN):
        shuffled = rng.permutation(system.maps)
        first, second = (maps[order_of(maps, np.zeros(2))] for maps in (system.maps, shuffled))
        np.testing.assert_array_equal(first, second)


def test_numbers_are_rounded_only_where_their_uncertainty_allows(rng):
    def result(truth, deviation):
        noisy = np.r_[truth.ravel() + rng.normal(0, deviation, truth.size), np.zeros(4)]
        estimate = Estimate(noisy, deviation**2 * np.eye(len(noisy)))
        return rounded(estimate, len(truth), None).mean[:-4].reshape(truth.shape)[:, :, :2]

    np.testing.assert_allclose(result(FERN.maps, 5e-4), FERN.matrices, atol=1e-12)
    np.testing.assert_allclose(result(HEXAGON.maps, 1e-3), HEXAGON.matrices, atol=1e-12)
    for _ in range(10):
        odd = rng.uniform(-0.6, 0.6, (3, 2, 3))
        np.testing.assert_allclose(result(odd, 1e-4), odd[:, :, :2], atol=5e-4)


def test_offsets_that_err_together_are_rounded_together():
    truth = np.array([[[0.53, 0, 0], [0, 0.47, y]] for y in (0.41, 1.6, 2.3)])
    shared = np.r_[np.tile([0, 0, 0, 0, 0, 1], 3), np.zeros(4)]  # an error of the origin's y
    own = np.full(22, 1e-4)
    own[[5, 11, 17]] = 0.001, 0.004, 0.004
    covariance = np.diag(own**2) + 0.008**2 * np.outer(shared, shared)
    seen = np.r_[truth.ravel(), np.zeros(4)] - 0.009 * shared
    found = rounded(Estimate(seen, covariance), 3, 10).mean[:-4]
    np.testing.assert_allclose(found, truth.ravel(), atol=1e-12)


def test_a_stretch_that_makes_similitudes_is_found():
    matrices = fl.load("dragon").matrices
    assert evening_stretch(matrices * [[1, 1.5], [1 / 1.5, 1]]) == pytest.approx(1.5)
    assert evening_stretch(matrices) is None
    assert evening_stretch(FERN.matrices) is None


@pytest.mark.parametrize("sheet", ["default", "classic", "seaborn-v0_8"])
@pytest.mark.parametrize("given", ["ticks", "lim"])
def test_the_units_of_a_plot_are_found_within_a_pixel(plot, sheet, given):
    path, framed = plot(FERN, on_fixed_axes, sheet)
    ends = {"ticks": ((-3, 3), (0, 10)), "lim": ((-3.3, 3.1), (-0.5, 10.7))}[given]
    seen = Observation(read_picture(path), "auto")
    axes = Axes(**{f"x{given}": ends[0], f"y{given}": ends[1]})
    units = axes.units(seen.planes, seen.readings[0].area).from_frame
    for own, theirs in zip(framed.maps, FERN.maps, strict=True):
        fixed = [np.linalg.solve(np.eye(2) - one[:, :2], one[:, 2]) for one in (own, theirs)]
        assert (units @ np.r_[fixed[0], 1])[:2] == pytest.approx(fixed[1], abs=0.05)


@pytest.mark.parametrize("sheet", ["ggplot", "fivethirtyeight"])
def test_a_grid_line_is_not_taken_for_the_edge_of_the_axes(plot, sheet):
    seen = Observation(read_picture(plot(FERN, on_fixed_axes, sheet)[0]), "auto")
    where = (seen.planes, seen.readings[0].area)
    with pytest.raises(fl.InputError, match="grid lines"):
        Axes(xlim=(-3.3, 3.1), ylim=(-0.5, 10.7)).units(*where)


def test_a_plot_of_the_fern_with_its_ticks_gives_the_textbooks_code(plot, cli):
    path, _ = plot(FERN, scatter, size=(6.4, 4.8))
    printed = cli("invert", path, "xticks=[-2,2]", "yticks=[0,10]", "out=found")
    found = fl.load("found/code-in-units.json")
    np.testing.assert_allclose(found.matrices[:3], FERN.matrices[:3], atol=1e-9)
    # A hundredth is a third of a pixel here, and matplotlib moves a tick by up to half a pixel.
    np.testing.assert_allclose(found.offsets[:3], FERN.offsets[:3], atol=0.01 + 1e-9)
    np.testing.assert_allclose(found.offsets[:3], found.offsets[:3].round(2), atol=1e-9)
    np.testing.assert_allclose(found.maps[3], FERN.maps[3], atol=0.02)
    # Fully inked parts hide their density, and the fit differs by a hundredth between processors.
    assert found.probabilities == pytest.approx(FERN.probabilities, abs=0.025)
    assert "0.85 0.04 -0.04 0.85 0 1.6" in " ".join(printed.replace("|", "").split())
    assert json.loads(Path("found/metrics.json").read_text())["verdict"] == "recovered"


def test_a_hexagon_comes_back_as_six_times_a_third():
    found = fl.invert(fl.draw(HEXAGON.fitted(), 400), kind="affine").system
    np.testing.assert_allclose(found.matrices, HEXAGON.matrices, atol=1e-12)


def test_ticks_that_are_not_there_are_refused(refused, triangle_file):
    Image.open(triangle_file).save("a.png")
    assert "tick" in refused("invert", "a.png", "xticks=[0,1]", "yticks=[0,1]", "out=found")
    assert "yticks" in refused("invert", "a.png", "xticks=[0,1]", "out=found")
