"""How well masks agree. Each score is pooled over all pixels that are not ignored.

With two classes a score is the object's, so that an empty mask scores 0. With more it is the mean
of the classes that occur.
"""

import numpy as np
import torch
from skimage.morphology import skeletonize
from torch import Tensor
from torchmetrics import Metric
from typing_extensions import override

from fractal_lab.formats.pictures.mask_coding import IGNORED
from fractal_lab.models.metrics.scores import counts_in

_BINS = 1024
"""The number of thresholds at which the area under the curve is taken."""
_SUREST = 16.0
"""Those thresholds are evenly spread over the log odds from minus this to this."""
_ROWS_AT_ONCE = 256


class ClassScore(Metric):
    """The base of the scores that are computed for each class from sums over pixels.

    Args:
        classes: The number of classes.
        shape: The shape of one class's sums.

    Attributes:
        name: Which of the `columns` is the score.
        tallies: The sums so far, as integers (*shape, classes).
        first: The first class that counts: 1 of two classes, and else 0.
        by_class: The `columns` of the last `compute`.
    """

    full_state_update = False
    name: str
    tallies: Tensor

    def __init__(self, classes: int, *shape: int) -> None:
        super().__init__()
        self.classes = classes
        self.first = 1 if classes == 2 else 0
        self.by_class: dict[str, np.ndarray] = {}
        self.add_state("tallies", torch.zeros(*shape, classes, dtype=torch.long), "sum")

    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        """Return the scores (classes,) that follow from the `tallies`, by name. 0 of 0 is NaN."""
        raise NotImplementedError

    @override
    def compute(self) -> Tensor:
        with np.errstate(invalid="ignore", divide="ignore"):
            self.by_class = self.columns(self.tallies.cpu().numpy().copy())
        scores = torch.tensor(self.by_class[self.name][self.first :], dtype=torch.float32)
        return scores.nanmean().nan_to_num().to(self.device)


class Overlap(ClassScore):
    """The overlap of predicted and true masks.

    Args:
        classes: The number of classes.
        name: `dice`, or `iou` for the intersection over the union.
    """

    def __init__(self, classes: int, name: str) -> None:
        super().__init__(classes, 3)
        self.name = name

    def update(self, predicted: Tensor, target: Tensor) -> None:
        """Count `predicted` labels against the `target`. They may have any one shape."""
        cells = self.classes**2  # of the confusion matrix; one more bin takes the ignored pixels
        pairs = (target * self.classes + predicted).masked_fill(target == IGNORED, cells)
        counts = counts_in(pairs.flatten(), cells + 1)[:-1].view(self.classes, -1)
        self.tallies += torch.stack([counts.sum(dim=1), counts.sum(dim=0), counts.diagonal()])

    @override
    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        true, predicted, right = tallies
        both = true + predicted
        return {
            "pixels": true,
            "predicted": predicted,
            "dice": 2 * right / both,
            "iou": right / (both - right),
            "precision": right / predicted,
            "recall": right / true,
        }


def picture_overlap(predicted: Tensor, target: Tensor, classes: int) -> dict[str, float | str]:
    """Score the mask of one picture.

    Args:
        predicted: Its predicted labels (H, W).
        target: Its true labels (H, W).
        classes: The number of classes.

    Returns:
        Its `dice`, `iou`, `precision`, `recall` and `accuracy`. A score that has no value, as with
        no object in either mask, is an empty string.
    """
    overlap = Overlap(classes, "dice").to(predicted.device)
    strips = zip(predicted.split(_ROWS_AT_ONCE), target.split(_ROWS_AT_ONCE), strict=True)
    for predicted_strip, true_strip in strips:
        overlap.update(predicted_strip.long(), true_strip.long())
    with np.errstate(invalid="ignore"):
        by_class = overlap.columns(overlap.tallies.cpu().numpy())
    true, _, right = overlap.tallies.tolist()
    row: dict[str, float | str] = {}
    for name in ("dice", "iou", "precision", "recall"):
        scores = by_class[name][overlap.first :]
        row[name] = "" if np.isnan(scores).all() else float(np.nanmean(scores))
    return row | {"accuracy": sum(right) / max(1, sum(true))}


class AreaUnderCurve(ClassScore):
    """The area under the ROC curve of each of so many `classes` against the others."""

    name = "auc"

    def __init__(self, classes: int) -> None:
        super().__init__(classes, 2, _BINS)

    def update(self, logits: Tensor, target: Tensor) -> None:
        """Add `logits` (B, classes, H, W) to each class's two histograms, by `target` (B, H, W)."""
        probabilities = logits.softmax(dim=1)
        ignored = target == IGNORED
        for label in range(self.classes):
            log_odds = probabilities[:, label].logit().clamp(-_SUREST, _SUREST)
            bins = ((log_odds / _SUREST + 1) * (_BINS - 1) / 2).round().long()
            # Other classes' pixels come first, then this class's, and last a bin for the ignored.
            bins = bins.where(target != label, bins + _BINS).masked_fill(ignored, 2 * _BINS)
            self.tallies[:, :, label] += counts_in(bins.flatten(), 2 * _BINS + 1)[:-1].view(2, -1)

    @override
    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        others, own = tallies / tallies.sum(axis=1, keepdims=True)
        return {"auc": (own * (others.cumsum(axis=0) - others / 2)).sum(axis=0)}


class CentreLineDice(ClassScore):
    """clDice (Shit et al., 2021): how much of each mask's skeleton lies within the other mask.

    Args:
        classes: The number of classes.
    """

    name = "cl_dice"

    def __init__(self, classes: int) -> None:
        super().__init__(classes, 2, 2)

    def update(self, predicted: Tensor, target: Tensor) -> None:
        """Count the skeletons of `predicted` and `target` labels (B, H, W) of whole pictures."""
        tallies = np.zeros(self.tallies.shape, np.int64)
        for found, truth in zip(predicted.cpu().numpy(), target.cpu().numpy(), strict=True):
            for label in range(self.first, self.classes):
                masks = (found == label) & (truth != IGNORED), truth == label
                for side, (mask, other) in enumerate((masks, masks[::-1])):
                    along = other[skeletonize(mask)]
                    tallies[side, :, label] += along.sum(), along.size
        self.tallies += torch.from_numpy(tallies).to(self.device)

    @override
    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        precision, recall = tallies[:, 0] / tallies[:, 1]
        scores = np.nan_to_num(2 * precision * recall / (precision + recall))
        return {"cl_dice": np.where(tallies[:, 1].any(axis=0), scores, np.nan)}
