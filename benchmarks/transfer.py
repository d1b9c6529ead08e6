"""Fashion-MNIST with 1,000 labels: fractal pre-training against training from scratch.

usage: transfer.py OUT DATA_ROOT

DATA_ROOT holds torchvision's `FashionMNIST/raw`. Each arm takes the learning rate that does best
on seed 0, and is then scored on seeds 1 to 3, so the choice flatters neither. Finished runs in OUT
are reused.
"""

import json
import sys
from pathlib import Path

import numpy as np

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.formats.table import markdown

_NETWORK = ["model.backbone=timm/test_resnet", "model.channels_last=true", "data.workers=0"]
_SIZE = 48
_PRETRAIN = [
    "experiment=multiclass",
    "data.classes=100",
    "data.systems_per_class=1",
    "data.images=20000",
    "data.val_images=500",
    "data.batch_size=64",
    "data.cache=0",
    f"data.generator.size={_SIZE}",
    "data.generator.points=6000",
    "data.generator.background=false",  # so short a run would spend itself on ignoring them
    "model.optimizer=adamw",
    "model.lr=0.005",
    "model.warm_up=0.1",
    "model.weight_decay=0.05",
    "trainer.max_epochs=4",
]
_TUNE = [
    "experiment=finetune",
    "data.dataset=FashionMNIST",
    "data.labels=1000",
    f"data.size={_SIZE}",
    "data.crop=0.8",
    "data.batch_size=50",
    "trainer.max_epochs=12",
    "trainer.check_val_every_n_epoch=12",
]
_RATES = (0.002, 0.006, 0.018)


def accuracy(out: Path, words: list[str]) -> float:
    finished = out / "metrics.json"
    if not finished.exists() and fractal_lab(
        ["train", *words, *_NETWORK, f"out={out}", "resume=true"]
    ):
        sys.exit(1)
    return 100 * json.loads(finished.read_text())["val/accuracy"]


def main(out: Path, root: Path) -> None:
    print(f"pre-training accuracy {accuracy(out / 'pretrained', _PRETRAIN):.1f}%")
    rows = []
    for arm, start in (("scratch", "null"), ("fractals", out / "pretrained/checkpoints/last.ckpt")):

        def tuned(rate: float, seed: int, arm: str = arm, start: object = start) -> float:
            words = [f"data.root={root}", f"model.pretrained={start}", f"model.lr={rate}"]
            return accuracy(out / f"{arm}-{rate}-{seed}", [*_TUNE, *words, f"seed={seed}"])

        trials = {rate: tuned(rate, 0) for rate in _RATES}
        rate = max(trials, key=trials.__getitem__)
        scores = [tuned(rate, seed) for seed in (1, 2, 3)]
        row = {"start": arm, **{f"seed 0 at {r}": score for r, score in trials.items()}}
        rows.append({**row, "mean": np.mean(scores), "deviation": np.std(scores, ddof=1)})
    print(markdown(rows))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
