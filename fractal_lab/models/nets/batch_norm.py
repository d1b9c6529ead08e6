"""Batch statistics over all ranks, for networks whose norms hold an activation too."""

import warnings
from typing import Any

from pytorch_lightning.plugins.layer_sync import TorchSyncBatchNorm
from torch import nn
from typing_extensions import override

from fractal_lab.errors import InputWarning
from fractal_lab.models.nets import backbones


class SharedBatchNorm(TorchSyncBatchNorm):
    """Lightning's plugin for `trainer.sync_batchnorm`, made safe for timm's networks.

    PyTorch's own conversion drops the activation that timm's norms hold.

    Args:
        sharing: Whether the ranks share their batch statistics. `auto` shares them among GPUs, for
            a task that `needs_shared_norms`.
    """

    def __init__(self, sharing: bool | str = True) -> None:
        self.sharing = sharing

    @override
    def apply(self, model: Any) -> nn.Module:
        shares = _is_needed(model) if self.sharing == "auto" else self.sharing
        if not shares:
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
        """Return the `model` as it is.

        Outside training the two kinds of norm are the same, and reverting drops activations too.
        """
        return model


def share_norms_rightly(strategy: Any) -> None:
    """Give a trainer's `strategy` a `SharedBatchNorm`, in place of Lightning's plugin or none."""
    given = getattr(strategy, "_layer_sync", False)
    if given is None or type(given) is TorchSyncBatchNorm:
        strategy._layer_sync = SharedBatchNorm("auto" if given is None else True)


def _is_needed(model: Any) -> bool:
    """Return whether the task needs shared norms and can have them. Warn if it cannot."""
    trainer = model.trainer
    if not model.needs_shared_norms or trainer.world_size == 1:
        return False
    on_gpus = trainer.strategy.root_device.type == "cuda"
    if not on_gpus and trainer.is_global_zero:
        message = "PyTorch shares batch norms among GPUs only, so they can give a view's rank away."
        warnings.warn(message, InputWarning, stacklevel=1)
    return bool(on_gpus)
