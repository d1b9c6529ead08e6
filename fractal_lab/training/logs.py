"""A resumed run's log."""

import csv
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.loggers import CSVLogger


class EarlierRows(pl.Callback):
    """Keeps a resumed run's CSV log up to its checkpoint's `step`, which Lightning would delete."""

    def __init__(self, loggers: list[Any], step: int) -> None:
        self._rows: list[tuple[CSVLogger, list[dict[str, Any]]]] = []
        for logger in (each for each in loggers if isinstance(each, CSVLogger)):
            if (path := Path(logger.log_dir, "metrics.csv")).is_file():
                with path.open(newline="") as file:
                    rows = [
                        {k: v for k, v in row.items() if k and v} for row in csv.DictReader(file)
                    ]
                self._rows.append(
                    (logger, [row for row in rows if int(row.get("step", step)) < step])
                )

    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        for logger, rows in self._rows if stage == "fit" and trainer.is_global_zero else ():
            for row in rows:
                logger.experiment.log_metrics(row, int(row["step"]))
            logger.save()
