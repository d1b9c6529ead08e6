import numpy as np
import pytest
from PIL import Image

import fractal_lab as fl
from fractal_lab.formats.codes.native import from_json
from fractal_lab.systems.escape import Palette, orbits

KOCH = {"F": "F+F--F+F"}


def test_c_of_zero_gives_the_unit_disc():
    x, y = np.meshgrid(*[(np.arange(101) + 0.5) / 101 * 4 - 2] * 2)
    assert np.array_equal(fl.draw(fl.Julia(0), 101) == 1, np.hypot(x, y) <= 1)


@pytest.mark.parametrize(
    ("c", "size", "zoom", "center"),
    [(-0.4 + 0.6j, 37, 1, (0, 0)), (0.3j, 70, 3, (0.2, -0.4)), (3 + 1j, 20, 1, (0, 0))],
)
def test_escape_times_equal_a_plain_loop(c, size, zoom, center):
    def survived(z):
        for step in range(30):
            z = z * z + c
            if abs(z) > max(2, abs(c)):
                return step
        return 30

    steps = ((np.arange(size) + 0.5) / size * 2 - 1) / zoom
    expected = [[survived(2 * complex(center[0] + x, center[1] - y)) for x in steps] for y in steps]
    assert 30 * fl.draw(fl.Julia(c, 30), size, zoom, center) == pytest.approx(
        np.array(expected), abs=1e-4
    )


@pytest.mark.parametrize("depth", [0, 1, 5])
def test_kochs_curve_has_four_to_the_n_segments_and_spans_three_to_the_n(depth):
    segments = fl.LSystem("F", KOCH, 60, depth).segments()
    assert len(segments) == 4**depth
    assert segments[-1, 1] == pytest.approx([3**depth, 0], abs=1e-9)


def test_the_turtle_knows_every_symbol():
    ends = fl.LSystem("F[+F]-F!-FX|F", {}, 90, 0).segments()[:, 1]
    assert ends == pytest.approx(np.array([[1, 0], [1, 1], [1, -1], [2, -1], [1, -1]]), abs=1e-12)


@pytest.mark.parametrize("view", [(1, (0, 0)), (4, (0.3, 0))])
def test_the_l_system_and_the_ifs_draw_the_same_koch_curve(view):
    lines, points = (
        fl.draw(fl.LSystem("F", KOCH, 60, 7), 150, *view),
        fl.draw(fl.load("koch"), 150, *view),
    )
    assert (lines[points > 0] > 0.2).all()
    assert (points[lines > 0.6] > 0).all()


@pytest.mark.parametrize(
    ("axiom", "rules", "depth", "cause"),
    [
        ("F", {"F": "F[+F"}, 1, "rule for F has unbalanced"),
        ("F][", {}, 1, "axiom has unbalanced"),
        ("F", {"F": "FFFFFFFFFF"}, 900, "depth of at most 7"),
        ("X", {"X": "XX"}, 2, "draws nothing"),
    ],
)
def test_bad_rules_are_refused_before_any_rewriting(axiom, rules, depth, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.LSystem(axiom, rules, 30, depth)


@pytest.mark.parametrize(
    "system", [fl.Julia(0.1 - 0.7j, 9), fl.LSystem("Fa", {"a": "+Fa", "A": "F"}, 7.5, 3)]
)
def test_both_kinds_are_stored_and_rendered(system, cli):
    system.save("code.json")
    assert fl.load("code.json") == system
    assert "empty" not in cli("render", "code.json", "size=32")


def test_render_takes_parameters_as_typed(cli, refused):
    cli("render", "weed", "rule=F[+F][-F]", "depth=2", "axiom=F", "size=40", "out=a.png")
    cli("render", "julia", "c=-0.4+0.6i", "size=40", "out=b.png")
    for name, system in (
        ("a", fl.LSystem("F", {"F": "F[+F][-F]"}, 22.5, 2)),
        ("b", fl.Julia(-0.4 + 0.6j, 200)),
    ):
        assert np.asarray(Image.open(f"{name}.png")) == pytest.approx(
            255 * fl.draw(system, 40), abs=0.51
        )
    assert "unbalanced" in refused("render", "weed", "rule=F[+F")
    assert "limit" in refused("render", "weed", "depth=50")
    assert "has no angle" in refused("render", "fern", "angle=3")


def test_a_symbol_draws_only_if_it_is_named_and_the_code_file_keeps_that(tmp_path):
    system = fl.LSystem("AF+B", {"A": "AB"}, 90, 1, draws="AB", view=[[0.2, 0, 0], [0, 0.2, 0.5]])
    assert system.segments()[:, 1] == pytest.approx(np.array([[1, 0], [2, 0], [2, 1]]))
    system.save(tmp_path / "code.json")
    assert fl.load(tmp_path / "code.json") == system
    rows, columns = np.nonzero(fl.draw(system, 100) > 0.4)
    assert [rows.min(), rows.max(), columns.min(), columns.max()] == pytest.approx(
        [15, 25, 50, 70], abs=1
    )


def test_a_fractint_file_draws_the_lines_of_a_system_with_two_drawing_symbols(cli):
    dragon = fl.LSystem("F", {"F": "F+G", "G": "F-G"}, 90, 5, draws="FG")
    dragon.save("dragon.json")
    cli("convert", "dragon.json", "out=dragon.l")
    assert fl.load("dragon.l").segments() == pytest.approx(dragon.segments())


def test_a_deeper_l_system_stays_in_the_frame_and_keeps_its_turn():
    upright = fl.LSystem("F", KOCH, 60, 1, view=[[0, -0.5, 0], [0.5, 0, -0.75]])
    rows, columns = np.nonzero(fl.draw(upright.changed(depth=4), 100) > 0.4)
    assert (np.ptp(rows), np.ptp(columns)) == pytest.approx((90, 26), abs=2)


def test_a_palette_colours_each_count_in_its_view_and_the_code_file_keeps_both(tmp_path):
    palette = Palette(("#000000", "#ff0000", "#00ff00", "#0000ff"))
    system = fl.Julia(0, 3, view=[[3, 0, 0], [0, 1, 0]], palette=palette)
    # The radii at which 0, 1 and 2 squarings pass 2 are 2, 1.41 and 1.19.
    along = fl.draw(system, 121)[60, [60 + round(x / 3 * 60.5) for x in (2.5, 1.7, 1.3, 0.5)]]
    assert np.array_equal(along, [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])
    system.save(tmp_path / "code.json")
    assert fl.load(tmp_path / "code.json") == system


def test_a_palette_goes_on_at_any_depth():
    c, greys = 1j, tuple(f"#{k:02x}0000" for k in range(0, 250, 12))
    fixed = 0.5 + np.sqrt(0.25 - c)
    view = fl.draw(
        fl.Julia(c, 20, palette=Palette(greys)), 64, 1e9, (fixed.real / 2, fixed.imag / 2)
    )
    assert len(np.unique(view)) > 8


def test_the_distance_to_the_unit_circle_is_estimated_within_a_small_factor_from_both_sides():
    gaps = np.array([-0.1, -1e-3, -1e-6, 1e-6, 1e-3, 0.1])
    ratios = orbits((1 + gaps) * np.exp(0.7j), 0, 10, 60).distances / abs(gaps)
    assert ratios == pytest.approx(np.full(6, 3), abs=0.7)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"view": [[1, 2, 0], [2, 4, 0]]}, "invertible"),
        ({"view": "wide"}, "invertible"),
        ({"palette": {"colours": ["red", "</script>"]}}, "#ff8000"),
        ({"palette": {"colours": ["#000000"] * 2, "shading": "wavy"}}, "shading"),
    ],
)
def test_a_bad_view_or_palette_is_refused(fields, cause):
    with pytest.raises(fl.InputError, match=cause):
        from_json({"format": "fractal-lab/julia", "version": 1, "c": [0, 1], **fields})
