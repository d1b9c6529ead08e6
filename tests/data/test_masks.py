import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.data.masks import MaskData
from fractal_lab.formats.tables.colour_table import read_colour_table

LABELS = np.zeros((32, 32), np.uint8)
LABELS[8:24, 8:24] = 1
THREE = LABELS + np.pad(np.ones((8, 8), np.uint8), 12)
COLOURS = np.uint8([[0, 0, 255], [0, 255, 0], [200, 30, 30]])


def make(mask, name="masks/{}.png", image="images/{}.png", **options):
    for number in range(4):
        own = mask(number) if callable(mask) else Image.fromarray(mask)
        photo = Image.new("RGB", (32, 32), (number, len(image), "test" in image))
        for pattern, picture in ((image, photo), (name, own)):
            (path := Path("set", pattern.format(number))).parent.mkdir(parents=True, exist_ok=True)
            picture.save(path, **options)


def read(**settings):
    return MaskData("set", size=32, **settings).val_set[0][1]


def with_own_palette(number):
    order = np.roll([0, 1, 2], number)
    picture = Image.fromarray(np.argsort(order).astype(np.uint8)[THREE])
    picture.putpalette(COLOURS[order].tobytes())
    return picture


@pytest.mark.parametrize(
    "mask",
    [
        COLOURS[LABELS],
        COLOURS[1 - LABELS],
        LABELS + 1,
        LABELS > 0,
        LABELS * np.uint16(1000),
        THREE,
        np.dstack([0 * LABELS] * 3 + [255 * LABELS]),
    ],
    ids=["green on blue", "blue on green", "1 and 2", "bits", "deep", "instances", "alpha"],
)
def test_an_object_is_found_however_its_mask_was_saved(mask):
    make(mask)
    assert np.array_equal(read(), LABELS)


@pytest.mark.parametrize("mask", [LABELS, 255 * LABELS, 90 * LABELS, COLOURS[LABELS]])
def test_a_jpeg_mask_keeps_its_object(mask):
    make(mask, "masks/{}.jpg", quality=95)
    assert np.mean(read() == LABELS) > 0.97


@pytest.mark.parametrize("mask", [THREE, THREE + 1, 127 * THREE, COLOURS[THREE], with_own_palette])
def test_three_classes_are_found_however_they_were_saved(mask):
    make(mask)
    assert np.array_equal(read(classes=3), THREE)


@pytest.mark.parametrize(
    ("mask", "cause"),
    [(0 * LABELS, "one class"), (0 * LABELS + 255, "one class"), (THREE + 1, "3 values")],
)
def test_masks_that_give_no_two_classes_are_refused(mask, cause):
    make(mask)
    with pytest.raises(fl.InputError, match=cause):
        read()


@pytest.mark.parametrize(
    "text",
    [
        "name,r,g,b\nred car,200,30,30\nsky,0,0,255\ngrass,0,255,0\n",
        "B;G;R;name\r\n30;30;200;red car\r\n255;0;0;sky\r\n0;255;0;grass",
        "red car,200.0,30.0,30.0,a remark\nsky,0.0,0.0,255.0\ngrass,0,255,0\n",
        "200 30 30\tred car\n0 0 255\tsky\n\n0 255 0\tgrass\n",
        "# label:color_rgb:parts\nred car:200,30,30::\nsky:0,0,255::\ngrass:0,255,0::\n",
        '0,"red car",#C81E1E\n1,sky,#0000ff\n2,grass,#00ff00\n',
    ],
)
def test_a_colour_table_gives_the_classes_and_their_order(text):
    make(COLOURS[THREE])
    Path("set/class_dict.csv").write_text(text, "utf-8-sig")
    assert MaskData("set").classes == ["red car", "sky", "grass"]
    assert np.array_equal(read(), (THREE + 1) % 3)
    assert np.array_equal(read(ignore="sky"), np.uint8([255, 1, 0])[THREE])


@pytest.mark.parametrize("setting", ["threshold", "masks"])
def test_a_setting_that_is_auto_or_a_value_refuses_none(setting):
    make(LABELS)
    with pytest.raises(fl.InputError, match=f"{setting} must be"):
        read(**{setting: None})


def test_a_wrong_colour_table_is_refused():
    make(COLOURS[THREE])
    Path("t.txt").write_text("a 0 0 255\nb 9 9 1\n")
    with pytest.raises(fl.InputError, match=r"#00ff00.* lacks"):
        read(colors="t.txt")
    Path("t.txt").write_text("a 0 0 255\nb 9 9\n")
    with pytest.raises(fl.InputError, match="line 2"):
        read_colour_table(Path("t.txt"))


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("SPLIT_{}.bmp", "SPLIT_{}_anno.bmp"),
        ("SPLIT/{}.png", "SPLITannot/{}.png"),
        ("SPLIT/{}.png", "SPLIT_labels/{}_L.png"),
        ("SPLIT/images/{}.png", "SPLIT/masks/{}_mask.gif"),
        ("images/SPLIT/{}.png", "annotations/SPLIT/{}.png"),
    ],
)
def test_each_layout_keeps_its_splits(image, mask):
    for split, labels in (("train", LABELS), ("test", 1 - LABELS)):
        make(labels, mask.replace("SPLIT", split), image.replace("SPLIT", split))
    data = MaskData("set", size=32)
    assert (len(data.train_set) + len(data.val_set), len(data.test_set)) == (4, 4)
    assert np.array_equal(data.val_set[0][1], LABELS)
    assert np.array_equal(data.test_set[0][1], 1 - LABELS)


def test_a_test_reads_masks_as_the_training_did_and_the_samples_show_them(
    cli, refused, tune, results
):
    make(THREE + 1)
    cli("train", "experiment=segment", "data.root=set", "data.ignore=3", *tune, "out=run")
    assert np.asarray(Image.open("run/samples.png")).shape[1] == 8 * 166 + 6
    shutil.move("set", "earlier")
    cli("test", "run/checkpoints/last.ckpt", "data.root=earlier", "out=all")
    assert results.metrics("all")["test/iou"] == pytest.approx(results.metrics("run")["val/iou"])
    make(255 * LABELS)
    assert "unlike those" in refused("test", "run/checkpoints/last.ckpt", "data.root=set")
