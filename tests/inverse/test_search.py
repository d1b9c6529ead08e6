import gc
import signal

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.inversion import Interrupted
from fractal_lab.measure.scores import compare

pytestmark = pytest.mark.slow

UNEVEN = fl.IFS(
    [[[0.5, 0.2], [-0.1, 0.45]], [[-0.3, 0.4], [0.35, 0.3]], [[0.4, -0.1], [0.15, -0.5]]],
    [[-0.4, -0.3], [0.1, 0.4], [0.45, -0.35]],
).fitted(1.5)


def gap(found, truth):
    """The largest error of a coefficient, each true map against its nearest."""
    return np.abs(found.maps[:, None] - truth.maps).max(axis=(2, 3)).min(axis=0).max()


def test_the_true_coefficients_come_back_and_the_seed_decides():
    first, second = (fl.invert(fl.draw(UNEVEN, 300), seed=5, kind="affine") for _ in range(2))
    assert (len(first.system), first.metrics["verdict"]) == (3, "recovered")
    assert gap(first.system, UNEVEN) < 1e-3
    assert np.array_equal(first.system.maps, second.system.maps)


def test_most_small_random_systems_are_found_and_no_claim_is_false():
    right = 0
    for index in range(3):
        truth = fl.sample_system(3 + index, np.random.default_rng([4, index])).fitted(1.5)
        result = fl.invert(fl.draw(truth, 256), kind="affine", effort=0.1)
        distance = fl.describe(result.system, truth).measures["hausdorff_distance"]
        is_right = distance < 0.03 and len(result.system) <= len(truth)
        assert is_right or result.metrics["verdict"] == "approximation", index
        right += is_right
    assert right >= 2


def test_the_code_lives_in_the_frame_of_a_dark_oblong_off_centre_picture():
    truth = UNEVEN.moved(0.5, (0.45, 0.1), framed=True)
    picture = 1 - fl.draw(truth, 501)[100:-100]
    assert gap(fl.invert(picture, kind="affine", effort=0.5).system, truth) < 3e-3


def test_the_triangle_has_three_maps_and_is_right_at_64x():
    truth = fl.load("sierpinski")
    found = fl.invert(fl.draw(truth, 512), kind="affine").system
    views = [fl.draw(each, 64, 64, (0, -0.775)) for each in (truth, found)]
    assert len(found) == 3
    assert compare(*views)["f1"] > 0.7


def test_the_fern_has_four_maps_and_one_is_its_stem():
    truth = fl.load("fern")
    found = fl.invert(fl.draw(truth, 600), effort=0.4).system
    scales = np.linalg.svd(found.matrices, compute_uv=False)
    assert len(found) == 4
    assert scales[:, 1].min() < 0.003
    assert fl.draw(found, 200)[178:188].max(axis=1).all()


def test_a_two_tone_scatter_with_equal_probabilities_is_recovered():
    truth = fl.IFS(UNEVEN.matrices * [[[1.2]], [[0.7]], [[1]]], UNEVEN.offsets, [1, 1, 1]).fitted()
    result = fl.invert(fl.draw(truth, 300, points=60_000) > 0, kind="affine", effort=0.5)
    assert len(result.system) == 3
    assert gap(result.system, truth) < 0.01


def test_a_silhouette_gets_a_close_approximation_without_haze():
    image = Image.new("L", (200, 200))
    pen = ImageDraw.Draw(image)
    pen.ellipse((30, 70, 140, 140), 255)
    pen.polygon([(120, 105), (180, 60), (180, 150)], 255)
    result = fl.invert(image, maps=8, effort=0.1)
    assert len(result.system) <= 8
    assert result.metrics["verdict"] == "approximation"
    assert compare(result.shape, fl.draw(result.system, 200))["iou"] > 0.88


def test_a_carpet_is_not_explained_by_its_own_symmetry(rng):
    problem = Problem(Canvas(np.float32(fl.draw(fl.load("carpet"), 250) > 0)), 48, rng)
    maps = problem.canvas.from_picture(fl.load("carpet"))
    turning = np.concatenate([maps[:2], [[[0, -0.995, 0], [0.995, 0, 0]]]])
    assert problem.better(problem.blank, problem.blank.with_maps(turning)) is problem.blank


def test_a_rough_start_is_refined_and_its_spare_map_dropped(rng):
    spare = UNEVEN.maps[0] @ np.vstack([UNEVEN.maps[1], [0, 0, 1]])
    maps = np.concatenate([UNEVEN.maps, [spare]]) + rng.normal(size=(4, 2, 3)) * 0.005
    start = fl.IFS(maps[:, :, :2], maps[:, :, 2], framed=True)
    found = fl.invert(fl.draw(UNEVEN, 300), start=start, effort=0.01).system
    assert len(found) == 3
    assert gap(found, UNEVEN) < 2e-3


def test_compositions_are_merged_back_into_their_map():
    parts = UNEVEN.maps[0] @ np.concatenate([UNEVEN.maps, [[[0, 0, 1]]] * 3], axis=1)
    maps = np.concatenate([parts, UNEVEN.maps[1:]])
    start = fl.IFS(maps[:, :, :2], maps[:, :, 2], framed=True)
    assert len(fl.invert(fl.draw(UNEVEN, 300), start=start, effort=0.01).system) == 3


@pytest.mark.parametrize("kind", ["dot", "line", "noise", "tiny"])
def test_degenerate_shapes_still_get_a_code(kind, rng):
    picture = np.zeros((9, 9) if kind == "tiny" else (60, 60))
    if kind == "noise":
        picture[5:-5, 5:-5] = rng.random((50, 50)) < 0.05
    else:
        picture[4, 2 : 3 if kind == "dot" else -2] = 1
    result = fl.invert(picture, maps=3, effort=0.03)
    drawn = fl.draw(result.system, len(picture))
    near = ndimage.maximum_filter(picture, 3 if kind != "noise" else 13) > 0
    assert drawn[near].sum() > 0.9 * drawn.sum() > 0
    if kind in ("noise", "line"):  # a line is taken for an axis, and gets only a first guess
        assert result.metrics["verdict"] == "approximation"
    else:
        assert np.mean(ndimage.maximum_filter(drawn, 3)[picture > 0] > 0) > 0.7


def test_ctrl_c_hands_over_the_best_code_so_far(triangle_file):
    def press(share, state):
        if "error" in state and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(Interrupted) as caught:
        fl.invert(triangle_file, report=press)
    assert caught.value.result.metrics["interrupted"]
    assert caught.value.result.metrics["iou"] > 0.5
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "serch"}, "search"),
        ({"efort": 1}, "effort"),
        ({"maps": 2, "start": "fern"}, "4 maps"),
    ],
)
def test_bad_arguments_are_refused(triangle_file, options, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.invert(triangle_file, **options)


def test_a_search_leaves_no_pictures_behind_for_the_next_one():
    def canvases():
        return sum(type(each) is Canvas for each in gc.get_objects())

    gc.collect()
    gc.disable()  # it runs too seldom to keep a folder's memory flat
    try:
        before = canvases()
        fl.invert(fl.draw(UNEVEN, 128) > 0, effort=0.05)
        assert canvases() == before
    finally:
        gc.enable()
