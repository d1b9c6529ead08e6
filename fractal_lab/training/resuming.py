"""Going on from a checkpoint to the very weights that an unbroken run would reach."""

from typing import Any

import pytorch_lightning as pl
import torch
from torch.optim import Optimizer
from typing_extensions import override


class ExactResume(pl.Callback):
    """Restores what Lightning would get wrong. Every task brings it."""

    def __init__(self) -> None:
        self._between_epochs = False

    @override
    def on_load_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        # A checkpoint from an epoch's end is put at the next one's start. With `max_steps`,
        # Lightning would enter the old epoch again, and count it twice.
        if "loops" not in checkpoint:
            return
        epochs = checkpoint["loops"]["fit_loop"]["epoch_progress"]
        self._between_epochs = epochs["total"]["processed"] == epochs["total"]["started"]
        if self._between_epochs:
            for counts in epochs.values():
                counts["completed"] = counts["processed"]

    @override
    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._between_epochs:
            trainer.fit_loop.epoch_loop.restarting = False
        if trainer.ckpt_path:
            for optimizer in trainer.optimizers:
                fit_restored_state(optimizer)


def fit_restored_state(optimizer: Optimizer) -> None:
    """Fit the state that an `optimizer` has loaded to this run's memory format and device.

    A fused step walks through a parameter and its state side by side, whatever their strides.
    """
    fused = optimizer.defaults.get("fused")
    for group in optimizer.param_groups:
        group["fused"] = fused
        for parameter in group["params"]:
            state = optimizer.state.get(parameter, {})
            for key, value in state.items():
                if key == "step":
                    state[key] = value.to(parameter.device if fused else "cpu")
                elif torch.is_tensor(value) and value.stride() != parameter.stride():
                    state[key] = torch.empty_like(parameter).copy_(value)
