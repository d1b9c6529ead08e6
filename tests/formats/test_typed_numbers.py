"""Every row, column and key of a typed file is used, refused or reported."""

import json
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.formats.points import read_points
from fractal_lab.formats.tables.colour_table import read_colour_table

MAPS = [[[0.5, 0.25, 0], [0, 0.5, -1]], [[0.25, 0, 0.5], [-0.5, 0.5, 2]]]
ROWS = ["0.5 0.25 0 0.5 0 -1", "0.25 0 -0.5 0.5 0.5 2"]
STORED = [{"matrix": [row[:2] for row in m], "offset": [row[2] for row in m]} for m in MAPS]
POINTS = [[1.5, 2], [3, -4.25], [5, 6], [7, 8], [9, 1]]
BODY = [f"{x},{y}" for x, y in POINTS]

FLAM3 = """
sinusoidal spherical swirl horseshoe polar handkerchief heart disc spiral hyperbolic diamond ex
julia bent waves fisheye popcorn exponential power cosine rings fan blob pdj fan2 rings2 eyefish
bubble cylinder perspective noise julian juliascope blur gaussian_blur radial_blur pie ngon curl
rectangles arch tangent square rays blade secant2 twintrian cross disc2 super_shape flower conic
parabola bent2 bipolar boarders butterfly cell cpow curve edisc elliptic escher foci lazysusan
loonie pre_blur modulus oscilloscope polar2 popcorn2 scry separation split splits stripes wedge
wedge_julia wedge_sph whorl waves2 exp log sin cos tan sec csc cot sinh cosh tanh sech csch coth
auger flux mobius
"""
"""All of flam3's variations but the linear one, from its variations.c."""


def read(reader, name, content):
    """What the `reader` makes of the file, and its notes."""
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    with warnings.catch_warnings(record=True, action="always") as notes:
        result = reader(Path(name))
    return result, " ".join(str(note.message) for note in notes)


def table(header, pattern, foot=""):
    return "\n".join([header, *(pattern.format(k, row) for k, row in enumerate(BODY)), foot])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (table("colour,x,y", "#ff000{},{}"), "column 'colour'"),
        (table("name,x,y", "p{},{}", "Total,25.5,12.75"), "line 7"),
        (table("name,x,y", "p{},{}", "mean,5.1,2.55\nSource: a survey of 2024"), "lines 7 and 8"),
        (table("x,y", "{1}", "25.5,12.75"), "line 7 (the sum"),
        (table("#,x,y", "{},{}"), "column '#'"),
        (table("Unnamed: 0,x,y", "{},{}"), "column 'Unnamed: 0'"),
        (table("point,x,y", "{},{}"), "column 'point' (row numbers)"),
        (table(",0,1", "{},{}"), "column 1"),
        (table("x,y,id", "{1},{0}7"), "column 'id'"),
        (table("My points\n#0,0", "({1}),"), "lines 1 and 2 (title or comment)"),
        (table("", "[{1}]  # remark"), "the remarks at the ends of lines (5)"),
        (table("| x | y |\n|---|---|", "|{1}|").replace(",", "|"), ""),
        ("# x y\n3/2 2\n3 \u22124\xbc\n500% 6\n7 8\n9 1", ""),
        ("first point 1.5 2\n3 -4.25\n5 6 odd\n7 8\n9 1", "lines 1 and 3 (words beside"),
        (table("```csv\nx,y\n(m),-", "{1}", "```"), "line 3 (title"),
        (table("x,y,z", "{1},"), "column 'z' (empty)"),
        ("x,y,name\n1.5,2,a\n3,-4.25,b\n4.5,-2.25,Subtotal\n5,6,c\n7,8,d\n9,1,e", "line 4"),
        (table("0,1", "{1}"), "line 1 (the columns' numbers)"),
        ("x,y\n1.5,2\n3,-4.25\nx,y\n5,6\n7,8\n9,1", "line 4"),
    ],
)
def test_points(text, note):
    cloud, said = read(read_points, "a.csv", text)
    assert cloud.points.tolist() == POINTS
    assert note in said if note else not said


def test_the_other_numbers_tell_a_thousands_mark_however_late_they_come():
    cloud, said = read(read_points, "a.csv", "x;y\n" + "1.274;2\n" * 30_000 + "82;0,17\n")
    assert (cloud.points[0].tolist(), cloud.points[-1].tolist()) == ([1274, 2], [82, 0.17])
    assert "1.274 was read as 1274" in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n(3),4\n5,6", r"line 3, column x: '\(3\)'"),
        ("1 m,2 m\n3,4\n5,6", "line 1"),
        ("0,5, 1,5\n2,5, 3,5\n", "commas may be decimal"),
        ("x;y\n1.274;2.5\n1,5;2\n0.5;3", "decimal comma or a thousands separator"),
        ("p 0.5,1,2\nq 1.5,3,4\n", "both a label and a number"),
        ("f1=[0, 1]\nf2=[2, 3]\n", "both a label and a number"),
        ("1.5,2.5 3.5,4.5\n0.5,1.5 2.5,3.5\n", "column 2: a cell holds several numbers"),
        ('Survey,"north\n1,2\n3,4\n', "line 1: a quote is not closed"),
        ("1,2,3\n4,5,6\n7\n", "line 3, column 2: the value is missing"),
        ("1,2\n1/0,3\n", "line 2"),
    ],
)
def test_points_that_could_be_misread(text, cause):
    with pytest.raises(fl.InputError, match=cause):
        read(read_points, "a.csv", text)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "a11,a12,b1,a21,a22,b2,p\n.5,.25,0,0,.5,-1,.8\n.25,0,.5,-.5,.5,2,.2"),
        ("a.csv", f"a b c d e f Chance\n{ROWS[0]} .8\n{ROWS[1]} .2".replace(" ", ",")),
        ("a.csv", f"w a b c d e f share\n1 {ROWS[0]} .8\n2 {ROWS[1]} .2".replace(" ", ",")),
        ("a.txt", f"1/2 1/4 0 \xbd 0 \u22121 4/5\n{ROWS[1]} 0.2"),
        ("a.txt", f"{ROWS[0]} 80%\n{ROWS[1]} 20%\nTotal 100%"),
        ("a.txt", f"[{ROWS[0]} .8],\n[{ROWS[1]} .2],".replace(" ", ", ")),
        ("a.txt", f"map 1 {ROWS[0]} .8\nmap 2 {ROWS[1]} .2"),
        ("a.ifs", f"f1 {ROWS[0]} .8\n{ROWS[1]} .2"),
        ("a.ifs", f"two maps\n{ROWS[0]}\n.8\n{ROWS[1]}\n.2"),
        ("a.ifs", f"x {{\n1/2 1/4 0 1/2 0 \u20131 80%\n{ROWS[1]} 20%\n}}"),
        ("a.json", {"maps": STORED, "probabilities": [0.8, 0.2]}),
        ("a.json", {"format": "fractal-lab/ifs", "maps": STORED, "weights": [4, 1]}),
        ("a.json", [[*ROWS[0].split(), "4/5"], [*ROWS[1].split(), "20%"]]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_codes(name, content):
    system, _ = read(fl.load, name, content)
    assert system.maps.tolist() == MAPS
    assert system.probabilities == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize(
    ("content", "key"),
    [
        ({"maps": STORED, "scale": 2}, "scale"),
        ({"maps": [STORED[0], {**STORED[1], "wieght": 3}]}, "wieght"),
        ({"fern": {"rows": MAPS, "iterations": 9}}, "iterations"),
        ({"format": "fractal-lab/julia", "c": [0, 1], "power": 3}, "power"),
        ({"ifs_m": [[[0.5, 0], [0, 0.5]]], "ifs_t": [[0, 1]], "ifs_q": [1]}, "ifs_q"),
    ],
)
def test_a_key_that_is_not_used_is_named(content, key):
    assert f'left out key "{key}"' in read(fl.load, "a.json", content)[1]


@pytest.mark.parametrize("name", ["fern", "julia", "weed"])
def test_our_own_files_get_no_note(name):
    fl.load(name).save("a.json")
    assert read(fl.load, "b.json", Path("a.json").read_text())[1] == ""


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", {"maps": [{**each, "variation": "swirl"} for each in STORED]}, "swirl"),
        ("a.json", {"transforms": MAPS, "variations": {"swirl": 1}}, "swirl"),
        ("a.json", {"maps": STORED, "probabilities": [1]}, "2 maps, but 1"),
        ("a.json", '[{"a": 1, "a": 2}]', "twice"),
        ("a.csv", f"r s theta phi e f\n{ROWS[0]}\n{ROWS[1]}", "theta"),
        ("a.txt", f"sqrt(3)/4 0 0 .5 0 0\n{ROWS[0]}\n{ROWS[1]}", "line 1"),
    ],
)
def test_codes_that_could_be_misread(name, content, cause):
    with pytest.raises(fl.InputError, match=cause):
        read(fl.load, name, content)


def test_each_variation_of_flam3_is_named():
    for name in FLAM3.split():
        text = '<flame><xform linear="1" {0}="{1}" {0}_x="2" coefs=".5 0 0 .5 0 0"/></flame>'
        with pytest.raises(fl.InputError, match=f"variation {name}\\."):
            read(fl.load, "a.flame", text.format(name, 0.5))
        assert len(read(fl.load, "a.flame", text.format(name, 0))[0]) == 1


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,r,g,b\nnone,0,0,0\ngrade 1,0,0,255\ngrade 2,1,64,128", "none,grade 1,grade 2"),
        ("none,0,0,0\nGleason 3,0,0,255\nGleason 4,1,64,128", "none,Gleason 3,Gleason 4"),
        ("none 0 0 0\ngrade 1 0 0 255\ngrade 2 1 64 128", "none,grade 1,grade 2"),
        ("name,r,g,b,id\na,0,0,0,0\nc,1,64,128,2\nb,0,0,255,1", "a,b,c"),
        ("a,0,0,0,0\nb,0,0,255,1\nc,1,64,128,2", "a,b,c"),
        ("1 a 0 0 0\n2 b 0 0 255\n3 c 1 64 128", "a,b,c"),
        ("a,0,0,0,255\nb,0,0,255,255\nc,1,64,128,255", "a,b,c"),
        ("a #000\nb #00f\nc #014080", "a,b,c"),
        ("#000 a\n#00F b\n#014080 c", "a,b,c"),
        ("a: (0, 0, 0)\nb: rgb(0, 0, 255)\nc: [1, 64, 128]", "a,b,c"),
        ("# B G R name\n0 0 0 a\n255 0 0 b b\n128 64 1 c", "a,b b,c"),
        ("0 0 0\ta\n0 0 255\t\tb\n1 64 128\tc", "a,b,c"),
        ("name;r;g;b\na, or none;0;0;0\nb;0;0;255\nc;1;64;128\nTotal;1;64;383", "a, or none;b;c"),
        ("0 0 0\n0 0 255\n1 64 128", "0,1,2"),
    ],
)
def test_colour_tables(text, names):
    colours = [(0, 0, 0), (0, 0, 255), (1, 64, 128)]
    expected = list(zip(names.split(";" if ";" in names else ","), colours, strict=True))
    assert read(read_colour_table, "a.txt", text)[0] == expected


@pytest.mark.parametrize("text", ["a,0,0,255,7\nb,5,2,3,9", "0 0 0 0 1 1 a\n1 255 0 0 1 1 b"])
def test_a_colour_among_other_numbers_is_asked_for(text):
    with pytest.raises(fl.InputError, match="line 1: which three"):
        read(read_colour_table, "a.txt", text)


def spelt(value, rng, mark, separator):
    """A `Fraction` whose denominator divides 1,000, in one of the ways that people write it."""
    whole, decimals = f"{abs(float(value)):.3f}".split(".")
    tail = (mark + decimals.rstrip("0")).rstrip(mark)
    grouping = rng.choice([x for x in ".,' " if x not in (mark, separator.strip() or " ")])
    ways = [
        whole + tail,
        whole + mark + decimals,
        f"{int(whole):,}".replace(",", grouping) + tail,
        str(abs(value)),
        f"{abs(float(value)) * 100:.1f}%".replace(".", mark),
        f"{abs(float(value)):.8e}".replace(".", mark),
    ]
    return rng.choice(list("-\u2212\u2013") if value < 0 else ["", "", "+"]) + rng.choice(ways)


def typed(values, names, rng):
    separator = rng.choice([",", ", ", ";", "\t", " ", " | "])
    mark = "." if "," in separator else rng.choice([".", ","])
    label = rng.choice(["", "", "f{}", "#a0b1c{}", "{}"]) if len(values) > 2 else ""
    opening, closing = [("", ""), ("", ""), ("[", "]"), ("(", ")")][rng.integers(4)]
    lines = [separator.join(["name"] * bool(label) + names)] * int(rng.random() < 0.6)
    lines = [*rng.choice(["My table", "# typed in 2024", ""], rng.integers(2)), *lines]
    for number, row in enumerate(values, 1):
        words = opening + separator.join(spelt(x, rng, mark, separator) for x in row) + closing
        lines.append(f"{label.format(number)}{separator}{words}" if label else words)
        lines += [""] * int(rng.random() < 0.1)
    return rng.choice(["\n", "\r\n"]).join(lines)


@pytest.mark.parametrize("kind", ["points", "code"])
def test_mixed_spellings_give_their_numbers_or_the_one_error(kind):
    trials, refusals = 400, 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        if kind == "points":
            names = list("xyz")[: rng.integers(2, 4)]
            sizes = 10 ** rng.integers(3, 8, (rng.integers(3, 9), len(names)))
        else:
            names, sizes = list("abcdef"), np.tile([400] * 4 + [3000] * 2, (rng.integers(2, 6), 1))
        thousandths = rng.integers(-sizes, sizes) // 5 * 5
        text = typed([[Fraction(int(x), 1000) for x in row] for row in thousandths], names, rng)
        try:
            if kind == "points":
                found = read(read_points, "a.txt", text)[0].points
            else:
                system = read(fl.load, "a.txt", text)[0]
                found = np.hstack([system.matrices.reshape(-1, 4), system.offsets])
        except fl.InputError:
            refusals += 1
            continue
        assert found == pytest.approx(thousandths / 1000), text
    assert refusals < 0.05 * trials
