import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.figure.readings import read
from fractal_lab.inverse.tree.fitting import Fitter
from fractal_lab.inverse.tree.grafting import grafted, limbs_of

pytestmark = pytest.mark.slow

SIDE = 420


def forked(limbs, depth, width=lambda level: 1.5, jitter=0.0, length=130):
    """Drawn as a turtle would. A limb is its scale, its turn to the left and its sense."""
    pen = ImageDraw.Draw(page := Image.new("L", (3 * SIDE, 3 * SIDE), 255))
    rng = np.random.default_rng(0)

    def grow(start, step, sense, level):
        end = start + step
        pen.line([start.real, start.imag, end.real, end.imag], 0, round(3 * width(level)))
        for scale, degrees, own in limbs if level < depth else ():
            turn = np.exp(-1j * np.radians(sense * degrees + jitter * rng.normal()))
            grow(end, scale * step * turn, sense * own, level + 1)

    grow(3 * complex(SIDE / 2, SIDE - 15), -3j * length, 1, 0)
    return page.reduce(3)


def limbs_in(tree):
    """The scale, the turn and the sense of each map, by where it sends an upright trunk."""
    ups = tree.matrices[:, :, 1] @ [-1j, 1]
    senses = np.sign(np.linalg.det(tree.matrices))
    return sorted(zip(abs(ups), -np.angle(ups.conj(), deg=True), senses, strict=True))


@pytest.mark.parametrize(
    ("limbs", "depth", "width"),
    [
        ([(0.6, -41, 1), (0.72, 23, 1)], 7, lambda level: 1.5),
        ([(0.45, 65, 1), (0.52, -50, -1), (0.6, 8, 1)], 5, lambda level: 8 - 1.3 * level),
    ],
)
def test_a_tree_in_lines_comes_back_with_its_limbs_and_its_depth(limbs, depth, width):
    result = fl.invert(forked(limbs, depth, width))
    assert (result.metrics["verdict"], result.system.kind) == ("recovered", "tree")
    assert result.system.depth == depth
    assert (np.abs(np.subtract(limbs_in(result.system), limbs)) < [0.005, 0.4, 0.1]).all()
    heights = sorted(result.system.trunk[0][:, 1] * SIDE / 2 + SIDE / 2)
    assert heights[0] == pytest.approx(15, abs=5)
    assert heights[-1] == pytest.approx(145, abs=8)  # the limbs hide this end


def test_two_generations_too_many_are_both_taken_away():
    picture = forked([(0.5, 42, 1), (0.5, -42, 1)], 4, lambda level: 2.5, length=200)
    fitter = Fitter(read(picture)[0], Budget())
    found = fl.invert(picture, kind="tree").system
    canvas = fitter.canvas
    tree = found.moved(1 / canvas.scale, -canvas.shift / canvas.scale).condensation
    assert fitter.at_best_depth(tree._replace(depth=6)).depth == 4


def test_pythagoras_comes_back_exactly_and_without_torch():
    Image.fromarray(np.uint8(255 * fl.draw(fl.load("pythagoras").changed(depth=6), SIDE))).save(
        "p.png"
    )
    script = "import sys, fractal_lab as fl; fl.invert('p.png').save('.'); "
    script += "sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
    tree = fl.load("code.json")
    assert (tree.depth, [len(each) for each in tree.trunk]) == (6, [4])
    assert (np.abs(np.abs(tree.matrices) - 0.5) <= 3 * tree.deviations[:, :, :2]).all()
    assert sorted(row["angle"] for row in tree.table().rows) == ["-45", "45"]


def test_a_tree_with_random_turns_is_not_recovered():
    picture = forked([(0.68, -30, 1), (0.68, 30, 1)], 7, jitter=5)
    assert fl.invert(picture, kind="tree").metrics["verdict"] == "approximation"


def test_a_tree_that_halves_is_an_l_system():
    result = fl.invert(forked([(0.5, -35, 1), (0.5, 35, 1)], 6, length=190))
    assert (result.system.kind, result.system.angle) == ("lsystem", 35)


def bare_tree():
    return forked([(0.66, -32, 1), (0.72, 20, -1)], 5, lambda level: 13 * 0.7**level, 9, 110)


@pytest.mark.parametrize("quarters", range(4))
def test_the_root_is_found_and_the_copies_hang_on_their_limbs(quarters, rng):
    mask = np.rot90(np.asarray(bare_tree()) < 128, quarters)
    limbs = limbs_of(mask, None)
    middle = (SIDE - 1) / 2 * (1 + 1j)
    assert abs(limbs[0].points[0] - middle - (SIDE / 2 - 15) * 1j * (-1j) ** quarters) < 15
    tree = grafted(limbs, rng).changed(depth=1)
    assert ndimage.label(fl.draw(tree, 1500) > 0.1, np.ones((3, 3)))[1] == 1


def test_a_photograph_becomes_a_tree_in_its_colours(rng, refused):
    ink = 1 - np.asarray(bare_tree())[:, :, None] / 255
    sky = np.linspace((90, 130, 210), (200, 215, 235), SIDE)[:, None]
    photograph = sky + ink * ((70, 40, 20) - sky) + rng.normal(0, 4, (SIDE, SIDE, 3))
    Image.fromarray(photograph.clip(0, 255).astype(np.uint8)).save("oak.png")
    result = fl.invert("oak.png", effort=0.05)
    assert (result.metrics["verdict"], result.system.kind) == ("approximation", "tree")
    assert "inventions" in result.metrics["advice"]
    drawn = 255 * fl.draw(result.system, SIDE)
    assert drawn[-50, SIDE // 2] == pytest.approx((70, 40, 20), abs=25)
    assert drawn[5, 5] == pytest.approx((145, 172, 222), abs=25)
    is_limb = ndimage.binary_dilation(drawn[:, :, 2] < 150, iterations=3)
    assert is_limb[ink[:, :, 0] > 0.5].mean() > 0.85

    row, column = np.argwhere(ink[:, :, 0] > 0.5)[0] / SIDE
    upside_down = fl.invert("oak.png", root=[column, row]).system
    assert upside_down.trunk[0][:, 1].mean() > 0.3
    assert "root is a tree's" in refused("invert", "oak.png", "root=[0.5,1]", "kind=julia")
