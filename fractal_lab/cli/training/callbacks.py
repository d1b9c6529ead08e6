"""What a training run shows and records besides its metrics."""

from contextlib import ExitStack, nullcontext
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning.loggers import TensorBoardLogger, WandbLogger

from fractal_lab.cli.output import settings_of
from fractal_lab.cli.training.checkpointing import LastCheckpoint
from fractal_lab.data.base import ImageData
from fractal_lab.data.families import FamilyData
from fractal_lab.families.ifs import IFSFamily
from fractal_lab.formats.atomic import write_text
from fractal_lab.formats.classes import class_line, save_class_lines
from fractal_lab.formats.picture import write_picture
from fractal_lab.models.predictor import Predictor
from fractal_lab.progress import Report, progress, silent
from fractal_lab.render.sheet import sheet
from fractal_lab.results.folder import Results
from fractal_lab.systems.classes import ClassSet
from fractal_lab.terminal import remark

_SAMPLES = 32
CHECKPOINTS = ("checkpoints/last.ckpt", "checkpoints/best.ckpt")


class RunRecord(pl.Callback):
    """Writes the config, a grid of training images and any class set, and logs the first two.

    For a network that predicts parameters it ends with inputs beside their predictions.
    """

    def __init__(self, config: DictConfig, results: Results) -> None:
        self.config, self.results = config, results

    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        """Claim the files that only some data and tasks have."""
        if stage == "fit":
            names = ["predictions.png"] if isinstance(pl_module, Predictor) else []
            is_kept = self.config.resume and (self.results.folder / CHECKPOINTS[0]).exists()
            names += ["classes.json"] if _classes_of(trainer) and not is_kept else []
            self.results.claim(names, again=True)

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            if not trainer.ckpt_path:  # nothing may stay that could be taken for this run's
                self.results.reserve([*CHECKPOINTS, "metrics.json"])
                self.results.remove(list(self.results.record.files))
            self.results.reserve(CHECKPOINTS)
            self._describe(trainer, trainer.datamodule)  # type: ignore[attr-defined]
        lacking = not (trainer.ckpt_path and (self.results.folder / "classes.json").exists())
        if (classes := _classes_of(trainer)) and trainer.strategy.broadcast(lacking):
            _save_classes(trainer, classes, self.results)

    def _describe(self, trainer: pl.Trainer, data: ImageData) -> None:
        for note in data.notes:
            remark(note)
        stride = max(1, len(data.train_set) // _SAMPLES) if data.shuffled else 1
        samples = [data.train_set[i] for i in range(0, len(data.train_set), stride)[:_SAMPLES]]
        grid = sheet([panel for sample in samples for panel in data.panels(*sample)], 8, 160)
        results = self.results
        drafting = (
            results.adding()
            if trainer.ckpt_path
            else results.replacing(settings_of(self.config), False)
        )
        with drafting as drafts:
            write_picture(drafts / "samples.png", grid)
            write_text(drafts / "config.yaml", OmegaConf.to_yaml(self.config))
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
        with self.results.adding() as drafts:
            write_picture(drafts / "predictions.png", sheet(panels, 8, 160))


def _classes_of(trainer: pl.Trainer) -> ClassSet | None:
    data = trainer.datamodule  # type: ignore[attr-defined]
    family = data.family if isinstance(data, FamilyData) and data.labelled else None
    return family.class_set if isinstance(family, IFSFamily) else None


def _save_classes(trainer: pl.Trainer, classes: ClassSet, results: Results) -> None:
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
        in_order = (shares[k % count][k // count] for k in range(len(classes)))
        with results.adding() as drafts:
            save_class_lines(in_order, drafts / "classes.json")


class ShowProgress(pl.Callback):
    """Progress on the first rank. It shows the loss that `last` has read, and waits for no GPU."""

    def __init__(self, metric: str = "", last: LastCheckpoint | None = None) -> None:
        self._metric, self._last, self._score = metric, last, ""
        self._display = ExitStack()
        self._report: Report = silent

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._report = self._display.enter_context(progress("Training"))

    def on_train_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        state = f"epoch {trainer.current_epoch + 1}"
        if self._last and self._last.loss is not None:
            state += f", train/loss {self._last.loss:.3f}"
        self._report(trainer.global_step / trainer.estimated_stepping_batches, state + self._score)

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._metric in trainer.callback_metrics and self._metric != "train/loss":
            self._score = f", {self._metric} {trainer.callback_metrics[self._metric]:.3f}"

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
