import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.cli.main import main
from fractal_lab.formats.classes import load_classes
from fractal_lab.formats.code import save

ROWS = [[0.1, 0.2, -0.3, 0.4, 5, 6, 0.25], [0.5, 0, 0, 0.25, -1, 2, 0.75]]
MAPS = [[[0.1, 0.2, 5], [-0.3, 0.4, 6]], [[0.5, 0, -1], [0, 0.25, 2]]]
LINES = "".join(" ".join(map(str, row)) + "\n" for row in ROWS)


def loaded(name, content, **options):
    """The system, and whether its reader said that it had to choose an order."""
    text = content if isinstance(content, str) else json.dumps(content)
    Path(name.partition(":")[0]).write_text(text, "utf-8")
    with warnings.catch_warnings(record=True, action="always") as notes:
        system = fl.load(name, **options)
    return system, any("were read as" in str(note.message) for note in notes)


def keyed(keys):
    return [dict(zip(keys.split(), row, strict=True)) for row in ROWS]


def flame(more="", tags=""):
    return f"""<?xml version="1.0"?><Flames><flame name="a & b">
    <xform weight="1" linear="1" coefs="0.1 0.3 -0.2 0.4 5 -6" julian="0" julian_power="2"/>
    <xform weight="3" linear3D="0.5" linear3D_fx_priority="0" coefs="1 0 0 0.5 0 -4" chaos="1 1"
      post="1 0 0 1 -1 0" {more}/>{tags}</flame></Flames>"""


@pytest.mark.parametrize(
    ("name", "content", "chosen"),
    [
        ("a.ifs", LINES, True),
        ("a.ifs", f"My fern\n2\n; a b c\n{LINES}", True),
        ("a.txt", LINES, True),
        ("a.txt", f"leaf {{\n{LINES}}}", False),
        ("a.txt", f"a b c d tx ty weight\n{LINES}", False),
        ("a.json", ROWS, True),
        ("a.json", [[row[6], *row[:6]] for row in ROWS], True),
        ("a.json", keyed("a b c d e f p"), True),
        ("a.json", {"name": "x", "maps": keyed("A B C D tx ty weight")}, False),
        ("a.json:Two", {"one": ROWS[:1], "two": keyed("a b c d tx ty p")}, False),
        ("a.json:two", [{"name": "one", "rows": ROWS[:1]}, {"name": "two", "rows": ROWS}], True),
        ("a.json", {"size": 9, "transforms": MAPS, "probabilities": ["1", "3"]}, False),
        ("a.json", {"fern": {"rows": keyed("a b c d x y w")}}, False),
        ("a.json", {"maps": [{"matrix": r[:4], "t": r[4:6], "prob": r[6]} for r in ROWS]}, False),
        ("a.flame", flame(), False),
    ],
)
def test_a_code_is_read_however_it_is_written(name, content, chosen):
    system, said = loaded(name, content)
    assert system.maps == pytest.approx(np.array(MAPS))
    assert (system.probabilities.tolist(), said) == ([0.25, 0.75], chosen)


@pytest.mark.parametrize("count", [2, 7, 14])
def test_rows_of_six_are_maps_without_probabilities(count):
    rows = "".join(f"0.3 0 0 0.3 {k} 0.5\n" for k in range(count))
    system, _ = loaded("a.ifs", f"line {{\n{rows}}}")
    assert system.offsets.tolist() == [[k, 0.5] for k in range(count)]


def test_the_user_may_choose_the_order_and_is_told_which_was_taken(capsys):
    by_rows = [np.ravel(each).tolist() for each in MAPS]
    assert loaded("a.json", by_rows)[0].maps.tolist() == MAPS  # the usual order would stretch
    system, said = loaded("a.json", ROWS, order="acbdfep")
    assert (system.maps[0].tolist(), said) == ([[0.1, -0.3, 6], [0.2, 0.4, 5]], False)
    with warnings.catch_warnings(action="always"):
        assert main(["convert", "a.json", "out=b.json"]) == 0
    assert capsys.readouterr().err.startswith("note: a.json does not give the order")
    assert main(["convert", "a.json", "order=acbdfe", "out=c.json"]) == 0
    assert fl.load("c.json").maps.tolist() == system.maps.tolist()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ifs", "x {\n" + ".5 0 0 .5 1 1\n" * 7 + ".5 0 0 .5 1 1 1\n}", "Line 9 has 7 numbers"),
        ("a.ifs", ".5 0 0 .5 1\n" * 7, "Line 1 has 5 numbers"),
        ("a.ifs", "x{1}\n" * 200_000, "limit of 300,000 lines"),
        ("a.frm", "Mandel { z = 0: z = sqr(z) + c, |z| < 4 }", "formula file"),
        ("a.ifs", "Mandel(XAXIS) {\n z = Pixel: z = z * z + pixel\n}", "formula file"),
        ("a.json", [ROWS[0], ROWS[1][:5]], "Map 2 lacks a finite number"),
        ("a.json", [[None, *ROWS[0][1:]], ROWS[1]], "Map 1 lacks a finite number"),
        ("a.json", {"one": ROWS, "two": ROWS}, "has 2 entries"),
        ("a.json", {"a": {"b": {"c": ROWS}}}, "in its first two levels"),
        ("a.json", {"axiom": "F", "rules": {"F": "FF"}}, "no affine maps"),
        ("a.json", [keyed("a b c d e f p")[0] | {"variations": ["swirl"]}], '"variations"'),
        ("a.json", ROWS * 3000, "limit is 4,096"),
        ("a.flame", flame('spherical="0.2"'), "Transform 2 has the variation spherical"),
        ("a.flame", flame('pre_blur="1"'), "variation pre_blur"),
        ("a.flame", flame('var1="3"'), "variation number 3"),
        ("a.flame", flame('opacity="0"'), "invisible"),
        ("a.flame", flame().replace('"1 1"', '"1 0"'), "xaos"),
        (
            "a.flame",
            flame(tags='<finalxform julia="1"/>'),
            "final transform has the variation julia",
        ),
        ("a.flame", flame()[:-3], "not valid XML at line 4"),
        ("a.flame", '<!DOCTYPE a [<!ENTITY b "c">]><flame/>', "DOCTYPE"),
        ("a.flame", "<a/>" * 300_001, "limit of 300,000 tags"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_cause(name, content, cause):
    with pytest.raises(fl.InputError, match=cause):
        loaded(name, content)


def test_a_flames_final_transform_and_symmetry_are_taken_in():
    plain = loaded("a.flame", flame())[0]
    final = loaded("a.flame", flame(tags='<finalxform linear="2" coefs="1 0 0 1 1 1"/>'))[0]
    assert final.maps == pytest.approx(plain.moved(2, (2, -2)).maps)
    halved = loaded("a.flame", flame(tags='<symmetry kind="-2"/>'))[0]
    assert halved.matrices[2:] == pytest.approx(np.array([-np.eye(2), np.diag([-1, 1])]))


def test_a_flame_is_written_with_y_down_and_read_back():
    save(
        system := fl.IFS(np.array(MAPS)[:, :, :2], [[5, 6], [-1, 2]], name='<"a">'), "a.flame", None
    )
    assert 'coefs="0.1 0.3 -0.2 0.4 5.0 -6.0"' in Path("a.flame").read_text()
    back = fl.load("a.flame")
    assert (back.maps.tolist(), back.name) == (MAPS, system.name)


def test_a_small_foreign_attractor_fills_the_picture_also_once_converted():
    system, _ = loaded("a.ifs", "small {\n.5 0 0 .5 0 0 1\n.5 0 0 .5 .1 0 1\n.5 0 0 .5 0 .1 1\n}")
    system.save("b.json")
    for each in (system, fl.load("b.json")):
        assert np.count_nonzero(fl.draw(each, 100).any(axis=0)) == pytest.approx(90, abs=2)
        assert each.offsets.max() == 0.1


def test_no_face_of_an_octahedron_is_seen_edge_on():
    octahedron = fl.IFS([0.4 * np.eye(3)] * 6, np.vstack([np.eye(3), -np.eye(3)]))
    x, y = np.argwhere(fl.draw(octahedron, 300) > 0).T
    for angle in np.radians(np.arange(0, 180, 0.5)):  # stripes leave wide gaps in some direction
        assert np.diff(np.sort(x * np.cos(angle) + y * np.sin(angle))).max() < 12


def class_file(names, encoding):
    systems = [{"maps": [{"matrix": [[0.5, 0], [0, 0.5]], "offset": [0, 1]}]}]
    content = {"classes": [{"name": name, "systems": systems} for name in names]}
    Path("classes.json").write_text(json.dumps(content, ensure_ascii=False), encoding)
    return "classes.json"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("да", "cp1251"),
        ("Папоротник", "cp1251"),
        ("树", "gbk"),
        ("γάτα", "cp1253"),
        ("き", "cp932"),
    ],
)
def test_names_in_the_code_page_of_another_script_are_refused(name, encoding):
    assert load_classes(class_file([name, "b"], "utf-8")).names == [name, "b"]
    with pytest.raises(fl.InputError, match="Save it as UTF-8"):
        load_classes(class_file([name, "b"], encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Größe", "crème", "€5"])
def test_western_names_and_null_names(name, encoding):
    assert load_classes(class_file([name, None], encoding)).names == [name, "00001"]
