"""A run's loggers, which go on with the same logs when it is resumed."""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger, WandbLogger

from fractal_lab.cli.config import build


def make_loggers(config: DictConfig, resuming: bool) -> list[Any]:
    """Make the loggers of a run.

    Args:
        config: Names them under `logger` and `loggers`.
        resuming: Whether each goes on with its latest log, unless the config names a version or id.

    Returns:
        The loggers; an empty list if the config has none.
    """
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
        if not names:
            return logger
        _, _, latest_id = max(names).split("-", 2)
        return build(node, id=latest_id)
    if isinstance(logger, CSVLogger | TensorBoardLogger) and isinstance(logger.version, int):
        return build(node, version=max(0, logger.version - 1))
    return logger


def close_loggers(loggers: list[Any]) -> None:
    """End any W&B run among the `loggers`, or the next job of a sweep would log into it."""
    if any(isinstance(logger, WandbLogger) for logger in loggers):
        import wandb

        wandb.finish()
