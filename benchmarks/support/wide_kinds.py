"""The Julia sets and the L-systems of `wide.py`, and when a code of theirs is right.

It uses nothing of the package. A code is a dictionary, as `code.json` holds it.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from support.wide_systems import Rng

Code = dict[str, Any]
MARKS = {
    "julia": ("bands", "smooth", "filled", "outline", "scatter"),
    "lsystem": ("open curve", "closed curve", "bush", "plant"),
}
NEAR_C, _TOLERANCE, _LEAST_F = 0.005, 0.0075, 0.98


def draw_julia(axes: Axes, marks: str, is_cut: bool, rng: Rng) -> Code:
    """c lies near the rim of the Mandelbrot set, where people look."""
    c = 0j
    while not 12 < _escape(np.zeros(1, complex), c, 200, 2)[0][0] < 200 + (rng.random() < 0.1):
        c = complex(rng.uniform(-1.4, 0.5), rng.uniform(-1, 1))
    turn = np.exp(2j * np.pi * rng.random()) if rng.random() < 0.2 else rng.choice([1, 1, 1, 1j])
    half = rng.uniform(0.9, 1.2, 2) if is_cut else rng.uniform(1.6, 2.1, 2)
    middle = rng.uniform(-0.3, 0.3, 2) * is_cut
    limits = np.array([middle - half, middle + half])
    if marks == "scatter":
        z = np.ones(int(rng.integers(20_000, 200_000)), complex)
        for _ in range(50):
            z = rng.choice([-1, 1], len(z)) * np.sqrt(z - c)
        axes.scatter((z / turn).real, (z / turn).imag, s=rng.uniform(0.3, 3), linewidths=0)
    else:
        x, y = np.meshgrid(*np.linspace(*limits, int(rng.integers(400, 900))).T)
        iterations = int(rng.integers(25, 200))
        counts, z = _escape((x + 1j * y) * turn, c, iterations, rng.choice([2, 2, 4, 10]))
        if marks == "smooth":
            counts = counts - np.log2(np.log(np.abs(z).clip(2)))
        elif marks != "bands":
            counts = 1.0 * (counts > 0.9 * np.quantile(counts, 0.96))
        if marks == "outline":
            axes.contour(x, y, counts, [0.5], colors="C0", linewidths=0.6)
        else:
            palette = rng.choice(["inferno", "viridis", "hot", "twilight", "gray", "jet", "Blues"])
            axes.imshow(counts, palette, aspect="auto", origin="lower", extent=limits.T.ravel())
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if turn not in (1, 1j) or rng.random() < 0.6:
        axes.set_aspect("equal")
    return {"format": "fractal-lab/julia", "c": [c.real, c.imag]}


def _escape(z: np.ndarray, c: complex, most: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    z, counts = z.copy(), np.zeros(z.shape)
    for _ in range(most):
        inside = np.abs(z) <= radius
        z[inside] = z[inside] ** 2 + c
        counts += inside
    return counts, z


def draw_lsystem(axes: Axes, marks: str, is_cut: bool, rng: Rng) -> Code:
    """It is as deep as it can be with steps of a few pixels. No view cuts it."""
    while True:
        code = _grammar(marks, rng)
        drawn = [lines_of(code | {"depth": depth}, 6000) for depth in range(2, 8)]
        sizes = [np.ptp(plane(each.ravel()), axis=0) for each in drawn if len(each)]
        depths = [k for k, size in enumerate(sizes) if 20 < size.max() < min(160, 6 * size.min())]
        if depths:
            break
    heading = rng.choice([1, 1j, 1j, np.exp(2j * np.pi * rng.random())])
    colour = rng.choice(["C0", "g", "C3", "0.5"])
    lines = list(plane(heading * drawn[depths[-1]]))
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=rng.uniform(0.5, 1.2)))
    axes.autoscale()
    axes.set_aspect("equal")
    return code | {"depth": 2 + depths[-1]}


def _grammar(marks: str, rng: Rng) -> Code:
    def turned(turn: int) -> str:
        return "+" * turn + "-" * -turn

    axiom, angle = "F", round(rng.uniform(15, 45), 1)
    if marks.endswith("curve"):
        around, count = ((4, 4, 6, 5)[rng.integers(4)], int(rng.integers(3, 7)))
        headings = np.cumsum([0, *rng.integers(-1, 2, count - 1)])
        word = "F".join(map(turned, np.diff([0, *headings, 0]).tolist()))
        axiom, angle = "+".join("F" * around) if marks == "closed curve" else "F", 360 / around
        rules = {"F": word}
    elif marks == "bush":
        twigs = ["", "[+F]", "[-F]", "[+F][-F]", "[+F-F]", "[-F+F]", "[-FF]", "[++F]"]
        rules = {"F": "F" + "F".join(rng.choice(twigs, rng.integers(2, 4))) + "F"}
    else:
        twigs = ["[+X]", "[-X]", "[+X][-X]", "[+FX]", "[-FX]", "[--X][X]"]
        tip = rng.choice(["X", "+X", "-X", "FX"])
        axiom, rules = "X", {"X": "F" + "F".join(rng.choice(twigs, 2)) + tip, "F": "FF"}
    listed = [{"symbol": symbol, "word": word} for symbol, word in rules.items()]
    return {"format": "fractal-lab/lsystem", "axiom": axiom, "rules": listed, "angle": angle}


def lines_of(code: Code, most: int = 3_000_000) -> np.ndarray:
    """Complex (K, 2): the start and the end of each line; none if there are over `most`."""
    word, draws = code["axiom"], code.get("draws", "F")
    for _ in range(code["depth"]):
        word = word.translate({ord(rule["symbol"]): rule["word"] for rule in code["rules"]})
        if sum(map(word.count, draws)) > most:
            return np.zeros((0, 2), complex)
    place, heading, saved, lines = 0j, 1 + 0j, [], []
    turns = {
        sign: complex(np.exp(int(f"{sign}1") * 1j * np.radians(code["angle"]))) for sign in "+-"
    }
    for symbol in word:
        if symbol in draws:
            lines.append((place, place + heading))
            place += heading
        elif symbol == "[":
            saved.append((place, heading))
        elif symbol == "]":
            place, heading = saved.pop()
        else:
            heading *= turns.get(symbol, 1)
    return np.array(lines).reshape(-1, 2)


def plane(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def error_of_c(truth: Code, found: Code) -> float:
    """A picture does not say which way y points, so the conjugate is as good."""
    if found["format"] != truth["format"]:
        return np.inf
    return float(np.hypot(found["c"][0] - truth["c"][0], abs(found["c"][1]) - abs(truth["c"][1])))


def is_right(truth: Code, found: Code, deeper: int = 1) -> bool:
    """An L-system must draw the same figure, at its own depth and at so many more."""
    if "c" in truth:
        return error_of_c(truth, found) <= NEAR_C
    if found["format"] != truth["format"]:
        return False
    pairs = ([lines_of(e | {"depth": e["depth"] + k}) for e in (truth, found)] for k in {0, deeper})
    return all(len(other) and _agreement(own, other) >= _LEAST_F for own, other in pairs)


def _agreement(*both: np.ndarray) -> float:
    """The F-score of two sets of lines, once the second is scaled, turned or mirrored to fit."""
    true, found = map(_points, both)
    tree, reach = KDTree(plane(true)), _TOLERANCE * np.ptp(plane(true), axis=0).max()
    turns = np.exp(2j * np.pi * np.arange(240) / 240)
    starts = [(side, turn) for side in (found, found.conj()) for turn in turns]
    starts.sort(key=lambda start: tree.query(plane(start[0][:200] * start[1]))[0].mean())
    scores = []
    for side, turn in starts[:6]:
        moved = side * turn
        for _ in range(20):
            nearest = true[tree.query(plane(moved[:500]))[1]]
            moved = np.polyval(np.polyfit(moved[:500], nearest, 1), moved)
        hit = np.mean(tree.query(plane(moved))[0] < reach)
        met = np.mean(KDTree(plane(moved)).query(plane(true))[0] < reach)
        scores.append(2 * hit * met / (hit + met + 1e-12))
    return max(scores)


def _points(lines: np.ndarray) -> np.ndarray:
    """One in each small cell that the lines meet, in random order, with a deviation of 1."""
    cells = 500 / np.ptp(plane(lines.ravel()), axis=0).max()
    shares = np.linspace(0, 1, 2 + int(2 * cells))
    points = (lines[:, :1] + shares * np.diff(lines)).ravel()
    points = points[np.unique(np.round(cells * points), return_index=True)[1]]
    return np.random.default_rng(0).permutation((points - points.mean()) / points.std())
