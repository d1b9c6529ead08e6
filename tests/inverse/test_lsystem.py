"""Line drawings by Pillow come back as their grammars, in the textbook's spelling."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.lsystem.buds import at_buds
from fractal_lab.inverse.lsystem.curves import closed
from fractal_lab.inverse.lsystem.grammar import Grammar
from fractal_lab.inverse.lsystem.ink import Ink
from fractal_lab.inverse.lsystem.limits import Similitudes, at_each_depth, rules_of, similitudes_of
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher
from fractal_lab.inverse.lsystem.plants import _planted, plants
from fractal_lab.inverse.lsystem.solver import LSystemSolver
from fractal_lab.inverse.lsystem.spelling import plainest
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request
from fractal_lab.measure.shape import read_picture
from fractal_lab.models import loading
from fractal_lab.records.makers import LSystems

pytestmark = pytest.mark.slow

BOOK = {
    "koch": fl.LSystem("F", {"F": "F+F--F+F"}, 60, 3),
    "snowflake": fl.LSystem("F++F++F", {"F": "F-F++F-F"}, 60, 3),
    "dragon": fl.LSystem("F", {"F": "F+G", "G": "F-G"}, 90, 8, draws="FG"),
    "hilbert": fl.LSystem("X", {"X": "+YF-XFX-FY+", "Y": "-XF+YFY+FX-"}, 90, 4),
    "weed": fl.LSystem("F", {"F": "F[+F]F[-F]F"}, 25.5, 3),
    "plant": fl.LSystem("X", {"X": "F[+X]F[-X]+X", "F": "FF"}, 20, 5),
    "bent trunk": fl.LSystem("F", {"F": "F[+F]F-F"}, 31, 3),
}


def drawn(system, heading=1j, side=360):
    lines = system.segments() @ (1, 1j) * heading
    lines -= complex(lines.real.min(), lines.imag.max())
    lines = lines.conj() * (2 * side - 60) / max(lines.real.max(), -lines.imag.min()) + 30 + 30j
    page = Image.new("L", (2 * side, 2 * side), 255)
    for start, end in lines:
        ImageDraw.Draw(page).line([start.real, start.imag, end.real, end.imag], 0, 3)
    return page.reduce(2)


def counts(system):
    words = "".join([system.axiom, *system.rules.values()])
    return len(system.segments()), len(words), words.count("["), system.depth


@pytest.mark.parametrize("name", BOOK)
def test_the_textbooks_grammar_comes_back_and_lies_on_the_picture(name):
    picture = drawn(truth := BOOK[name])
    result = fl.invert(picture, kind="auto" if name in ("koch", "plant") else "lsystem")
    assert (result.metrics["kind"], result.metrics["verdict"]) == ("lsystem", "recovered")
    assert counts(result.system) == counts(truth)
    assert result.system.angle == pytest.approx(truth.angle, abs=0.11)
    ink, again = np.asarray(picture) < 160, fl.draw(result.system, 360) > 0.3
    for first, second in ((ink, again), (again, ink)):
        assert ndimage.binary_dilation(second)[first].mean() > 0.98


def test_a_curve_whose_outer_lines_the_frame_cuts_off_is_still_followed():
    island = fl.LSystem("F-F-F-F", {"F": "F+FF-FF-F-F+F+FF-F-F+F+FF+FF-F"}, 90, 2)
    found = fl.invert(drawn(island).crop((17, 17, 343, 343)), kind="lsystem", effort=0.1).system
    assert counts(found) == counts(island)


def test_a_plant_may_grow_from_any_side():
    found = fl.invert(drawn(BOOK["plant"], heading=np.exp(-2j)), kind="lsystem").system
    assert found.rules["X"] in ("F[+X]F[-X]+X", "F[+X]F[+X]-X")


def test_a_record_of_our_own_comes_back_with_its_rule():
    labels, picture = LSystems(depth=(2, 3)).record(3, 1)
    found = fl.invert(picture, kind="lsystem", effort=0.3).system
    truth = fl.LSystem("F", {"F": labels["rule"].decode()}, 0, int(labels["depth"]))
    assert counts(found) == counts(truth)
    assert found.angle == pytest.approx(labels["angle"], abs=0.5)


def test_the_affine_code_of_the_limit_is_given_if_asked_for_or_if_no_steps_show():
    assert isinstance(fl.invert(drawn(BOOK["koch"]), kind="affine", effort=0.01).system, fl.IFS)
    assert isinstance(fl.invert(fl.draw(fl.load("koch"), 300)).system, fl.IFS)


def test_steps_of_under_two_pixels_may_still_show():
    found = fl.invert(drawn(fl.LSystem("F", {"F": "FF+F-"}, 90, 6), side=260)).system
    assert (found.kind, found.depth) == ("lsystem", 6)


def rules_for(system):
    return [rule for maps in similitudes_of(system) for rule in rules_of(maps)]


def test_the_limit_of_a_bush_gives_its_rule(rng):
    turn = np.exp(0.5j)
    steps = [(1, 0), (turn, 1), (1, 1), (1 / turn, 2), (1, 2 + 1 / turn), (1, 2)]
    factors, starts = rng.permutation(steps).T / 3
    matrices = [[[z.real, -z.imag], [z.imag, z.real]] for z in factors]
    rule, *_ = rules_for(fl.IFS(matrices, np.c_[starts.real, starts.imag]))
    assert (rule.word, rule.root, rule.tip) == ("F[+F]F[-F+F]F", 0, pytest.approx(1))
    assert rule.angle == pytest.approx(0.5)
    assert not rules_for(fl.load("sierpinski"))
    assert not rules_for(fl.load("fern"))


def matcher_of(system):
    """A matcher on the drawing of an upright system, with its root and step in the frame."""
    lines = system.segments() @ (1, 1j) * 1j
    pixels = 330 / max(np.ptp(lines.real), np.ptp(lines.imag))
    root = (-165 - 1j * pixels * lines.imag.max() + 165j - pixels * lines.real.min()) / 180
    ink = Ink(1 - np.float32(drawn(system)) / 255, np.random.default_rng(0))
    return Matcher(ink, Budget()), root, 1j * pixels / 180


def test_the_error_of_a_limits_maps_does_not_grow_with_the_depth():
    truth = fl.LSystem("F", {"F": "F[+F]F[-F]F"}, 30, 4)
    matcher, root, step = matcher_of(truth)
    turn = np.exp(1j * np.radians(30))
    factors = np.array([1, turn, 1, 1 / turn, 1]) / 3
    starts = root + 27 * step * np.array([0, 1, 1, 2, 2])
    factors[0] *= 1.03 + 0.02j
    (drawings,) = at_each_depth(
        next(rules_of(Similitudes(factors, starts - factors * root))), matcher
    )
    assert drawings[0].misfit < 0.4


@pytest.mark.parametrize(
    ("word", "buds", "headings"),
    [
        ("F[+X]F[+X][--X]X", [(1, 0), (2, 0), (2, 0), (2, 0)], [1, 1, -2, 0]),
        ("F[+FX]F[+X]FX", [(1, 1), (2, 0), (3, 0)], [1, 1, 0]),
    ],
)
def test_a_tree_that_halves_gives_the_rule_of_its_plant(word, buds, headings):
    matcher, root, step = matcher_of(fl.LSystem("X", {"X": word, "F": "FF"}, 27, 5))
    turn = np.exp(1j * np.radians(27))
    factors = turn ** np.array(headings) / 2
    places = root + 16 * step * (np.array(buds) @ [1, turn])
    trunk = np.array([[root + 30 * step, root + 0.5 * step]])
    maps = Similitudes(factors, places - factors * root)
    drawings, _ = at_buds(maps, trunk, 4, matcher)
    assert (word, 5) in [(each.grammar.rules["X"], each.depth) for each in drawings]
    assert matcher.best(drawings, 1)[0].misfit < 0.5


def test_a_copy_of_a_symmetric_curve_may_lie_backwards():
    turn = np.exp(1j * np.pi / 3)
    factors, starts = np.array([(1, 0), (turn, 1), (-1, 2 + turn)]).T / (2 + turn)
    matrices = [[[z.real, -z.imag], [z.imag, z.real]] for z in factors]
    rule, *_ = rules_for(fl.IFS(matrices, np.c_[starts.real, starts.imag]))
    assert (rule.word, rule.angle) == ("F+F-F", pytest.approx(np.pi / 3))


def test_a_copy_of_a_curve_with_an_axis_may_be_mirrored():
    levy = fl.IFS([[[0.5, -0.5], [0.5, 0.5]], [[-0.5, 0.5], [0.5, 0.5]]], [[0, 0], [1, 0]])
    rules = rules_for(levy)
    assert {rule.word for rule in rules} == {"F-F+", "F+F-"}  # from either end
    assert rules[0].angle == pytest.approx(np.pi / 2, abs=1e-3)


def test_a_closed_curve_may_have_a_branch():
    doily = fl.LSystem("F+F+F+F+F+F", {"F": "F[+F+F]-F+F"}, 60, 2)
    found = fl.invert(drawn(doily), kind="lsystem").system
    assert (found.angle, len(found.segments())) == (60, 150)


def test_a_depth_is_not_claimed_if_no_deeper_drawing_can_be_compared(monkeypatch):
    picture = drawn(fl.LSystem("F", {"F": "F+F--F+F"}, 60, 3))
    monkeypatch.setattr("fractal_lab.inverse.lsystem.matching.MOST_LINES", 100)
    (found,) = LSystemSolver().solve(Observation(read_picture(picture)), Request(), Budget(1e8))
    assert (found.system.depth, found.is_final) == (3, False)


def test_a_random_walk_is_not_claimed_and_a_scatter_costs_nothing(rng):
    word = "".join(f"F{turn}" for turn in rng.choice(["+", "-", ""], 150))
    walk, budget = Observation(read_picture(drawn(fl.LSystem(word, {}, 60, 0)))), Budget(3e7)
    assert not any(each.explains for each in LSystemSolver().solve(walk, Request(), budget))
    scatter, budget = (
        Observation(read_picture(fl.draw(fl.load("fern"), 300, points=9000))),
        Budget(),
    )
    assert not list(LSystemSolver().solve(scatter, Request(), budget))
    assert budget.spent == 0


def test_the_search_walks_a_grammar_as_the_turtle_does(rng):
    for _ in range(20):
        words = [
            "".join(rng.choice(["F", "G", "X", "+", "-", "[+F]", "[-X]"], 6)) for _ in range(3)
        ]
        rules, angle = {s: f"F{w}" for s, w in zip("FGX", words, strict=True)}, rng.uniform(0, 3)
        truth = fl.LSystem("F+X", rules, np.degrees(angle), 3, draws="FG").segments() @ (1, 1j)
        assert Grammar.of("F+X", "FG", **rules).lines(3, angle) == pytest.approx(truth)


def test_a_networks_prediction_is_one_more_proposal(monkeypatch):
    truth = fl.LSystem("F", {"F": "F+F[++F]F-F[--F]-FF+"}, 33, 2)
    monkeypatch.setattr(loading, "predicted_code", lambda *_: truth.changed(angle=28, depth=3))
    found = fl.invert(drawn(truth), checkpoint="network.ckpt").system
    assert (counts(found), found.angle) == (counts(truth), 33)


def test_a_smear_whose_angle_is_not_known_is_no_recovered_grammar():
    matrices = [[-0.284, -0.036, 0.181, -0.417], [-0.583, -0.076, 0.146, -0.347]]
    matrices += [[0.186, -0.111, 0.111, 0.174], [-0.584, 0.062, -0.068, -0.552]]
    offsets = [(-0.096, 0.574), (-0.74, 0.529), (-0.018, -0.237), (-0.714, 0.422)]
    system = fl.IFS(np.reshape(matrices, (4, 2, 2)), offsets, [0.176, 0.3, 0.063, 0.461])
    x, y = system.points(14_000, np.random.default_rng(1)).T
    density = ndimage.gaussian_filter(np.histogram2d(-y, x, 128, [[-1, 1]] * 2)[0], 2)
    found = fl.invert(density / density.max(), kind="lsystem", effort=0.1)
    assert found.metrics["verdict"] == "approximation"


def test_a_curve_is_closed_only_by_corners_that_are_whole_turns():
    koch = Grammar.of("F", F="F+F--F+F")
    assert closed(koch, np.pi / 3, 3, sense=-1).axiom == "F--F--F"
    assert closed(koch, np.pi / 3, 4) is None


def test_no_plant_grows_from_a_root_that_is_not_there_or_without_a_budget():
    line = np.zeros((100, 100), np.float32)
    line[10:90, 49:51] = 1
    assert not list(plants(Matcher(Ink(line, np.random.default_rng(0)), Budget()), rank=2))
    ink = Ink(1 - np.asarray(drawn(BOOK["weed"]), np.float32) / 255, np.random.default_rng(0))
    assert not list(plants(Matcher(ink, Budget(0)), rank=0))


def test_a_trunk_is_completed_where_a_cover_has_no_steps():
    only_root = np.array([[-1, 0, 0]])
    plant = _planted(only_root, Drawing(Grammar.of("X"), 1, 0.4, 0, 1), has_stems=False, ratio=3)
    assert plant.drawing.grammar.rules == {"F": "FFF"}


def test_a_drawing_of_few_lines_is_spelled_without_turns_that_cancel():
    drawing = Drawing(Grammar.of("F", F="F++-F+"), 1, 0.5, 0, 1)
    plain = plainest(drawing)
    assert plain.grammar.rules == {"F": "F+F"}
    assert plain.lines == pytest.approx(drawing.lines)
