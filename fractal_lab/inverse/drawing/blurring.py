"""How much a picture of a density was blurred."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.drawing.canvas import Canvas


@dataclass(frozen=True)
class Tuning:
    """Where a blur is measured, and from what width it counts.

    Attributes:
        steps: Grey levels from which a pixel's logarithm is no longer mostly rounding.
        sharpest: The quantile of the curvatures that counts as their bound.
        least: The smallest blur, in pixels. A smaller one is that of resampling, which every marker
            forgives.
    """

    steps: float = 12.0
    sharpest: float = 0.95
    least: float = 1.2


TUNING = Tuning()
_SMOOTHING = 1.0
"""Pixels of a blur that is added, to hide rounding, and taken away from the result."""


def blur_of(canvas: Canvas) -> float:
    """Measure the Gaussian that smoothed the picture on a `canvas`.

    The logarithm of a sum of Gaussians never curves down more than that of one, which is by the
    inverse of its variance. Lone points and the rim of the shape reach that bound. Nor is a blurred
    step steeper than 0.4 of its height a deviation, as the rim within a halo is.

    Returns:
        The Gaussian's standard deviation in canvas pixels, or 0 if the picture is sharp.
    """
    image = ndimage.gaussian_filter(canvas.image, _SMOOTHING)
    floor = float(np.clip(TUNING.steps * canvas.values.min(), 0.02, 0.1)) * image.max()
    clear = ndimage.minimum_filter(canvas.known, 9) == 1
    is_faint = (image > floor) & (image < 4 * floor) & clear
    rows, columns = np.nonzero(is_faint[1:-1, 1:-1])
    if len(rows) < 20:
        return 0.0
    logs = np.log(image + 1e-9)
    near = np.array([[logs[rows + i, columns + j] for j in range(3)] for i in range(3)])
    down, across = (each[0] - 2 * each[1] + each[2] for each in (near[:, 1], near[1]))
    twist = (near[0, 0] + near[2, 2] - near[0, 2] - near[2, 0]) / 4
    curvatures = np.hypot((down - across) / 2, twist) - (down + across) / 2
    variance = 1 / max(np.quantile(curvatures, TUNING.sharpest), 1e-3) - _SMOOTHING**2
    steepest = np.quantile(np.hypot(*np.gradient(canvas.image))[clear], 0.999) / image.max()
    is_blurred = variance > TUNING.least**2 and steepest**2 * variance < 1
    return float(np.sqrt(variance)) if is_blurred else 0.0
