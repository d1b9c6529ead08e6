"""Batch statistics over all ranks, for networks whose norms hold an activation too."""

import warnings
from typing import Any

from pytorch_lightning.plugins.layer_sync import TorchSyncBatchNorm
from torch import nn

from fractal_lab.errors import InputWarning
from fractal_lab.models import backbones


class SharedBatchNorm(TorchSyncBatchNorm):
    """`trainer.sync_batchnorm`. PyTorch's own conversion drops the activation in timm's norms.

    Args:
        only_if_needed: Share them only for a task that `needs_shared_norms`, and only among GPUs.
    """

    def __init__(self, only_if_needed: bool = False) -> None:
        self.only_if_needed = only_if_needed

    def apply(self, model: Any) -> nn.Module:
        if self.only_if_needed and not _is_needed(model):
            return model
        if any(isinstance(module, nn.SyncBatchNorm) for module in model.modules()):
            return model
        if model.backbone.startswith(backbones.TIMM):
            backbones.timm_library().layers.convert_sync_batchnorm(model)
        else:
            super().apply(model)
        model.on_layers_replaced()
        return model

    def revert(self, model: nn.Module) -> nn.Module:
        """Nothing: outside training the two kinds are the same, and reverting drops it too."""
        return model


def _is_needed(model: Any) -> bool:
    trainer = model.trainer
    if not model.needs_shared_norms or trainer.world_size == 1:
        return False
    on_gpus = trainer.strategy.root_device.type == "cuda"
    if not on_gpus and trainer.is_global_zero:
        message = "PyTorch shares batch norms among GPUs only, so they can give a view's rank away."
        warnings.warn(message, InputWarning, stacklevel=1)
    return bool(on_gpus)
