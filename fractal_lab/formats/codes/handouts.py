"""A code for people to read: as plain text, as LaTeX, and as a Python script that draws it."""

import math

from fractal_lab.errors import InputError
from fractal_lab.formats.codes.rows import rows_of_system
from fractal_lab.formats.tables.writing import latex
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.map_table import fraction_of
from fractal_lab.systems.system import Fields, System, Table

_AFFINE = """
import matplotlib.pyplot as plt
import numpy as np

# Each map takes a point x to matrix @ x + offset, and is picked with its probability.
MAPS = [
{maps}
]

matrices, offsets, odds = (np.array(column, float) for column in zip(*MAPS))
rng = np.random.default_rng(0)
points = np.zeros((100_000, offsets.shape[1]))
for _ in range({steps}):
    picks = rng.choice(len(MAPS), len(points), p=odds / odds.sum())
    points = np.einsum("pij,pj->pi", matrices[picks], points) + offsets[picks]

shown = np.pad(points, ((0, 0), (0, 1)))[:, :{axes}]
plt.axes({projection}).plot(*shown.T, ",", color="black")
plt.gca().set_aspect("equal")
"""
_JULIA = """
import matplotlib.pyplot as plt
import numpy as np

C = {c!r}
ITERATIONS = {iterations}
CENTRE, ACROSS, UP = {view}  # the picture's place in the complex plane

steps = np.linspace(-1, 1, 800)
z = CENTRE + ACROSS * steps + UP * steps[::-1, None]
counts = np.zeros(z.shape)
for _ in range(ITERATIONS):
    inside = abs(z) <= max(2, abs(C))
    z[inside] = z[inside] ** 2 + C
    counts += inside

plt.imshow(np.sqrt(counts), cmap="magma")
"""
_LSYSTEM = """
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

AXIOM = {axiom!r}
RULES = {rules!r}
ANGLE, DEPTH = {angle!r}, {depth}
DRAWS = {draws!r}  # the symbols that draw a step

word = AXIOM
for _ in range(DEPTH):
    word = "".join(RULES.get(symbol, symbol) for symbol in word)

place, heading, turn = 0j, {heading!r}, np.exp(1j * np.radians({sense}ANGLE))
lines, stack = [], []
for symbol in word:
    if symbol in DRAWS:
        lines.append([(end.real, end.imag) for end in (place, place + heading)])
        place += heading
    elif symbol == "[":
        stack.append((place, heading))
    elif symbol == "]":
        place, heading = stack.pop()
    elif symbol == "!":
        turn = 1 / turn
    else:
        heading *= {{"+": turn, "-": 1 / turn, "|": -1}}.get(symbol, 1)

plt.gca().add_collection(LineCollection(lines, colors="black", linewidths=0.5))
plt.axis("scaled")
"""
_TREE = """
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection

# The tree is its trunk, and a copy of the whole under each map: matrix @ x + offset.
MAPS = [
{maps}
]
TRUNK = {trunk}  # polygons, of which one with two corners is a line
DEPTH = {depth}
PEN, TAPER = {pen!r}, {taper!r}  # the lines of a copy of scale s are PEN * s ** TAPER wide

maps = np.array([np.vstack([np.column_stack(each), [0, 0, 1]]) for each in MAPS])
generations = [np.eye(3)[None]]
for _ in range(DEPTH):
    generations.append((generations[-1][:, None] @ maps).reshape(-1, 3, 3))
copies = np.concatenate(generations)
scales = np.sqrt(np.abs(np.linalg.det(copies)))

for polygon in TRUNK:
    corners = np.array(polygon) @ copies[:, :2, :2].transpose(0, 2, 1) + copies[:, None, :2, 2]
    if len(polygon) == 2:
        steps = corners[:, 1] - corners[:, 0]
        aside = steps[:, ::-1] * [-1, 1] / np.linalg.norm(steps, axis=1, keepdims=True)
        aside = (PEN / 2 * scales[:, None] ** TAPER * aside)[:, None]
        corners = np.hstack([corners + aside, corners[:, ::-1] - aside])
    plt.gca().add_collection(PolyCollection(corners, color="black", linewidths=0.3))
plt.axis("scaled")
"""
_SCRIPTED_POLYGONS = 100_000
"""About the most that the script of an endless tree draws."""


def plain_text(system: System) -> str:
    """Return the numbers of a `system` in columns under their names.

    The text of a plane affine code is exact, and `load` reads it.
    """
    rows, rule = _table(system, "text")
    if rule:
        numbers = rows_of_system(plane_ifs(system, "written by its rule"))
        lines = [list("abcdefp"), *([*map(_literal, row)] for row in numbers)]
    else:
        lines = [list(rows[0]), *([row.get(name, "") for name in rows[0]] for row in rows)]
    lines = [["".join(filter(str.isprintable, cell)) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def latex_table(system: System) -> str:
    """Return the numbers of a `system` as a `tabular` to `\\input`, which needs no package."""
    rows, rule = _table(system, "LaTeX")
    return (f"% Each map is {rule}.\n" if rule else "") + latex(rows)


def script(system: System) -> str:
    """Return a Python program that draws a `system`, and needs only NumPy and Matplotlib."""
    body = _SCRIPTS.get(system.kind)
    fields = system.fields()
    if body is None or "turtle" in fields:
        raise InputError(
            "A script can draw an affine code, a tree, a Julia set or an L-system with the plain "
            "turtle. Write this one as .json, and draw it with fractal_lab.draw."
        )
    return f"{system.name or 'A fractal'!r}\n" + body(fields) + 'plt.axis("off")\nplt.show()\n'


def _affine_script(fields: Fields) -> str:
    system = IFS.from_fields({**fields, "name": ""})
    numbers = zip(system.matrices, system.offsets, system.probabilities, strict=True)
    maps = "\n".join(f"    ({', '.join(_nested(x.tolist()) for x in one)})," for one in numbers)
    axes = 3 if system.dimension > 2 else 2
    projection = 'projection="3d"' if axes == 3 else ""
    return _AFFINE.format(maps=maps, steps=system.warm_up, axes=axes, projection=projection)


def _tree_script(fields: Fields) -> str:
    pairs = ((_nested(each["matrix"]), _nested(each["offset"])) for each in fields["maps"])
    maps = "\n".join(f"    ({matrix}, {offset})," for matrix, offset in pairs)
    depth = fields["depth"]
    if depth is None:
        copies = _SCRIPTED_POLYGONS / len(fields["trunk"])
        depth = max(1, int(math.log(copies, max(len(fields["maps"]), 1.1))))
    stroke = {"pen": fields.get("pen", 0.0), "taper": fields.get("taper", 1.0)}
    return _TREE.format(maps=maps, trunk=_nested(fields["trunk"]), depth=depth, **stroke)


def _julia_script(fields: Fields) -> str:
    across, up, centre = map(complex, *fields.get("view", [[2, 0, 0], [0, 2, 0]]))
    view = f"{centre!r}, {across!r}, {up!r}"
    return _JULIA.format(c=complex(*fields["c"]), iterations=fields["iterations"], view=view)


def _lsystem_script(fields: Fields) -> str:
    across, up, _ = map(complex, *fields.get("view", [[1, 0, 0], [0, 1, 0]]))
    rules = {rule["symbol"]: rule["word"] for rule in fields["rules"]}
    turtle = {"heading": across / abs(across), "sense": "" if (up / across).imag > 0 else "-"}
    return _LSYSTEM.format(**{"draws": "F", **fields, "rules": rules, **turtle})


def _table(system: System, form: str) -> Table:
    table = None if system.has_generations else system.table()  # which would lack the trunk
    if table is None:
        raise InputError(f"Only an affine code, a Julia set or an L-system is written as {form}.")
    return table


def _literal(value: float) -> str:
    """Return the shortest decimal that is `value`, but for the last bits of its sum."""
    return f"{value + 0.0:.15g}"


def _nested(values: list | float) -> str:
    """Return `values` as Python, with a fraction such as `1 / 3` where one is exact."""
    if isinstance(values, list):
        return f"[{', '.join(map(_nested, values))}]"
    fraction = fraction_of(values)
    return f"{fraction.numerator} / {fraction.denominator}" if fraction else _literal(values)


_SCRIPTS = {
    "affine": _affine_script,
    "julia": _julia_script,
    "lsystem": _lsystem_script,
    "tree": _tree_script,
}
WRITERS = {"txt": plain_text, "tex": latex_table, "py": script}
"""By their extensions."""
