"""Noticing that the loss has stopped being finite, without waiting for the device at each step."""

import pytorch_lightning as pl
import torch
from torch import Tensor

_OVERFLOWS = 50
"""Batches in a row that a loss scaler may skip. It halves its scale of 2^16 each time."""


class Divergence:
    """Follows a rank's training losses, and notes the step at which they stopped being finite.

    Its counts are tensors on the losses' device, so that no step has to read them.
    """

    def __init__(self) -> None:
        zero = torch.zeros((), dtype=torch.int32)
        self._streak = zero  # batches in a row whose loss was not finite
        self._streak_began = zero
        self._diverged_at = zero
        self._loss = torch.zeros(())

    def observe(self, loss: Tensor, trainer: pl.Trainer, step: int) -> None:
        """Take note of a batch's loss.

        Args:
            loss: As Lightning hands it to a callback, divided by the accumulated batches.
            trainer: The run's trainer. If it scales the loss, some overflows are allowed.
            step: The optimizer's step that the batch belongs to, counted from 1.
        """
        scales_loss = getattr(trainer.precision_plugin, "scaler", None) is not None
        allowed = _OVERFLOWS if scales_loss else 0
        self._loss = loss.detach() * trainer.accumulate_grad_batches
        self._streak = (self._streak + 1) * ~self._loss.isfinite()
        self._streak_began = torch.where(self._streak == 1, step, self._streak_began)
        is_news = (self._streak > allowed) & (self._diverged_at == 0)
        self._diverged_at = torch.where(is_news, self._streak_began, self._diverged_at)

    def state(self) -> tuple[Tensor, Tensor]:
        """Return the step at which the run diverged, or 0, and the last loss, as float tensors."""
        return self._diverged_at.float(), self._loss.float()
