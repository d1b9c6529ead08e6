"""The tasks that give an image one label, or a set of labels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy, MultilabelF1Score
from torchvision.transforms import v2
from typing_extensions import override

from fractal_lab.data.base import ImageData
from fractal_lab.errors import InputError, check_choice, check_number
from fractal_lab.models.learner import Batch, Learner
from fractal_lab.models.metrics import class_report
from fractal_lab.models.metrics.scores import (
    BalancedAccuracy,
    MeanAveragePrecision,
    PooledAveragePrecision,
)

ClassWeights = str | Sequence[float] | Mapping[str, float] | None


class Classifier(Learner):
    """Learns an image's label, or its labels: for pre-training, fine-tuning and linear probing.

    It trains on `PhotoData`, `FamilyData` or `FractalData`. Called on uint8 images
    (B, size, size, 3), it gives logits (B, classes), and `probabilities` gives their probabilities.

    It logs `accuracy`, `balanced_accuracy` and, for more than five classes, `top5`. With
    `multi_label` it logs `accuracy`, `f1` and `map`. The loss is then each class's binary
    cross-entropy, and an image counts for the accuracy if all its labels are right.

    Args:
        label_smoothing: The share of each target that is spread evenly over all answers.
        mixup: The alpha of mixup, which blends two images and their labels, or 0 for none.
        cutmix: The alpha of cutmix, which pastes a box of one image into another, or 0 for none.
            With both, each batch takes one of the two at random.
        class_weights: Factors on each class's share of the loss: a list, some by name, or
            `balanced` for the inverse of the `class_counts`. With `multi_label` they weigh the
            positive cases.
        settings: The arguments of `Learner`, such as `backbone`, `pretrained` and `lr`.

    Examples:
        ```python
        photos = fl.PhotoData("photos", size=64)
        model = fl.Classifier(**photos.model_settings(), backbone="resnet18", lr=0.01)
        pl.Trainer(max_epochs=10).fit(model, photos)
        ```
    """

    task = "classify"
    weights: Tensor | None

    def __init__(
        self,
        label_smoothing: float = 0.0,
        mixup: float = 0.0,
        cutmix: float = 0.0,
        class_weights: ClassWeights = None,
        **settings: Any,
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
        if hasattr(class_weights, "tolist"):  # an array, which a checkpoint must not hold
            class_weights = class_weights.tolist()  # type: ignore[union-attr]
            self.hparams["class_weights"] = class_weights
        self.register_buffer("weights", self._weights_of(class_weights), persistent=False)

        scores: dict[str, Any]
        if self.hparams["multi_label"]:
            scores = {
                "accuracy": MeanMetric(),
                "map": MeanAveragePrecision(),
                "f1": MultilabelF1Score(count, average="micro"),
            }
        else:
            scores = {
                "accuracy": MulticlassAccuracy(count, average="micro"),
                "balanced_accuracy": BalancedAccuracy(count),
            }
            if count > 5:
                scores["top5"] = MeanMetric()
        self.score_with(MetricCollection(scores, compute_groups=False))

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = self.mixed(*batch)
        loss = self.loss(self(images).float(), targets)
        self.log_loss(loss)
        return loss

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Return the cross-entropy of `logits` (B, classes) and `targets`, with any smoothing."""
        smoothing = self.hparams["label_smoothing"]
        weights = self.weights
        if self.hparams["multi_label"]:
            targets = targets * (1 - smoothing) + smoothing / 2
            return functional.binary_cross_entropy_with_logits(logits, targets, pos_weight=weights)
        if weights is None:
            return functional.cross_entropy(logits, targets, label_smoothing=smoothing)
        # PyTorch's mean divides by the batch's weights, so a batch of one class would have none.
        losses = functional.cross_entropy(
            logits, targets, weights, reduction="none", label_smoothing=smoothing
        )
        return losses.mean()

    def mixed(self, images: Tensor, targets: Tensor) -> Batch:
        """Return `images` and `targets` after mixup or cutmix, or as they are without either."""
        if not self._mixes:
            return images, targets
        mix = self._mixes[int(torch.randint(len(self._mixes), ()))]
        planes, targets = mix(images.permute(0, 3, 1, 2).float(), targets)
        return planes.permute(0, 2, 3, 1), targets

    @override
    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        if self.hparams["multi_label"]:
            is_right = (outputs > 0) == (targets > 0)
            scores["accuracy"].update(is_right.all(dim=1).float())
            for name in ("f1", "map"):
                scores[name].update(outputs.sigmoid(), targets.long())
            return
        for name in {"accuracy", "balanced_accuracy"} & set(scores.keys(keep_base=True)):
            scores[name].update(outputs.argmax(dim=1), targets)
        if len(self.classes) > 5:
            is_target = outputs.topk(5).indices == targets[:, None]
            scores["top5"].update(is_target.any(dim=1).float())

    @override
    def report_files(self) -> list[str]:
        return [class_report.TABLE, class_report.CONFUSION]

    @override
    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        for score in self.scores[stage].values():  # type: ignore[operator]
            if by_class := getattr(score, "by_class", None):
                class_report.write_class_table(folder, self.classes, by_class)
                if score.confusion is not None:
                    title = f"{score.confusion.sum():,} images ({data.held_out})"
                    class_report.write_confusion(folder, self.classes, score.confusion, title)

    def _weights_of(self, given: ClassWeights) -> Tensor | None:
        """Return the weight of each class, from `class_weights` in any of its forms."""
        if given is None:
            return None
        if isinstance(given, str):
            check_choice("class_weights", given, ["balanced"])
            if not self.hparams["class_counts"]:
                raise InputError(
                    "class_weights=balanced needs class_counts, as PhotoData has them."
                )
            counts = torch.tensor(self.hparams["class_counts"]).clamp(min=1)
            return counts.sum() / (len(counts) * counts)
        if isinstance(given, Mapping):
            by_name = {str(name): weight for name, weight in given.items()}
            for name in by_name:
                check_choice("A name in class_weights", name, self.classes)
            given = [by_name.get(name, 1.0) for name in self.classes]
        if not isinstance(given, Sequence) or len(given) != len(self.classes):
            raise InputError(f"class_weights needs {len(self.classes)} numbers, not {given!r}.")
        for weight in given:
            check_number("Each of class_weights", weight, 0)
        return torch.tensor(given, dtype=torch.float32)


class SetClassifier(Learner):
    """Learns which fractals are present in a scene of several: multi-instance prediction.

    It trains on `FractalSceneData`, whose target is a row of 0 and 1 with one entry for each class.
    Called on uint8 images (B, size, size, 3), it gives logits (B, classes), each of which stands
    on its own. It logs `f1` and the average precision `ap`, both pooled over the classes.

    Args:
        positive_weight: A factor on the loss of the few classes that are present. By default it is
            a third of the number of classes less 1, which balances the two sides for three fractals
            an image, and at least 1. `each` takes, for each image, the number of classes over the
            number that are present.
        settings: The arguments of `Learner`. `multi_label` is always true.
    """

    task = "multi_instance"

    def __init__(self, positive_weight: float | str | None = None, **settings: Any) -> None:
        settings["multi_label"] = True
        super().__init__(**settings)
        count = len(self.classes)
        if positive_weight is None:
            positive_weight = max(1.0, count / 3 - 1)
        if positive_weight != "each":
            check_number("positive_weight", positive_weight, 0)
        self.hparams["positive_weight"] = positive_weight
        scores: dict[str, Any] = {
            "f1": MultilabelF1Score(count, average="micro"),
            "ap": PooledAveragePrecision(),
        }
        self.score_with(MetricCollection(scores, compute_groups=False))

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        loss = self.loss(self(images).float(), targets)
        self.log_loss(loss)
        return loss

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Return the weighted binary cross-entropy of `logits` and `targets`, both (B, classes)."""
        if self.hparams["positive_weight"] == "each":
            weight = targets.shape[1] / targets.sum(dim=1, keepdim=True).clamp(min=1)
        else:
            weight = targets.new_full((), self.hparams["positive_weight"])
        return functional.binary_cross_entropy_with_logits(logits, targets, pos_weight=weight)

    @override
    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        scores.update(outputs.sigmoid(), targets.long())
