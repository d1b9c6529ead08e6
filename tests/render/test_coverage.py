import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.render.pieces import all_pieces

HALF = np.eye(2) / 2


def plain_view(system, size, zoom, center, count, rng):
    """The chaos game by rejection, at 8 x 8 samples a pixel."""
    points, hits, landed = np.zeros((20_000, 2)), np.zeros((8 * size, 8 * size), bool), 0
    for step in range(100_000):
        chosen = rng.choice(len(system), len(points), p=system.probabilities)
        points = np.einsum("nij,nj->ni", system.matrices[chosen], points) + system.offsets[chosen]
        seen = (points - center) * zoom
        seen = seen[(np.abs(seen) < 1).all(axis=1) & (step > 60)][: count - landed]
        hits[
            ((1 - seen[:, 1]) * 4 * size).astype(int), ((1 + seen[:, 0]) * 4 * size).astype(int)
        ] = 1
        landed += len(seen)
        if landed == count:
            return hits.reshape(size, 8, size, 8).mean(axis=(1, 3))


def test_a_square_covers_exactly_its_pixels_with_y_up():
    corners = [[0, 0], [0.25, 0], [0, 0.25], [0.25, 0.25]]
    picture = fl.draw(fl.IFS([HALF] * 4, corners), 32, points=500_000)
    expected = np.zeros((32, 32))
    expected[8:16, 16:24] = 1
    assert picture == pytest.approx(expected, abs=0.13)


@pytest.mark.parametrize(("name", "zoom"), [("fern", 1), ("fern", 4), ("maple", 5)])
def test_pruning_draws_what_rejection_draws(name, zoom, rng):
    system = fl.load(name)
    expected = plain_view(system, 48, zoom, (0.1, 0.05), 110_000, rng)
    picture = fl.draw(system, 48, zoom, (0.1, 0.05), points=110_000)
    assert picture.mean() == pytest.approx(expected.mean(), rel=0.03)
    noise = expected - plain_view(system, 48, zoom, (0.1, 0.05), 110_000, rng)
    assert np.square(picture - expected).sum() < 1.25 * np.square(noise).sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_points_asked_for_land_in_the_view(seed, batches_of):
    rng = np.random.default_rng(seed)
    system = fl.sample_system(3 + seed, rng).fitted()
    center = system.points(1, rng)[0] + rng.uniform(-0.1, 0.1, 2)
    landed = 0.0
    for pieces, counts, _, pool, *_ in batches_of(system, 8, 6.0, center, points=100_000):
        points = pool[:, rng.integers(pool.shape[1], size=(len(counts), 32))]
        seen = np.einsum("kij,jkn->kin", pieces[:, :, :2], points) + pieces[:, :, 2:]
        landed += counts @ (np.abs(seen).max(axis=1) < 1).mean(axis=1)
    assert landed == pytest.approx(100_000, rel=0.04)


@pytest.mark.parametrize("power", [6, 20, 36])
def test_zooming_on_a_fixed_point_repeats_the_picture(power):
    system = fl.load("sierpinski")
    corner = 2 * system.offsets[2]
    near, deep = (fl.draw(system, 128, 2.0**k, corner) for k in (2, power))
    assert near.mean() > 0.01
    assert np.abs(near - deep).sum() < 0.08 * near.sum()


def test_a_code_outside_the_frame_is_fitted_unless_it_came_from_a_picture():
    system = fl.load("koch")
    assert np.abs(fl.draw(system.moved(50, (7, 3)), 64) - fl.draw(system, 64)).mean() < 0.003
    assert not fl.draw(system.moved(1, (7, 3), framed=True), 64).any()


def test_the_seed_decides_the_picture_and_the_cores_do_not(monkeypatch):
    system = fl.load("fern")
    first = fl.draw(system, 256, seed=3)
    monkeypatch.setattr("fractal_lab.render.coverage.core_count", lambda: 5)
    assert np.array_equal(first, fl.draw(system, 256, seed=3))
    assert not np.array_equal(first, fl.draw(system, 256, seed=4))


def test_a_single_map_draws_its_fixed_point():
    assert np.argwhere(fl.draw(fl.IFS([HALF], [[0.26, 0.26]]), 8)).tolist() == [[1, 6]]


def test_all_pieces_keep_the_mean_of_the_attractor(rng):
    system = fl.sample_system(3, rng)
    mean_map = np.tensordot(system.probabilities, system.maps, 1)
    mean = np.append(np.linalg.solve(np.eye(2) - mean_map[:, :2], mean_map[:, 2]), 1)
    pieces = all_pieces(system.maps, system.probabilities, 0.01)
    assert pieces.shares.max() < 0.01
    assert pieces.shares @ (pieces.maps @ mean) == pytest.approx(mean[:2])


@pytest.mark.parametrize(
    "setting", [{"size": 0}, {"size": 10**5}, {"zoom": -1}, {"zoom": 1e20}, {"center": (1,)}]
)
def test_bad_views_are_refused(setting):
    with pytest.raises(fl.InputError, match=next(iter(setting))):
        fl.draw(fl.load("fern"), **setting)


@pytest.mark.parametrize("side", [4, 5, 7, 12])
def test_many_maps_that_do_not_overlap_are_never_thinned(side, rng):
    cells = [(x, y) for x in range(side) for y in range(side) if (x + 2 * y) % 5]
    offsets = (2 * np.array(cells) + 1) / side - 1
    system = fl.IFS([np.eye(2) / side] * len(cells), offsets, rng.uniform(1, 3, len(cells)))
    expected = plain_view(system, 64, 1, (0, 0), 200_000, rng)
    assert np.abs(fl.draw(system, 64, points=200_000) - expected).mean() < 0.06
