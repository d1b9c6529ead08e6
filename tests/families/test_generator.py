import colorsys
import copy
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.families.background import diamond_square
from fractal_lab.families.colour import hue_table, paint
from fractal_lab.families.density import count_points, to_levels
from fractal_lab.families.scene import resample, scene

STILL = {"jitter": None, "scale": None, "shift": 0, "flips": False, "blur": 0}
PLAIN = {"patch": False, "color": False, "background": False, **STILL}
HALF = np.eye(2) / 2


def image(system, seed=0, **settings):
    return fl.ImageGenerator(**settings)(system, np.random.default_rng(seed))


@pytest.mark.parametrize("size", [8, 224])
def test_images_have_the_promised_form_and_follow_the_generator(size):
    first = image(fl.load("fern"), size=size)
    assert (first.shape, first.dtype) == ((size, size, 3), np.uint8)
    assert np.array_equal(first, image(fl.load("fern"), size=size))
    assert not np.array_equal(first, image(fl.load("fern"), seed=1, size=size))


def test_with_every_switch_off_the_image_is_the_attractor():
    system = fl.IFS([HALF] * 3, [[-0.47, -0.47], [0.47, -0.47], [-0.47, 0.47]])
    ours, truth = image(system, size=64, **PLAIN)[:, :, 0] > 0, fl.draw(system, 64) > 0
    assert (ours & ndimage.binary_dilation(truth, np.ones((3, 3)))).sum() > 0.97 * ours.sum()
    assert ours.sum() == pytest.approx(truth.sum(), rel=0.2)


@pytest.mark.parametrize(
    "switch",
    [
        {"patch": True},
        {"color": True},
        {"background": True},
        {"probabilities": "uniform"},
        {"probabilities": "area"},
        {"jitter": (0.8, 0.9)},
        {"scale": (1.5, 2)},
        {"shift": 0.2},
        {"flips": True},
        {"blur": 1},
    ],
    ids=str,
)
def test_each_switch_changes_the_image(switch):
    system = fl.load("fern")
    pairs = [(image(system, s, **PLAIN), image(system, s, **{**PLAIN, **switch})) for s in range(3)]
    assert not all(np.array_equal(*pair) for pair in pairs)


def test_points_fall_on_the_copies_by_their_probabilities():
    maps = np.array([[[0.1, 0, x], [0, 0.1, 0.3 * x]] for x in (-1.0, 0, 1)])
    window = np.array([[1.0, 1, 0, 0]])
    counts = count_points(maps, np.array([0.2, 0.5, 0.3]), 20, 90_000, window, 0, 3, np.uint32(1))
    assert counts.sum() == 90_000
    assert counts.sum(axis=0)[1:4] / 90_000 == pytest.approx([0.2, 0.5, 0.3], abs=0.01)


@pytest.mark.parametrize("patch", [1, 16, 0b101_010_011, 511])
def test_stamping_the_counts_equals_a_convolution(patch, rng):
    counts = np.pad(rng.poisson(0.4, (20, 20)).astype(np.uint32), 1)
    pattern = (patch >> np.arange(9) & 1).reshape(3, 3)
    expected = ndimage.convolve(counts.astype(int), pattern, mode="constant")[1:-1, 1:-1]
    levels = to_levels(counts, patch)
    assert np.array_equal(levels > 0, expected > 0)
    assert levels == pytest.approx(255 * expected / expected.max(), abs=1)


def test_no_patch_and_no_window_leaves_an_image_without_its_fractal(rng):
    generator = fl.ImageGenerator(16, 300, scale=(0.3, 0.5))
    dust = fl.IFS([np.eye(2) / 10] * 2, [[-1, -1], [1, 1]])
    assert all(generator.levels(dust, rng).any() for _ in range(3000))


def test_hues_go_once_around_the_whole_wheel():
    expected = [colorsys.hsv_to_rgb((0.3 + level / 256) % 1, 0.8, 0.9) for level in range(256)]
    assert hue_table(0.3, 1.0, 0.8, 0.9) == pytest.approx(255 * np.array(expected), abs=0.51)


@pytest.mark.parametrize("shape", [(9, 7), (8, 8), (5, 10)])
def test_painting_is_a_lookup_and_a_gaussian_blur(shape, rng):
    tables = rng.integers(0, 256, (512, 3), dtype=np.uint8)
    indices = rng.integers(0, 512, shape, dtype=np.uint16)
    assert np.array_equal(paint(indices, tables, 0.0), tables[indices])
    expected = ndimage.gaussian_filter(
        tables[indices] * 1.0, 0.8, mode="nearest", radius=1, axes=(0, 1)
    )
    assert paint(indices, tables, 0.8) == pytest.approx(expected, abs=1.6)


@pytest.mark.parametrize("roughness", [0.5, 0.7])
def test_the_background_has_the_roughness_asked_for(roughness):
    textures = np.array(
        [diamond_square(200, roughness, np.uint32(s << 20)) for s in range(12)], float
    )
    assert (textures.min(), textures.max()) == (0, 255)

    def bend(step, axis):
        return np.diff(textures[:, ::step, ::step], 2, axis=axis).std()

    for axis in (1, 2):
        assert bend(4, axis) / bend(8, axis) == pytest.approx(roughness, abs=0.06)


def test_resampling_gives_the_squares_eight_symmetries(rng):
    levels = rng.integers(0, 256, (9, 9), dtype=np.uint8)
    expected = {np.rot90(each, k).tobytes() for each in (levels, levels.T) for k in range(4)}
    assert {resample(levels, 9, flips).tobytes() for flips in range(8)} == expected


def test_at_least_half_of_a_labelled_fractal_is_in_the_frame(rng):
    generator, block = fl.ImageGenerator(40, **PLAIN), np.full((20, 20), 9, np.uint8)
    results = [scene(generator, [block], (0.5, 0.5), rng) for _ in range(300)]
    lit = [np.count_nonzero(picture[:, :, 0]) for picture, _ in results]
    assert all(seen[0] for _, seen in results)
    assert 200 <= min(lit) < 300


def test_jitter_never_makes_a_map_stretch():
    system = fl.IFS([0.95 * np.eye(2), HALF, HALF], [[0.02, 0], [0, 0.3], [-0.3, -0.2]])
    jittered = {**PLAIN, "jitter": (1.5, 1.5)}
    pairs = [
        (image(system, s, size=32, **PLAIN), image(system, s, size=32, **jittered))
        for s in range(12)
    ]
    unchanged = [np.array_equal(*pair) for pair in pairs]
    first_map = [np.random.default_rng(seed).random() < 1 / 3 for seed in range(12)]
    assert unchanged == first_map


def test_a_label_stays_while_a_quarter_of_its_fractal_shows(rng):
    generator, block = fl.ImageGenerator(40, **PLAIN), np.full((20, 20), 9, np.uint8)
    shown = []
    for _ in range(400):
        twin, canvases = copy.deepcopy(rng), []
        with mock.patch.object(
            fl.ImageGenerator, "finish", lambda *a, to=canvases: to.append(a[1])
        ):
            seen, last_is_seen = scene(generator, [block] * 2, (0.8, 0.8), rng)[1]
            scene(generator, [block], (0.8, 0.8), twin)
        both, alone = (np.count_nonzero(each >> 8 == 1) for each in canvases)
        assert seen == (both >= alone / 4)
        assert last_is_seen
        shown.append(both / alone)
    assert sum(0.125 < share < 0.25 for share in shown) > 3
