"""The Julia and L-system models against the trivial predictors, on held-out records.

usage: describers.py OUT
"""

import json
import sys
from collections import Counter
from pathlib import Path

from fractal_lab.cli.main import main as fractal_lab
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.records.makers import LSystems

_VAL, _TEST, _TRAIN = 500, 1000, 10_000
_RUN = [
    "model.backbone=timm/test_resnet",
    "model.lr=0.005",
    "model.channels_last=true",
    "data.workers=0",
]
_RUN += [f"data.val={_VAL}", f"data.test={_TEST}", f"data.train={_TRAIN}", "data.batch_size=32"]


def trained(out: Path, name: str, epochs: int) -> dict[str, float]:
    words = [f"experiment={name}", *_RUN, f"trainer.max_epochs={epochs}", f"out={out / name}"]
    if not (out / name / "metrics.json").exists() and fractal_lab(["train", *words, "resume=true"]):
        sys.exit(1)
    return json.loads((out / name / "metrics.json").read_text())


def commonest_rule_accuracy() -> float:
    rules = [
        LSystems(8).record(0, index)[0]["rule"] for index in range(_VAL, _VAL + _TEST + _TRAIN)
    ]
    return rules[:_TEST].count(Counter(rules[_TEST:]).most_common(1)[0][0]) / _TEST


def main(out: Path) -> None:
    julia, lsystem = trained(out, "julia", 1), trained(out, "lsystem", 3)
    lsystem["test/mean_rule_accuracy"] = commonest_rule_accuracy()
    measures = [
        (julia, "c_error"),
        *((lsystem, m) for m in ("angle_error", "depth_accuracy", "rule_accuracy")),
    ]
    rows = [
        {"measure": m, "model": run[f"test/{m}"], "trivial": run[f"test/mean_{m}"]}
        for run, m in measures
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
