"""How alike two coverage pictures are."""

import numpy as np


def overlap(truth: np.ndarray, found: np.ndarray, threshold: float = 0.0) -> tuple[float, float]:
    """Score how well the lit pixels of two pictures agree.

    Args:
        truth: The reference picture.
        found: A picture of the same shape.
        threshold: A pixel above this level is lit.

    Returns:
        The F1 score and the intersection over union. Two empty pictures agree fully.
    """
    first = truth > threshold
    second = found > threshold
    both = np.count_nonzero(first & second)
    total = int(first.sum() + second.sum())
    if not total:
        return 1.0, 1.0
    return 2 * both / total, both / (total - both)


def psnr(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the PSNR in dB, at most 60, of a picture `found` against the `truth`, in [0, 1]."""
    mean_squared_error = np.mean(np.square(truth - found), dtype=float)
    return float(-10 * np.log10(max(mean_squared_error, 1e-6)))


def compare(truth: np.ndarray, found: np.ndarray) -> dict[str, float]:
    """Return the `f1`, `iou` and `psnr` of a picture `found` against the `truth`."""
    f1, iou = overlap(truth, found)
    return {"f1": float(f1), "iou": float(iou), "psnr": psnr(truth, found)}
