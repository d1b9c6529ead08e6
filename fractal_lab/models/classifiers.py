"""One label an image, or a set of them."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy, MultilabelF1Score
from torchvision.transforms import v2

from fractal_lab.errors import check_number
from fractal_lab.models.learner import Learner
from fractal_lab.models.scores import PooledAveragePrecision


class Classifier(Learner):
    """Multi-class pre-training, fine-tuning and linear probing. See `Learner` for `settings`.

    Args:
        mixup, cutmix: The alpha of each, or 0 for none. With both, each batch takes one by chance.
    """

    task = "classify"

    def __init__(
        self, label_smoothing: float = 0.0, mixup: float = 0.0, cutmix: float = 0.0, **settings: Any
    ) -> None:
        super().__init__(**settings)
        check_number("label_smoothing", label_smoothing, 0, 1)
        check_number("mixup", mixup, 0, 100)
        check_number("cutmix", cutmix, 0, 100)
        count = len(self.classes)
        mixes = ((v2.MixUp, mixup), (v2.CutMix, cutmix))
        self._mixes = [
            kind(alpha=float(alpha), num_classes=count) for kind, alpha in mixes if alpha
        ]
        scores: dict[str, Any] = {"accuracy": MulticlassAccuracy(count, average="micro")}
        if count > 5:
            scores["top5"] = MeanMetric()
        self.score_with(MetricCollection(scores, compute_groups=False))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        smoothing = self.hparams["label_smoothing"]
        return functional.cross_entropy(logits, targets, label_smoothing=smoothing)

    def training_loss(self, images: Tensor, targets: Tensor) -> Tensor:
        if self._mixes:
            mix = self._mixes[int(torch.randint(len(self._mixes), ()))]
            planes, targets = mix(images.permute(0, 3, 1, 2).float(), targets)
            images = planes.permute(0, 2, 3, 1)
        return super().training_loss(images, targets)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        scores["accuracy"].update(outputs.argmax(dim=1), targets)
        if len(self.classes) > 5:
            scores["top5"].update((outputs.topk(5).indices == targets[:, None]).any(dim=1).float())

    def probabilities(self, images: Tensor) -> Tensor:
        """(B, classes)."""
        return self(images).softmax(dim=1)


class SetClassifier(Learner):
    """Multi-instance prediction: which classes are present.

    Args:
        positive_weight: On the few classes that are. By default a third of their number, which
            balances the two sides for three fractals an image. `each` is the number of classes over
            the number that are present, for each image.
    """

    task = "multi_instance"

    def __init__(self, positive_weight: float | str | None = None, **settings: Any) -> None:
        super().__init__(**settings)
        count = len(self.classes)
        if positive_weight is None:
            positive_weight = max(1.0, count / 3 - 1)
        if positive_weight != "each":
            check_number("positive_weight", positive_weight, 0)
        self.hparams["positive_weight"] = positive_weight
        precision = PooledAveragePrecision()
        scores: dict[str, Any] = {"f1": MultilabelF1Score(count, average="micro"), "ap": precision}
        self.score_with(MetricCollection(scores, compute_groups=False))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        if self.hparams["positive_weight"] == "each":
            weight = targets.shape[1] / targets.sum(dim=1, keepdim=True).clamp(min=1)
        else:
            weight = targets.new_full((), self.hparams["positive_weight"])
        return functional.binary_cross_entropy_with_logits(logits, targets, pos_weight=weight)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        scores.update(outputs.sigmoid(), targets.long())

    def probabilities(self, images: Tensor) -> Tensor:
        """(B, classes), each on its own."""
        return self(images).sigmoid()
