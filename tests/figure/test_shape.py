import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.formats.pictures.pixels import read_header, read_pixels
from fractal_lab.measure.shape import read_shape

SHAPE = fl.draw(fl.load("maple"), 120)[:, 4:-8]
GREY = np.round(255 * SHAPE).astype(np.uint8)


def tinted(ground, ink):
    return Image.fromarray(np.uint8(np.add(ground, SHAPE[:, :, None] * np.subtract(ink, ground))))


def turned():
    image, exif = Image.fromarray(GREY).transpose(Image.Transpose.ROTATE_90), Image.Exif()
    exif[0x0112] = 6
    return image, {"exif": exif, "quality": 95}


FORMS = {
    "light.png": (Image.fromarray(GREY), {}),
    "dark.PNG": (Image.fromarray(255 - GREY), {}),
    "deep.png": (Image.fromarray(GREY.astype(np.uint16) * 257), {}),
    "twelve.tif": (Image.fromarray(4080 - GREY.astype(np.uint16) * 16), {}),
    "palette.gif": (tinted((250, 240, 200), (20, 90, 30)).quantize(), {}),
    "colour.bmp": (tinted((200, 40, 40), (40, 122, 40)), {}),
    "print.tiff": (tinted((255, 255, 255), (0, 60, 120)).convert("CMYK"), {}),
    "alpha.webp": (Image.fromarray(np.dstack([0 * GREY] * 3 + [GREY])), {"lossless": True}),
    "noisy.jpg": (Image.fromarray(255 - GREY), {"quality": 85}),
    "turned.jpeg": turned(),
    "turned.tif": (turned()[0], {"exif": turned()[1]["exif"]}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_shape(name):
    image, options = FORMS[name]
    image.save(name, **options)
    shape = read_shape(name)
    assert read_header(name).shape == read_pixels(name).values.shape[:2] == SHAPE.shape
    assert np.abs(shape - SHAPE).mean() < 0.02
    assert np.count_nonzero((shape > 0) & (SHAPE == 0)) < 0.03 * np.count_nonzero(SHAPE)


def test_the_user_can_choose_the_foreground():
    assert read_shape(GREY, "dark") == pytest.approx(1 - SHAPE, abs=0.01)


@pytest.mark.parametrize("array", [SHAPE, GREY, SHAPE * 255.0, np.dstack([GREY] * 3)])
def test_arrays_of_any_range_are_read(array):
    assert read_shape(array) == pytest.approx(SHAPE, abs=0.01)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones((20, 20)), "blank"),
        (np.eye(3), "small"),
        (np.ones(9), "shape"),
        (SHAPE * np.nan, "finite"),
    ],
)
def test_bad_arrays_are_refused(array, cause):
    with pytest.raises(fl.InputError, match=cause):
        read_shape(array)


def test_a_colour_picks_one_of_two_shapes():
    picture = np.array(tinted((255, 255, 255), (0, 128, 0)))
    picture[:10, :10] = (0, 0, 0)
    assert read_shape(picture)[:10, :10].min() > 0.5
    assert read_shape(picture, "green") == pytest.approx(SHAPE, abs=0.01)
    with pytest.raises(fl.InputError, match="Did you mean 'dark'"):
        read_shape(picture, "drak")


@pytest.mark.parametrize("form", ["light", "dark", "alpha"])
def test_a_shape_may_be_the_whole_border(form):
    carpet, hole = np.ones((1, 1), bool), np.arange(9).reshape(3, 3) != 4
    for _ in range(5):
        carpet = np.kron(carpet, hole)
    forms = {"light": carpet, "dark": ~carpet, "alpha": np.dstack([0 * carpet, carpet])}
    assert np.array_equal(read_shape(forms[form]), carpet)


def test_a_solid_shape_that_touches_the_edges_is_not_taken_for_the_ground():
    disc = np.hypot(*np.mgrid[-50:51, -50:51]) <= 50.5
    assert np.array_equal(read_shape(~disc), disc)


def test_a_line_around_the_picture_is_no_shape():
    framed = np.pad(np.pad(255 - GREY, 6, constant_values=255), 2)
    assert read_shape(framed) == pytest.approx(np.pad(SHAPE, 8), abs=0.01)


def test_the_light_on_a_scan_is_evened_out(rng):
    light = np.linspace(170, 230, SHAPE.shape[1]) + rng.normal(0, 2, SHAPE.shape)
    shape = read_shape(np.uint8(light - 150 * SHAPE))
    assert (shape[SHAPE == 0] > 0).mean() < 0.01
    assert np.abs(shape - SHAPE).mean() < 0.03
