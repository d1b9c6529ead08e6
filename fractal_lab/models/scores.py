"""Two of torchmetrics' scores, counted in memory that grows with the batch alone.

Under `deterministic=true` and on Apple's GPUs, torchmetrics counts by comparing every value with
every bin. For 1,000 classes at 200 thresholds that is terabytes.
"""

from typing import Any

import torch
from torch import Tensor
from torchmetrics.classification import BinaryAveragePrecision, MulticlassJaccardIndex


class PooledAveragePrecision(BinaryAveragePrecision):
    """Over all classes' predictions together, at evenly spaced thresholds."""

    thresholds: Any

    def __init__(self, thresholds: int = 200) -> None:
        super().__init__(thresholds=thresholds)

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Chances, and targets of 0 or 1, of any one shape."""
        reached = torch.bucketize(preds.flatten().float(), self.thresholds, right=True)
        counts = _counts(2 * reached + target.flatten(), 2 * len(self.thresholds) + 2).view(-1, 2)
        below = counts.cumsum(dim=0)[:-1]
        self.confmat += torch.stack([below, counts.sum(dim=0) - below], dim=2)


class MeanIoU(MulticlassJaccardIndex):
    """The mean over the classes that occur."""

    ignore_index: int

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Labels of any one shape."""
        cells = self.num_classes**2
        pairs = (target * self.num_classes + preds).masked_fill(target == self.ignore_index, cells)
        self.confmat += _counts(pairs.flatten(), cells + 1)[:cells].view_as(self.confmat)


def _counts(bins: Tensor, count: int) -> Tensor:
    ones = torch.ones_like(bins, dtype=torch.int32)
    return ones.new_zeros(count).index_add_(0, bins, ones).long()
