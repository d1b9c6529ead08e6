"""When a run is saved: after an epoch, within one, on a signal, and never once it diverges."""

import time
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ModelCheckpoint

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
    """Keeps the latest sound state in `path`, and ends a run that diverges or is told to stop.

    Args:
        minutes, steps: How often to save within an epoch; None for never.

    Attributes:
        saved_step: That of the checkpoint in `path`, if there is one.
        validated_step: That of the weights that were last validated.
        loss: The training loss at the last look.
    """

    def __init__(
        self, path: PathLike, minutes: float | None = 10, steps: int | None = None
    ) -> None:
        if minutes is not None:
            check_number("checkpoint.minutes", minutes, 0)
        if steps is not None:
            check_whole("checkpoint.steps", steps, 1)
        self.path, self.minutes, self.steps = Path(path), minutes, steps
        self.saved_step: int | None = None
        self.validated_step: int | None = None
        self.loss: float | None = None
        self.signals, self._divergence = Signals(), Divergence()

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.signals.listen()
        self._step, self._saved_at = trainer.global_step, time.monotonic()
        self._looked, self._looked_at, self._gap = self._step, self._saved_at, _STEPS_BETWEEN_LOOKS
        self.saved_step = trainer.global_step if trainer.ckpt_path else None
        if trainer.is_global_zero:
            remove_drafts(self.path)
            remove_drafts(self.path.with_stem("best"))

    def on_train_batch_end(
        self,
        trainer: pl.Trainer,
        pl_module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        index: int,
    ) -> None:
        self._divergence.observe(outputs["loss"], trainer, self._step + 1)
        if (step := trainer.global_step) == self._step:  # the gradients are still accumulating
            return
        self._step = step
        ends_epoch = trainer.is_last_batch or step == trainer.max_steps or trainer.should_stop
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        if step == trainer.max_steps or trainer.should_stop or (ends_epoch and last_epoch):
            trainer.check_val_every_n_epoch, trainer.should_stop = 1, True  # validate the end
        scheduled = self.steps is not None and step % self.steps == 0
        # What only this rank knows must wait for a step at which all ranks look.
        urgent = trainer.world_size == 1 and (self._is_overdue() or self.signals.received)
        if scheduled or ends_epoch or urgent or step - self._looked >= self._gap:
            overdue, number = self._look(trainer)
            if (scheduled or overdue or number) and not ends_epoch:
                self._save(trainer, number)

    def on_validation_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.signals.listen()

    on_test_start = on_validation_start

    def on_exception(self, *arguments: Any) -> None:
        self.signals.close()

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if not trainer.sanity_checking:
            self._check_weights(trainer)
            if not trainer.callback_metrics.get("val/loss", torch.zeros(())).isfinite():
                raise self._diverged(trainer.global_step, "the validation loss is not finite")
            self.validated_step = trainer.global_step

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        number = self._look(trainer)[1]
        self._save(trainer, 0 if trainer.should_stop else number)  # a run that is over may end

    def on_test_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        if self.signals.received and trainer.world_size == 1:
            raise Stopped(self.signals.received)

    def _is_overdue(self) -> bool:
        return self.minutes is not None and time.monotonic() - self._saved_at >= 60 * self.minutes

    def _look(self, trainer: pl.Trainer) -> tuple[bool, int]:
        """Whether any rank is overdue to save, and the signal that any has had."""
        device, steps = trainer.strategy.root_device, self._step - self._looked
        pace = (time.monotonic() - self._looked_at) / max(steps, 1)
        own = (self._is_overdue(), self.signals.received, pace)
        # Filled on the device, since copying them there would wait for it too.
        news = [*self._divergence.state(), *(torch.full((), float(x), device=device) for x in own)]
        step, self.loss, overdue, number, pace = _most(
            trainer, torch.stack([x.to(device) for x in news])
        )
        if step:
            raise self._diverged(int(step), "the loss is not finite")
        if steps and trainer.world_size > 1:
            self._gap = min(_STEPS_BETWEEN_LOOKS, int(_SECONDS_BETWEEN_LOOKS / (pace + 1e-9)))
        self._looked, self._looked_at = self._step, time.monotonic()
        return bool(overdue), int(number)

    def _check_weights(self, trainer: pl.Trainer) -> None:
        state = trainer.lightning_module.state_dict().values()
        sound = torch.stack(
            [(each < torch.inf).all() for each in state if each.is_floating_point()]
        )
        if _most(trainer, (~sound.all()).int()[None])[0]:
            raise self._diverged(trainer.global_step, "the weights are not finite")

    def _save(self, trainer: pl.Trainer, number: int) -> None:
        self._check_weights(trainer)
        for logger in trainer.loggers:
            logger.save()
        trainer.save_checkpoint(self.path, weights_only=False)
        self.saved_step, self._saved_at = trainer.global_step, time.monotonic()
        if number:
            if trainer.is_global_zero:
                remark(f"Stopped after step {self.saved_step}. Go on with resume=true.")
            self.signals.obey(number, trainer)

    def _diverged(self, step: int, cause: str) -> InputError:
        kept = f"{self.path} is that of step {self.saved_step}"
        return InputError(
            f"Training diverged at step {step}: {cause}. "
            f"{'No checkpoint was written' if self.saved_step is None else kept}. "
            "Lower model.lr, or set trainer.gradient_clip_val."
        )


def _most(trainer: pl.Trainer, numbers: torch.Tensor) -> list[float]:
    """The greatest of each over the ranks."""
    if trainer.world_size > 1:
        torch.distributed.all_reduce(numbers, torch.distributed.ReduceOp.MAX)
    return numbers.tolist()


class BestCheckpoint(ModelCheckpoint):
    """Keeps the state with the best `metric` in `path`, in a run that is resumed elsewhere too.

    Args:
        mode: `min` or `max`. `auto` lowers a loss or an error, and raises any other metric.

    Attributes:
        step: That of this state.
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
        self.path, self.step = path, 0

    def state_dict(self) -> dict[str, Any]:
        return {**super().state_dict(), "step": self.step}

    def _save_checkpoint(self, trainer: pl.Trainer, filepath: str) -> None:
        self.step = trainer.global_step
        super()._save_checkpoint(trainer, filepath)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self.path.exists() and (score := state_dict["best_model_score"]) is not None:
            here = str(Path(str(self.dirpath), self.path.name))
            paths = {"dirpath": self.dirpath, "best_model_path": here, "kth_best_model_path": here}
            super().load_state_dict({**state_dict, **paths, "best_k_models": {here: score}})
            self.step = state_dict["step"]
