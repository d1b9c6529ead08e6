"""`fractal-lab test`."""

from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
from omegaconf import DictConfig

from fractal_lab.atomic import write_json
from fractal_lab.cli.launching.ranks import run_ranks
from fractal_lab.cli.networks import usable_network
from fractal_lab.cli.output import results_of, setting_of, settings_of
from fractal_lab.cli.training.trainer import make_trainer, needs_ranks, running
from fractal_lab.data.index.samples import spread
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.tables.writing import write_csv
from fractal_lab.quiet import quiet_lightning
from fractal_lab.render.sheet import sheet
from fractal_lab.terminal import say
from fractal_lab.training.display import ShowProgress
from fractal_lab.training.launchers import is_first
from fractal_lab.training.picture_scores import PictureScores

_SHOWN = 16
_FILES = ("metrics.json", "predictions.png", "scores.csv")


def run(config: DictConfig) -> float | None:
    """Score a trained network on labelled images, and write the scores and some predictions.

    Args:
        config: The settings of `conf/test.yaml`.

    Returns:
        The first metric that is not the loss, or None if there is no other.
    """
    check_choice("data.split", config.data.split, ("auto", "train", "val", "test", "all"))
    with quiet_lightning():
        with results_of(config, "test", writes=is_first()) as results:
            results.claim(_FILES, again=not results.finished)
            scores = PictureScores()
            trainer = make_trainer(config, [ShowProgress(), scores], [])
            if not needs_ranks(trainer):
                return _test(config, trainer, results, scores)
        return run_ranks(config, trainer.num_devices, trainer.num_nodes, "test")


def _test(
    config: DictConfig, trainer: pl.Trainer, results: Results, scores: PictureScores
) -> float | None:
    """Do the work of `run` in a process that has its device. Only the first rank writes."""
    network = usable_network(config)
    results.claim(network.report_files(), again=True)
    given = _given(setting_of(config, "data"))
    root = str(given.pop("root"))
    data = network.test_data(root, network.origin, **given)
    results.claim(data.report_files(), again=True)
    network.hparams.update(compile=False, ema=0)
    with running(trainer, data.batch_size):
        metrics: dict[str, Any] = dict(trainer.test(network, datamodule=data, verbose=False)[0])
    if not np.isfinite(metrics["test/loss"]):
        path = Path(str(config.checkpoint))
        raise InputError(f"{path} gives a loss that is not finite. Its run has diverged.")
    if trainer.is_global_zero:
        network.eval()
        count = len(data.test_set)
        samples = (data.test_set[index] for index in spread(range(count), _SHOWN))
        panels = [panel for sample in samples for panel in network.test_panels(data, *sample)]
        with results.replacing(settings_of(config)) as drafts:
            write_picture(drafts / "predictions.png", sheet(panels, 8, network.panel_side))
            network.write_report(drafts, data, "test")
            data.write_report(drafts)
            write_csv(drafts / "scores.csv", scores.rows)
            others = ", ".join(sorted(each.name for each in drafts.iterdir()))
            write_json(drafts / "metrics.json", {**metrics, "images": count})
        shown = ", ".join(f"{name} {value:.3f}" for name, value in metrics.items())
        say(f"{shown} on {count:,} images ({data.held_out})")
        if data.held_out in ("val", "held-out"):
            say("If these pictures chose best.ckpt or a setting, new ones may score lower.")
        say(f"Wrote {results.folder / 'metrics.json'} and {others}")
    return next((value for name, value in metrics.items() if name != "test/loss"), None)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    """Return those of the `settings` that are set, at any depth. `download=false` is not."""
    given = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            value = _given(value)
        if value not in (None, {}) and (key, value) != ("download", False):
            given[key] = value
    return given
