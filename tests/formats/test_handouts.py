import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.spatial import KDTree

import fractal_lab as fl
from fractal_lab.systems.map_table import number_text


def run(path):
    """The variables of a script, once it has drawn."""
    matplotlib.use("agg")
    names = runpy.run_path(path)
    pyplot.close("all")
    return names


@pytest.mark.parametrize(
    ("value", "deviation", "text"),
    [(1 / 3, 0, "1/3"), (0.85, 0.01, "0.85"), (0.123456, 0.002, "0.123"), (-1e-15, 0, "0")],
)
def test_a_number_is_shown_as_plainly_as_it_is_known(value, deviation, text):
    assert number_text(value, deviation) == text


def test_the_table_gives_each_maps_scale_and_angle(cli):
    rows = fl.load("koch").table().rows
    assert {row["scale"] for row in rows} == {"1/3"}
    assert sorted(float(row["angle"]) for row in rows) == [-60, 0, 0, 60]
    assert "| angle" in cli("describe", "koch", "size=64")
    assert "<td>1/3</td>" in fl.load("koch")._repr_html_()


def test_plain_text_is_read_back_exactly(cli, rng):
    (system := fl.sample_system(4, rng)).save("code.json")
    cli("convert", "code.json", "out=code.txt")
    np.testing.assert_allclose(fl.load("code.txt").maps, system.maps, atol=1e-14)
    np.testing.assert_allclose(fl.load("code.txt").probabilities, system.probabilities)


def test_latex_keeps_a_users_text_as_text(cli):
    fl.LSystem("F", {"F": "F+F\\input{x}%&_"}, 60, 2).save("code.json")
    cli("convert", "code.json", "out=code.tex")
    text = Path("code.tex").read_text()
    assert "<b>" not in fl.LSystem("F", {"F": "F+F<b>"}, 60, 2)._repr_html_()
    assert "\\input" not in text
    assert "\\%\\&\\_" in text


def test_the_script_of_an_affine_code_draws_its_attractor(cli, rng):
    cli("convert", "maple", "out=maple.py")
    points, own = run("maple.py")["points"], fl.load("maple").points(100_000, rng)
    assert KDTree(own).query(points[:2000])[0].max() < 0.02 * np.ptp(own)


def test_the_script_of_an_l_system_draws_its_lines_whatever_its_name(cli):
    system = fl.LSystem("X", {"X": "F[+X]!F[-X]|+X", "F": "FF"}, 25, 3, '"""\nraise SystemExit')
    system.save("code.json")
    cli("convert", "code.json", "out=plant.py")
    np.testing.assert_allclose(run("plant.py")["lines"], system.segments(), atol=1e-9)


def test_the_script_of_a_julia_set_draws_it(cli):
    cli("convert", "rabbit", "out=rabbit.py")
    counts, drawn = run("rabbit.py")["counts"], fl.draw(fl.load("rabbit"), 800)
    assert ((counts == counts.max()) == (drawn == drawn.max())).mean() > 0.99


def test_a_kind_without_a_handout_is_refused(refused):
    assert "script can draw" in refused("convert", "levy", "extend=sin", "out=a.py")
