"""Noticing that the loss has stopped being finite, without waiting for the device at each step."""

import pytorch_lightning as pl
import torch
from torch import Tensor

_OVERFLOWS = 50
"""Batches in a row that a loss scaler may skip. It halves its scale of 2^16 each time."""


class Divergence:
    """Follows a rank's training losses."""

    def __init__(self) -> None:
        self._run = self._began = self._step = torch.zeros((), dtype=torch.int32)
        self._loss = torch.zeros(())

    def observe(self, loss: Tensor, trainer: pl.Trainer, step: int) -> None:
        """Take the loss of a batch of this `step`, counted from 1."""
        scaled = getattr(trainer.precision_plugin, "scaler", None) is not None
        self._loss = loss.detach() * trainer.accumulate_grad_batches  # Lightning has divided it
        self._run = (self._run + 1) * ~self._loss.isfinite()
        self._began = torch.where(self._run == 1, step, self._began)
        is_news = (self._run > _OVERFLOWS * scaled) & (self._step == 0)
        self._step = torch.where(is_news, self._began, self._step)

    def state(self) -> tuple[Tensor, Tensor]:
        """Two floats on the device: the step at which the run diverged or 0, and the loss."""
        return self._step.float(), self._loss.float()
