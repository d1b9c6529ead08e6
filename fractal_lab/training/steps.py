"""What must happen before each training step, whatever hooks a task of the user's overrides."""

from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from typing_extensions import override


class PrepareSteps(pl.Callback):
    """Seeds each step, and keeps a frozen backbone's batch statistics. Every task brings it.

    The seed follows from the step, so that a resumed run drops out what an unbroken one would.
    """

    @override
    def on_train_batch_start(
        self, trainer: pl.Trainer, pl_module: Any, batch: Any, batch_idx: int
    ) -> None:
        step = (pl_module.hparams["seed"], trainer.global_rank, trainer.current_epoch, batch_idx)
        torch.manual_seed(int(np.random.SeedSequence(step).generate_state(1)[0]))
        if pl_module.hparams["freeze"]:
            pl_module.network.eval()
        if batch_idx == 0:
            pl_module.epoch_losses = torch.zeros(2, device=pl_module.device)
