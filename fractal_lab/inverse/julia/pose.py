"""A constant with a view, as the numbers that are fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

_SLIGHT = 0.025
"""A turn in radians, or the log of a stretch, that a rough fit may have by chance."""


class Pose(NamedTuple):
    """Points of the picture are complex numbers in its frame, with y up."""

    real: float
    imaginary: float
    across: float  # the log of the length in the complex plane of a step of 1 to the right
    up: float  # and of one upwards
    turn: float  # radians
    x: float  # where 0 lies in the frame
    y: float
    radius: float = 10.0  # beyond which an orbit has escaped

    @property
    def c(self) -> complex:
        return complex(self.real, self.imaginary)

    @property
    def scale(self) -> float:
        return float(np.exp((self.across + self.up) / 2))

    @property
    def view(self) -> np.ndarray:
        """(2, 3): from the frame to the complex plane."""
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        matrix = np.array([[cos, -sin], [sin, cos]]) * np.exp([self.across, self.up])
        return np.column_stack([matrix, -matrix @ (self.x, self.y)])

    @property
    def plain(self) -> "Pose":
        """The same without a slight turn, and without a slight stretch."""
        square, size = round(self.turn / (np.pi / 2)) * np.pi / 2, (self.across + self.up) / 2
        pose = self._replace(turn=square) if abs(square - self.turn) < _SLIGHT else self
        return pose._replace(across=size, up=size) if abs(self.across - size) < _SLIGHT else pose

    def in_plane(self, points: np.ndarray) -> np.ndarray:
        across, up, centre = (1, 1j) @ self.view
        return across * points.real + up * points.imag + centre

    def steps(self, length: float, free: bool = False) -> np.ndarray:
        """(N, 8): changes, those of c first, that each move the set by some `length`.

        Most pictures are neither turned nor stretched, and have a radius of 2 or 10. Fewer numbers
        are fitted far better, so unless they are `free`, these stay.
        """
        sizes = [0.7, 0.7, 1, 1, 1, 1 / self.scale, 1 / self.scale, 2 * self.radius]
        real, imaginary, across, up, turn, x, y, radius = steps = length * np.diag(sizes)
        if free:
            return steps
        scales = [across + up] if self.across == self.up else [across, up]
        turns = [] if abs(np.sin(2 * self.turn)) < 1e-9 else [turn]
        radii = [] if self.radius in (2, 10) else [radius]
        return np.array([real, imaginary, *scales, *turns, x, y, *radii])

    def moved(self, change: np.ndarray) -> "Pose":
        return Pose(*np.add(self, change).tolist())


def minimized(
    loss: Callable[[Pose], float], start: Pose, steps: np.ndarray, calls: int
) -> tuple[float, Pose]:
    """The least loss and its pose, by the method of Nelder and Mead with these first `steps`."""
    simplex = np.vstack([np.zeros(len(steps)), np.eye(len(steps))])
    options = {"initial_simplex": simplex, "maxfev": calls, "xatol": 0.02, "fatol": np.inf}
    found = optimize.minimize(
        lambda shares: loss(start.moved(shares @ steps)),
        simplex[0],
        method="Nelder-Mead",
        options=options,
    )
    return float(found.fun), start.moved(found.x @ steps)
