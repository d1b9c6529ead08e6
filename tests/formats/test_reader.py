"""One scene, saved in the ways of microscopes, cameras and satellites."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import fractal_lab as fl
from fractal_lab.formats.pictures.pixels import page_count, read_header, read_pixels
from fractal_lab.formats.pictures.reader import Reader

SCENE = np.random.default_rng(0).integers(0, 256, (24, 40), np.uint8)
SCENE[0, :20], SCENE[1, :20] = 0, 255
OTHER = SCENE[::-1]
DEEP = SCENE.astype(np.uint16) * 4
COLOUR = np.dstack([SCENE, OTHER, 255 - SCENE])


def read(path, page=None, **settings):
    return np.asarray(Reader(**settings).read(path, page))


def netpbm(path, values, most):
    kind, (height, width) = b"P6" if values.ndim == 3 else b"P5", values.shape[:2]
    header = b"%b\n# a remark\n%d %d\n%d\n" % (kind, width, height, most)
    Path(path).write_bytes(header + values.astype(">u2" if most > 255 else "u1").tobytes())


@pytest.mark.parametrize("scene", [SCENE, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.pgm", lambda path, x: netpbm(path, x, 255)),
        ("a.ppm", lambda path, x: netpbm(path, 4 * x, 1023)),
        ("b.ppm", lambda path, x: netpbm(path, 4 * x, 65535)),
        ("a.png", lambda path, x: Path(path).write_bytes(imagecodecs.png_encode(4 * x))),
        ("a.tif", lambda path, x: tifffile.imwrite(path, 4 * x, compression="lzw")),
        ("offset.tif", lambda path, x: tifffile.imwrite(path, x + 32768, byteorder=">")),
        (
            "signed.tif",
            lambda path, x: tifffile.imwrite(
                path, x.astype(np.int32) - 1000, photometric="rgb" if x.ndim > 2 else None
            ),
        ),
        (
            "float.TIF",
            lambda path, x: tifffile.imwrite(
                path, x / 255, photometric="rgb" if x.ndim > 2 else None
            ),
        ),
        ("big.tiff", lambda path, x: tifffile.imwrite(path, x, bigtiff=True, tile=(16, 16))),
    ],
)
def test_any_depth_gives_the_same_picture(name, write, scene):
    write(name, scene.astype(np.uint16))
    assert np.array_equal(read(name), np.broadcast_to(np.atleast_3d(scene), (24, 40, 3)))
    assert read_header(name).shape == SCENE.shape


@pytest.mark.parametrize("no_data", [np.int16(-9999), np.finfo(np.float32).min])
def test_what_was_not_measured_does_not_set_the_scale(no_data):
    values = DEEP.astype(no_data.dtype)
    values[20:] = no_data
    tifffile.imwrite("a.tif", values, extratags=[(42113, "s", 0, str(no_data))])
    assert np.array_equal(read("a.tif")[:20, :, 0], SCENE[:20])


def test_a_hot_pixel_and_a_dead_one_change_no_other():
    values = DEEP + 5000
    values[9, 9], values[12, 3] = 65535, 0
    tifffile.imwrite("a.tif", values)
    assert np.sum(read("a.tif")[:, :, 0] != SCENE) == 2
    assert Reader().shared_levels([("a.tif", None)]) == [5000, 6020]


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.stack([OTHER, SCENE]), {"imagej": True, "metadata": {"axes": "CYX"}}),
        (np.dstack([OTHER, SCENE] * 3), {"photometric": "minisblack", "planarconfig": "contig"}),
        (np.stack([OTHER, SCENE] * 3), {"photometric": "minisblack", "planarconfig": "separate"}),
        (np.dstack([OTHER, SCENE] * 2), {"photometric": "rgb"}),
        (np.dstack([OTHER, SCENE] * 2), {"photometric": "rgb", "extrasamples": ["unspecified"]}),
    ],
    ids=["channels", "six bands", "six planes", "called alpha", "fourth band"],
)
def test_no_band_is_dropped_unasked(values, options):
    tifffile.imwrite("a.tif", values, **options)
    with pytest.raises(fl.InputError, match=r"data\.channel="):
        read("a.tif")
    assert page_count("a.tif") == 1
    assert np.array_equal(read("a.tif", channel=2)[:, :, 0], SCENE)
    assert np.array_equal(read("a.tif", channel=[2, 1]), np.dstack([SCENE, OTHER, 0 * SCENE]))
    with pytest.raises(fl.InputError, match="band 9 of"):
        read("a.tif", channel=9)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}]
)
def test_each_slice_of_a_stack_has_all_its_channels(options):
    values = np.arange(12, dtype=np.uint8).reshape(2, 3, 2, 1, 1) + SCENE // 2
    tifffile.imwrite("a.tif", values, metadata={"axes": "TZCYX"}, **options)
    assert page_count("a.tif") == 6
    for page, channels in enumerate(values.reshape(6, 2, 24, 40), 1):
        assert np.array_equal(read_pixels("a.tif", page).values, np.dstack(channels))


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "CMYK"])
@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits"])
def test_an_ordinary_tiff_is_read_as_pillow_reads_it(mode, compression):
    (image := Image.fromarray(COLOUR).convert(mode)).save("a.tif", compression=compression)
    assert np.array_equal(read("a.tif"), image.convert("RGB"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_picture_is_turned_as_pillow_turns_it(name, orientation):
    image = Image.fromarray(COLOUR)
    image.getexif()[274] = orientation
    image.save(name, exif=image.getexif())
    assert np.array_equal(read(name), expected := np.asarray(ImageOps.exif_transpose(image)))
    assert read_header(name).shape == expected.shape[:2]


def test_what_is_transparent_is_white():
    Image.fromarray(np.dstack([COLOUR, 255 * (SCENE > 99).astype(np.uint8)])).save("a.png")
    assert np.array_equal(read("a.png"), np.where(SCENE[..., None] > 99, COLOUR, 255))


def test_levels_that_cannot_be_told_are_asked_for():
    tifffile.imwrite("twelve.tif", SCENE.astype(np.uint16) * 16)
    tifffile.imwrite("sixteen.tif", SCENE.astype(np.uint16) * 257)
    with pytest.raises(fl.InputError, match=r"levels=\[0,4095\]"):
        read("twelve.tif", levels=None)
    assert np.array_equal(read("twelve.tif", levels=[0, 4080]), read("sixteen.tif", levels=None))
    with pytest.raises(fl.InputError, match="trained on 0 to 4095"):
        read("sixteen.tif", levels=[0, 4095], checks_levels=True)


def boxes(orientation, shape, upright=False):
    """Photographs that are light where their mask is, with a turn in their EXIF data."""
    for number in range(3):
        mask = Image.new("L", shape)
        mask.paste(255, (2, 3, 12 + number, 9))
        mask.getexif()[274] = orientation
        for folder in ("images", "masks"):
            Path("set", folder).mkdir(parents=True, exist_ok=True)
        mask.save(f"set/images/{number}.jpg", exif=mask.getexif(), quality=95)
        drawn = ImageOps.exif_transpose(mask) if upright else mask
        Image.fromarray(np.asarray(drawn)).save(f"set/masks/{number}.png")


def masks_fit(**settings):
    image, mask = fl.MaskData("set", size=16, patches=8, **settings).val_set[0]
    return np.array_equal(image[:, :, 0] > 127, mask)


@pytest.mark.parametrize("shape", [(32, 32), (40, 24)])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_mask_follows_its_photographs_turn(orientation, shape):
    boxes(orientation, shape)
    assert masks_fit()
    boxes(orientation, shape, upright=True)
    assert masks_fit(upright_masks=True)
    assert masks_fit() == (orientation == 1 or (orientation > 4 and shape == (40, 24)))


def test_a_predicted_mask_is_not_turned_again(cli):
    boxes(3, (40, 24))
    cli("predict", "set/images", "checkpoint=branches", "out=said")
    for number in range(3):
        corrected = Image.open(f"said/masks/{number}.png")
        corrected.paste(0, (0, 0, 40, 24))
        corrected.paste(1, (28 - number, 15, 38, 21))
        corrected.save(f"set/masks/{number}.png", exif=corrected.getexif())
    assert masks_fit()


def test_a_chosen_channel_is_trained_on_tested_and_predicted(cli, refused, tune, results, rng):
    for number in range(16):
        bands = rng.integers(30000, 30100, (16, 16, 5), np.uint16)
        bands[:, :, 3] += 200 * (number % 2)
        Path("set", "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(f"set/{'ab'[number % 2]}/{number}.tif", bands, planarconfig="contig")
    words = ["train", "experiment=finetune", "data.root=set", *tune, "trainer.max_epochs=8"]
    assert "data.channel=" in refused(*words)
    cli(*words, "data.channel=4", "model.lr=0.01", "out=run")
    cli("test", "run/checkpoints/last.ckpt", "data.root=set", "data.workers=0", "out=tested")
    assert results.metrics("tested")["test/accuracy"] == 1
    for out, more, count in (("same", [], 2), ("other", ["channel=1"], 1)):
        cli("predict", "set", "checkpoint=run/checkpoints/last.ckpt", f"out={out}", *more)
        assert len({row["class_1"] for row in results.table(f"{out}/predictions.csv")}) == count
