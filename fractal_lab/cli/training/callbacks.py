"""What a training run shows and records besides its metrics."""

import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning.loggers import TensorBoardLogger, WandbLogger

from fractal_lab.data.base import ImageData
from fractal_lab.data.families import FamilyData
from fractal_lab.families.ifs import IFSFamily
from fractal_lab.formats.atomic import write_text
from fractal_lab.formats.classes import class_line, save_class_lines
from fractal_lab.formats.picture import write_picture
from fractal_lab.models.predictor import Predictor
from fractal_lab.progress import Report, progress, silent
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.classes import ClassSet

_SAMPLES = 32
_RESULTS = ("checkpoints/last.ckpt", "checkpoints/best.ckpt", "metrics.json")


class RunRecord(pl.Callback):
    """Writes the config, a grid of training images and any class set, and logs the first two.

    For a network that predicts parameters it ends with inputs beside their predictions.
    """

    def __init__(self, config: DictConfig) -> None:
        self.config, self.out = config, Path(config.out)

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        data: ImageData = trainer.datamodule  # type: ignore[attr-defined]
        if trainer.is_global_zero:
            if not trainer.ckpt_path:  # or they could be taken for this run's
                for name in _RESULTS:
                    (self.out / name).unlink(missing_ok=True)
            self._describe(trainer, data)
        path = self.out / "classes.json"
        lacking = not (trainer.ckpt_path and path.exists())
        family = data.family if isinstance(data, FamilyData) and data.labelled else None
        if isinstance(family, IFSFamily) and trainer.strategy.broadcast(lacking):
            _save_classes(trainer, family.class_set, path)

    def _describe(self, trainer: pl.Trainer, data: ImageData) -> None:
        for note in data.notes:
            print(note, file=sys.stderr)
        stride = max(1, len(data.train_set) // _SAMPLES) if data.shuffled else 1
        samples = [data.train_set[i] for i in range(0, len(data.train_set), stride)[:_SAMPLES]]
        grid = sheet([panel for sample in samples for panel in data.panels(*sample)], 8, 160)
        write_picture(self.out / "samples.png", grid)
        write_text(self.out / "config.yaml", OmegaConf.to_yaml(self.config))
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                whole = OmegaConf.to_container(self.config, resolve=True)
                logger.experiment.config.update(whole, allow_val_change=True)
                logger.log_image("samples", [grid])
            elif isinstance(logger, TensorBoardLogger):
                logger.experiment.add_image("samples", np.asarray(grid), dataformats="HWC")

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if not (trainer.is_global_zero and isinstance(pl_module, Predictor)):
            return
        held_out = trainer.datamodule.val_set  # type: ignore[attr-defined]
        images = np.stack([held_out[i][0] for i in range(min(_SAMPLES // 2, len(held_out)))])
        systems = pl_module.eval().systems(torch.from_numpy(images).to(pl_module.device))
        panels = []
        for image, system in zip(images, systems, strict=True):
            panels += [("input", image[:, :, 0]), ("predicted", pl_module.redraw(system, 160))]
        write_picture(self.out / "predictions.png", sheet(panels, 8, 160))


def _save_classes(trainer: pl.Trainer, classes: ClassSet, path: Path) -> None:
    """Each rank samples its share of the classes, which may take minutes in all."""
    count, labels = trainer.world_size, range(trainer.global_rank, len(classes), trainer.world_size)
    lines: list[str] = []
    with (
        progress("Sampling the classes")
        if trainer.is_global_zero
        else nullcontext(silent) as report
    ):
        for label in labels:
            report(len(lines) / len(labels), "")
            lines.append(class_line(classes, label))
    shares = [lines] * count
    if count > 1:
        torch.distributed.gather_object(lines, shares if trainer.is_global_zero else None)
    if trainer.is_global_zero:
        save_class_lines((shares[k % count][k // count] for k in range(len(classes))), path)


class ShowProgress(pl.Callback):
    """Progress on the first rank, in the manner of every other command."""

    def __init__(self, metric: str) -> None:
        self._shown = ("train/loss", metric)
        self._display = ExitStack()
        self._report: Report = silent

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._report = self._display.enter_context(progress("Training"))

    def on_train_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        if trainer.global_step % 10 == 1:  # reading a value waits for the GPU
            values = (
                f"{name} {value:.3f}"
                for name, value in trainer.callback_metrics.items()
                if name in self._shown
            )
            state = ", ".join([f"epoch {trainer.current_epoch + 1}", *values])
            self._report(trainer.global_step / trainer.estimated_stepping_batches, state)

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._display.close()

    def on_test_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._report = self._display.enter_context(progress("Testing"))

    def on_test_batch_end(
        self,
        trainer: pl.Trainer,
        module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        index: int,
        *_: int,
    ) -> None:
        self._report(index / trainer.num_test_batches[0], "")

    on_test_end = on_train_end

    def on_exception(self, *arguments: Any) -> None:
        self._display.close()
