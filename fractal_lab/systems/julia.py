"""The Julia set of z -> z squared + c."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.errors import check_number, check_whole
from fractal_lab.systems.system import Fields, System
from fractal_lab.systems.window import Window

RADIUS = 2.0
"""The frame of a picture spans this much of the complex plane on each side of 0."""
MAX_ITERATIONS = 100_000
_LANES = 32
_BETWEEN_CHECKS = 4


@dataclass(frozen=True)
class Julia(System):
    """The points that have not escaped after `iterations` steps."""

    kind, needs, settings = "julia", '"c": two numbers', ("c", "iterations")

    c: complex
    iterations: int = 100
    name: str = ""

    def __post_init__(self) -> None:
        for part in ("real", "imag"):
            check_number("Each part of c", getattr(self.c, part, self.c), -1000, 1000)
        check_whole("iterations", self.iterations, 1, MAX_ITERATIONS)

    @property
    def escape_radius(self) -> float:
        """An orbit that passes it never returns."""
        return max(2.0, abs(self.c))

    def draw(self, window: Window) -> np.ndarray:
        """The share of the iterations that each pixel's centre survives."""
        size, c, (xs, ys) = window.size, complex(self.c), RADIUS * np.array(window.axes())
        image = np.empty((size, size), np.float32)
        # z and -z have one orbit, so a centred view needs only its upper half.
        rows = size if any(window.center) else (size + 1) // 2
        settings = (c.real, c.imag, self.escape_radius**2, self.iterations)
        parts = spans(rows, 1 + size // 64)
        in_threads(lambda part: _escape(xs, ys[part], *settings, image[part]), parts)
        image[rows:] = image[: size - rows][::-1, ::-1]
        return image

    def shape_in(self, picture: np.ndarray) -> np.ndarray:
        """The rim of what does not escape."""
        from scipy import ndimage  # slow to import, and drawing never needs it

        inner = picture >= picture.max()
        return inner & ~ndimage.binary_erosion(inner, np.ones((3, 3)))

    def fields(self) -> Fields:
        return {"c": [self.c.real, self.c.imag], "iterations": int(self.iterations)}

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        real, imaginary = fields["c"]
        return super().from_fields({**fields, "c": complex(real, imaginary)})

    def painter(self, turn: Sequence[float]) -> Fields:
        bounds = {"radius": RADIUS, "escape": self.escape_radius}
        return {"painter": "julia", "notes": [f"z² + {self.c:.6g}"], **self.fields(), **bounds}


@kernel
def _escape(
    xs: np.ndarray,
    ys: np.ndarray,
    real: float,
    imaginary: float,
    limit: float,
    iterations: int,
    image: np.ndarray,
) -> None:
    state = np.empty((3, _LANES))
    us, vs, counts = state[0], state[1], state[2]
    for row in range(len(ys)):
        for first in range(0, len(xs), _LANES):
            lanes = min(_LANES, len(xs) - first)
            for i in range(lanes):
                us[i], vs[i], counts[i] = xs[first + i], ys[row], 0.0
            # An escaped orbit runs on to infinity and NaN, which both fail the test: no branch.
            for step in range(iterations):
                for i in range(lanes):
                    u, v = us[i] * us[i] - vs[i] * vs[i] + real, 2 * us[i] * vs[i] + imaginary
                    us[i], vs[i] = u, v
                    counts[i] += 1.0 if u * u + v * v <= limit else 0.0
                if step % _BETWEEN_CHECKS == 1:
                    alive = 0
                    for i in range(lanes):
                        alive += counts[i] > step
                    if not alive:
                        break
            for i in range(lanes):
                image[row, first + i] = counts[i] / iterations
