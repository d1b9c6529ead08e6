import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.systems import catalog
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent, orbit, outline

HALF = np.eye(2) / 2


def test_default_probabilities_follow_the_determinants():
    system = fl.IFS([HALF, np.zeros((2, 2))], [[0, 0], [1, 1]])
    assert system.probabilities == pytest.approx([0.26 / 0.27, 0.01 / 0.27])


def test_a_system_may_hold_an_expanding_map_if_it_contracts_on_average():
    matrices, offsets = [np.eye(2) * 1.2, np.eye(2) * 0.3], [[0, 0], [1, 1]]
    assert fl.draw(fl.IFS(matrices, offsets, [0.5, 0.5]), 64).any()
    with pytest.raises(fl.InputError, match=r"diverges.*Map 1"):
        fl.IFS(matrices, offsets, [0.95, 0.05])


def test_the_lyapunov_exponent_of_similitudes_is_their_mean_log_scale():
    matrices, probabilities = np.array([np.eye(2) * 1.2, np.eye(2) * 0.3]), np.array([0.25, 0.75])
    expected = probabilities @ np.log([1.2, 0.3])
    assert lyapunov_exponent(matrices, choice_table(probabilities)) == pytest.approx(
        expected, abs=0.03
    )


@pytest.mark.parametrize(
    ("matrices", "offsets", "probabilities", "cause"),
    [
        ([HALF], [[0, 0, 0]], None, "shape"),
        ([HALF], [[0, np.nan]], None, "finite"),
        ([HALF], [["a", 0]], None, "numbers"),
        ([HALF, HALF], [[0, 0], [1, 1]], [1, -1], "probability"),
        ([np.eye(2)], [[1, 0]], None, "diverges"),
        ([[[0, 1], [-1, 0]]], [[1, 0]], None, "diverges"),
    ],
)
def test_bad_systems_are_refused(matrices, offsets, probabilities, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.IFS(matrices, offsets, probabilities)


def test_the_orbit_has_the_mean_that_the_invariance_equation_gives(rng):
    system = fl.sample_system(4, rng)
    mean_map = np.tensordot(system.probabilities, system.maps, 1)
    expected = np.linalg.solve(np.eye(2) - mean_map[:, :2], mean_map[:, 2])
    points = orbit(system.maps, system.probabilities, 400_000, rng)
    assert points.mean(axis=1) == pytest.approx(expected, abs=0.02)


def test_fitting_finds_the_true_corners_of_the_triangle():
    system = fl.IFS([HALF] * 3, [[0, 0], [5, 0], [0, 2.5]]).fitted(2)
    assert 2 * system.offsets == pytest.approx(
        np.array([[-1, -0.5], [1, -0.5], [-1, 0.5]]), abs=1e-5
    )


@pytest.mark.parametrize("name", catalog._ROWS)
def test_every_classic_fills_the_frame(name):
    picture = fl.draw(fl.load(name), 200) > 0
    spans = [np.ptp(np.flatnonzero(picture.any(axis=axis))) + 1 for axis in (0, 1)]
    assert max(spans) == pytest.approx(180, abs=3)


def test_the_outline_of_an_orbit_that_overflows_is_finite():
    maps = np.array([[[30.0, 0, 1], [0, 30, 0]], [[0.5, 0, 0], [0, 0.5, 1]]])
    assert np.isfinite(outline(maps, np.array([0.5, 0.5]), 200)).all()
