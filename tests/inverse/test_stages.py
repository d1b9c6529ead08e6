"""Each stage of the search, alone."""

from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.cover import choose_cover, registered
from fractal_lab.inverse.affine.moves import play_on_polygon, take_ancestor
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import refined
from fractal_lab.inverse.affine.repair import repaired, suspects
from fractal_lab.inverse.affine.residual import ridges
from fractal_lab.inverse.affine.simplify import simplified
from fractal_lab.inverse.affine.spectrum import spectral_codes
from fractal_lab.inverse.affine.turns import turned
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas, squared
from fractal_lab.inverse.drawing.contraction import contracted

CODE = fl.IFS(
    [[[0.5, 0.2], [-0.1, 0.45]], [[-0.3, 0.4], [0.35, 0.3]], [[0.4, -0.1], [0.15, -0.5]]],
    [[-0.4, -0.3], [0.1, 0.4], [0.45, -0.35]],
).fitted(1.5)
DENSE = fl.IFS(1.3 * CODE.matrices, CODE.offsets).fitted(1.5)


def posed(system, rng, picture=None, most_maps=12):
    """The problem of a system's picture, and the true model."""
    canvas = Canvas(fl.draw(system, 300) if picture is None else picture)
    problem = Problem(canvas, most_maps, rng)
    return problem, problem.blank.with_maps(canvas.from_picture(system))


def pixels_off(problem, maps, truth):
    return problem.canvas.distances(maps, truth.maps).min(axis=0).max()


def with_another(system, one):
    maps = np.concatenate([system.maps, [one]])
    return fl.IFS(maps[:, :, :2], maps[:, :, 2], framed=True)


def test_registration_proposes_each_true_map(rng):
    problem, truth = posed(CODE, rng)
    proposed = registered(problem, problem.register, problem.shape.weights, truth.maps[:0], [])
    assert pixels_off(problem, np.concatenate(proposed), truth) < 2


def test_the_spectrum_gives_the_maps_and_the_probabilities_without_being_told_how_many(rng):
    system = fl.IFS(DENSE.matrices, DENSE.offsets, framed=True)
    columns, rows = ((1 + system.points(200_000, rng) * (1, -1)) * 64).T
    counts = np.histogram2d(rows, columns, 128, [[0, 128]] * 2)[0]
    canvas = Canvas(np.float32(ndimage.gaussian_filter(counts, 2) / counts.max()))
    truth = canvas.from_picture(system)
    blank = Problem(canvas, 8, rng).blank
    best = spectral_codes(canvas, canvas.image, 2, blank, 8, rng, Budget(1e8))[0]
    gaps = canvas.distances(truth, best.maps)
    assert gaps.shape == (3, 3)
    assert gaps.min(axis=1).max() < 1
    areas = np.abs(np.linalg.det(system.matrices))
    assert best.probabilities[gaps.argmin(axis=1)] == pytest.approx(areas / areas.sum(), abs=0.03)


def test_any_map_is_held_to_one_that_shrinks_when_repeated(rng):
    problem, truth = posed(CODE, rng)
    held = contracted(problem.canvas, 2 * rng.normal(size=(500, 2, 3)))
    assert np.abs(np.linalg.eigvals(held[:, :, :2])).max() < 1
    assert contracted(problem.canvas, truth.maps) == pytest.approx(truth.maps)


def test_a_cover_takes_the_true_maps_over_their_compositions(rng):
    problem, truth = posed(CODE, rng)
    whole = squared(truth.maps)
    problem.collage.add(np.concatenate([(whole[:, None] @ whole).reshape(-1, 3, 3), whole])[:, :2])
    cover = choose_cover(problem, problem.collage.choose(0.001, 12), 0.001)
    assert len(cover) == 3
    assert pixels_off(problem, cover, truth) < 1


def test_refining_gives_up_on_a_code_that_is_far_behind_its_rival(rng):
    problem, truth = posed(CODE, rng)
    rough = truth.with_maps(truth.maps + rng.normal(size=truth.maps.shape) * 0.02)
    assert pixels_off(problem, refined(problem, rough, 3, problem.blank).maps, truth) < 0.1
    assert refined(problem, truth.without(0), 3, truth) is None


@pytest.mark.parametrize("spare", ["twin", "composition", "factor"])
def test_simplifying_leaves_the_fewest_maps(rng, spare):
    problem, truth = posed(CODE, rng)
    parts = truth.maps[0] @ squared(truth.maps)
    longer = {
        "twin": truth.plus(truth.maps[:1] + 0.002),
        "composition": truth.plus(parts[1:2]),
        "factor": truth.without(0).plus(parts),
    }
    shorter = simplified(problem, longer[spare])
    assert len(shorter) == 3
    assert pixels_off(problem, shorter.maps, truth) < 0.3


def test_a_composition_goes_even_if_it_evens_out_the_ink(rng):
    system = with_another(DENSE, DENSE.maps[0] @ squared(DENSE.maps)[0])
    problem, padded = posed(system, rng)
    assert len(refined(problem, padded, 1, problem.blank)) == 3


def test_a_repair_finds_a_small_copy_that_lies_on_the_others(rng):
    speck = np.c_[0.06 * np.eye(2), DENSE.points(100, rng)[50]]
    system = with_another(DENSE, speck)
    problem, truth = posed(system, rng, fl.draw(system, 500))
    tries = (repaired(problem, truth.without(3), []) for _ in range(3))  # its starts are random
    found = min(filter(None, tries), key=problem.deviance)
    gaps = (found.maps - truth.maps[3]) @ problem.canvas.frame[:, 2]
    assert np.linalg.norm(gaps, axis=1).min() * problem.canvas.side / 2 < 8  # it is 25 px wide
    lacking, whole = problem.deviance(truth.without(3)), problem.deviance(truth)
    assert lacking - problem.deviance(found) > 0.5 * (lacking - whole) > 0


def test_a_copy_that_is_turned_the_wrong_way_is_suspected_and_turned_back(rng):
    problem, truth = posed(DENSE, rng)
    turns = starts.onto(problem.canvas, squared(truth.maps)[2] @ problem.canvas.frame, rng)
    wrong = truth.with_map(2, turns[problem.canvas.distances(turns, truth.maps[2:]).argmax()])
    assert suspects(problem, wrong)[0] == 2
    assert pixels_off(problem, turned(problem, wrong, 2).maps, truth) < 1


def test_a_needle_across_a_shape_is_found_as_a_ridge(rng):
    needle = [[0.4, 0.004, 0], [0.1, 0, -0.3]]
    problem, truth = posed(with_another(fl.load("sierpinski"), needle), rng)
    frame, copy = ridges(problem, truth.without(3), 1)[0], truth.maps[3] @ problem.canvas.frame
    along, across = np.linalg.svd(copy[:, :2])[0].T
    assert abs(frame[:2, 0] @ along) > 0.999 * np.linalg.norm(frame[:2, 0])
    assert abs((frame[:2, 2] - copy[:, 2]) @ across) < 0.02


def test_the_images_of_a_hidden_copy_give_way_to_its_map(rng):
    hidden = [[0.25, 0, 0.55], [0, 0.25, 0.55]]
    system = with_another(CODE, hidden).moved(0.8, (0, 0), framed=True)
    problem, truth = posed(system, rng)
    images = truth.maps[:3] @ squared(truth.maps)[3]
    found = take_ancestor(problem, truth.without(3).plus(images))
    assert len(found) == 4
    assert pixels_off(problem, found.maps, truth) < 1


def test_a_spiral_may_stretch_where_the_axes_do(rng):
    problem, _ = posed(CODE, rng)
    spiral = np.array([[[0.37, 1.25, 0], [-0.56, 0.37, 0]]])
    assert contracted(problem.canvas, spiral) == pytest.approx(spiral)


def test_a_turn_never_takes_all_other_copies_away(rng, monkeypatch):
    problem, truth = posed(CODE, rng)
    inner = truth.maps[0] @ np.diag([0.2, 0.2, 1])  # a small copy in the middle of the first
    monkeypatch.setattr("fractal_lab.inverse.affine.turns.one_copy_for", lambda *given: given[2])
    pair = truth.with_maps(np.array([truth.maps[0], inner]))
    assert turned(problem, pair, 0).tolist() == [0]
    assert turned(problem, pair.plus(truth.maps[1:2] * [1.2, 1.2, 1]), 0).tolist() == [0, 1]


@pytest.mark.parametrize(("limit", "tries"), [(np.inf, 1), (0, 0)])
def test_polygons_are_tried_only_while_the_budget_lasts(limit, tries, rng, monkeypatch):
    triangle = fl.load("sierpinski").drawable
    picture = ndimage.binary_dilation(fl.draw(triangle, 200) > 0)
    problem, truth = posed(triangle, rng, np.float32(picture))
    problem.budget.limit = limit
    in_pieces = mock.Mock(return_value=truth)
    monkeypatch.setattr("fractal_lab.inverse.affine.problem.in_pieces", in_pieces)
    monkeypatch.setattr(problem, "is_exact", lambda _: False)
    problem.restyled(truth, move_maps=False)
    assert in_pieces.call_count == tries


@pytest.mark.parametrize(("corners", "scale"), [(5, 0.45), (8, 0.37)])
def test_a_chaos_game_whose_copies_overlap_is_found_from_its_corners(corners, scale, rng):
    angles = 2 * np.pi * (np.arange(corners) / corners + rng.random())
    targets = np.vstack([np.c_[np.cos(angles), np.sin(angles)], [0, 0]])
    game = fl.IFS([scale * np.eye(2)] * len(targets), 0.9 * (1 - scale) * targets)
    problem, truth = posed(game, rng, fl.draw(game, 400, points=200_000))
    found = play_on_polygon(problem, problem.blank)
    assert len(found) == corners + 1
    assert pixels_off(problem, found.maps, truth) < 1.5


def test_maps_that_together_keep_an_axis_have_no_attractor(rng):
    _, truth = posed(CODE, rng)
    swapping = np.array([[[0, 1, 0.3], [0.4, 0, 0]], [[0, 1, -0.3], [0.4, 0, 0]]])
    assert truth.with_maps(swapping).converges
    swapping[1, :, :2] = swapping[1, :, :2].T.copy()
    assert not truth.with_maps(swapping).converges
