"""Julia sets by escape time."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.systems.julia import RADIUS, Julia

_LANES = 32
_BETWEEN_CHECKS = 4


def escape_times(
    system: Julia, size: int, zoom: float = 1.0, center: Sequence[float] = (0.0, 0.0)
) -> np.ndarray:
    """Float32 (size, size): the share of the iterations that each pixel's centre survives."""
    steps = ((np.arange(size) + 0.5) * (2 / size) - 1) / zoom
    xs, ys = RADIUS * (center[0] + steps), RADIUS * (center[1] - steps)
    image, c = np.empty((size, size), np.float32), complex(system.c)
    # z and -z have one orbit, so a centred view needs only its upper half.
    rows = size if center[0] or center[1] else (size + 1) // 2
    settings = (c.real, c.imag, system.escape_radius**2, system.iterations)
    parts = spans(rows, 1 + size // 64)
    in_threads(lambda part: _escape(xs, ys[part], *settings, image[part]), parts)
    image[rows:] = image[: size - rows][::-1, ::-1]
    return image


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
