"""Which pixels of a mask's file are the curves."""

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.pixels import Pixels

FOREGROUNDS = {"auto": 0.5, "light": 0.0, "dark": 1.0}
"""The quantile of a mask's levels that is its ground."""
_MOST_LABELS = 8
_LEAST_PLAIN = 0.6
"""The share of a mask's pixels that are its very ground or nearly its ink, even in a JPEG."""


def mask_in(pixels: Pixels, foreground: str = "auto") -> np.ndarray:
    """Tell the curves of a mask from its ground.

    Args:
        pixels: The decoded mask. All of a few labels count, and a soft edge is cut at half height.
        foreground: Whether the curves are `light` or `dark`. `auto` takes the smaller part.

    Returns:
        Booleans (H, W).

    Raises:
        InputError: If it has the many tones of a photograph.
    """
    values = np.nan_to_num(pixels.values.astype(np.float32))
    ground = np.quantile(values[::2, ::2], FOREGROUNDS[foreground], (0, 1), method="nearest")
    ink = np.abs(values - ground).max(axis=2)
    if not pixels.is_lossy and len(np.unique(ink[ink > 0])) < _MOST_LABELS:
        return ink > 0
    ink /= max(ink.max(), 1e-9)
    if np.mean((ink < 0.01) | (ink > 0.85)) < _LEAST_PLAIN:
        raise InputError(
            "It has the many tones of a photograph, and is no mask. Add checkpoint=branches for "
            "vessels and roots, or checkpoint=cracks."
        )
    return ink > 0.5
