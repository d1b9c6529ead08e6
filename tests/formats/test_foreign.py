import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fractal_lab as fl
from fractal_lab.formats.code import save
from fractal_lab.formats.codes.native import to_text
from fractal_lab.systems.kinds import KINDS

anywhere = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
seeds = st.integers(0, 2**32)

IFS = """; two entries
Leaf { ; a remark with a { brace
  .1 .2 -.3 .4  5 6 .25
  0.5 0 0 5e-1
     1.5 -2 0.75 }
Cloud (3D)
{
  .1 .2 .3 .0 .1 .2 .3 .1 .0 7 8 9 1
}
"""
L = """Bush {
  Angle 4 ; quarter turns
  Axiom Fx
  x=+F[!@i2+G
  x=F]+F
}
"""
CSV = "0.1,0.2,-0.3,0.4,5,6,0.25\n0.5,0,0,0.5,1.5,-2,0.75\n"
LEAF = [[[0.1, 0.2, 5], [-0.3, 0.4, 6]], [[0.5, 0, 1.5], [0, 0.5, -2]]]
JSON = to_text(fl.IFS(np.array(LEAF)[:, :, :2], np.array(LEAF)[:, :, 2], [0.25, 0.75]))


def loaded(name, text, entry="", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return fl.load(name + entry)


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("latin-1", "\r")],
)
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_codes_are_the_same_however_they_were_saved(encoding, end, case):
    forms = [("a.ifs", text) for text in (IFS, IFS.replace(" ", "\t"), IFS.replace(".", ","))]
    forms += [("a.ifs", "leaf {\n" + CSV + "}"), ("a.json", JSON)]
    forms += [("a.csv", CSV.replace(",", mark)) for mark in (",", ";", "\t", " ", ", ")]
    forms += [("a.csv", "é\na;b;c;d;e;f;p\n" + CSV.replace(",", ";").replace(".", ","))]
    for name, text in forms:
        entry = case(":leaf") * name.endswith("ifs")
        system = loaded(case(name), case(text).replace("\n", end), entry, encoding)
        assert system.maps.tolist() == LEAF, text
        assert system.probabilities.tolist() == [0.25, 0.75]
    again = loaded("a.l", case(L).replace("\n", end).replace("=", " = "), "", encoding)
    assert again.word() == loaded("b.l", L).word() == "F+F[!@I2+GF]+F"


def test_a_3d_entry_has_its_matrix_by_rows():
    cloud = loaded("a.ifs", IFS, ":cloud")
    assert cloud.maps.tolist() == [[[0.1, 0.2, 0.3, 7], [0, 0.1, 0.2, 8], [0.3, 0.1, 0, 9]]]


def test_a_header_tells_the_order_of_a_category():
    system = loaded("a.csv", "p,e,f,a,b,c,d\n1,5,6,0.1,0.2,-0.3,0.4\n")
    assert system.maps.tolist() == LEAF[:1]


@pytest.mark.parametrize(
    ("word", "turns", "ends"),
    [
        ("F+F[!@I2+GF]+F", 4, [1, 1 + 1j, 2 + 1j, 1j]),
        ("+D\\90D/45@Q2MD", 4, [1, 1 + 1j, 3 + 3j]),
        ("C12F<1@IQ4f>3", 4, [1, 1.5]),
        ("|F", 5, [np.exp(-0.8j * np.pi)]),
    ],
)
def test_fractints_turtle(word, turns, ends):
    system = loaded("a.l", f"a {{\nangle {turns}\naxiom {word}\n}}")
    assert system.segments()[:, 1] @ (1, 1j) == pytest.approx(ends)


def test_the_letters_and_digits_of_a_number_are_not_rewritten():
    system = loaded("a.l", "a {\n; depth 1\nangle 4\naxiom @Q4XF\nq=F\n4=F\nx=1\n}")
    assert system.segments().tolist() == [[[0, 0], [2, 0]]]


def test_the_splatting_authors_files():
    matrices, offsets = np.array(LEAF)[:, :, :2].tolist(), np.array(LEAF)[:, :, 2].tolist()
    fitted = loaded("a.json", json.dumps({"opt_matrices": matrices, "opt_vectors": offsets}))
    assert fitted.maps.tolist() == LEAF
    assert fitted.probabilities == pytest.approx(np.array([0.11, 0.26]) / 0.37)
    truth = {"ifs_m": matrices, "ifs_t": offsets, "ifs_p": [0.5, 0.5]}
    save(loaded("b.json", json.dumps(truth)), "c.json", "splatting")
    assert json.loads(Path("c.json").read_text()) == truth


@anywhere
@given(seeds, st.sampled_from(["json", "ifs", "csv", "splatting"]), st.text(max_size=30))
def test_affine_writers_round_trip(seed, form, name):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(1, 12), rng.integers(2, 4) if form in ("json", "ifs") else 2
    offsets = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-20, 20)
    matrices = rng.uniform(-0.3, 0.3, (count, size, size)).round(rng.integers(0, 20))
    system = fl.IFS(matrices, offsets, rng.random(count), name=name)
    save(system, path := f"a.{form}".replace("splatting", "json"), form)
    assert np.array_equal(fl.load(path).maps, system.maps)
    assert np.array_equal(fl.load(path).probabilities, system.probabilities)


@anywhere
@given(seeds, st.sampled_from(KINDS))
def test_every_kind_round_trips(seed, kind):
    system = fl.sample_kind(kind, 3, np.random.default_rng(seed))
    system.save("a.json")
    points = [each.points(50, np.random.default_rng(0)) for each in (system, fl.load("a.json"))]
    assert np.array_equal(*points)


words = st.lists(st.sampled_from([*"F+-fxXGC@1", "[+F]", "[F-x]"]), max_size=90).map("".join)


@anywhere
@given(words, words, st.integers(3, 50), st.integers(0, 2), st.sampled_from(["plain", "fractint"]))
def test_the_l_writer_round_trips(first, second, turns, depth, turtle):
    system = fl.LSystem("Fx", {"F": "F" + 2 * first, "x": second}, 360 / turns, depth, "", turtle)
    for name in ("a.l", "a.json"):
        save(system, name, None)
        np.testing.assert_allclose(fl.load(name).segments(), system.segments(), atol=1e-9)


SAMPLES = [("a.ifs", IFS, ":leaf"), ("a.l", L, ""), ("a.csv", CSV, ""), ("a.json", JSON, "")]
SAMPLES += [("a.json", to_text(fl.load(name)), "") for name in ("rabbit", "koch")]
SAMPLES += [("a.json", to_text(fl.LSystem("F", {"F": "F+F"}, 60, 2)), "")]
SAMPLES += [("a.json", '{"ifs_m": [[[0.5, 0], [0, 0.5]]], "ifs_t": [[1, 2]], "ifs_p": [1]}', "")]
SAMPLES += [
    ("a.json", to_text(fl.sample_kind(kind, 2, np.random.default_rng(0))), "")
    for kind in ("bounded_range", "piecewise")
]
SCRAPS = [*'{}[];,.=@"\n\0 -09eé\u0663', "", "1e999", "nan", "null", "true", "[]", "{}", "(3D)"]


@pytest.mark.filterwarnings("error", "ignore::fractal_lab.errors.InputWarning")
@pytest.mark.parametrize(("name", "text", "entry"), SAMPLES, ids=range(len(SAMPLES)))
def test_a_damaged_file_gives_a_system_or_the_one_error(name, text, entry, rng):
    parts, outcomes = re.findall(r'"\w+"|[\w.]+|.', text, re.DOTALL), set()
    for _ in range(200):
        damaged = list(parts)
        for place in rng.integers(len(parts), size=rng.integers(1, 3)):
            damaged[place] = SCRAPS[rng.integers(len(SCRAPS))]
        try:
            outcomes.add(fl.draw(loaded(name, "".join(damaged), entry), 8, points=99).shape)
        except fl.InputError as error:
            outcomes.add(len(str(error).splitlines()))
    assert outcomes == {(8, 8), 1}


def test_convert_goes_by_the_extension(cli):
    for source, target in [("fern", "a.IFS"), ("a.IFS", "b.csv"), ("b.csv", "c.json")]:
        cli("convert", source, f"out={target}")
    assert Path("a.IFS").read_text().startswith("fern {")
    assert np.array_equal(fl.load("c.json").maps, fl.load("fern").maps)


def test_a_code_file_under_another_extension_still_opens():
    fl.load("fern").save("fern.csv")
    assert fl.load("fern.csv").name == "fern"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["render", "a.ifs"], "It has: Leaf, Cloud."),
        (["render", "a.ifs:lief"], "Did you mean 'Leaf'"),
        (["render", "none.ifs:leaf"], "none.ifs does not exist"),
        (["render", "grows.csv"], "diverges"),
        (["render", "code.pth"], "optimized_ifs_code.json"),
        (["convert", "a.ifs:cloud", "out=b.csv"], "in the plane"),
        (["convert", "weed", "out=b.ifs"], "only affine systems"),
        (["convert", "weed", "angle=25", "out=b.l"], "360 / n"),
        (["convert", "weed", "rule=[!F]+F", "out=b.l"], "draw this otherwise"),
        (["convert", "fern", "out=b.xyz"], ".json, .ifs, .l, .csv or .flame"),
        (["render", "fern", "kind=piecewise"], "of the code 'random'"),
        (["render", "random", "kind=peicewise"], "Did you mean 'piecewise'"),
        (["render", "weed", "extend=sin"], "Only an affine system"),
        (["render", "fern", "frames=5", "out=a.jpg"], "an animation"),
        (["view", "fern", "out=a.png"], ".html"),
    ],
)
def test_mistakes_are_named(words, cause, refused):
    Path("a.ifs").write_text(IFS)
    Path("grows.csv").write_text("1.5,0,0,1.5,0,0,0.9\n0.5,0,0,0.5,1,0,0.1\n")
    Path("code.pth").write_bytes(b"PK\3\4\0\0")
    assert cause in refused(*words)
