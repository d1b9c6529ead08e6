"""`fractal-lab train`."""

import time
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from omegaconf import DictConfig

from fractal_lab.cli.config import build, metric_mode
from fractal_lab.cli.launching.ranks import run_ranks
from fractal_lab.cli.launching.tasks import is_first
from fractal_lab.cli.memory import keep_freed_memory
from fractal_lab.cli.output import results_of
from fractal_lab.cli.training import resuming
from fractal_lab.cli.training.averaging import MovingAverage
from fractal_lab.cli.training.callbacks import CHECKPOINTS, RunRecord, ShowProgress
from fractal_lab.cli.training.checkpointing import BestCheckpoint, LastCheckpoint
from fractal_lab.cli.training.logs import EarlierRows, close_loggers, make_loggers
from fractal_lab.cli.training.trainer import make_trainer, needs_ranks, running
from fractal_lab.data.base import ImageData
from fractal_lab.errors import InputError, check_flag, suggestion
from fractal_lab.formats.atomic import write_json
from fractal_lab.models.checkpoints import read_checkpoint
from fractal_lab.models.learner import Learner
from fractal_lab.quiet import quiet_lightning
from fractal_lab.results.folder import Results
from fractal_lab.terminal import say

_KEPT = ("backbone", "backbone_args", "normalization")
"""What a network may have taken from its pre-trained weights."""


def run(config: DictConfig) -> float | None:
    check_flag("resume", config.resume)
    path = Path(config.out, CHECKPOINTS[0])
    # A run that goes on reads nothing that it writes, whatever weights it once began from.
    inputs = () if config.resume and path.exists() else None
    with quiet_lightning():
        with results_of(config, "train", inputs=inputs, writes=is_first()) as results:
            stored = _stored_run(config, path)
            results.claim(
                CHECKPOINTS[:1], again=bool(stored), cure="continue it with resume=true, "
            )
            if stored and (metrics := resuming.finished_metrics(config, stored)):
                if is_first():
                    say(f"The run has finished. Its results are in {results.folder}/metrics.json")
                return metrics.get(config.metric)
            results.claim(
                [CHECKPOINTS[1], "config.yaml", "samples.png", "metrics.json"], again=True
            )
            last = LastCheckpoint(path, config.checkpoint.minutes, config.checkpoint.steps)
            best = BestCheckpoint(path.with_stem("best"), config.metric, metric_mode(config))
            trainer = _trainer(config, stored, results, last, best)
            if stored:
                resuming.check_same_devices(trainer.num_devices * trainer.num_nodes, stored, path)
            if not needs_ranks(trainer):
                return _train(config, stored, results, trainer, last, best)
        return run_ranks(config, trainer.num_devices, trainer.num_nodes)  # the first takes the lock


def _train(
    config: DictConfig,
    stored: dict[str, Any] | None,
    results: Results,
    trainer: pl.Trainer,
    last: LastCheckpoint,
    best: BestCheckpoint,
) -> float | None:
    if trainer.strategy.root_device.type == "cpu":
        keep_freed_memory()
    data = build(config.data, seed=config.seed)
    if stored:
        resuming.check_same_epoch(trainer.world_size, data, stored, last.path)
        resuming.keep_workers(data, stored)
    model = _model(config, data, stored)
    _add_averaging(trainer, model)
    metrics = _fit(trainer, model, data, last, bool(stored))
    if best.best_model_score is not None:
        metrics.update(
            {f"best/{config.metric}": float(best.best_model_score), "best/step": best.step}
        )
        metrics.update({"best/chosen_on_test": True} if data.held_out == "test" else {})
    if trainer.is_global_zero:
        with results.adding(finished=True) as drafts:
            write_json(drafts / "metrics.json", metrics)
        _report(config, metrics, model.metric_names(), best.path)
    return metrics.get(config.metric)


def _stored_run(config: DictConfig, path: Path) -> dict[str, Any] | None:
    """The checkpoint to go on from, without its tensors."""
    if not (config.resume and path.exists()):
        return None
    checkpoint = read_checkpoint(path)
    resuming.adopt_run(config, checkpoint, path)
    return {
        k: checkpoint[k]
        for k in ("run", "epoch", "global_step", "loops", "hyper_parameters")
        if k in checkpoint
    }


def _trainer(
    config: DictConfig,
    stored: dict[str, Any] | None,
    results: Results,
    last: LastCheckpoint,
    best: BestCheckpoint,
) -> pl.Trainer:
    loggers = make_loggers(config, bool(stored))
    callbacks = [last.signals, last, best, RunRecord(config, results)]
    callbacks += [ShowProgress(config.metric, last), resuming.Resumption(config)]
    if stored:
        callbacks.append(EarlierRows(loggers, stored["global_step"]))
    return make_trainer(config, callbacks, loggers)


def _model(config: DictConfig, data: ImageData, stored: dict[str, Any] | None) -> Learner:
    torch.manual_seed(config.seed)
    settings = {**data.model_settings(), "seed": config.seed}
    if stored:
        settings.update(
            {key: stored["hyper_parameters"].get(key) for key in _KEPT}, pretrained=None
        )
    model: Learner = build(config.model, **settings)
    if config.metric not in (known := model.metric_names()):
        hint = suggestion(str(config.metric), known)
        raise InputError(f"This run has no metric {config.metric!r}. {hint}")
    if "." in model.backbone and not (stored or config.model.get("pretrained")):
        data.notes.append(
            f"{model.backbone} starts untrained. For its weights add model.pretrained=imagenet."
        )
    return model


def _add_averaging(trainer: Any, model: Learner) -> None:
    if decay := model.hparams["ema"]:
        average = MovingAverage(trainer.strategy.root_device, decay, model.hparams["ema_warm_up"])
        trainer.callbacks.insert(0, average)


def _fit(
    trainer: pl.Trainer, model: Learner, data: ImageData, last: LastCheckpoint, resumed: bool
) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        with running():
            trainer.fit(model, datamodule=data, ckpt_path=last.path if resumed else None)
            metrics = dict(trainer.callback_metrics) | model.epoch_loss()
            if resumed and last.saved_step is None:  # no step was left, so none was averaged
                model.load_state_dict(read_checkpoint(last.path)["state_dict"])
            if last.validated_step != trainer.global_step and trainer.limit_val_batches:
                metrics.update(trainer.validate(model, datamodule=data, verbose=False)[0])  # type: ignore[arg-type]
            if hasattr(data, "test_set") and trainer.limit_test_batches:
                metrics.update(trainer.test(model, datamodule=data, verbose=False)[0])  # type: ignore[arg-type]
    finally:
        last.signals.close()
        close_loggers(trainer)
    numbers = {name: float(value) for name, value in metrics.items()}
    return {**numbers, "steps": trainer.global_step, "seconds": time.perf_counter() - began}


def _report(config: DictConfig, metrics: dict[str, Any], names: list[str], best: Path) -> None:
    say(", ".join(f"{name} {metrics[name]:.3f}" for name in names if name in metrics))
    if (score := metrics.get(f"best/{config.metric}")) is not None:
        say(f"{best} is of step {metrics['best/step']}, with {config.metric} {score:.3f}.")
    if "best/chosen_on_test" in metrics:
        say(
            "There is no validation split, so it was chosen on the test split, and its score there "
            "is too high. Report that of last.ckpt."
        )
    say(f"Wrote {best.with_stem('last')} and {Path(config.out, 'metrics.json')}")
