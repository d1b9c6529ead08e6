"""Classic systems by name.

The fern is Barnsley's. The tree, the maple leaf and the crystal have the coefficients of figures
2.3 and 2.4 and example 2.4 in Graham's thesis. The others follow from their geometry.
"""

import numpy as np

from fractal_lab.errors import check_choice
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem
from fractal_lab.systems.system import System
from fractal_lab.systems.tree import Tree
from fractal_lab.systems.turns import rotations

_TRIANGLE_HEIGHT = np.sqrt(3) / 2

# A row is a, b, c, d, e, f with x' = ax + by + e and y' = cx + dy + f.
_ROWS: dict[str, list[tuple[float, ...]]] = {
    "fern": [
        (0, 0, 0, 0.16, 0, 0),
        (0.85, 0.04, -0.04, 0.85, 0, 1.6),
        (0.2, -0.26, 0.23, 0.22, 0, 1.6),
        (-0.15, 0.28, 0.26, 0.24, 0, 0.44),
    ],
    "sierpinski": [
        (0.5, 0, 0, 0.5, e, f) for e, f in [(0, 0), (0.5, 0), (0.25, _TRIANGLE_HEIGHT / 2)]
    ],
    "carpet": [
        (1 / 3, 0, 0, 1 / 3, e / 3, f / 3) for e in range(3) for f in range(3) if (e, f) != (1, 1)
    ],
    "koch": [
        (1 / 3, 0, 0, 1 / 3, 0, 0),
        (1 / 6, -_TRIANGLE_HEIGHT / 3, _TRIANGLE_HEIGHT / 3, 1 / 6, 1 / 3, 0),
        (1 / 6, _TRIANGLE_HEIGHT / 3, -_TRIANGLE_HEIGHT / 3, 1 / 6, 0.5, _TRIANGLE_HEIGHT / 3),
        (1 / 3, 0, 0, 1 / 3, 2 / 3, 0),
    ],
    "dragon": [(0.5, -0.5, 0.5, 0.5, 0, 0), (-0.5, -0.5, 0.5, -0.5, 1, 0)],
    "levy": [(0.5, -0.5, 0.5, 0.5, 0, 0), (0.5, 0.5, -0.5, 0.5, 0.5, 0.5)],
    "tree": [
        (0.195, -0.488, 0.344, 0.443, 0.4431, 0.2452),
        (0.462, 0.414, -0.252, 0.361, 0.2511, 0.5692),
        (-0.058, -0.07, 0.452, -0.111, 0.5976, 0.0969),
        (-0.035, 0.07, -0.469, -0.022, 0.4884, 0.5069),
        (-0.637, 0, 0, 0.501, 0.8562, 0.2513),
    ],
    "maple": [
        (0.14, 0.01, 0, 0.51, -0.08, -1.31),
        (0.43, 0.52, -0.45, 0.5, 1.49, -0.75),
        (0.45, -0.49, 0.47, 0.47, -1.62, -0.74),
        (0.49, 0, 0, 0.51, 0.02, 1.62),
    ],
    "crystal": [
        (0.255, 0, 0, 0.255, 0.3726, 0.6714),
        (0.255, 0, 0, 0.255, 0.1146, 0.2232),
        (0.255, 0, 0, 0.255, 0.6306, 0.2232),
        (0.37, -0.642, 0.642, 0.37, 0.6356, -0.0061),
    ],
}
_OTHERS: dict[str, System] = {
    "julia": Julia(-0.8 + 0.156j, 200, "julia"),
    "rabbit": Julia(-0.123 + 0.745j, 60, "rabbit"),
    "snowflake": LSystem("F--F--F", {"F": "F+F--F+F"}, 60, 5, "snowflake"),
    "weed": LSystem("++++F", {"F": "F[+F]F[-F]F"}, 22.5, 5, "weed"),
    "pythagoras": Tree(
        [[[0.5, -0.5], [0.5, 0.5]], [[0.5, 0.5], [-0.5, 0.5]]],
        [(0, 1), (0.5, 1.5)],
        trunk=[[(0, 0), (1, 0), (1, 1), (0, 1)]],
        name="pythagoras",
    ),
    "forked": Tree(
        [[[0.74]], [[0.66]]] * rotations(np.radians([20, -40])),
        [(0, 1), (0, 1)],
        trunk=[[(0, 0), (0, 1)]],
        pen=0.14,
        name="forked",
    ),
}
NAMES = (*_ROWS, *_OTHERS)


def classic(name: str) -> System:
    """Return the system with this `name`, one of `NAMES`, fitted to the frame of a picture."""
    check_choice("The catalog name", name, NAMES)
    if name in _OTHERS:
        return _OTHERS[name]
    rows = np.array(_ROWS[name], float)
    return IFS(rows[:, :4].reshape(-1, 2, 2), rows[:, 4:], name=name).fitted()
