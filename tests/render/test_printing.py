import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.render import posters
from fractal_lab.render.pages import Page
from fractal_lab.systems.morphing import Morph
from fractal_lab.systems.turns import rotations

SVG = "{http://www.w3.org/2000/svg}"


def pixels(path):
    return np.asarray(Image.open(path))


def agree(first, second):
    pairs = ((first, second), (second, first))
    return all(ndimage.binary_dilation(a, np.ones((3, 3)))[b].mean() > 0.97 for a, b in pairs)


def filled(rings, size):
    """By the even-odd rule."""
    inside = np.zeros(size[::-1], bool)
    for ring in rings:
        ImageDraw.Draw(mask := Image.new("1", size)).polygon((ring - 0.5).ravel().tolist(), 1)
        inside ^= np.asarray(mask)
    return inside


def test_a_page_has_its_size_its_resolution_and_its_colours(cli):
    page = ["width=2in", "height=76.2mm", "dpi=100", "ink=#102030", "ground=ivory"]
    cli("render", "carpet", *page, "out=a.png")
    image = Image.open("a.png")
    assert (image.size, round(image.info["dpi"][0])) == ((200, 300), 100)
    assert image.getpixel((0, 0)) == (255, 255, 240)
    rows, columns = np.nonzero((np.asarray(image) == (16, 32, 48)).all(axis=2))
    assert (np.ptp(rows), np.ptp(columns)) == pytest.approx((180, 180), abs=4)
    cli("render", "carpet", "width=90", "ground=transparent", "out=b.png")
    assert (pixels("b.png")[45, 45, 3], pixels("b.png")[:, :, 3].max()) == (0, 255)


def test_a_palette_gives_each_map_one_of_its_colours(cli):
    cli("render", "sierpinski", "width=200", "color=map", "palette=tab10", "out=a.png")
    colours = pixels("a.png").reshape(-1, 3)
    for hue in colormaps["tab10"].colors[:3]:
        assert (np.abs(colours - 255 * np.array(hue)).max(axis=1) < 12).sum() > 300


@pytest.mark.parametrize("name", ["fern", "snowflake", "rabbit"])
def test_a_poster_shows_what_draw_shows(name):
    view = (fl.load(name), 2, (0.1, 0.3))
    poster = posters.Poster(view[0], Page(300, 200), *view[1:], color="coverage")
    seen = np.asarray(poster.image())[:, 50:250, 0]
    drawn = fl.draw(view[0], 200, *view[1:], color="coverage")
    level = 0.5 if name == "rabbit" else 0
    assert 0.005 < (drawn > level).mean() < 0.9
    assert agree(seen > 255 * level, drawn > level)


@pytest.mark.parametrize("color", ["coverage", "density", "map"])
def test_strips_leave_no_seam(monkeypatch, color):
    def image():
        poster = posters.Poster(fl.load("maple"), Page(160, 200, line=3), color=color)
        return np.asarray(poster.image(), int)

    whole = image()
    monkeypatch.setattr(posters, "_STRIP", 160 * 23)
    assert whole.std() > 30
    assert np.abs(image() - whole).mean(axis=(1, 2)).max() < 1


def test_the_ferns_stem_is_a_full_line(cli):
    cli("render", "fern", "height=600", "ink=black", "out=a.png")
    ink = 1 - pixels("a.png")[:, :, 0] / 255
    lowest = np.flatnonzero(ink.any(axis=1))[-1]
    assert ink[lowest - 15 : lowest - 2].sum(axis=1) == pytest.approx(1, abs=0.3)


def test_svg_and_pdf_hold_the_outlines_of_the_picture(cli):
    for suffix in ("png", "svg", "pdf"):
        cli("render", "dragon", "width=2in", "height=1in", "dpi=100", "ink=red", f"out=a.{suffix}")
    ink = pixels("a.png")[:, :, 1] < 150
    root = ElementTree.parse("a.svg").getroot()
    assert (root.get("width"), root.find(f"{SVG}g").get("fill")) == ("50.80mm", "#ff0000")
    runs = root.find(f".//{SVG}path").get("d").split("M")[1:]
    steps = [np.array(re.findall(r"-?\d+", run), float).reshape(-1, 2) for run in runs]
    assert agree(filled([each.cumsum(axis=0) / 4 for each in steps], (200, 100)), ink)
    pdf = Path("a.pdf").read_bytes()
    assert b"/MediaBox [0 0 144.000 72.000]" in pdf
    for number, offset in enumerate(re.findall(rb"(\d{10}) 00000 n", pdf), 1):
        assert pdf[int(offset) :].startswith(b"%d 0 obj" % number)
    drawing = zlib.decompress(re.search(rb"stream\n(.*)\nendstream", pdf, re.S)[1]).decode()
    runs = [re.findall(r"-?\d+", line) for line in drawing.splitlines() if " m " in line]
    assert agree(filled([np.array(run, float).reshape(-1, 2) / 4 for run in runs], (200, 100)), ink)


def test_an_l_system_is_written_as_its_lines(cli):
    cli("render", "snowflake", "depth=2", "width=300", "out=a.svg")
    path = ElementTree.parse("a.svg").find(f".//{SVG}path").get("d")
    steps = np.array(re.findall(r"-?\d+", path), float).reshape(-1, 2)[1:]
    assert np.linalg.norm(steps, axis=1) / 32 == pytest.approx([270 / 9] * 48, rel=0.16)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("width=3miles", "such as 594mm"),
        ("width=9000mm", "The page would be"),
        ("ink=grean", "opaque colour"),
        ("palette=virids", "viridis"),
        ("ink=red palette=magma", "either ink"),
        ("ground=transparent out=a.jpg", "no transparency"),
        ("morph=rabbit out=a.gif", "morphed"),
    ],
)
def test_a_bad_page_is_refused(refused, words, cause):
    assert cause in refused("render", "fern", "out=a.png", *words.split())


def test_a_morph_turns_the_maps_and_so_keeps_their_scale():
    offsets = [(-0.4, 0), (0.4, 0), (0, 0.5)]
    first, second = (fl.IFS(0.55 * rotations(np.full(3, a)), offsets) for a in (-1.4, 1.4))
    half = Morph(first, second).at(0.5)
    np.testing.assert_allclose(half.matrices, [0.55 * np.eye(2)] * 3, atol=1e-9)


def test_a_morph_pairs_the_maps_whatever_their_order():
    maple = fl.load("maple")
    shuffled = fl.IFS(maple.matrices[::-1], maple.offsets[::-1], maple.probabilities[::-1])
    np.testing.assert_allclose(Morph(maple, shuffled).at(0.4).maps, maple.drawable.maps, atol=0.01)


def test_a_morph_runs_from_one_picture_to_the_other_without_falling_to_dust(cli):
    cli("render", "dragon", "morph=maple", "frames=7", "size=96", "out=a.png")
    image, frames = Image.open("a.png"), []
    for number in range(image.n_frames):
        image.seek(number)
        frames.append(np.asarray(image.convert("L")) > 0)
    assert agree(frames[0], fl.draw(fl.load("dragon"), 96) > 0)
    assert agree(frames[-1], fl.draw(fl.load("maple"), 96) > 0)
    areas = [frame.mean() for frame in frames]
    assert min(areas) > 0.6 * min(areas[0], areas[-1])
