"""What a run shows on the terminal."""

from contextlib import ExitStack
from typing import Any

import pytorch_lightning as pl
from typing_extensions import override

from fractal_lab.data.base import ImageData
from fractal_lab.progress import Report, progress, silent
from fractal_lab.terminal import remark
from fractal_lab.training.checkpointing import LastCheckpoint


class DescribeData(pl.Callback):
    """Says once how the data was understood. Every task brings it."""

    @override
    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        data = getattr(trainer, "datamodule", None)
        if trainer.is_global_zero and isinstance(data, ImageData) and not data.is_described:
            data.is_described = True
            for sentence in data.describe():
                remark(sentence)

    on_test_end = on_train_start


class ShowProgress(pl.Callback):
    """Shows the progress of training and testing, on the first rank.

    A step waits for no GPU, since the loss that is shown is the one that a `LastCheckpoint` has
    read. Without that callback no loss is shown.

    Args:
        metric: The name of a score whose latest value is shown too, such as `val/accuracy`.
    """

    def __init__(self, metric: str = "") -> None:
        self._metric = metric
        self._score = ""
        self._last: LastCheckpoint | None = None
        self._display = ExitStack()
        self._report: Report = silent

    @override
    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        savers = (each for each in trainer.checkpoint_callbacks if isinstance(each, LastCheckpoint))
        self._last = next(savers, None)
        if trainer.is_global_zero:
            self._report = self._display.enter_context(progress("Training"))

    @override
    def on_train_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        state = f"epoch {trainer.current_epoch + 1}"
        if self._last and self._last.loss is not None:
            state += f", train/loss {self._last.loss:.3f}"
        self._report(trainer.global_step / trainer.estimated_stepping_batches, state + self._score)

    @override
    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._metric in trainer.callback_metrics and self._metric != "train/loss":
            self._score = f", {self._metric} {trainer.callback_metrics[self._metric]:.3f}"

    @override
    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._display.close()

    @override
    def on_test_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._report = self._display.enter_context(progress("Testing"))

    @override
    def on_test_batch_end(
        self,
        trainer: pl.Trainer,
        pl_module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        *_: int,
    ) -> None:
        self._report(batch_idx / trainer.num_test_batches[0], "")

    on_test_end = on_train_end

    @override
    def on_exception(self, *arguments: Any) -> None:
        self._display.close()
