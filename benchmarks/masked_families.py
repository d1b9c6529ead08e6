"""Whether pre-training on a family's masks helps to segment CamVid, over two seeds.

usage: masked_families.py OUT CAMVID

CAMVID is as SegNet's authors give it. The network is `slim` in colour, and pictures are shrunk to
96 px. Each start is scored on the test split, and chosen by nothing.
"""

import sys
from pathlib import Path

from labels import score_of

from fractal_lab.formats.tables.writing import markdown

_SHARED = "+model.backbone_args.colour=true model.backbone=slim data.workers=0 resume=true"
_DRAWN = (
    "train experiment=branches size=64 data.images=8000 data.val_images=64 trainer.max_epochs=1"
)
_REAL = """train experiment=segment data.classes=11 data.ignore=11 data.patches=null data.size=96
data.batch_size=8 model.optimizer=muon model.lr=0.02 model.channels_last=true trainer.max_epochs=6
trainer.check_val_every_n_epoch=6"""
FAMILIES = {
    "ifs": ["family.generator.points=5000"],
    "leaves": ["family.shading=0.2", "family.texture=0.2"],
}


def main(out: Path, root: str) -> None:
    starts: dict[str, list[str]] = {"scratch": []}
    for name, own in FAMILIES.items():
        score_of([*_DRAWN.split(), *_SHARED.split(), f"family={name}", *own], out / name, "val/iou")
        starts[name] = [f"model.pretrained={out / name}/checkpoints/last.ckpt"]
    rows = []
    for name, start in starts.items():
        words = [*_REAL.split(), *_SHARED.split(), f"data.root={root}", *start]
        scores = (score_of([*words, f"seed={k}"], out / f"{name}-{k}", "test/iou") for k in (0, 1))
        rows.append({"start": name, **{f"seed {k}": score for k, score in enumerate(scores)}})
    print(markdown(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
