"""A run's loggers, which go on with the same logs when it is resumed."""

import csv
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from omegaconf import DictConfig
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger, WandbLogger

from fractal_lab.cli.config import build


def make_loggers(config: DictConfig, resuming: bool) -> list[Any]:
    """Those of `logger` and of `loggers`."""
    nodes = [config.get("logger"), *(config.get("loggers") or {}).values()]
    return [_logger(node, resuming) for node in nodes if node]


def _logger(node: DictConfig, resuming: bool) -> Any:
    logger = build(node)
    if not resuming or node.get("version") is not None or node.get("id"):
        return logger
    if isinstance(logger, WandbLogger):
        # Its folders are named run-DATE_TIME-ID, with offline- in front if they are not sent.
        runs = Path(logger.save_dir or ".", "wandb").glob("*run-*_*-*")
        names = [run.name.removeprefix("offline-") for run in runs]
        return build(node, id=max(names).split("-", 2)[2]) if names else logger
    if isinstance(logger, CSVLogger | TensorBoardLogger) and isinstance(logger.version, int):
        return build(node, version=max(0, logger.version - 1))
    return logger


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


def close_loggers(trainer: pl.Trainer) -> None:
    """End a W&B run, or the next job of a sweep would log into it."""
    if any(isinstance(logger, WandbLogger) for logger in trainer.loggers):
        import wandb

        wandb.finish()
