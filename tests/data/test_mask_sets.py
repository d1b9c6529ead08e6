"""Segmentation sets as they are published, and their samples."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.data.base import Key

LINES = np.zeros((40, 56), np.uint8)
LINES[18:22, 12:44] = LINES[8:32, 27:29] = 255
OTHER = np.roll(LINES, 3, axis=0)
DISC = 255 * (np.hypot(*np.ogrid[-20:20, -28:28]) < 19.5).astype(np.uint8)


def save(content, pattern, numbers=range(21, 25)):
    """Each file has its number in a corner, or a mask as a dot. None is a noisy photograph."""
    for number in numbers:
        (path := Path("set", pattern.format(number))).parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            pixels = np.random.default_rng(number).integers(0, 255, (40, 56, 3), np.uint8)
            pixels[:8, :8] = 8 * number
        else:
            pixels = content.copy()
            pixels[20, number] = 0 if content is not DISC else 255
        Image.fromarray(pixels).save(path, quality=100)


def opened(**settings):
    return fl.MaskData("set", **{"size": 32, "patches": "auto", "batch_size": 2, **settings})


def check(data, truth=LINES):
    assert len(data.val_set)
    for image, mask in data.val_set:
        expected = truth > 0
        expected[20, round(np.median(image[:8, :8]) / 8)] = False
        assert np.array_equal(mask == 1, expected)


@pytest.fixture
def retinas():
    """Laid out as DRIVE is."""
    for split, numbers in (("training", range(21, 25)), ("test", range(13, 16))):
        save(None, f"{split}/images/{{}}_{split}.tif", numbers)
        save(LINES, f"{split}/1st_manual/{{}}_manual1.gif", numbers)
        save(DISC, f"{split}/mask/{{}}_{split}_mask.gif", numbers)
    save(OTHER, "test/2nd_manual/{}_manual2.gif", range(13, 16))


def test_several_sets_of_masks_are_listed_and_the_field_of_view_is_found(retinas):
    with pytest.raises(fl.InputError, match=r"1st_manual \(7\), .*mask \(7\)"):
        opened()
    check(data := opened(masks="1st_manual"))
    assert len(data.test_set) == 3
    assert np.array_equal(data.val_set[0][1] == 255, DISC == 0)
    assert "2nd_manual" in " ".join(data.describe())
    assert opened(masks="1st_manual", field_of_view=False).val_set[0][1].max() == 1
    with pytest.raises(fl.InputError, match="names no masks"):
        opened(masks="3rd")


@pytest.mark.parametrize("name", ["*_1stHO.png", "*1stHO*", "1stHO", "_1stHO"])
def test_two_observers_in_the_images_own_folder(name):
    for content, ending in ((None, ".jpg"), (LINES, "_1stHO.png"), (OTHER, "_2ndHO.png")):
        save(content, "Image_{}L" + ending)
    with pytest.raises(fl.InputError, match=r"\*_1stHO.png \(4\), \*_2ndHO.png \(4\)"):
        opened()
    check(data := opened(masks=name))
    assert data.val_set[0][1].max() == 1  # another observer is no field of view
    check(opened(masks="2ndHO"), OTHER)


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("kind/Imgs/x_{}.jpg", "kind/Imgs/x_{}.png"),
        ("Original/{}_A.png", "Ground truth/{}_A.png"),
        ("images/img{}.png", "labels/seg{:04}.png"),
        ("images/im{}.png", "labels-ah/im{}.ah.png"),
        ("image_{}.png", "mask_{}.png"),
        ("{}_sat.jpg", "{}_mask.png"),
        ("case{}/image.png", "case{}/mask.png"),
        ("case{}/images/a.png", "case{}/masks/a.png"),
        ("{}.png", "masks/{}.png"),
        ("imagesTr/c_{}_0000.png", "labelsTr/c_{}.png"),
        ("leftImg8bit/ulm/ulm_{}_leftImg8bit.png", "gtFine/ulm/ulm_{}_gtFine_labelIds.png"),
    ],
)
def test_files_are_paired_by_their_id(image, mask):
    save(None, image), save(LINES, mask)
    check(data := opened())
    assert len(data.index.samples) == 4


def test_words_come_before_numbers():
    save(None, "images/left_{}.png"), save(LINES, "masks/mask_left_{}.png")
    save(None, "images/right_{}.png", range(23, 27)), save(LINES, "masks/mask_right_{}.png", [23])
    save(OTHER, "masks/mask_other_{}.png", [25, 26])
    pairs = [(sample.picture[7:], sample.mask[11:]) for sample in opened().index.samples]
    assert (len(pairs), all(picture == mask for picture, mask in pairs)) == (5, True)


def test_a_slip_in_one_name_does_not_lose_the_others():
    save(None, "images/{}_training.png"), save(LINES, "1st_manual/{}_manual1.gif")
    Path("set/1st_manual/22_manual1.gif").rename("set/1st_manual/22manual1).gif")
    check(opened())


def test_splits_are_found_within_names():
    for split, numbers in (("train", range(21, 25)), ("test", range(13, 16))):
        save(None, split + "_img/{}.png", numbers), save(LINES, split + "_lab/{}.png", numbers)
    check(data := opened())
    assert (len(data.index.samples), len(data.test_set)) == (7, 3)


def test_examples_copies_and_overlays_are_left_out_and_named():
    save(None, "train/image/{}.png"), save(LINES, "train/label/{}.png")
    save(None, "train/aug/image_{}.png"), save(OTHER, "train/aug/mask_{}.png")
    save(None, "train/overlays/{}.png")
    save(None, "test/{}.png"), save(OTHER, "test/{}_predict.png")
    save(None, "sample.jpg", [1]), save(OTHER, "sample.png", [1])
    with pytest.raises(fl.InputError, match=r"label \(4\), mask_\*.png \(4\)\. "):
        opened()
    check(data := opened(masks="label"))
    assert len(data.index.samples) == 4
    assert "Left out 22" in " ".join(data.describe())


def test_an_image_is_never_given_anothers_mask():
    save(None, "images/p1_{}.png"), save(LINES, "masks/p2_{}.png")
    with pytest.raises(fl.InputError, match="needs the folders"):
        opened()
    save(LINES, "masks/p1_{}.png", range(21, 24))
    assert opened().index.left_out["images/p1_24.png"].startswith("in no pair")


def mask_of(content, **settings):
    save(None, "images/{}.png")
    Path("set/masks").mkdir(exist_ok=True)
    for number in range(21, 25):
        Image.fromarray(content).save(f"set/masks/{number}.tif")
    return opened(**settings).val_set[0][1]


@pytest.mark.parametrize("top", [np.uint8(255), np.uint16(65535), np.float32(1)])
def test_a_soft_edge_is_cut_at_half_its_height(top):
    soft = ndimage.gaussian_filter(ndimage.binary_dilation(LINES, iterations=2) * 1.0, 1.0)
    levels = (soft / soft.max() * top).astype(top.dtype)
    assert np.array_equal(mask_of(levels), levels > top / 2)
    assert np.array_equal(mask_of(levels, threshold=0.8 * float(top)), levels > 0.8 * top)
    assert np.array_equal(mask_of(levels, foreground="dark"), levels <= top / 2)


def test_numbered_instances_are_no_soft_edge():
    numbers = np.kron(np.arange(140).reshape(10, 14), np.ones((4, 4))).astype(np.uint8)
    assert np.array_equal(mask_of(numbers, foreground="light"), numbers > 0)


def test_255_among_0_and_1_counts_for_nothing():
    void = np.where(DISC, LINES // 255, 255).astype(np.uint8)
    assert np.array_equal(mask_of(void), void)


def test_black_on_white_is_asked_about():
    with pytest.raises(fl.InputError, match=r"data\.foreground=dark"):
        mask_of(255 - LINES)
    assert np.array_equal(mask_of(255 - LINES, foreground="light"), LINES == 0)
    assert np.array_equal(mask_of(255 - LINES, foreground="dark"), LINES > 0)
    with pytest.raises(fl.InputError, match="two classes"):
        mask_of(LINES, foreground="dark", classes=3)


@pytest.mark.parametrize("size", [24, 48, 64])
def test_a_patch_is_a_piece_at_the_pictures_own_resolution(size):
    for folder in ("images", "masks"):
        save(LINES, folder + "/{}.png", [21])
    data = opened(size=size, turn=True, patches=40)
    assert "none is scored" in " ".join(data.describe())
    patches = [data.train_set[Key(1, item)] for item in range(40)]
    for image, mask in patches:
        assert image.shape == (size, size, 3)
        assert np.array_equal(image[mask != 255, 0], 255 * mask[mask != 255])
        assert np.sum(mask != 255) == min(size, 40) * min(size, 56)
    assert len({mask.tobytes() for _, mask in patches}) >= 8


def test_a_rare_object_is_in_a_third_of_the_patches():
    dot = np.zeros((600, 600), np.uint8)
    dot[30, 500] = 255
    save(dot, "images/{}.png"), save(dot, "masks/{}.png")
    samples = opened(patches=300).train_set
    assert 0.25 < np.mean([samples[item][1].any() for item in range(300)]) < 0.42


def test_a_seed_chooses_the_few_labels():
    save(None, "images/{}.png", range(10)), save(LINES, "masks/{}.png", range(10))
    chosen = [opened(labels=1, seed=seed).index.of("train") for seed in range(6)]
    assert {len(paths) for paths in chosen} == {1}
    assert len({paths[0].picture for paths in chosen}) > 1
