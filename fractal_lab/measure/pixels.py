"""The statistics of a two-tone picture that Graham's databases hold."""

from typing import NamedTuple

import numpy as np


class PixelStatistics(NamedTuple):
    """The statistics of a picture's lit pixels. Places are in the frame [-1, 1] squared, y up.

    Attributes:
        pixels: How many are lit.
        dimension: The estimate log(pixels) / log(side).
        centroid: Their mean (x, y).
        deviation: Their standard deviation in x and in y.
    """

    pixels: int
    dimension: float
    centroid: np.ndarray
    deviation: np.ndarray


def pixel_statistics(picture: np.ndarray) -> PixelStatistics:
    """Return the statistics of a `picture` of booleans (S, S), which are not all false."""
    side = len(picture)
    lit = picture.view(np.uint8)
    per_column = lit.sum(axis=0, dtype=np.uint16)
    per_row = lit.sum(axis=1, dtype=np.uint16)
    counts = np.array([per_column, per_row[::-1]])
    pixels = int(per_column.sum())
    places = (np.arange(side) + 0.5) * (2 / side) - 1
    centroid = (counts * places).sum(axis=1) / pixels
    deviation = np.sqrt((counts * (places - centroid[:, None]) ** 2).sum(axis=1) / pixels)
    return PixelStatistics(pixels, float(np.log(pixels) / np.log(side)), centroid, deviation)
