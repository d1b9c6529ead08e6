"""One label an image, or a set of them."""

from typing import Any

from torch import Tensor
from torch.nn import functional
from torchmetrics import MetricCollection
from torchmetrics.classification import (
    MulticlassAccuracy,
    MultilabelAveragePrecision,
    MultilabelF1Score,
)

from fractal_lab.errors import check_number
from fractal_lab.models.learner import Learner


class Classifier(Learner):
    """Multi-class pre-training, fine-tuning and linear probing. See `Learner` for `settings`."""

    task = "classify"

    def __init__(self, label_smoothing: float = 0.0, **settings: Any) -> None:
        super().__init__(**settings)
        check_number("label_smoothing", label_smoothing, 0, 1)
        self.hparams["label_smoothing"] = label_smoothing
        accuracy = MulticlassAccuracy(len(self.classes), average="micro")
        self.score_with(MetricCollection({"accuracy": accuracy}))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        smoothing = self.hparams["label_smoothing"]
        return functional.cross_entropy(logits, targets, label_smoothing=smoothing)

    def probabilities(self, images: Tensor) -> Tensor:
        """(B, classes)."""
        return self(images).softmax(dim=1)


class SetClassifier(Learner):
    """Multi-instance prediction: which classes are present.

    Args:
        positive_weight: On the few classes that are. By default a third of their number, which
            balances the two sides for three fractals an image.
    """

    task = "multi_instance"

    def __init__(self, positive_weight: float | None = None, **settings: Any) -> None:
        super().__init__(**settings)
        count = len(self.classes)
        if positive_weight is None:
            positive_weight = max(1.0, count / 3 - 1)
        check_number("positive_weight", positive_weight, 0)
        self.hparams["positive_weight"] = positive_weight
        precision = MultilabelAveragePrecision(count, "micro", thresholds=200)
        scores: dict[str, Any] = {"f1": MultilabelF1Score(count, average="micro"), "ap": precision}
        self.score_with(MetricCollection(scores, compute_groups=False))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        weight = targets.new_tensor(self.hparams["positive_weight"])
        return functional.binary_cross_entropy_with_logits(logits, targets, pos_weight=weight)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        scores.update(outputs.sigmoid(), targets.long())

    def probabilities(self, images: Tensor) -> Tensor:
        """(B, classes), each on its own."""
        return self(images).sigmoid()
