"""The furniture of plots and screenshots is set aside, and the shape is kept whole."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.figure.panels import panels
from fractal_lab.inverse.figure.readings import read
from fractal_lab.inverse.observation import Observation
from fractal_lab.measure.shape import read_picture

TRIANGLE = fl.IFS([np.eye(2) / 2] * 3, [(0, 0), (0.5, 0.1), (0.2, 0.5)])


def dots(axes, points, **options):
    return axes.scatter(*points(15_000), **{"s": 0.3, "c": "k", **options})


def labelled(axes, points):
    dots(axes, points)
    axes.set(title="A triangle", xlabel="x", ylabel="y")


def gridded(line):
    return lambda axes, points: (dots(axes, points), axes.grid(linestyle=line))


def with_legend(axes, points):
    dots(axes, points, label="the orbit")
    axes.legend(loc="upper right")


def with_colour_bar(axes, points):
    axes.figure.colorbar(dots(axes, points, c=np.linspace(0, 1, 15_000), cmap="winter"))


def two_spines(axes, points):
    dots(axes, points)
    axes.spines[["top", "right"]].set_visible(False)


def inward_ticks(axes, points):
    dots(axes, points)
    axes.tick_params(direction="in", top=True, right=True)


def on_a_clear_page(axes, points):
    labelled(axes, points)
    axes.figure.patch.set_alpha(0)


def title_alone(axes, points):
    dots(axes, points)
    axes.set_title("The chaos game")
    axes.set_axis_off()


FURNITURE = {
    "axes and labels": (labelled, "default", "png"),
    "grid": (gridded("-"), "default", "png"),
    "dashed grid": (gridded("--"), "default", "png"),
    "legend": (with_legend, "default", "png"),
    "colour bar": (with_colour_bar, "default", "png"),
    "two spines": (two_spines, "default", "png"),
    "inward ticks": (inward_ticks, "default", "png"),
    "title alone": (title_alone, "default", "png"),
    "transparent figure": (on_a_clear_page, "default", "png"),
    "grey panel": (dots, "ggplot", "png"),
    "dark page": (lambda axes, points: dots(axes, points, c="c"), "dark_background", "png"),
    "compressed": (labelled, "default", "jpg"),
}


def true_pixels(system, height, width):
    mask, points = np.zeros((height, width), bool), system.points(50_000, np.random.default_rng(1))
    columns, rows = (points * (1, -1) * max(height, width) / 2 + (width / 2, height / 2)).T
    mask[rows.astype(int), columns.astype(int)] = True
    return mask


def assert_is_the_shape(reading, truth):
    ink = reading.coverage > 0.25
    assert np.count_nonzero(ink & ~ndimage.binary_dilation(truth, iterations=3)) < 0.002 * ink.sum()
    assert ndimage.binary_dilation(ink)[truth & reading.known].mean() > 0.97
    assert reading.known[truth].mean() > 0.85


@pytest.mark.parametrize("name", FURNITURE)
def test_furniture_is_set_aside(plot, name):
    path, system = plot(TRIANGLE, *FURNITURE[name])
    first, *_, last = read(path)
    assert_is_the_shape(first, truth := true_pixels(system, *first.coverage.shape))
    assert np.count_nonzero(first.aside & ~truth) > 100
    assert not last.aside.any()


def test_the_axes_of_a_thumbnail_are_set_aside(plot):
    path, system = plot(TRIANGLE, labelled, size=(6, 4.5))
    small = Image.open(path).resize((240, 180), Image.Resampling.LANCZOS)
    assert_is_the_shape(read(small)[0], true_pixels(system, 180, 240))


def test_colours_are_all_full_ink_but_a_colour_map_keeps_its_levels():
    lit, picture = fl.draw(fl.load("fern"), 200) > 0, np.ones((200, 200, 3))
    picture[lit] = (0, 0, 0.8)
    picture[:100][lit[:100]] = (1, 0.6, 0.6)
    assert read(picture)[0].coverage[lit].min() == pytest.approx(1)
    density = ndimage.gaussian_filter(1.0 * lit, 3)
    coverage = read(colormaps["inferno"](density / density.max())[:, :, :3])[0].coverage
    assert np.corrcoef(coverage.ravel(), density.ravel())[0, 1] > 0.9
    assert np.mean(coverage[lit] == 1) < 0.05


def test_a_grey_outline_that_touches_a_coloured_shape_is_set_aside():
    lit = fl.draw(fl.load("dragon"), 300) > 0
    page = Image.fromarray(np.uint8(lit[:, :, None] * (255, 40, 0)))
    rows, columns = np.nonzero(lit)
    corners = [(columns[k], rows[k]) for k in (0, columns.argmax(), -1, columns.argmin(), 0)]
    ImageDraw.Draw(page).line(corners, "white")
    assert_is_the_shape(read(page)[0], lit)


def test_a_panel_is_found_though_the_shape_stands_on_one_of_its_sides():
    lit = fl.draw(fl.load("sierpinski"), 200) > 0
    lit = lit[: np.flatnonzero(lit.any(axis=1))[-1] + 1]
    lit[-6:, 10:-10] = True
    page = np.ones((280, 300, 3))
    page[40 : 40 + len(lit), 50:250] = colormaps["viridis"](1.0 * lit)[:, :, :3]
    assert panels(page.astype(np.float32)) == [(40, 50, 40 + len(lit), 250)]


@pytest.mark.parametrize("turn", range(4))
def test_the_ground_between_a_shape_and_the_pictures_edges_is_no_panel(turn):
    rows, columns = np.mgrid[:200, :300]
    wave = np.abs(columns - 200 - 40 * np.sin(rows / 22)) < 15
    assert panels(np.rot90(wave, turn)[:, :, None].astype(np.float32)) == []


def test_a_logo_in_a_corner_is_cut_off_in_a_later_guess():
    shape = fl.draw(fl.load("fern"), 200)
    page = shape.copy()
    page[10:35, 50:75] = np.eye(25)
    assert any(np.array_equal(each.coverage > 0.1, shape > 0.1) for each in read(page))


def test_a_window_on_a_desktop_is_set_aside(plot):
    path, system = plot(TRIANGLE, labelled)
    desktop = Image.new("RGB", (700, 500), (30, 80, 130))
    pen = ImageDraw.Draw(desktop)
    pen.rectangle((150, 70, 549, 99), (70, 70, 70))
    pen.text((160, 78), "Figure 1", "white")
    pen.ellipse((20, 20, 60, 60), "orange")
    desktop.paste(Image.open(path), (150, 100))
    assert_is_the_shape(read(desktop)[0], np.pad(true_pixels(system, 300, 400), [[100], [150]]))


def test_what_a_grid_line_hides_is_unknown_and_is_shown_so(plot):
    path, system = plot(TRIANGLE, gridded("-"))
    reading = read(path)[0]
    hidden = true_pixels(system, 300, 400) & ~reading.known
    assert hidden.sum() > 100
    assert not reading.coverage[hidden].any()
    assert np.ptp(reading.picture()[hidden], axis=1).min() > 0.2  # in colour


def test_a_shape_that_is_cut_off_may_go_on_beyond_that_side():
    whole = fl.draw(fl.load("dragon"), 200)
    assert read(whole)[0].open_sides == (False,) * 4
    assert read(whole[:, :140])[0].open_sides == (False, False, False, True)


def test_a_carpet_that_fills_its_picture_is_all_shape():
    carpet = np.ones((1, 1))
    for _ in range(5):
        carpet = np.kron(carpet, [[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    assert np.array_equal(read(1 - carpet)[0].coverage > 0.5, carpet > 0)


def test_crop_keeps_one_of_two_shapes_in_its_place():
    left, right = (fl.draw(fl.load(name), 100) for name in ("fern", "dragon"))
    reading = read(np.hstack([left, right]), crop=[0.5, 0, 1, 1])[0]
    assert np.array_equal(reading.coverage > 0, np.hstack([0 * left, right]) > 0)


@pytest.mark.parametrize(
    ("crop", "cause"),
    [
        ([0, 0, 1], "left,top,right,bottom"),
        ([0, 0, 200, 200], "from 0 to 1"),
        ([0.6, 0, 0.4, 1], "left below right"),
        ([0, 0, 0.01, 1], "too small"),
        ([0, 0, 0.1, 0.1], "Nothing stands out"),
    ],
)
def test_a_bad_crop_is_refused(triangle_file, crop, cause):
    with pytest.raises(fl.InputError, match=cause):
        read(triangle_file, crop=crop)


@pytest.mark.parametrize("letter", "RDBP")
def test_the_hole_in_a_letter_is_no_panel(letter):
    page = Image.new("L", (512, 512))
    ImageDraw.Draw(page).text((256, 256), letter, 255, anchor="mm", font_size=440, stroke_width=12)
    shape = np.asarray(page) / 255
    first = Observation(read_picture(shape), "auto").readings[0]
    assert first.coverage.sum() == pytest.approx(shape.sum(), rel=0.02)
