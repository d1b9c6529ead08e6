"""A network without its head, and how good its features are."""

from copy import deepcopy
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from fractal_lab.errors import InputError
from fractal_lab.models.learner import Learner

_NEIGHBOURS, _TEMPERATURE = 20, 0.1
_PIXELS_A_BATCH = 1 << 19


def check_images(images: Tensor) -> None:
    """Refuse what a network would misread: channels that come first, or levels from 0 to 1."""
    if images.ndim != 4 or images.shape[3] not in (1, 3):
        raise InputError(f"Images must have the shape (B, H, W, 3), not {tuple(images.shape)}.")
    # A traced graph cannot depend on the values.
    if images.is_floating_point() and not torch.compiler.is_compiling() and images.numel():
        low, high = images.detach().aminmax()
        if 0 < high <= 1 or low < -high / 4:
            raise InputError(
                f"Images must have levels from 0 to 255, and these run from {low:.3g} to "
                f"{high:.3g}. Give uint8, and do not normalize them."
            )


class Backbone(nn.Module):
    """From uint8 images (B, H, W, 3) to the pooled features (B, D) that the head would take.

    Args:
        network: It is changed: the layers that own the keys in `head` are taken out.
        mean, deviation: (3,), in levels from 0 to 255.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(
        self, network: nn.Module, head: frozenset[str], mean: Tensor, deviation: Tensor
    ) -> None:
        super().__init__()
        for layer in {key.rpartition(".")[0] for key in head}:
            owner, _, name = layer.rpartition(".")
            setattr(network.get_submodule(owner), name, nn.Identity())
        self.network = network
        self.register_buffer("mean", mean, persistent=False)
        self.register_buffer("deviation", deviation, persistent=False)

    @classmethod
    def of(cls, learner: Learner) -> Self:
        """A copy of the `learner`'s, in evaluation mode."""
        network = deepcopy(learner.network)
        return cls(network, learner.head_keys(), learner.mean, learner.deviation).eval()

    def forward(self, images: Tensor) -> Tensor:
        check_images(images)
        return self.network(((images - self.mean) / self.deviation).permute(0, 3, 1, 2)).flatten(1)

    @torch.no_grad()
    def features_of(self, images: np.ndarray) -> Tensor:
        """Float32 (N, D) on the CPU, for any number of `images`."""
        batches = torch.from_numpy(images).split(max(1, _PIXELS_A_BATCH // images.shape[1] ** 2))
        return torch.cat([self(batch.to(self.mean.device)).float().cpu() for batch in batches])


def neighbour_accuracy(features: Tensor, labels: Tensor) -> float:
    """The share of `features` (N, D) whose nearest others vote for their own of `labels` (N,)."""
    unit = functional.normalize((features - features.mean(dim=0)) / (features.std(dim=0) + 1e-6))
    right = 0
    for rows in torch.arange(len(unit)).split(1024):
        cosines = (unit[rows] @ unit.T).float().scatter(1, rows[:, None], -torch.inf)
        nearest, places = cosines.topk(min(_NEIGHBOURS, len(unit) - 1))
        votes = nearest.new_zeros(len(rows), int(labels.max()) + 1)
        votes.scatter_add_(1, labels[places], (nearest / _TEMPERATURE).exp())
        right += int((votes.argmax(dim=1) == labels[rows]).sum())
    return right / len(unit)
