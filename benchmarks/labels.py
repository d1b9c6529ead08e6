"""Dice by the number of labelled pictures, from `branches` and from scratch, over three seeds.

usage: labels.py run OUT ROOT TRAIN [MASKS]
       labels.py show PICTURE.png OUT [OUT ...]

ROOT has a train and a test split, and TRAIN is the folder of the former. For each start and each
number of labels, the rate and then the length are chosen on a fifth of TRAIN that is held out. The
seed also chooses the labelled pictures. Finished runs in OUT are reused.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.formats.tables.writing import markdown

LABELS, SEEDS, BATCH = ("1", "4", "null"), range(3), 8
STARTS = {"pre-trained": "model.pretrained=branches", "scratch": "model.backbone=slim"}
RATES = {"pre-trained": (0.002, 0.008), "scratch": (0.01, 0.03, 0.09)}
STEPS = {"pre-trained": (150, 450), "scratch": (150, 900)}
_TRAINING = f"""train experiment=segment data.size=64 data.batch_size={BATCH} data.turn=true
data.workers=0 model.criterion=both model.optimizer=muon model.channels_last=true
trainer.max_epochs=1 resume=true"""


def score_of(words: list[str], out: Path, key: str) -> float:
    if not (out / "metrics.json").exists() and fractal_lab([*words, f"out={out}"]):
        sys.exit(1)
    return json.loads((out / "metrics.json").read_text())[key]


def run(folder: str, root: str, train: str, masks: str = "auto") -> None:
    out = Path(folder)

    def trained(
        data: str, start: str, labels: str, rate: float, steps: int, seed: int = 0
    ) -> float:
        words = [f"data.root={data}", f"data.masks={masks}", f"data.labels={labels}", STARTS[start]]
        words += [f"model.lr={rate}", f"data.patches={BATCH * steps}", f"seed={seed}"]
        name = f"{'final' if data == root else 'trial'}-{start}-{labels}-{rate}-{steps}-{seed}"
        if data == root:
            return score_of(
                [*_TRAINING.split(), *words, "data.val_share=0"], out / name, "test/dice"
            )
        return score_of([*_TRAINING.split(), *words], out / name, "val/dice")

    words = ["test", "branches", f"data.root={root}", f"data.masks={masks}", "data.workers=0"]
    rows = [
        {"start": "pre-trained", "labels": "0", "dice": [score_of(words, out / "0", "test/dice")]}
    ]
    for labels in LABELS:
        for start in STARTS:
            rate = max(
                RATES[start], key=lambda x: trained(train, start, labels, x, STEPS[start][0])
            )
            steps = max(STEPS[start], key=lambda x: trained(train, start, labels, rate, x))
            dice = [trained(root, start, labels, rate, steps, seed) for seed in SEEDS]
            row = {"start": start, "labels": labels.replace("null", "all"), "dice": dice}
            rows.append(row | {"rate": rate, "steps": steps})
    (out / "labels.json").write_text(json.dumps(rows))


def show(picture: str, *folders: str) -> None:
    figure, table = Figure((3.8 * len(folders), 3.2), dpi=110, layout="constrained"), []
    for axes, folder in zip(
        figure.subplots(1, len(folders), squeeze=False)[0], folders, strict=True
    ):
        rows = json.loads(Path(folder, "labels.json").read_text())
        for start in STARTS:
            own = [row for row in rows if row["start"] == start]
            means, spreads = ([f(row["dice"]) for row in own] for f in (np.mean, np.std))
            axes.errorbar(
                [row["labels"] for row in own], means, spreads, marker="o", label=start, capsize=3
            )
        axes.set(title=Path(folder).name, xlabel="Labelled pictures", ylabel="Dice")
        axes.legend(loc="lower right")
        table += [
            {
                "set": Path(folder).name,
                **row,
                "dice": f"{np.mean(row['dice']):.3f} ± {np.std(row['dice']):.3f}",
            }
            for row in rows
        ]
    figure.savefig(picture)
    print(markdown(table))


if __name__ == "__main__":
    {"run": run, "show": show}[sys.argv[1]](*sys.argv[2:])
