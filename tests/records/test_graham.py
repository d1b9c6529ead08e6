import numpy as np
import pytest

from fractal_lab.measure.codes import TOLERANCES, contractive, in_order, share_within
from fractal_lab.measure.pixels import pixel_statistics
from fractal_lab.records.makers import Graham
from fractal_lab.render.scatter import scatter, shrink_to_fit

pytestmark = pytest.mark.slow


def code(*rows):
    """From rows of a, b, c, d, e, f."""
    return np.array(rows)[:, [0, 1, 4, 2, 3, 5]].reshape(-1, 2, 3)


def test_example_6_1():
    truth = code(
        (0.387439, 0.032326, -0.509266, -0.686624, -0.209960, 0.369290),
        (0.442961, -0.458575, -0.166075, 0.588832, -0.355568, -0.350048),
    )
    found = code(
        (-0.034522, 0.078493, -0.495476, -0.455910, -0.285416, 0.245609),
        (0.537892, -0.272841, -0.273395, 0.281454, -0.233959, -0.247660),
    )
    assert [12 * share_within(found[::-1], truth, t) for t in TOLERANCES] == pytest.approx(
        [4, 9, 10, 11, 12]
    )


def test_the_scaling_of_example_3_2(rng):
    maps = code(
        (-0.280024, -0.416243, 0.552090, -0.103137, -0.897841, 0.414642),
        (-0.243396, 0.371675, -0.013273, 0.078729, -0.077269, 0.673438),
        (-0.210925, 0.150266, 0.827353, 0.081144, 0.024475, -0.452672),
        (0.664901, -0.423435, 0.444192, 0.767060, 0.991207, 0.362855),
    )
    scaled, picture = shrink_to_fit(maps, 640, 1_000_000, rng)
    assert np.array_equal(scaled[:, :, :2], maps[:, :, :2])
    assert maps[:, :, 2] / scaled[:, :, 2] == pytest.approx(np.full((4, 2), 3.66), abs=0.1)
    reaches = [np.abs(np.flatnonzero(picture.any(axis=axis)) / 320 - 1).max() for axis in (0, 1)]
    assert reaches == pytest.approx([0.85, 0.97], abs=0.035)


def test_a_small_attractor_is_not_enlarged(rng):
    maps = code((0.5, 0, 0, 0.5, 0.1, 0), (0.5, 0, 0, 0.5, 0, 0.1))
    assert np.array_equal(shrink_to_fit(maps, 32, 1000, rng)[0], maps)


def test_the_thesiss_conditions_are_those_of_a_norm_below_one(rng):
    maps = rng.uniform(-1.5, 1.5, (5000, 2, 3))
    assert np.array_equal(contractive(maps), np.linalg.norm(maps[:, :, :2], 2, axis=(1, 2)) < 1)


def test_ties_are_ordered_by_the_second_coefficient():
    maps = code((0.2, 0.5, 0, 0, 1, 0), (0.2, 0.1, 0, 0, 2, 0), (0.1, 0.9, 0, 0, 3, 0))
    assert in_order(maps)[:, 0, 2].tolist() == [3, 2, 1]


def test_the_statistics_of_a_block():
    picture = np.zeros((100, 100), bool)
    picture[:20, 50:] = True
    pixels, dimension, centroid, deviation = pixel_statistics(picture)
    assert (pixels, dimension) == (1000, pytest.approx(1.5))
    assert centroid == pytest.approx([0.5, 0.8])
    assert deviation == pytest.approx(np.array([1, 0.4]) / np.sqrt(12), rel=0.002)


@pytest.mark.parametrize("index", range(4))
def test_a_records_code_draws_its_picture(index, rng):
    labels, picture = Graham(3, 64, 200_000).record(0, index)
    again = scatter(labels["maps"], 64, 200_000, rng)
    assert (again & picture).sum() > 0.85 * (again | picture).sum()
    assert contractive(labels["maps"]).all()
    assert (np.diff(labels["maps"][:, 0, 0]) > 0).all()
    assert labels["pixels"] == picture.sum()


def test_more_maps_give_more_pixels_and_less_spread():
    """The trends of figures 3.5 and 3.6."""
    few, many = (np.array([Graham(n).record(0, i)[0] for i in range(250)]) for n in (2, 8))
    assert many["pixels"].mean() > 5 * few["pixels"].mean()
    assert many["deviation"][:, 0].mean() < few["deviation"][:, 0].mean()
