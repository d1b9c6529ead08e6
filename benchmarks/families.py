"""Each family under both tasks at one small budget, scored by `transfer.py`'s linear probe.

usage: families.py FOLDER OUT [VIEWS [FAMILY ...]]

The network, the optimizer and the size of its input are those of `experiment=laptop`. A supervised
run sees VIEWS images of 100 classes, and a contrastive one two views of half as many. Finished runs
in OUT are reused.
"""

import sys
from pathlib import Path

from transfer import probe, splits_of, untrained

from fractal_lab.cli.config import compose
from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.models.loading import load_backbone

FAMILIES = ("ifs", "atoms", "single", "leaves", "fractal_leaves", "julia", "mixture")
_SMALL = {"ifs": "generator.points=4000", "atoms": "canvas=128"}


def main(folder: str, out: str, views: str = "20000", *families: str) -> None:
    laptop, splits, rows = compose("train", ["experiment=laptop"]), splits_of(folder, 32), []
    shared = [
        f"model.{k}={laptop.model[k]}"
        for k in ("backbone", "optimizer", "lr", "schedule", "warm_up", "channels_last")
    ]
    shared += ["data.workers=0", "data.val_images=256", "trainer.max_epochs=1", "resume=true"]
    side = laptop.data.view
    tasks = {
        "supervised": f"experiment=supervised size={side} classes=100 data.images={views}",
        "contrastive": f"experiment=laptop data.images={int(views) // 2} data.batch_size=32",
    }
    for family in families or FAMILIES:
        row: dict[str, object] = {"family": family}
        own = [f"family.{_SMALL[family]}"] if family in _SMALL else []
        if family == "mixture":
            own = [f"family.families.{name}.{setting}" for name, setting in _SMALL.items()]
        for task, words in tasks.items():
            run = Path(out, f"{family}-{task}-{views}")
            if fractal_lab(
                ["train", *words.split(), f"family={family}", *own, *shared, f"out={run}"]
            ):
                sys.exit(1)
            row[task] = probe(load_backbone(last := run / "checkpoints/last.ckpt"), *splits)
        rows.append(row)
    print(markdown(rows), f"\nUntrained: {probe(untrained(str(last), 32), *splits):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
