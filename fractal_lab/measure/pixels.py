"""The statistics of a two-tone picture that Graham's databases hold."""

from typing import NamedTuple

import numpy as np


class PixelStatistics(NamedTuple):
    """Centroid and deviation are (x, y) in the frame [-1, 1] squared, y up."""

    pixels: int
    dimension: float
    centroid: np.ndarray
    deviation: np.ndarray


def pixel_statistics(picture: np.ndarray) -> PixelStatistics:
    """Of booleans (S, S), not all false. The dimension is the estimate log(pixels) / log(S)."""
    side, lit = len(picture), picture.view(np.uint8)
    counts = np.array([lit.sum(axis=0, dtype=np.uint16), lit.sum(axis=1, dtype=np.uint16)[::-1]])
    pixels, places = int(counts[0].sum()), (np.arange(side) + 0.5) * (2 / side) - 1
    centroid = (counts * places).sum(axis=1) / pixels
    deviation = np.sqrt((counts * (places - centroid[:, None]) ** 2).sum(axis=1) / pixels)
    return PixelStatistics(pixels, float(np.log(pixels) / np.log(side)), centroid, deviation)
