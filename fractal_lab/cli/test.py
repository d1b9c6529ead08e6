"""`fractal-lab test`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.launching.ranks import run_ranks
from fractal_lab.cli.launching.tasks import is_first
from fractal_lab.cli.output import results_of, settings_of
from fractal_lab.cli.training.callbacks import ShowProgress
from fractal_lab.cli.training.resuming import stored_config
from fractal_lab.cli.training.trainer import make_trainer, needs_ranks, running
from fractal_lab.data.base import ImageData
from fractal_lab.data.folders import spread
from fractal_lab.data.masks import TestMasks
from fractal_lab.data.photos import TestPhotos
from fractal_lab.data.records import RecordData
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.atomic import write_json
from fractal_lab.formats.picture import write_picture
from fractal_lab.models.checkpoints import read_checkpoint
from fractal_lab.models.learner import Learner
from fractal_lab.models.loading import load_network
from fractal_lab.models.predictor import Predictor
from fractal_lab.quiet import quiet_lightning
from fractal_lab.render.sheet import sheet
from fractal_lab.results.folder import Results
from fractal_lab.terminal import remark, say

_SHOWN = 16


def run(config: DictConfig) -> float | None:
    check_choice("data.split", config.data.split, ("auto", "train", "val", "test"))
    with quiet_lightning():
        with results_of(config, "test", writes=is_first()) as results:
            results.claim(("metrics.json", "predictions.png"), again=not results.finished)
            trainer = make_trainer(config, [ShowProgress()], [])
            if not needs_ranks(trainer):
                return _test(config, trainer, results)
        return run_ranks(config, trainer.num_devices, trainer.num_nodes, "test")


def _test(config: DictConfig, trainer: pl.Trainer, results: Results) -> float:
    network = load_network(path := Path(str(config.checkpoint)))
    data = _data(config.data, network, _training_data(path))
    network.hparams["compile"] = False
    with running():
        metrics: dict[str, Any] = dict(trainer.test(network, datamodule=data, verbose=False)[0])
    if not np.isfinite(metrics["test/loss"]):
        raise InputError(f"{path} gives a loss that is not finite. Its run has diverged.")
    if trainer.is_global_zero:
        shown = ", ".join(f"{name} {value:.3f}" for name, value in metrics.items())
        with results.replacing(settings_of(config)) as drafts:
            write_picture(drafts / "predictions.png", sheet(_panels(network.eval(), data), 8, 160))
            write_json(drafts / "metrics.json", {**metrics, "images": len(data.test_set)})
        for note in data.notes:
            remark(note)
        say(f"{shown} on {len(data.test_set):,} images ({data.held_out})")
        say(f"Wrote {results.folder / 'metrics.json'} and predictions.png")
    return next(value for name, value in metrics.items() if name != "test/loss")


def _training_data(path: Path) -> dict[str, Any]:
    """The settings of the data that the checkpoint at `path` was trained on, if they are known."""
    checkpoint = read_checkpoint(path)
    trained = stored_config(checkpoint, path)
    # Unresolved, since a stored interpolation could read the environment.
    settings: Any = OmegaConf.to_container(trained.data) if trained else {}
    return {**settings, "root": checkpoint.get("run", settings).get("root")}


def _data(given: DictConfig, network: Learner, earlier: dict[str, Any]) -> ImageData:
    """The images under `given.root`, without those that the network was trained on."""
    root = str(given.root)
    same = bool(earlier.get("root")) and os.path.realpath(earlier["root"]) == os.path.realpath(root)
    loading = {"batch_size": given.batch_size, "workers": given.workers}
    if isinstance(network, Predictor):
        counts = {key: earlier[key] for key in ("val", "test") if key in earlier}
        records = RecordData(network.maker, root, network.size, **counts, **loading)
        check_choice("data.split", given.split, ("auto", "test"))
        records.held_out = "test"
        return records
    settings = {
        "classes": network.classes,
        "size": network.size,
        "levels": network.hparams["levels"],
    }
    settings.update(
        loading, split=given.split, val_share=earlier.get("val_share") if same else None
    )
    if network.task == "segment":
        return TestMasks(root, coding=network.hparams["coding"], **settings)
    if network.task != "classify":
        raise InputError(
            f"A {network.task} network has no folder to be tested on. Fine-tune it first."
        )
    dataset = given.dataset or (earlier.get("dataset") if same else None)
    return TestPhotos(root, dataset=dataset, download=given.download, **settings)


@torch.no_grad()
def _panels(network: Learner, data: ImageData) -> list[tuple[str, np.ndarray]]:
    """Some images with their targets, each followed by what the network says."""
    panels = []
    for index in spread(range(len(data.test_set)), _SHOWN):
        image, target = data.test_set[index]
        batch = torch.from_numpy(image)[None].to(network.device)
        if isinstance(network, Predictor):
            again = network.redraw(network.systems(batch)[0], 160)
            panels += [("input", image[:, :, 0]), ("predicted", again)]
            continue
        said = network(batch)[0].argmax(dim=0).cpu().numpy()
        if network.task == "segment":
            drawn = data.panels(image, said)[-1][1]
            overlaid = (image // 2 + drawn // 2).astype(np.uint8)
            truth = data.panels(image, target)[-1][1]
            panels += [
                ("image", image),
                ("truth", truth),
                ("predicted", drawn),
                ("overlaid", overlaid),
            ]
        else:
            wrong = f", not {data.caption(target)}" * bool(said != target)
            panels.append((data.caption(said) + wrong, image))
    return panels
