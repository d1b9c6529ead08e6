"""A code for people to read: as plain text, as LaTeX, and as a Python script that draws it."""

from fractal_lab.errors import InputError
from fractal_lab.formats.map_table import fraction_of, rows_of_maps
from fractal_lab.formats.rows import rows_of_system
from fractal_lab.formats.table import latex
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System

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


def plain_text(system: System) -> str:
    """Columns under their names. That of a plane affine code is exact, and `load` reads it."""
    if isinstance(system, IFS) and system.dimension == 2:
        lines = [list("abcdefp"), *([*map(_literal, row)] for row in rows_of_system(system))]
    else:
        rows = _rows(system, "text")
        lines = [list(rows[0]), *([row.get(name, "") for name in rows[0]] for row in rows)]
    lines = [["".join(filter(str.isprintable, cell)) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def latex_table(system: System) -> str:
    """A `tabular` to `\\input`, which needs no package."""
    is_plane = isinstance(system, IFS) and system.dimension == 2
    rule = "% Each map is x' = ax + by + e, y' = cx + dy + f.\n" if is_plane else ""
    return rule + latex(_rows(system, "LaTeX"))


def script(system: System) -> str:
    """A program that needs only NumPy and Matplotlib."""
    fields = system.fields()
    if isinstance(system, IFS):
        numbers = zip(system.matrices, system.offsets, system.probabilities, strict=True)
        maps = "\n".join(f"    ({', '.join(_nested(x.tolist()) for x in one)})," for one in numbers)
        axes, projection = (3, 'projection="3d"') if system.dimension > 2 else (2, "")
        body = _AFFINE.format(maps=maps, steps=system.warm_up, axes=axes, projection=projection)
    elif system.kind == "julia":
        across, up, centre = map(complex, *fields.get("view", [[2, 0, 0], [0, 2, 0]]))
        view, c = f"{centre!r}, {across!r}, {up!r}", complex(*fields["c"])
        body = _JULIA.format(c=c, iterations=fields["iterations"], view=view)
    elif system.kind == "lsystem" and "turtle" not in fields:
        across, up, _ = map(complex, *fields.get("view", [[1, 0, 0], [0, 1, 0]]))
        fields["rules"] = {rule["symbol"]: rule["word"] for rule in fields["rules"]}
        turtle = {"heading": across / abs(across), "sense": "" if (up / across).imag > 0 else "-"}
        body = _LSYSTEM.format(**{"draws": "F", **fields, **turtle})
    else:
        raise InputError(
            "A script can draw an affine code, a Julia set or an L-system with the plain turtle. "
            "Write this one as .json, and draw it with fractal_lab.draw."
        )
    title = f"{system.name or 'A fractal'!r}\n"
    return title + body + 'plt.axis("off")\nplt.show()\n'


def _rows(system: System, form: str) -> list[dict[str, str]]:
    if isinstance(system, IFS):
        return rows_of_maps(system)
    fields = system.fields()
    if system.kind == "julia":
        constant = "{:.10g} {:+.10g}i".format(*fields["c"])
        return [{"c": constant, "iterations": str(fields["iterations"])}]
    if system.kind != "lsystem":
        raise InputError(f"Only an affine code, a Julia set or an L-system is written as {form}.")
    head: dict[str, str] = {
        key: fields[key] for key in ("axiom", "draws", "turtle") if key in fields
    }
    head |= {"angle": f"{fields['angle']:.10g}", "depth": str(fields["depth"])}
    first, *rest = fields["rules"] or [{}]
    return [head | first, *rest]


def _literal(value: float) -> str:
    """The shortest decimal that is `value`, but for the last bits of its sum."""
    return f"{value + 0.0:.15g}"


def _nested(values: list | float) -> str:
    if isinstance(values, list):
        return f"[{', '.join(map(_nested, values))}]"
    fraction = fraction_of(values)
    return f"{fraction.numerator} / {fraction.denominator}" if fraction else _literal(values)


WRITERS = {"txt": plain_text, "tex": latex_table, "py": script}
"""By their extensions."""
