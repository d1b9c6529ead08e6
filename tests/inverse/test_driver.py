"""The driver's choice among candidates, its budget, and what it reports."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.affine.solver import candidate_for
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.driver import TURNS, Search, drive
from fractal_lab.inverse.judge.picture import tried
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request, Solver
from fractal_lab.measure.codes import share_within
from fractal_lab.measure.scores import compare
from fractal_lab.measure.shape import read_picture
from fractal_lab.records.makers import Graham

pytestmark = pytest.mark.slow

TRIANGLE = fl.load("sierpinski")


def test_sliders_beside_a_pale_shape_are_not_taken_for_it():
    page = Image.new("RGB", (480, 300), "white")
    ink = fl.draw(fl.load("dragon"), 300)[:, :, None] > 0
    page.paste(Image.fromarray(np.uint8(np.where(ink, (190, 230, 170), 255))), (180, 0))
    pen = ImageDraw.Draw(page)
    for row in range(30, 280, 45):
        pen.rounded_rectangle([15, row, 150, row + 6], 3, "royalblue")
        pen.ellipse([row / 2, row - 5, row / 2 + 16, row + 11], "royalblue")
    result = fl.invert(page, kind="affine")
    assert (len(result.system), result.metrics["verdict"]) == (2, "recovered")
    assert not result.shape[:, :170].any()


def test_of_two_figures_one_gets_its_code_and_the_advice_leads_to_the_other():
    page = np.hstack([fl.draw(each, 250) for each in (TRIANGLE, fl.load("dragon"))])
    first = fl.invert(page, kind="affine", effort=0.3)
    crop = json.loads(first.metrics["advice"].split("crop=")[-1][:-1])
    second = fl.invert(page, crop=crop, kind="affine", effort=0.05)
    assert {len(first.system), len(second.system)} == {2, 3}
    assert (first.metrics["verdict"], second.metrics["verdict"]) == ("approximation", "recovered")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("noise", "none of the kinds"),
        ("rectangle", "too little fine detail"),
        ("thumbnail", "larger or a sharper"),
    ],
)
def test_what_many_codes_explain_recovers_none_and_the_advice_says_why(name, cause, rng):
    picture = {
        "noise": np.pad(rng.random((90, 120)) < 0.3, 15),
        "rectangle": np.pad(np.ones((90, 120), bool), 15),
        "thumbnail": fl.draw(TRIANGLE, 48),
    }[name]
    metrics = fl.invert(picture, kind="auto" if name == "noise" else "affine", effort=0.05).metrics
    assert metrics["verdict"] == "approximation"
    assert cause in metrics["advice"]


def test_another_method_s_miss_is_not_blamed_on_the_picture():
    advice = fl.invert(fl.draw(fl.load("dragon"), 200), Given(TRIANGLE.drawable)).metrics["advice"]
    assert "method=search" in advice
    assert "none of the kinds" not in advice
    assert "effort" not in advice


def test_a_code_that_leaves_a_thin_stem_out_is_not_recovered():
    code = TRIANGLE.drawable
    picture = fl.draw(code, 400) > 0
    assert fl.invert(picture, Given(code)).metrics["verdict"] == "recovered"
    picture[np.arange(40, 200), np.arange(40, 200) // 2 + 20] = True
    metrics = fl.invert(picture, Given(code)).metrics
    assert (metrics["verdict"], metrics["detail_error"] < 0.1) == ("approximation", True)


def test_a_hopeless_picture_ends_within_the_budget(rng):
    maze = np.abs(ndimage.gaussian_filter(rng.normal(size=(200, 200)), 3)) < 0.02
    budget, effort = Budget(), 0.1
    answer = drive(Search(effort), Observation(read_picture(np.pad(maze, 9))), Request(), budget)
    assert answer.verdict.word == "approximation"
    assert 0 < budget.spent < effort * sum(turn.work for turn in TURNS)


@pytest.mark.parametrize(("figure", "winner"), [("the same", "exact"), ("a panel", "near")])
def test_a_plain_code_that_draws_a_figure_outlasts_a_near_one(monkeypatch, figure, winner):
    def answer(name, figure, is_near):
        code = SimpleNamespace(summary=lambda: name)
        candidate = SimpleNamespace(system=code, guess=SimpleNamespace(figure=figure))
        vars(candidate).update(is_final=True, beats=lambda _: True, detail=SimpleNamespace(error=0))
        trial = SimpleNamespace(evidence=SimpleNamespace(is_near=is_near))
        return SimpleNamespace(candidate=candidate, trial=trial, is_settled=not is_near)

    answers = [answer("near", "the same", True), answer("exact", figure, False)]
    solver = SimpleNamespace(solve=lambda *_: [each.candidate for each in answers])
    judged = iter(answers)
    monkeypatch.setattr("fractal_lab.inverse.driver._contested", lambda *_: next(judged))
    assert drive(solver, None, Request(), Budget()).candidate.system.summary() == winner


def test_an_allowance_ends_with_its_block():
    budget = Budget(100)
    budget.spend(20)
    with budget.allowing(10):
        budget.spend(9)
        assert budget.allows()
        budget.spend(1)
        assert not budget.allows()
    assert budget.allows()


def test_an_exact_code_has_small_uncertainties_and_no_orange_in_its_comparison(plot, tmp_path):
    path, _ = plot(TRIANGLE, lambda axes, points: axes.plot(*points(40_000), "o", markersize=1))
    result = fl.invert(path, kind="affine", effort=0.05)
    deviations = [np.c_[each["matrix"], each["offset"]] for each in result.metrics["uncertainty"]]
    assert np.shape(deviations) == (3, 2, 3)
    assert 0 < np.max(deviations) < 0.005
    result.save(tmp_path)
    red, _, blue = np.asarray(Image.open(tmp_path / "comparison.png").convert("RGB"), int).T
    assert np.mean(red - blue > 128) < 0.001


def test_a_blurred_density_gives_its_code(rng):
    scales, turns = [0.55, 0.45, 0.4, 0.35], np.exp(1j * np.array([0.4, 2, -1, 3]))
    matrices = [[[z.real, -z.imag], [z.imag, z.real]] for z in scales * turns]
    truth = fl.IFS(matrices, [[0, 0.4], [-0.5, -0.2], [0.5, -0.2], [0, -0.6]]).fitted(1.4)
    columns, rows = ((1 + truth.points(30_000, rng) * (1, -1)) * 64).T
    counts = np.histogram2d(rows, columns, 128, [[0, 128]] * 2)[0]
    result = fl.invert(ndimage.gaussian_filter(counts, 2), kind="affine", effort=0.05)
    assert (len(result.system), result.metrics["marker"]) == (4, "blur")
    gaps = np.abs(result.system.maps[:, None] - truth.maps).max(axis=(2, 3))
    assert gaps.min(axis=0).max() < 0.05


class Given(Solver):
    """A solver as the manual describes one."""

    def __init__(self, system):
        self.system = system

    def solve(self, observation, request, budget):
        yield candidate_for(self.system, observation.readings[0], observation)


def test_a_code_that_draws_the_picture_with_a_needless_map_is_not_recovered():
    maps = np.concatenate([TRIANGLE.drawable.maps, [[[0.4, 0, 0.5], [0, 0.4, 0.5]]]])
    stray = fl.IFS(maps[:, :, :2], maps[:, :, 2], [1, 1, 1, 1e-6], framed=True)
    metrics = fl.invert(fl.draw(TRIANGLE, 200), Given(stray)).metrics
    assert (metrics["verdict"], metrics["detail_error"] < 0.05) == ("approximation", True)
    assert "no second search" in metrics["advice"]


def test_a_canvas_within_a_window_is_never_the_shape():
    window = Image.new("RGB", (420, 340), (50, 50, 50))
    ink = fl.draw(TRIANGLE, 300)[:, :, None] > 0
    window.paste(Image.fromarray(np.uint8(np.where(ink, (0, 100, 0), (156, 198, 236)))), (0, 20))
    for reading in Observation(read_picture(window)).guesses:
        assert not reading.coverage[25:60, 5:40].any()


@pytest.mark.parametrize(("name", "verdict"), [("fern", "approximation"), ("dragon", "recovered")])
def test_a_method_of_ones_own_is_judged_like_any_other(name, verdict):
    system = fl.load(name).drawable
    result = fl.invert(fl.draw(fl.load("dragon"), 200), Given(system))
    assert result.metrics["verdict"] == verdict
    assert result.system.maps == pytest.approx(system.maps)


def test_the_scores_are_those_of_the_whole_picture():
    """The code is too small, since an exact one's PSNR is only the noise of two drawings."""
    dragon = fl.load("dragon").fitted()
    truth, small = (dragon.moved(scale, (0.5, 0.4), framed=True) for scale in (0.3, 0.28))
    metrics = fl.invert(picture := fl.draw(truth, 400), Given(small)).metrics
    expected = compare(picture, fl.draw(small, 400, seed=1))
    assert metrics["psnr"] == pytest.approx(expected["psnr"], abs=1.5)
    assert metrics["iou"] == pytest.approx(expected["iou"], abs=0.01)


def test_a_shape_of_straight_lines_gets_its_code_though_every_guess_is_smooth():
    labels, picture = Graham(2).record(2024, 15)
    found = fl.invert(picture, maps=2).system.maps
    assert share_within(found, np.array(labels)["maps"], 0.1) == 1


def test_a_carpet_as_fine_as_its_pixels_is_no_photograph():
    carpet = np.ones((1, 1))
    for _ in range(6):
        carpet = np.kron(carpet, [[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    assert not Observation(read_picture(np.dstack([carpet] * 3))).photograph.is_possible


def test_a_copy_that_is_drawn_twice_gets_one_map():
    flipped = TRIANGLE.drawable.maps[:1] * [[-1, 1, 1], [1, 1, 1]]
    maps = np.concatenate([TRIANGLE.drawable.maps, flipped])
    twice = fl.IFS(maps[:, :, :2], maps[:, :, 2], [0.2, 0.2, 0.2, 0.4], framed=True)
    picture = fl.draw(TRIANGLE, 400)
    assert len(fl.invert(picture, start=twice, effort=0.01).system) == 3


def test_a_few_blurred_blobs_are_no_julia_set_and_no_grammar():
    rng, dots = np.random.default_rng(7), np.zeros((128, 128))
    dots[*rng.integers(35, 85, (2, 12))] = 0.7 ** np.arange(12)
    seen = Observation(read_picture(ndimage.gaussian_filter(dots, 2.5) * 30), "light")
    others = (turn.solver for turn in TURNS if "affine" not in turn.solver.kinds)
    for found in (found for each in others for found in each.solve(seen, Request(), Budget(2e8))):
        assert not tried(found).evidence.is_near
