"""The files that describe a run, beside its checkpoints and its metrics."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import TensorBoardLogger, WandbLogger

from fractal_lab.atomic import write_text
from fractal_lab.data.base import ImageData
from fractal_lab.formats.classes import class_line, save_class_lines
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.results.folder import Results
from fractal_lab.progress import progress, silent
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.classes import ClassSet

_SAMPLES = 32
CHECKPOINTS = ("checkpoints/last.ckpt", "checkpoints/best.ckpt")


class RunRecord(pl.Callback):
    """Writes the settings, a grid of training images and any class set, and logs the first two.

    Each checkpoint gets what a resumed run is checked against.

    Args:
        settings: All of the run's, resolved.
        deciding: Those that decide its result.
        config: The text of `config.yaml`.
    """

    def __init__(
        self, results: Results, settings: dict[str, Any], deciding: dict[str, Any], config: str
    ) -> None:
        self.results, self.settings, self.deciding, self.config = (
            results,
            settings,
            deciding,
            config,
        )

    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        is_kept = self.settings["resume"] and (self.results.folder / CHECKPOINTS[0]).exists()
        if stage == "fit" and _data_of(trainer).class_set and not is_kept:
            self.results.claim(["classes.json"], again=True)

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        data = _data_of(trainer)
        if trainer.is_global_zero:
            if not trainer.ckpt_path:  # nothing may stay that could be taken for this run's
                self.results.reserve([*CHECKPOINTS, "metrics.json"])
                self.results.remove(list(self.results.record.files))
            self.results.reserve(CHECKPOINTS)
            self._describe(trainer, data)
        lacking = not (trainer.ckpt_path and (self.results.folder / "classes.json").exists())
        if data.class_set and trainer.strategy.broadcast(lacking):
            _save_classes(trainer, data.class_set, self.results)

    def on_save_checkpoint(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        data = _data_of(trainer)
        checkpoint["run"] = {
            "config": self.settings,
            "devices": trainer.world_size,
            "images": len(data.train_set),
            "most_workers": data.most_workers,
        }

    def _describe(self, trainer: pl.Trainer, data: ImageData) -> None:
        stride = max(1, len(data.train_set) // _SAMPLES) if data.shuffled else 1
        samples = [data.train_set[i] for i in range(0, len(data.train_set), stride)[:_SAMPLES]]
        grid = sheet([panel for sample in samples for panel in data.panels(*sample)], 8, 160)
        results = self.results
        drafting = (
            results.adding() if trainer.ckpt_path else results.replacing(self.deciding, False)
        )
        with drafting as drafts:
            write_picture(drafts / "samples.png", grid)
            write_text(drafts / "config.yaml", self.config)
            if not trainer.ckpt_path:  # the user may since have corrected it
                data.write_report(drafts)
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                logger.experiment.config.update(self.settings, allow_val_change=True)
                logger.log_image("samples", [grid])
            elif isinstance(logger, TensorBoardLogger):
                logger.experiment.add_image("samples", np.asarray(grid), dataformats="HWC")


def _data_of(trainer: Any) -> ImageData:
    return trainer.datamodule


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
