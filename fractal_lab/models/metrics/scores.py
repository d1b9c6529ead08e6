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
from typing_extensions import override

_MOST_CONFUSED = 200
"""The most classes for which a confusion matrix is kept."""


class PooledAveragePrecision(BinaryAveragePrecision):
    """The average precision of all classes' predictions together.

    Args:
        thresholds: The number of evenly spaced probabilities at which precision is taken.
    """

    thresholds: Any

    def __init__(self, thresholds: int = 200) -> None:
        super().__init__(thresholds=thresholds)

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Count the probabilities `preds` against a `target` of 0 and 1, of any one shape."""
        reached = torch.bucketize(preds.flatten().float(), self.thresholds, right=True)
        counts = counts_in(2 * reached + target.flatten(), 2 * len(self.thresholds) + 2).view(-1, 2)
        below = counts.cumsum(dim=0)[:-1]
        self.confmat += torch.stack([below, counts.sum(dim=0) - below], dim=2)


class BalancedAccuracy(Metric):
    """The mean recall of the classes that occur.

    Args:
        classes: The number of classes.

    Attributes:
        by_class: Each class's counts and scores by name, from the last `compute`.
        confusion: The counts (true, predicted) of that `compute`, for up to 200 classes.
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
        """Count the predicted labels `preds` (B,) against the `target` (B,)."""
        right = target.where(preds == target, self.classes)
        counts = [counts_in(labels, self.classes + 1)[:-1] for labels in (target, preds, right)]
        self.tallies += torch.stack(counts)
        if self.classes <= _MOST_CONFUSED:
            self.pairs += counts_in(target * self.classes + preds, len(self.pairs))

    @override
    def compute(self) -> Tensor:
        self.by_class = _class_scores(*self.tallies.cpu().numpy().copy())
        if self.classes <= _MOST_CONFUSED:
            self.confusion = self.pairs.cpu().numpy().reshape(self.classes, -1).copy()
        true, _, right = self.tallies
        return (right / true).nanmean()


class MeanAveragePrecision(Metric):
    """The mean of the exact average precisions of the classes that occur.

    It keeps every probability, so its memory grows with the data set.

    Attributes:
        by_class: Each class's counts and scores by name, from the last `compute`.
        confusion: None, since an image may have several labels.
    """

    full_state_update = False
    probabilities: list[Tensor]
    targets: list[Tensor]
    confusion = None

    def __init__(self) -> None:
        super().__init__()
        self.by_class: dict[str, np.ndarray] = {}
        self.add_state("probabilities", [], "cat")
        self.add_state("targets", [], "cat")

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Keep the probabilities `preds` and their `target` of 0 and 1, both (B, classes)."""
        self.probabilities.append(preds.float())
        self.targets.append(target.byte())

    @override
    def compute(self) -> Tensor:
        from sklearn.metrics import average_precision_score  # which takes a moment to import

        if not len(self.probabilities):  # every batch has diverged
            return torch.full((), torch.nan, device=self.device)
        probabilities = dim_zero_cat(self.probabilities).cpu().numpy().T
        targets = dim_zero_cat(self.targets).cpu().numpy().T
        precisions = [
            average_precision_score(truth, scores) if truth.any() else np.nan
            for truth, scores in zip(targets, probabilities, strict=True)
        ]
        true = targets > 0
        predicted = probabilities > 0.5
        right = true & predicted
        self.by_class = _class_scores(true.sum(axis=1), predicted.sum(axis=1), right.sum(axis=1))
        self.by_class["average_precision"] = np.array(precisions)
        return torch.tensor(precisions, dtype=torch.float32, device=self.device).nanmean()


def _class_scores(
    true: np.ndarray, predicted: np.ndarray, right: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns of the table, from each class's counts of images."""
    with np.errstate(invalid="ignore"):
        scores = {
            "precision": right / predicted,
            "recall": right / true,
            "f1": 2 * right / (true + predicted),
        }
    return {"images": true, "predicted": predicted, **scores}


def counts_in(bins: Tensor, count: int) -> Tensor:
    """Return how often each number from 0 to `count` - 1 occurs among the `bins` (N,)."""
    ones = torch.ones_like(bins, dtype=torch.int32)
    return ones.new_zeros(count).index_add_(0, bins, ones).long()
