"""Batch statistics over all ranks, for networks whose norms hold an activation too."""

from typing import Any

from pytorch_lightning.plugins.layer_sync import TorchSyncBatchNorm
from torch import nn

from fractal_lab.models import backbones


class SharedBatchNorm(TorchSyncBatchNorm):
    """`trainer.sync_batchnorm`. PyTorch's own conversion drops the activation in timm's norms."""

    def apply(self, model: Any) -> nn.Module:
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
