"""The moving average of a network's weights."""

from itertools import chain
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import WeightAveraging
from typing_extensions import override


class MovingAverage(WeightAveraging):
    """An exponential average that is validated and saved in the weights' place.

    PyTorch's own update would average indices and counters too, and waits for the GPU.

    The decay stays below (1 + n) / (10 + n) after n steps, as in TensorFlow. Without that, a run of
    fewer than 1 / (1 - `decay`) steps would end near its first weights.

    Args:
        device: Where the average is kept.
        decay: The share of the average that a step keeps, once the run is long enough.
    """

    def __init__(self, device: torch.device, decay: float) -> None:
        super().__init__(device)
        self.decay = decay

    @property
    @override
    def state_key(self) -> str:
        return WeightAveraging.__name__  # as in every stored run

    def decay_after(self, steps: int) -> float:
        """Return the share of itself that an average of so many `steps` keeps in the next step."""
        if steps == 0:
            return 0.0
        return min(self.decay, (1 + steps) / (10 + steps))

    @override
    @torch.no_grad()
    def on_train_batch_end(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any
    ) -> None:
        if trainer.global_step == self._latest_update_step:  # the gradients are still accumulating
            return
        assert self._average_model is not None
        decay = self.decay_after(trainer.global_step - 1)
        averaged = self._average_model.module
        kept = chain(averaged.parameters(), averaged.buffers())
        own = chain(pl_module.parameters(), pl_module.buffers())
        averages = []
        latest = []
        for average, value in zip(kept, own, strict=True):
            if decay and value.is_floating_point():
                averages.append(average)
                latest.append(value)
            else:
                average.copy_(value)
        if averages:
            torch._foreach_lerp_(averages, latest, 1 - decay)
        self._average_model.n_averaged += 1
        self._latest_update_step = trainer.global_step
