"""How alike two coverage pictures are."""

import numpy as np


def overlap(truth: np.ndarray, found: np.ndarray, threshold: float = 0.0) -> tuple[float, float]:
    """F1 and IoU of the pixels above `threshold`. Two empty pictures agree fully."""
    first, second = truth > threshold, found > threshold
    both, total = np.count_nonzero(first & second), int(first.sum() + second.sum())
    return (2 * both / total, both / (total - both)) if total else (1.0, 1.0)


def psnr(truth: np.ndarray, found: np.ndarray) -> float:
    """Peak signal-to-noise ratio in dB of pictures in [0, 1], at most 60."""
    return float(-10 * np.log10(max(np.mean(np.square(truth - found), dtype=float), 1e-6)))


def compare(truth: np.ndarray, found: np.ndarray) -> dict[str, float]:
    """`f1`, `iou` and `psnr` of two pictures of one shape."""
    f1, iou = overlap(truth, found)
    return {"f1": float(f1), "iou": float(iou), "psnr": psnr(truth, found)}
