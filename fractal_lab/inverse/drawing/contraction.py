"""How far a map of a code may be from a contraction."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import inline, kernel
from fractal_lab.inverse.drawing.canvas import Canvas


@dataclass(frozen=True)
class Tuning:
    stretch: tuple[float, float] = (1.08, 1.6)
    """The most in any direction: of a map that also turns, and in a plot with unequal scales."""
    most: tuple[float, float] = (0.97, 0.997)
    """Its |det| and its spectral radius: a map that repeats must shrink the shape."""


TUNING = Tuning()
# Kernels can read numbers from their module, but not from an object.
(_STRETCH, _STRETCH_IN_PLOT), (_AREA, _RADIUS) = TUNING.stretch, TUNING.most


def contracted(canvas: Canvas, maps: np.ndarray) -> np.ndarray:
    """The `maps` (N, 2, 3), each scaled down until it is one that a code may hold."""
    poses, whiten = (maps @ canvas.frame).reshape(-1, 6), np.linalg.inv(canvas.frame)
    for pose in poses:
        contract(pose, whiten)
    return poses.reshape(-1, 2, 3) @ whiten


@kernel
def contract(pose: np.ndarray, whiten: np.ndarray) -> None:
    """The same, in place, for the `pose` (6,) of a map: how it acts on the whitened shape."""
    (w, x), (y, z), p, q, r, s = whiten[0, :2], whiten[1, :2], pose[0], pose[1], pose[3], pose[4]
    a, b, c, d = p * w + q * y, p * x + q * z, r * w + s * y, r * x + s * z
    plain = _stretch(a, b, c, d)
    if plain > _AREA:
        white = _stretch(w * p + x * r, w * q + x * s, y * p + z * r, y * q + z * s)
        excess = max(min(plain, white) / _STRETCH, plain / _STRETCH_IN_PLOT)
        det, mean = a * d - b * c, abs(a + d) / 2
        radius = np.sqrt(det) if mean * mean < det else mean + np.sqrt(mean * mean - det)
        excess = max(excess, np.sqrt(abs(det) / _AREA), radius / _RADIUS, 1.0)
        for i in (0, 1, 3, 4):
            pose[i] /= excess


@inline
def _stretch(a: float, b: float, c: float, d: float) -> float:
    """The larger singular value."""
    return (np.sqrt((a + d) ** 2 + (b - c) ** 2) + np.sqrt((a - d) ** 2 + (b + c) ** 2)) / 2
