"""`fractal-lab test`."""

from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
from omegaconf import DictConfig

from fractal_lab.atomic import write_json
from fractal_lab.cli.launching.ranks import run_ranks
from fractal_lab.cli.networks import usable_network
from fractal_lab.cli.output import results_of, settings_of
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
    network, path = usable_network(config), Path(str(config.checkpoint))
    results.claim(network.report_files(), again=True)
    given = _given(settings_of(config, ["data"])["data"])
    data = network.test_data(str(given.pop("root")), network.origin, **given)
    results.claim(data.report_files(), again=True)
    network.hparams.update(compile=False, ema=0)
    with running():
        metrics: dict[str, Any] = dict(trainer.test(network, datamodule=data, verbose=False)[0])
    if not np.isfinite(metrics["test/loss"]):
        raise InputError(f"{path} gives a loss that is not finite. Its run has diverged.")
    if trainer.is_global_zero:
        network.eval()
        samples = (data.test_set[i] for i in spread(range(len(data.test_set)), _SHOWN))
        panels = [panel for sample in samples for panel in network.test_panels(data, *sample)]
        with results.replacing(settings_of(config)) as drafts:
            write_picture(drafts / "predictions.png", sheet(panels, 8, network.panel_side))
            network.write_report(drafts, data, "test")
            data.write_report(drafts)
            write_csv(drafts / "scores.csv", scores.rows)
            others = ", ".join(sorted(each.name for each in drafts.iterdir()))
            write_json(drafts / "metrics.json", {**metrics, "images": len(data.test_set)})
        shown = ", ".join(f"{name} {value:.3f}" for name, value in metrics.items())
        say(f"{shown} on {len(data.test_set):,} images ({data.held_out})")
        say(f"Wrote {results.folder / 'metrics.json'} and {others}")
    return next((value for name, value in metrics.items() if name != "test/loss"), None)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    """Those that are set, at any depth."""
    nested = {k: _given(v) if isinstance(v, dict) else v for k, v in settings.items()}
    return {
        k: v for k, v in nested.items() if v not in (None, {}) and (k, v) != ("download", False)
    }
