"""Scores, counted in memory that grows with the batch alone.

Under `deterministic=true` and on Apple's GPUs, torchmetrics counts by comparing every value with
every bin. For 1,000 classes at 200 thresholds that is terabytes.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.classification import BinaryAveragePrecision
from torchmetrics.utilities import dim_zero_cat

_MOST_CONFUSED = 200
"""Classes up to which a confusion matrix is kept."""


class PooledAveragePrecision(BinaryAveragePrecision):
    """Over all classes' predictions together, at evenly spaced thresholds."""

    thresholds: Any

    def __init__(self, thresholds: int = 200) -> None:
        super().__init__(thresholds=thresholds)

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Chances, and targets of 0 or 1, of any one shape."""
        reached = torch.bucketize(preds.flatten().float(), self.thresholds, right=True)
        counts = counts_in(2 * reached + target.flatten(), 2 * len(self.thresholds) + 2).view(-1, 2)
        below = counts.cumsum(dim=0)[:-1]
        self.confmat += torch.stack([below, counts.sum(dim=0) - below], dim=2)


class BalancedAccuracy(Metric):
    """The mean recall of the classes that occur.

    Attributes:
        by_class: Columns of scores, from the last `compute`.
        confusion: Its counts (true, predicted), unless there are too many classes.
    """

    full_state_update = False
    tallies: Tensor
    pairs: Tensor

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.classes = classes
        self.by_class: dict[str, np.ndarray] = {}
        self.confusion: np.ndarray | None = None
        cells = classes**2 if classes <= _MOST_CONFUSED else 1
        self.add_state("tallies", torch.zeros(3, classes, dtype=torch.long), "sum")
        self.add_state("pairs", torch.zeros(cells, dtype=torch.long), "sum")

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Labels (B,)."""
        right = target.where(preds == target, self.classes)
        counts = [counts_in(labels, self.classes + 1)[:-1] for labels in (target, preds, right)]
        self.tallies += torch.stack(counts)
        if self.classes <= _MOST_CONFUSED:
            self.pairs += counts_in(target * self.classes + preds, len(self.pairs))

    def compute(self) -> Tensor:
        self.by_class = _class_scores(*self.tallies.cpu().numpy().copy())
        if self.classes <= _MOST_CONFUSED:
            self.confusion = self.pairs.cpu().numpy().reshape(self.classes, -1).copy()
        return (self.tallies[2] / self.tallies[0]).nanmean()


class MeanAveragePrecision(Metric):
    """The mean of the exact average precisions of the classes that occur. It keeps every chance.

    Attributes:
        by_class: Columns of scores, from the last `compute`.
    """

    full_state_update = False
    chances: list[Tensor]
    targets: list[Tensor]
    confusion = None

    def __init__(self) -> None:
        super().__init__()
        self.by_class: dict[str, np.ndarray] = {}
        self.add_state("chances", [], "cat")
        self.add_state("targets", [], "cat")

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Chances, and targets of 0 or 1, both (B, classes)."""
        self.chances.append(preds.float())
        self.targets.append(target.byte())

    def compute(self) -> Tensor:
        from sklearn.metrics import average_precision_score  # which takes a moment to import

        if not len(self.chances):  # every batch has diverged
            return torch.full((), torch.nan, device=self.device)
        chances, present = (dim_zero_cat(x).cpu().numpy().T for x in (self.chances, self.targets))
        precisions = [
            average_precision_score(truth, chance) if truth.any() else np.nan
            for truth, chance in zip(present, chances, strict=True)
        ]
        true, said = present > 0, chances > 0.5
        self.by_class = _class_scores(*(each.sum(axis=1) for each in (true, said, true & said)))
        self.by_class["average_precision"] = np.array(precisions)
        return torch.tensor(precisions, dtype=torch.float32, device=self.device).nanmean()


def _class_scores(true: np.ndarray, said: np.ndarray, right: np.ndarray) -> dict[str, np.ndarray]:
    with np.errstate(invalid="ignore"):
        scores = {
            "precision": right / said,
            "recall": right / true,
            "f1": 2 * right / (true + said),
        }
    return {"images": true, "predicted": said, **scores}


def counts_in(bins: Tensor, count: int) -> Tensor:
    """How often each of `count` bins occurs among the `bins` (N,)."""
    ones = torch.ones_like(bins, dtype=torch.int32)
    return ones.new_zeros(count).index_add_(0, bins, ones).long()
