"""Julia sets, coloured by how soon each point escapes."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import kernel
from fractal_lab.errors import check_range, check_whole
from fractal_lab.families.colour import hue_table, paint

_BETWEEN_CHECKS = 4


@dataclass(frozen=True)
class JuliaImages:
    """A class is a c near the rim of the Mandelbrot set. An image has its own view and colours.

    Attributes:
        iterations: The most steps of an orbit.
        zoom: The range of the view's magnification; at 1 it spans -1.6 to 1.6.
    """

    size: int = 224
    classes: int = 1000
    iterations: int = 48
    zoom: tuple[float, float] = (1.0, 3.0)
    seed: int = 0

    def __post_init__(self) -> None:
        check_whole("size", self.size, 8, 4096)
        check_whole("iterations", self.iterations, 2, 10_000)
        check_range("zoom", self.zoom, 0.1, 1000)

    def constant(self, label: int) -> complex:
        """The c of a class: one whose orbit of 0 escapes, but late, so that its set is lacy."""
        rng = np.random.default_rng([self.seed, label])
        while not (c := _late(rng.uniform((-2, -1.2), (0.6, 1.2), (64, 2)))):
            pass
        return c

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        c, (zoom, turn, hue, span, saturation, value) = self.constant(label), rng.random(6).tolist()
        zoom = self.zoom[0] * (self.zoom[1] / self.zoom[0]) ** zoom
        point = 1 + 0j
        for sign in rng.choice([-1, 1], 12).tolist():  # the inverse map leads onto the set
            point = sign * (point - c) ** 0.5
        step = 3.2 / zoom / self.size * np.exp(2j * np.pi * turn)
        levels = escape_levels(c, point * max(0, 1 - 1 / zoom), step, self.size, self.iterations)
        table = hue_table(hue, 2 * span - 1, 0.2 + 0.8 * saturation, 0.6 + 0.4 * value)
        return paint(levels, (table * np.linspace(0.1, 1, 256)[:, None]).astype(np.uint8), 0.0)


@kernel
def _late(candidates: np.ndarray) -> complex:
    """The first c of `candidates` (K, 2) under which 0 escapes after 12 to 200 steps; or 0."""
    for k in range(len(candidates)):
        c, z, steps = complex(candidates[k, 0], candidates[k, 1]), 0j, 0
        while steps < 200 and z.real**2 + z.imag**2 < 4:
            z, steps = z * z + c, steps + 1
        if 12 <= steps < 200:
            return c
    return 0j


@kernel
def escape_levels(
    c: complex, centre: complex, step: complex, size: int, iterations: int
) -> np.ndarray:
    """Uint16 (size, size): 255 times the root of the share of the `iterations` before escape.

    A pixel to the right adds `step`. This is float32 and may be turned, unlike
    `Julia.draw`, which must hold at a deep zoom.
    """
    real, levels = np.float32, np.empty((size, size), np.uint16)
    state, a, b = np.empty((3, size), real), real(c.real), real(c.imag)
    us, vs, counts = state[0], state[1], state[2]
    for row in range(size):
        first = centre + step * complex(0.5 - size / 2, size / 2 - 0.5 - row)
        for i in range(size):
            us[i], vs[i], counts[i] = first.real + i * step.real, first.imag + i * step.imag, 0
        for done in range(iterations):
            for i in range(size):
                u, v = us[i] * us[i] - vs[i] * vs[i] + a, real(2) * us[i] * vs[i] + b
                us[i], vs[i] = u, v
                counts[i] += real(1) if u * u + v * v <= real(4) else real(0)
            if done % _BETWEEN_CHECKS == 3:
                alive = 0
                for i in range(size):
                    alive += counts[i] > done
                if not alive:
                    break
        for i in range(size):
            levels[row, i] = np.int32(real(255) * np.sqrt(counts[i] / real(iterations)))
    return levels
