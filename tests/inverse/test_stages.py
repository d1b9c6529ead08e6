"""Each stage of the search, alone."""

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.inverse.canvas import Canvas, squared
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.cover import choose_cover
from fractal_lab.inverse.search.finish import _with_round_matrices
from fractal_lab.inverse.search.hopping import hop
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.propose import survey
from fractal_lab.inverse.search.refine import refined
from fractal_lab.inverse.search.repair import repaired, suspects
from fractal_lab.inverse.search.ridges import with_needles
from fractal_lab.inverse.search.simplify import simplified
from fractal_lab.inverse.search.turns import turned

CODE = fl.IFS(
    [[[0.5, 0.2], [-0.1, 0.45]], [[-0.3, 0.4], [0.35, 0.3]], [[0.4, -0.1], [0.15, -0.5]]],
    [[-0.4, -0.3], [0.1, 0.4], [0.45, -0.35]],
).fitted(1.5)
DENSE = fl.IFS(1.3 * CODE.matrices, CODE.offsets).fitted(1.5)


def posed(system, rng, picture=None, most_maps=12):
    """The problem of a system's picture, and the true model."""
    canvas = Canvas(fl.draw(system, 300) if picture is None else picture)
    problem = Problem(canvas, most_maps, rng)
    return problem, problem.guess.with_maps(canvas.from_picture(system))


def pixels_off(problem, maps, truth):
    return problem.canvas.distances(maps, truth.maps).min(axis=0).max()


def with_another(system, one):
    maps = np.concatenate([system.maps, [one]])
    return fl.IFS(maps[:, :, :2], maps[:, :, 2], framed=True)


def test_a_survey_proposes_each_true_map(rng):
    problem, truth = posed(CODE, rng)
    survey(problem, truth.maps[:0])
    assert pixels_off(problem, problem.collage.maps, truth) < 2


def test_a_cover_takes_the_true_maps_over_their_compositions(rng):
    problem, truth = posed(CODE, rng)
    whole = squared(truth.maps)
    problem.collage.add(np.concatenate([(whole[:, None] @ whole).reshape(-1, 3, 3), whole])[:, :2])
    cover = choose_cover(problem, problem.collage.choose(0.001, 12, rng), 0.001)
    assert len(cover) == 3
    assert pixels_off(problem, cover, truth) < 1


def test_refining_gives_up_on_a_code_that_is_far_behind_its_rival(rng):
    problem, truth = posed(CODE, rng)
    rough = truth.with_maps(truth.maps + rng.normal(size=truth.maps.shape) * 0.02)
    assert pixels_off(problem, refined(problem, rough, 3, problem.guess).maps, truth) < 0.1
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


def test_a_repair_finds_a_small_copy_that_lies_on_the_others(rng):
    speck = np.c_[0.06 * np.eye(2), DENSE.points(100, rng)[50]]
    system = with_another(DENSE, speck)
    problem, truth = posed(system, rng, fl.draw(system, 500))
    found = repaired(problem, truth.without(3), [])
    gaps = (found.maps - truth.maps[3]) @ problem.canvas.frame[:, 2]
    assert np.linalg.norm(gaps, axis=1).min() * problem.canvas.side / 2 < 5  # it is 25 px wide
    lacking, whole = problem.deviance(truth.without(3)), problem.deviance(truth)
    assert lacking - problem.deviance(found) > 0.7 * (lacking - whole) > 0


def test_a_copy_that_is_turned_the_wrong_way_is_suspected_and_turned_back(rng):
    problem, truth = posed(DENSE, rng)
    turns = starts.onto(problem.canvas, squared(truth.maps)[2] @ problem.canvas.frame, 4)
    wrong = truth.with_map(2, turns[problem.canvas.distances(turns, truth.maps[2:]).argmax()])
    assert suspects(problem, wrong, truth.maps[:2]) == [2]
    assert pixels_off(problem, turned(problem, wrong, 2).maps, truth) < 1


def test_a_needle_across_a_shape_is_found_as_a_ridge(rng):
    needle = [[0.4, 0.004, 0], [0.1, 0, -0.3]]
    problem, truth = posed(with_another(fl.load("sierpinski"), needle), rng)
    found = with_needles(problem, truth.without(3))
    assert problem.deviance(found) < 0.8 * problem.deviance(truth.without(3))


def test_hopping_alone_turns_a_copy_of_a_dense_attractor_and_finds_its_even_odds(rng):
    system = fl.IFS(1.3 * CODE.matrices, CODE.offsets, [1, 1, 1]).fitted(1.5)
    picture = (fl.draw(system, 160, points=60_000) > 0).astype(np.float32)
    problem, truth = posed(system, rng, picture, most_maps=3)
    frame = problem.canvas.frame
    wrong = truth.with_map(0, truth.maps[0] @ frame @ np.diag([-1, -1, 1]) @ np.linalg.inv(frame))
    stuck = refined(problem, wrong, 3, problem.guess)
    assert pixels_off(problem, stuck.maps, truth) > 10
    hops = (model for _ in range(5) for model in hop(problem, stuck, 300))  # most need one try
    found = next(model for model in hops if pixels_off(problem, model.maps, truth) < 2)
    assert found.probabilities == pytest.approx([1 / 3] * 3, abs=0.1)


def test_a_line_chart_is_not_recovered_though_flat_maps_draw_it(rng):
    corners = np.array([[-0.8, -0.2], [-0.3, 0.7], [0.2, -0.7], [0.8, 0.4]])
    slopes = np.diff(corners, axis=0) / 1.6
    maps = np.stack([slopes, 0 * slopes], axis=2)
    problem, truth = posed(fl.IFS(maps, corners[:-1] + 0.8 * slopes, framed=True), rng)
    assert (problem.verdict(truth).error < 0.02, problem.verdict(truth).recovered) == (True, False)


def test_a_row_of_ticks_is_not_recovered_though_a_map_for_each_draws_it(rng):
    offsets = [[x, 0] for x in np.linspace(-0.9, 0.9, 6)]
    problem, truth = posed(fl.IFS([[[0, 0], [0.006, 0.92]]] * 6, offsets, framed=True), rng)
    assert (problem.verdict(truth).error < 0.02, problem.verdict(truth).recovered) == (True, False)


def test_a_code_that_beats_against_the_samples_is_rounded_out_of_its_moire(rng):
    corners = [[-0.375, -0.37506], [-0.375, 0.37497], [0.37504, 0.37497]]
    system = fl.IFS([np.eye(2) / 2] * 3, corners, framed=True)
    problem, _ = posed(system, rng, fl.draw(system, 1024))
    matrices = [[[-0.5, 0.5], [0, 0.5]], [[0.5, 0], [0.5, -0.5]], [[0.5, 0], [0.5, -0.5]]]
    offsets = [[0.000703, 0.374574], [-0.374608, -0.000629], [-0.374594, 0.749419]]
    _, trapped = posed(fl.IFS(matrices, offsets, framed=True), rng, fl.draw(system, 1024))
    assert problem.error(_with_round_matrices(problem, trapped)) < 0.05 < problem.error(trapped)
