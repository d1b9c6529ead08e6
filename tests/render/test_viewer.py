import base64
import io
import itertools
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.render.viewer.page import page as viewer_html
from fractal_lab.systems.escape import Palette

pytestmark = pytest.mark.slow

SIDE = 240
PHONE = (390, 720)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
TETRAHEDRON = fl.IFS([np.eye(3) / 2] * 4, [(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])


@pytest.fixture(scope="module")
def tab():
    """One tab for all tests, and the list of its errors and of its requests for other files."""
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "Put Chromium on the PATH, as `make test` does."
    troubles = []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=OFFLINE)
        page = browser.new_page(has_touch=True)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda m: m.type == "error" and troubles.append(m.text))
        page.on("request", lambda r: r.url.endswith("page.html") or troubles.append(r.url))
        yield page, troubles


@pytest.fixture
def show(tab, cli):
    """Open a system's page; afterwards it must have had no error and asked for nothing."""
    page, troubles = tab
    troubles.clear()

    def open_page(system, size=None, by_command=False):
        path = Path("page.html").absolute()
        if by_command:
            system.save("code.json")
            cli("view", "code.json", f"out={path.name}")
        else:
            path.write_text(viewer_html(system, "A title"), "utf-8")
        width, height = size or (SIDE, SIDE)
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        if not size:
            page.evaluate("redraw(document.querySelector('aside').hidden = true)")
        return page

    yield open_page
    # The next test must not find this one's view or edits, even from a frame that is yet to come.
    page.evaluate("() => { remember = () => {}; sessionStorage.clear(); }")
    page.goto("about:blank")
    assert not troubles


def picture(page):
    return colours(page).max(axis=2)


def colours(page):
    page.wait_for_function("() => document.getElementById('picture').ariaBusy === 'false'")
    address = page.evaluate("document.getElementById('picture').toDataURL()")
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    return np.asarray(image.convert("RGB"))


def place(page):
    """The zoom, x and y that the page reports. They are known from the first frame on."""
    page.wait_for_function("() => frames > 0")
    return [float(n) for n in re.findall(r"-?[\d.]+(?:e\+\d+)?", page.text_content("#status"))]


def pinch(page, x, y):
    """Spread two fingers to three times their distance."""
    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 20), ("touchMove", 40), ("touchMove", 60)):
        fingers = [{"x": x + side * gap, "y": y, "id": side + 1} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    touch.detach()


def go_to(page, x, y, zoom):
    page.evaluate(f"redraw(Object.assign(place, {{x: {x}, y: {y}, zoom: {zoom}}}))")
    return picture(page)


def go_back(page):
    page.click("#back")
    page.wait_for_function("() => !seeking")
    return picture(page)


def assert_shows(page, system):
    zoom, *center = place(page)
    seen, drawn = picture(page) > 0, fl.draw(system, SIDE, zoom, center) > 0
    assert 0.005 < drawn.mean() < 0.8
    for first, second in ((seen, drawn), (drawn, seen)):
        assert ndimage.binary_dilation(second)[first].mean() > 0.96


def test_every_kind_is_drawn_as_render_draws_it(show, rng):
    kinds = [fl.sample_kind(kind, 4, rng) for kind in ("unit_derivative", "bounded_range")]
    kinds += [
        fl.sample_kind("spliced", 3, rng, boundary=b) for b in ("line", "quadrant", "diamond")
    ]
    for system in [*map(fl.load, ("fern", "weed", "rabbit")), TETRAHEDRON, *kinds]:
        assert_shows(show(system), system)


def test_it_zooms_a_million_times_by_wheel(show):
    corner = fl.IFS([np.eye(2) / 2] * 3, [(0.25, 0.25), (-0.25, 0.25), (0.25, -0.25)])
    page = show(corner)
    page.mouse.move(0.75 * SIDE, 0.25 * SIDE)
    page.mouse.wheel(0, -6000)
    page.wait_for_function("() => !document.getElementById('status').textContent.includes('=1 ')")
    assert place(page) == pytest.approx([2**20, 0.5, 0.5], rel=1e-3)
    assert_shows(page, corner)


def test_keys_mouse_and_touch_move_the_view(show):
    page = show(fl.load("maple"))
    for key in ("+", "ArrowRight", "ArrowUp"):
        page.keyboard.press(key)
    assert place(page) == [2, 0.25, 0.25]
    page.mouse.move(100, 100)
    page.mouse.down()
    page.mouse.move(160, 100)
    page.mouse.up()
    assert place(page) == [2, 0, 0.25]
    assert_shows(page, fl.load("maple"))
    page.keyboard.press("0")
    pinch(page, 120, 120)
    assert place(page) == pytest.approx([3, 0, 0], abs=0.01)


def test_the_maps_are_listed_and_framed(show):
    page = show(fl.load("koch"))
    inked = "document.getElementById('frames').getContext('2d').getImageData(0, 0, 240, 240).data"
    assert not page.evaluate(f"{inked}.some(Boolean)")
    page.keyboard.press("m")
    place(page)
    assert page.evaluate(f"{inked}.some(Boolean)")
    assert page.locator("#legend fieldset").count() == 4
    assert page.input_value("[aria-label='a of map 1']") == "0.3333"
    assert show(TETRAHEDRON).locator("#legend pre").count() == 4


def test_users_text_stays_text(show):
    text = "</script><b><!--{{script}}&amp;"
    page = show(fl.LSystem("F", {"F": "F+F" + text}, 60, 2, text), by_command=True)
    assert page.title() == page.text_content("h1") == text
    assert text in page.text_content("#legend")
    assert page.locator("b").count() == 0
    assert picture(page).any()


@pytest.mark.parametrize("name", ["sierpinski", "koch", "weed"])
def test_a_view_in_a_gap_says_so_and_offers_the_way_back(show, name):
    page = show(fl.load(name))
    assert picture(page).any()
    assert page.is_hidden("#gap")
    assert not go_to(page, -0.6, 0.6, 300).any()
    assert "lies in a gap" in page.inner_text("#gap")
    assert go_back(page)[110:130, 110:130].any()
    assert page.is_hidden("#gap")


def test_a_photographs_colours_are_painted_as_render_paints_them(show, striped):
    page = show(striped)
    for zoom in (1, 16):
        go_to(page, 0.1, -0.1, zoom)
        drawn = 255 * fl.draw(striped, SIDE, zoom, (0.1, -0.1), color="photo")
        seen, drawn = (ndimage.uniform_filter(1.0 * x, (9, 9, 1)) for x in (colours(page), drawn))
        assert np.abs(seen - drawn).mean() < 14 < np.abs(seen - drawn[:, ::-1]).mean()


@pytest.mark.parametrize("shading", ["bands", "smooth", "distance"])
def test_a_julia_set_keeps_its_view_and_its_palette_as_render_does(show, shading):
    palette = Palette(tuple(f"#{8 * k:02x}40{255 - 8 * k:02x}" for k in range(31)), shading, 4)
    system = fl.Julia(1j, 30, view=[[0.8, -0.9, 0.05], [1.2, 0.6, 0]], palette=palette)
    page = show(system)
    for _ in range(2):
        zoom, *center = place(page)
        assert np.abs(colours(page) - 255 * fl.draw(system, SIDE, zoom, center)).mean() < 1
        for _ in range(3):
            page.keyboard.press("+")


def test_an_l_system_with_a_view_stays_in_its_place(show):
    system = fl.load("snowflake").changed(depth=2)
    system = replace(system, view=[[0, -0.1, -0.2], [0.1, 0, -0.3]])
    assert_shows(show(system), system)


def drag_map(page, k, corner, by):
    x, y = page.evaluate(f"onScreen(viewOf(), editor.copyOf({k}, {corner}))")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + by[0], y + by[1], steps=3)
    page.mouse.up()


def saved(page):
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as("edited.json")
    return fl.load("edited.json")


@pytest.mark.parametrize("scale", [1, 40])
def test_a_dragged_map_is_saved_and_render_draws_the_same_picture(show, cli, scale):
    system = fl.load("sierpinski").moved(scale, (3 * (scale - 1), 0))
    page = show(system, by_command=True)
    page.keyboard.press("m")
    before = picture(page) > 0
    drag_map(page, 2, [0, 0], (24, 12))
    drag_map(page, 2, [1, 1], (-20, -6))
    seen, edited = picture(page) > 0, saved(page)
    assert (seen & before).sum() < 0.7 * seen.sum()
    np.testing.assert_allclose(edited.maps[:2], system.maps[:2])
    assert abs(edited.matrices[2, 0, 1]) > 0.05
    cli("render", "edited.json", f"size={SIDE}", "out=edited.png")
    drawn = np.asarray(Image.open("edited.png").convert("L")) > 0
    for first, second in ((seen, drawn), (drawn, seen)):
        assert ndimage.binary_dilation(second)[first].mean() > 0.98


def test_typed_numbers_are_drawn_undone_and_kept_over_a_reload(show):
    page = show(fl.load("sierpinski"), (900, 600))
    field = page.locator("[aria-label='b of map 1']")

    def enter(text):
        field.fill(text)
        field.press("Enter")
        field.blur()

    enter("1/4")
    assert saved(page).matrices[0, 0, 1] == 0.25
    enter("many")
    assert "needs a number" in page.inner_text("#refusal")
    page.locator("[aria-label='a of map 1']").fill("1e9")
    page.keyboard.press("Enter")
    assert "no attractor" in page.inner_text("#refusal")
    page.click("#closer")
    view = place(page)
    page.reload()
    assert (place(page), field.input_value()) == (view, "0.25")
    page.click("#undo")
    assert field.input_value() == "0"
    page.click("#redo")
    assert field.input_value() == "0.25"


def test_a_pinch_or_a_scroll_on_the_notice_zooms_the_view_and_not_the_page(show):
    page = show(fl.load("sierpinski"), PHONE)
    go_to(page, -0.6, 0.6, 300)
    notice = page.locator("#gap").bounding_box()
    x, y = notice["x"] + notice["width"] / 2, notice["y"] + 12
    pinch(page, x, y)
    assert place(page)[0] == pytest.approx(900, rel=0.01)
    assert page.evaluate("visualViewport.scale") == 1
    page.mouse.move(x, y)
    page.mouse.wheel(0, 300)
    page.wait_for_function("() => place.zoom < 500")


@pytest.mark.parametrize("size", [PHONE, PHONE[::-1]])
def test_on_a_phone_nothing_covers_the_maps_or_the_shape_and_buttons_fit_a_finger(show, size):
    page = show(fl.load("fern"), size)
    page.evaluate("press('maps', true)")
    go_to(page, -0.9, 0.9, 300)
    boxes = {name: page.locator(name).bounding_box() for name in ("aside", "#stage", "#gap")}
    for first, second in (("aside", "#stage"), ("aside", "#gap")):
        a, b = boxes[first], boxes[second]
        assert any(
            one[at] + one[side] <= other[at] + 0.5
            for (one, other), (at, side) in itertools.product(
                ((a, b), (b, a)), (("x", "width"), ("y", "height"))
            )
        )
    assert min(boxes["#stage"]["width"], boxes["#stage"]["height"]) >= 390
    for button in page.locator("button").all():
        box = button.bounding_box()
        assert min(box["width"], box["height"]) >= 44


@pytest.mark.parametrize("start", [(0.7, 0.45, 40), (0, 0, 200)])
def test_the_way_back_leads_from_a_julia_sets_halo_or_inside_to_its_rim(show, start):
    rabbit = fl.load("rabbit")
    page = show(rabbit)
    go_to(page, *start)
    assert page.is_visible("#gap")
    go_back(page)
    zoom, x, y = place(page)
    steps = np.linspace(-1, 1, 60) / zoom
    z = 2 * (x + steps + 1j * (y + steps[:, None]))
    for _ in range(300):
        z = np.where(abs(z) < 2, z * z + rabbit.c, 9)
    assert 0.02 < (abs(z) < 2).mean() < 0.98
    assert page.is_hidden("#gap")


def test_the_way_back_leads_to_the_ferns_leaves_and_not_to_its_bare_stem(show):
    fern = fl.load("fern")
    page = show(fern)
    x, y = fern.outline[fern.outline[:, 1].argmin()]
    assert not go_to(page, x - 0.03, y, 300).any()
    lit = go_back(page) > 0
    assert lit.any(axis=0).sum() > 30
    assert lit.mean() > 0.02


def enter(page, label, text):
    field = page.locator(f"[aria-label='{label}']")
    field.fill(text)
    field.press("Enter")
    field.blur()


def test_a_tree_is_drawn_zoomed_and_edited_as_render_draws_it(show):
    for name in ("pythagoras", "forked"):
        tree = fl.load(name)
        page = show(tree)
        assert_shows(page, tree)
    x, y = tree.drawable.outline[16]
    go_to(page, x, y, 300)
    assert_shows(page, tree)
    assert not go_to(page, -0.8, -0.8, 50).any()
    assert go_back(page).any()

    page = show(tree, (900, 600))
    page.evaluate("showWhole(press('maps', true))")
    enter(page, "a of map 1", "1.5")
    assert "smaller than the whole" in page.inner_text("#refusal")
    enter(page, "b of map 1", "-0.4")
    enter(page, "depth", "5")
    edited = saved(page)
    assert (edited.depth, edited.matrices[0, 0, 1]) == (5, -0.4)
    page.set_viewport_size({"width": SIDE, "height": SIDE})
    page.evaluate("redraw(document.querySelector('aside').hidden = true)")
    assert_shows(page, edited)


def test_a_map_that_is_made_to_stretch_is_drawn_as_a_chaos_game_draws_it(show, chaos_game_picture):
    page = show(fl.load("fern"), (900, 600))
    enter(page, "a of map 2", "1.2")
    chances = [float(page.input_value(f"[aria-label='p of map {k}']")) for k in range(1, 5)]
    assert sum(chances) == pytest.approx(1, abs=0.001)
    edited = saved(page)
    page.set_viewport_size({"width": SIDE, "height": SIDE})
    page.evaluate("redraw(document.querySelector('aside').hidden = true)")
    truth = chaos_game_picture(edited, SIDE) > 1
    for drawn in (picture(page) > 0, fl.draw(edited, SIDE) > 0):
        assert drawn[truth].mean() > 0.95
