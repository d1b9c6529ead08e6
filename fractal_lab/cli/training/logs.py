"""A run's loggers, which go on with the same logs when it is resumed."""

from pathlib import Path
from typing import Any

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


def close_loggers(loggers: list[Any]) -> None:
    """End a W&B run, or the next job of a sweep would log into it."""
    if any(isinstance(logger, WandbLogger) for logger in loggers):
        import wandb

        wandb.finish()
