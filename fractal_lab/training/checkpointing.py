"""When a run is saved: after an epoch, within one, on a signal, and never once it diverges."""

import time
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ModelCheckpoint
from typing_extensions import override

from fractal_lab.atomic import PathLike, remove_drafts
from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.terminal import remark
from fractal_lab.training.direction import direction_of
from fractal_lab.training.divergence import Divergence
from fractal_lab.training.signals import GRACE, Signals, Stopped

_STEPS_BETWEEN_LOOKS = 10
"""Reading whether a loss was finite, or whether any rank has had a signal, waits for the GPU."""
_SECONDS_BETWEEN_LOOKS = GRACE / 4
"""Ranks with slow steps look more often, or a signal would be heard too late."""


class LastCheckpoint(Checkpoint):
    """Keeps a run's latest sound state, and ends a run that diverges or is told to stop.

    It saves at the end of each epoch, within one as often as it is asked to, and on a signal. A
    run whose loss or weights are no longer finite ends with an `InputError`, and is not saved.

    Args:
        path: The checkpoint's file.
        minutes: The time after which to save within an epoch; None for never.
        steps: Also save at each multiple of so many steps; None for never.

    Attributes:
        saved_step: The step of the checkpoint in `path`, if there is one.
        validated_step: The step of the weights that were last validated.
        loss: The training loss when it was last read, which is every few steps.
        signals: What takes note of signals while the run goes on.
    """

    def __init__(
        self, path: PathLike, minutes: float | None = 10, steps: int | None = None
    ) -> None:
        if minutes is not None:
            check_number("checkpoint.minutes", minutes, 0)
        if steps is not None:
            check_whole("checkpoint.steps", steps, 1)
        self.path = Path(path)
        self.minutes = minutes
        self.steps = steps
        self.saved_step: int | None = None
        self.validated_step: int | None = None
        self.loss: float | None = None
        self.signals = Signals()
        self._divergence = Divergence()

    @override
    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.signals.listen()
        self._step = trainer.global_step
        self._saved_at = time.monotonic()
        self._looked_step = self._step
        self._looked_at = self._saved_at
        self._steps_between_looks = _STEPS_BETWEEN_LOOKS
        self.saved_step = trainer.global_step if trainer.ckpt_path else None
        if trainer.is_global_zero:
            remove_drafts(self.path)
            remove_drafts(self.path.with_stem("best"))

    @override
    def on_train_batch_end(
        self,
        trainer: pl.Trainer,
        pl_module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
    ) -> None:
        self._divergence.observe(outputs["loss"], trainer, self._step + 1)
        step = trainer.global_step
        if step == self._step:  # the gradients are still accumulating
            return
        self._step = step

        stops = step == trainer.max_steps or trainer.should_stop
        ends_epoch = trainer.is_last_batch or stops
        is_last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        if stops or (ends_epoch and is_last_epoch):  # the end of a run is always validated
            trainer.check_val_every_n_epoch = 1
            trainer.should_stop = True

        is_scheduled = self.steps is not None and step % self.steps == 0
        # What only this rank knows must wait for a step at which all ranks look.
        is_urgent = trainer.world_size == 1 and (self._is_overdue() or self.signals.received)
        is_time_to_look = step - self._looked_step >= self._steps_between_looks
        if is_scheduled or ends_epoch or is_urgent or is_time_to_look:
            is_overdue, signal_number = self._look(trainer)
            if (is_scheduled or is_overdue or signal_number) and not ends_epoch:
                self._save(trainer, signal_number)

    @override
    def on_validation_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.signals.listen()

    on_test_start = on_validation_start

    @override
    def on_exception(self, *arguments: Any) -> None:
        self.signals.close()

    @override
    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if not trainer.sanity_checking:
            self._check_weights(trainer)
            if not trainer.callback_metrics.get("val/loss", torch.zeros(())).isfinite():
                raise self._diverged(trainer.global_step, "the validation loss is not finite")
            self.validated_step = trainer.global_step

    @override
    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        _, signal_number = self._look(trainer)
        # A run that is over may end by itself.
        self._save(trainer, 0 if trainer.should_stop else signal_number)

    @override
    def on_test_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        if self.signals.received and trainer.world_size == 1:
            raise Stopped(self.signals.received)

    def _is_overdue(self) -> bool:
        return self.minutes is not None and time.monotonic() - self._saved_at >= 60 * self.minutes

    def _look(self, trainer: pl.Trainer) -> tuple[bool, int]:
        """Share the ranks' news, and raise if any has diverged. All ranks must look together.

        Returns:
            Whether any rank is overdue to save, and the signal that any has had, or 0.
        """
        device = trainer.strategy.root_device
        steps = self._step - self._looked_step
        seconds_a_step = (time.monotonic() - self._looked_at) / max(steps, 1)
        on_host = (self._is_overdue(), self.signals.received, seconds_a_step)
        # Filled on the device, since copying them there would wait for it too.
        filled = [torch.full((), float(value), device=device) for value in on_host]
        news = torch.stack([value.to(device) for value in (*self._divergence.state(), *filled)])
        diverged_at, self.loss, is_overdue, signal_number, slowest = _max_over_ranks(trainer, news)
        if diverged_at:
            raise self._diverged(int(diverged_at), "the loss is not finite")
        if steps and trainer.world_size > 1:
            steps_in_time = int(_SECONDS_BETWEEN_LOOKS / (slowest + 1e-9))
            self._steps_between_looks = min(_STEPS_BETWEEN_LOOKS, steps_in_time)
        self._looked_step = self._step
        self._looked_at = time.monotonic()
        return bool(is_overdue), int(signal_number)

    def _check_weights(self, trainer: pl.Trainer) -> None:
        """Raise if any rank has a weight that is NaN or plus infinity."""
        state = trainer.lightning_module.state_dict().values()
        are_sound = [(tensor < torch.inf).all() for tensor in state if tensor.is_floating_point()]
        has_diverged = ~torch.stack(are_sound).all()
        if _max_over_ranks(trainer, has_diverged.int()[None])[0]:
            raise self._diverged(trainer.global_step, "the weights are not finite")

    def _save(self, trainer: pl.Trainer, signal_number: int) -> None:
        """Save the logs and the checkpoint, and then end the run if there has been a signal."""
        self._check_weights(trainer)
        for logger in trainer.loggers:
            logger.save()
        trainer.save_checkpoint(self.path, weights_only=False)
        self.saved_step = trainer.global_step
        self._saved_at = time.monotonic()
        if signal_number:
            if trainer.is_global_zero:
                remark(f"Stopped after step {self.saved_step}. Go on with resume=true.")
            self.signals.obey(signal_number, trainer)

    def _diverged(self, step: int, cause: str) -> InputError:
        if self.saved_step is None:
            kept = "No checkpoint was written"
        else:
            kept = f"{self.path} is that of step {self.saved_step}"
        return InputError(
            f"Training diverged at step {step}: {cause}. {kept}. "
            "Lower model.lr, or set trainer.gradient_clip_val."
        )


def _max_over_ranks(trainer: pl.Trainer, numbers: torch.Tensor) -> list[float]:
    """Return the greatest of each of the `numbers` over all ranks. It waits for the GPU."""
    if trainer.world_size > 1:
        torch.distributed.all_reduce(numbers, torch.distributed.ReduceOp.MAX)
    return numbers.tolist()


class BestCheckpoint(ModelCheckpoint):
    """Keeps the state with the best validation score, in a run that is resumed elsewhere too.

    Args:
        path: The checkpoint's file, with the suffix `.ckpt`.
        metric: The name of a logged score, such as `val/accuracy`.
        mode: `min` or `max`. `auto` lowers a loss or an error, and raises any other metric.

    Attributes:
        step: The step of the state that is kept.
    """

    def __init__(self, path: PathLike, metric: str, mode: str = "auto") -> None:
        path = Path(path)
        super().__init__(
            path.parent,
            path.stem,
            metric,
            mode=direction_of(str(metric), mode),
            save_on_train_epoch_end=False,
            enable_version_counter=False,
        )
        self.path = path
        self.step = 0

    @override
    def state_dict(self) -> dict[str, Any]:
        return {**super().state_dict(), "step": self.step}

    @override
    def _save_checkpoint(self, trainer: pl.Trainer, filepath: str) -> None:
        self.step = trainer.global_step
        super()._save_checkpoint(trainer, filepath)

    @override
    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if not self.path.exists():
            return
        score = state_dict["best_model_score"]
        if score is None:
            return
        # Lightning would forget the best score of a run whose folder has moved.
        here = str(Path(str(self.dirpath), self.path.name))
        moved = {
            "dirpath": self.dirpath,
            "best_model_path": here,
            "kth_best_model_path": here,
            "best_k_models": {here: score},
        }
        super().load_state_dict({**state_dict, **moved})
        self.step = state_dict["step"]
