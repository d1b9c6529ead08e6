"""PixMix's effect on a small run from scratch: clean, noisy and blurred held-out images.

usage: pixmix.py FOLDER OUT [LABELS [EPOCHS]]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage
from transfer import accuracy

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.data.photos import photo_arrays
from fractal_lab.formats.tables.writing import markdown

WORDS = """train experiment=finetune data.resize=crop data.val_share=0
data.size=32 data.shift=0.125 data.workers=0 resume=true
model.backbone=compact model.optimizer=muon model.lr=0.03 model.schedule=cosine
model.channels_last=true trainer.limit_val_batches=0"""


def main(folder: str, out: str, labels: str = "10000", epochs: str = "5") -> None:
    images, truth = photo_arrays(folder, 32, "held-out", 5000)
    noise = np.random.default_rng(0).normal(0, 0.08 * 255, images.shape)
    tests = {
        "clean": images,
        "noise of 8%": (images + noise).clip(0, 255).round().astype(np.uint8),
        "blur of 1 px": ndimage.gaussian_filter(images, 1, axes=(1, 2)),
    }
    rows = []
    for name, more in (("plain", []), ("PixMix", ["pixmix=fractals"])):
        own = [f"data.root={folder}", f"data.labels={labels}", f"trainer.max_epochs={epochs}"]
        if fractal_lab([*WORDS.split(), *own, *more, f"out={Path(out, name)}"]):
            sys.exit(1)
        last = Path(out, name, "checkpoints/last.ckpt")
        rows.append({"run": name, **{k: accuracy(last, each, truth) for k, each in tests.items()}})
    print(markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
