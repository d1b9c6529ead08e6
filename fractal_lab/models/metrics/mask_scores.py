"""How well masks agree. Each score is pooled over all pixels that are not ignored.

With two classes a score is the object's, so that an empty mask scores 0. With more it is the mean
of the classes that occur.
"""

import numpy as np
import torch
from skimage.morphology import skeletonize
from torch import Tensor
from torchmetrics import Metric

from fractal_lab.formats.pictures.mask_coding import IGNORED
from fractal_lab.models.metrics.scores import counts_in

_BINS, _SUREST = 1024, 16.0
"""The area under the curve is taken at so many thresholds, evenly spread over these log odds."""


class ClassScore(Metric):
    """A score of each class from its `tallies`.

    Attributes:
        by_class: Columns of scores, from the last `compute`.
    """

    full_state_update = False
    name: str
    tallies: Tensor

    def __init__(self, classes: int, *shape: int) -> None:
        super().__init__()
        self.classes, self.first = classes, 1 if classes == 2 else 0
        self.by_class: dict[str, np.ndarray] = {}
        self.add_state("tallies", torch.zeros(*shape, classes, dtype=torch.long), "sum")

    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def compute(self) -> Tensor:
        with np.errstate(invalid="ignore", divide="ignore"):
            self.by_class = self.columns(self.tallies.cpu().numpy().copy())
        scores = torch.tensor(self.by_class[self.name][self.first :], dtype=torch.float32)
        return scores.nanmean().nan_to_num().to(self.device)


class Overlap(ClassScore):
    """The overlap of so many `classes`, by the `name` `dice` or `iou`."""

    def __init__(self, classes: int, name: str) -> None:
        super().__init__(classes, 3)
        self.name = name

    def update(self, said: Tensor, target: Tensor) -> None:
        """Labels of any one shape."""
        pairs = (target * self.classes + said).masked_fill(target == IGNORED, self.classes**2)
        counts = counts_in(pairs.flatten(), self.classes**2 + 1)[:-1].view(self.classes, -1)
        self.tallies += torch.stack([counts.sum(dim=1), counts.sum(dim=0), counts.diagonal()])

    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        true, said, right = tallies
        overlaps = {"dice": 2 * right / (true + said), "iou": right / (true + said - right)}
        rates = {"precision": right / said, "recall": right / true}
        return {"pixels": true, "predicted": said, **overlaps, **rates}


def picture_overlap(said: Tensor, target: Tensor, classes: int) -> dict[str, float | str]:
    """The scores of one picture's labels (H, W). With no object in either, its overlap is empty."""
    overlap = Overlap(classes, "dice").to(said.device)
    for some, truth in zip(said.split(256), target.split(256), strict=True):
        overlap.update(some.long(), truth.long())
    with np.errstate(invalid="ignore"):
        by_class = overlap.columns(overlap.tallies.cpu().numpy())
    true, _, right = overlap.tallies.tolist()
    row: dict[str, float | str] = {}
    for name in ("dice", "iou", "precision", "recall"):
        scores = by_class[name][overlap.first :]
        row[name] = "" if np.isnan(scores).all() else float(np.nanmean(scores))
    return row | {"accuracy": sum(right) / max(1, sum(true))}


class AreaUnderCurve(ClassScore):
    """That of the receiver operating characteristic of each class against the others."""

    name = "auc"

    def __init__(self, classes: int) -> None:
        super().__init__(classes, 2, _BINS)

    def update(self, logits: Tensor, target: Tensor) -> None:
        """Logits (B, classes, H, W) and labels (B, H, W)."""
        chances, ignored = logits.softmax(dim=1), target == IGNORED
        for label in range(self.classes):
            odds = chances[:, label].logit().clamp(-_SUREST, _SUREST)
            bins = ((odds / _SUREST + 1) * (_BINS - 1) / 2).round().long()
            bins = bins.where(target != label, bins + _BINS).masked_fill(ignored, 2 * _BINS)
            self.tallies[:, :, label] += counts_in(bins.flatten(), 2 * _BINS + 1)[:-1].view(2, -1)

    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        others, own = tallies / tallies.sum(axis=1, keepdims=True)
        return {"auc": (own * (others.cumsum(axis=0) - others / 2)).sum(axis=0)}


class CentreLineDice(ClassScore):
    """clDice (Shit et al., 2021): how much of each mask's skeleton lies within the other mask."""

    name = "cl_dice"

    def __init__(self, classes: int) -> None:
        super().__init__(classes, 2, 2)

    def update(self, said: Tensor, target: Tensor) -> None:
        """Labels (B, H, W) of whole pictures."""
        tallies = np.zeros(self.tallies.shape, np.int64)
        for found, truth in zip(said.cpu().numpy(), target.cpu().numpy(), strict=True):
            for label in range(self.first, self.classes):
                masks = (found == label) & (truth != IGNORED), truth == label
                for side, (mask, other) in enumerate((masks, masks[::-1])):
                    along = other[skeletonize(mask)]
                    tallies[side, :, label] += along.sum(), along.size
        self.tallies += torch.from_numpy(tallies).to(self.device)

    def columns(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        precision, recall = tallies[:, 0] / tallies[:, 1]
        scores = np.nan_to_num(2 * precision * recall / (precision + recall))
        return {"cl_dice": np.where(tallies[:, 1].any(axis=0), scores, np.nan)}
