"""What a training run shows and records besides its metrics."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning.loggers import WandbLogger

from fractal_lab.data.base import ImageData
from fractal_lab.data.fractals import FractalData
from fractal_lab.formats.atomic import write_text
from fractal_lab.formats.classes import save_classes
from fractal_lab.formats.picture import write_picture
from fractal_lab.models.predictor import Predictor
from fractal_lab.progress import Report, progress, silent
from fractal_lab.render.sheet import sheet

_SAMPLES = 32


class RunRecord(pl.Callback):
    """Writes the config, a grid of training images and any class set, and logs the first two.

    For a network that predicts parameters it ends with inputs beside their predictions.
    """

    def __init__(self, config: DictConfig) -> None:
        self.config, self.out = config, Path(config.out)

    def on_fit_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        data: ImageData = trainer.datamodule  # type: ignore[attr-defined]
        stride = max(1, len(data.train_set) // _SAMPLES) if data.shuffled else 1
        samples = [data.train_set[i] for i in range(0, len(data.train_set), stride)[:_SAMPLES]]
        grid = sheet([(data.caption(target), image.squeeze()) for image, target in samples], 8, 160)
        write_picture(self.out / "samples.png", grid)
        write_text(self.out / "config.yaml", OmegaConf.to_yaml(self.config))
        if isinstance(data, FractalData):
            save_classes(data.class_set, self.out / "classes.json")
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                logger.experiment.config.update(OmegaConf.to_container(self.config, resolve=True))
                logger.log_image("samples", [grid])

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

    def on_exception(self, *arguments: Any) -> None:
        self._display.close()
