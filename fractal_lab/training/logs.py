"""A resumed run's log."""

import csv
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.loggers import CSVLogger
from typing_extensions import override


class EarlierRows(pl.Callback):
    """Keeps the rows of a resumed run's CSV log, which Lightning would delete.

    Args:
        loggers: The run's loggers. The files of the CSV loggers among them are read at once.
        step: The step of the checkpoint. The rows from this step on are dropped.
    """

    def __init__(self, loggers: list[Any], step: int) -> None:
        self._rows: list[tuple[CSVLogger, list[dict[str, Any]]]] = []
        for logger in loggers:
            if isinstance(logger, CSVLogger):
                path = Path(logger.log_dir, "metrics.csv")
                if path.is_file():
                    self._rows.append((logger, _rows_before(step, path)))

    @override
    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        if stage != "fit" or not trainer.is_global_zero:
            return
        for logger, rows in self._rows:
            for row in rows:
                logger.experiment.log_metrics(row, int(row["step"]))
            logger.save()


def _rows_before(step: int, path: Path) -> list[dict[str, Any]]:
    """Return the rows of a CSV log from before a `step`, without their empty cells."""
    with path.open(newline="") as file:
        rows = [
            {column: cell for column, cell in row.items() if column and cell}
            for row in csv.DictReader(file)
        ]
    return [row for row in rows if int(row.get("step", step)) < step]
