"""Batch statistics over all ranks, for networks whose norms hold an activation too."""

import warnings
from typing import Any

from pytorch_lightning.plugins.layer_sync import TorchSyncBatchNorm
from torch import nn

from fractal_lab.errors import InputWarning
from fractal_lab.models.nets import backbones


class SharedBatchNorm(TorchSyncBatchNorm):
    """`trainer.sync_batchnorm`. PyTorch's own conversion drops the activation in timm's norms.

    Args:
        sharing: True, false, or `auto`: among GPUs, for a task that `needs_shared_norms`.
    """

    def __init__(self, sharing: bool | str = True) -> None:
        self.sharing = sharing

    def apply(self, model: Any) -> nn.Module:
        if not (_is_needed(model) if self.sharing == "auto" else self.sharing):
            return model
        if any(isinstance(module, nn.SyncBatchNorm) for module in model.modules()):
            return model
        if any(type(module).__module__.startswith("timm.") for module in model.modules()):
            backbones.timm_library().layers.convert_sync_batchnorm(model)
        else:
            super().apply(model)
        model.on_layers_replaced()
        return model

    def revert(self, model: nn.Module) -> nn.Module:
        """Nothing: outside training the two kinds are the same, and reverting drops it too."""
        return model


def share_norms_rightly(strategy: Any) -> None:
    """Put ours in the place of Lightning's own conversion, or of none, in a user's trainer."""
    given = getattr(strategy, "_layer_sync", False)
    if given is None or type(given) is TorchSyncBatchNorm:
        strategy._layer_sync = SharedBatchNorm("auto" if given is None else True)


def _is_needed(model: Any) -> bool:
    trainer = model.trainer
    if not model.needs_shared_norms or trainer.world_size == 1:
        return False
    on_gpus = trainer.strategy.root_device.type == "cuda"
    if not on_gpus and trainer.is_global_zero:
        message = "PyTorch shares batch norms among GPUs only, so they can give a view's rank away."
        warnings.warn(message, InputWarning, stacklevel=1)
    return bool(on_gpus)
