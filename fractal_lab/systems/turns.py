"""A plane matrix as a turn and a stretch."""

import numpy as np


def polar(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor plane matrices into a stretch that is followed by a rotation.

    Args:
        matrices: Shape (..., 2, 2).

    Returns:
        The angles (...) in radians, and the stretches (..., 2, 2). A stretch is symmetric, except
        that of a matrix that mirrors, which first reverses x.
    """
    mirrors = np.linalg.det(matrices) < -1e-12
    plain = np.where(mirrors[..., None, None], matrices * [-1, 1], matrices)
    angles = np.arctan2(plain[..., 1, 0] - plain[..., 0, 1], plain[..., 0, 0] + plain[..., 1, 1])
    return angles, rotations(-angles) @ matrices


def rotations(angles: np.ndarray) -> np.ndarray:
    """Return counter-clockwise rotation matrices (..., 2, 2) for `angles` (...) in radians."""
    cos = np.cos(angles)
    sin = np.sin(angles)
    return np.stack([cos, -sin, sin, cos], axis=-1).reshape(*np.shape(angles), 2, 2)
