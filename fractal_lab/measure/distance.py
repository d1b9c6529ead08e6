"""The Hausdorff distance."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def hausdorff_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return the farthest that a point of `first` (P, D) or `second` (Q, D) is from the other."""
    from_second, _ = KDTree(first).query(second)
    from_first, _ = KDTree(second).query(first)
    return float(max(from_second.max(), from_first.max()))


def picture_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Measure the Hausdorff distance between the lit pixels of two pictures.

    Args:
        first: Booleans (S, S), not all false.
        second: Another of the same shape.

    Returns:
        The distance in the frame, whose side is 2 long.
    """
    from_second = ndimage.distance_transform_edt(~first)[second].max()
    from_first = ndimage.distance_transform_edt(~second)[first].max()
    return 2 / len(first) * float(max(from_second, from_first))
