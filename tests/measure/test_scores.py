import numpy as np
import pytest

from fractal_lab.measure.scores import compare


def test_scores_of_two_overlapping_bars():
    first, second = np.zeros((2, 10, 10))
    first[:4], second[2:6] = 1, 1
    assert compare(first, second) == pytest.approx({"f1": 0.5, "iou": 1 / 3, "psnr": 3.9794})
    assert compare(first, first) == {"f1": 1, "iou": 1, "psnr": 60}
