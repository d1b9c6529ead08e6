"""Contrastive pre-training: two views of an image must find each other among all views."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.distributed.nn.functional import all_gather
from torch.nn import functional
from torchmetrics import MeanMetric, MetricCollection
from typing_extensions import override

from fractal_lab.errors import check_number, check_whole
from fractal_lab.models.features import Backbone, neighbour_accuracy
from fractal_lab.models.learner import Batch, Learner
from fractal_lab.models.nets.views import Views


def info_nce(embeddings: Tensor, temperature: float, gather: bool = False) -> tuple[Tensor, Tensor]:
    """The mean loss of `embeddings` (B, 2, D), and the share that are nearest to their partner.

    With `gather`, the other ranks' embeddings are negatives too, and the gradient flows back to
    them. The mean over the ranks is then the loss of the joined batch.
    """
    own = others = functional.normalize(embeddings.float().flatten(0, 1), dim=1)
    places = torch.arange(len(own), device=own.device)
    if gather:
        others = torch.cat(all_gather(own))
        places = places + torch.distributed.get_rank() * len(own)
    with torch.autocast(own.device.type, enabled=False):
        itself = places[:, None] == torch.arange(len(others), device=own.device)
        logits = (own @ others.T / temperature).masked_fill(itself, -torch.inf)
    found = (logits.argmax(dim=1) == places ^ 1).float().mean()
    return functional.cross_entropy(logits, places ^ 1), found


class Contrastive(Learner):
    """SimCLR's task (Chen et al., 2020), on `PairData`. See `Learner` for `settings`.

    Args:
        temperature: Divides the cosines.
        hidden, embedding: The widths of the projection's layers. The first is the backbone's head.
        crop, jitter, hue, grey: Those of `Views`.
        watches: Whether the data has real images, on which `val/knn` is measured.
    """

    task = "contrastive"
    needs_shared_norms = True  # a view's partner is on its own rank, and most rivals are not

    def __init__(
        self,
        temperature: float = 0.2,
        hidden: int = 512,
        embedding: int = 128,
        crop: float = 0.2,
        jitter: float = 0.4,
        hue: float = 0.1,
        grey: float = 0.2,
        watches: bool = False,
        **settings: Any,
    ) -> None:
        check_number("temperature", temperature, 0.001)
        check_whole("hidden", hidden, 1, 65_536)
        check_whole("embedding", embedding, 2, 65_536)
        super().__init__(outputs=hidden, **settings)
        self.views = Views(crop, jitter, hue, grey)
        self.projection = nn.Sequential(
            nn.BatchNorm1d(hidden), nn.ReLU(), nn.Linear(hidden, embedding)
        )
        self.score_with(MetricCollection({"accuracy": MeanMetric()}))

    def metric_names(self) -> list[str]:
        return super().metric_names() + ["val/knn"] * self.hparams["watches"]

    def forward(self, images: Tensor) -> Tensor:
        """Embeddings (B, embedding)."""
        return self.projection(super().forward(images))

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        loss, _ = self.loss_and_outputs(images, targets)
        self.log_loss(loss)
        return loss

    def loss_and_outputs(self, images: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        views = self.views(images.repeat_interleave(2, dim=0), targets.flatten(0, 1), self.size)
        # In validation the ranks' batches differ in length, so each keeps to its own.
        gather = (
            self.training
            and torch.distributed.is_available()
            and torch.distributed.is_initialized()
        )
        return info_nce(self(views).unflatten(0, (-1, 2)), self.hparams["temperature"], gather)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        scores["accuracy"].update(outputs, len(targets))

    def on_validation_epoch_start(self) -> None:
        """Any average of the weights is in their place now, and is gone by the epoch's end."""
        if watched := getattr(getattr(self.trainer, "datamodule", None), "watched", None):
            features = Backbone.of(self).to(self.device).features_of(watched[0])
            score = neighbour_accuracy(features, torch.from_numpy(watched[1]))
            self.log("val/knn", score, sync_dist=True)
