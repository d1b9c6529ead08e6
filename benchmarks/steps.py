"""A training step of `train`, over that of a bare PyTorch loop on the same batches.

usage: steps.py OUT [BACKBONE [SIZE [BATCH]]]

The bare loop has its own copy of the network and of the optimizer. It takes its step right after
each of the command's, so the two see one machine. Neither side's time includes making the batches.
"""

import sys
import time
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch
from PIL import Image
from torch.nn import functional

from fractal_lab.cli.main import main as command
from fractal_lab.formats.tables.writing import markdown

STEPS, WARM_UP = 40, 5
TIMES: list[tuple[float, float]] = []


class Beside(pl.Callback):
    """Times all that the command does from one batch to the next, and then the bare step."""

    def on_train_start(self, trainer: pl.Trainer, task: pl.LightningModule) -> None:
        self.network, self.mean, self.deviation = deepcopy(task.network), task.mean, task.deviation
        theirs = trainer.optimizers[0]
        own = {k: v for k, v in theirs.defaults.items() if k in ("lr", "momentum", "fused")}
        self.optimizer = type(theirs)(self.network.parameters(), weight_decay=1e-4, **own)
        self.schedule = torch.optim.lr_scheduler.OneCycleLR(self.optimizer, own["lr"], STEPS + 1)
        self.began, self.loading = None, 0.0
        samples = type(trainer.datamodule.train_set)
        make = samples.__getitem__

        def timed(*arguments: object) -> object:
            began, sample = time.perf_counter(), make(*arguments)
            self.loading += time.perf_counter() - began
            return sample

        samples.__getitem__ = timed

    def on_train_batch_start(self, trainer: pl.Trainer, task: object, batch: list, _: int) -> None:
        ended = time.perf_counter()
        images = ((batch[0] - self.mean) / self.deviation).permute(0, 3, 1, 2).contiguous()
        self.optimizer.zero_grad()
        functional.cross_entropy(self.network(images), batch[1]).backward()
        self.optimizer.step()
        self.schedule.step()
        if self.began:
            TIMES.append((ended - self.began - self.loading, time.perf_counter() - ended))
        self.began, self.loading = time.perf_counter(), 0.0


def main(folder: str, backbone: str = "resnet18", size: str = "64", batch: str = "32") -> None:
    rng, count, rows = np.random.default_rng(0), STEPS * int(batch), []
    for number in range(count * 5 // 4 + 10):
        (path := Path(folder, "photos", str(number % 10))).mkdir(parents=True, exist_ok=True)
        Image.fromarray(rng.integers(0, 256, (48, 48, 3), np.uint8)).save(path / f"{number}.jpg")
    experiments = {
        "finetune": [f"data.root={folder}/photos", f"data.size={size}"],
        "supervised": [f"size={size}", f"data.images={count}", "data.val_images=8", "classes=100"],
    }
    shared = [f"model.backbone={backbone}", f"data.batch_size={batch}", "data.workers=0"]
    shared += ["trainer.max_epochs=1", f"+callbacks.beside._target_={__name__}.Beside"]
    for name, words in experiments.items():
        TIMES.clear()
        out = [f"out={folder}/{name}", "overwrite=true", "trainer.accelerator=cpu"]
        if command(["train", f"experiment={name}", *words, *shared, *out]):
            sys.exit(1)
        ours, bare = 1e3 * np.mean(TIMES[WARM_UP:], axis=0)
        rows.append({"experiment": name, "ms": ours, "bare ms": bare, "ratio": ours / bare})
    print(markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
