"""What indexing costs: that it is linear, and how much of a run's start is spent on hashing.

usage: folders.py

The files are different JPEGs of about 20 kB, which the system has in its cache. A start is the time
of a `train` command that takes one step and validates on one batch.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
from torchvision.datasets import ImageFolder

from fractal_lab.data.photos import PhotoData
from fractal_lab.formats.pictures.picture import encoded
from fractal_lab.formats.results.record import text_digest
from fractal_lab.formats.tables.writing import markdown

PICTURE = encoded(np.random.default_rng(0).integers(0, 256, (180, 180, 3), np.uint8), "JPEG")
ONE_STEP = """train experiment=finetune model.backbone=compact data.size=32 data.workers=0
trainer.max_steps=1 trainer.limit_val_batches=1"""


def write(root: Path, names: list[str]) -> None:
    for number, name in enumerate(names):
        (root / name).parent.mkdir(exist_ok=True)
        remark = b"\xff\xfe\x00\x0a%08d" % number
        (root / name).write_bytes(PICTURE[:2] + remark + PICTURE[2:])


def seconds(work: Callable[..., object], *arguments: object, **settings: object) -> float:
    """The least of three."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work(*arguments, **settings)
        times.append(time.perf_counter() - began)
    return min(times)


def table_of_cases(rows: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as root:
        names = [f"p{number}/scan.png" for number in range(rows)]
        write(Path(root), names)
        lines = (f"{name},c{number % 2}\n" for number, name in enumerate(names))
        Path(root, "labels.csv").write_text("image,label\n" + "".join(lines))
        return {"rows": rows, "seconds": seconds(PhotoData, root, table="labels.csv")}


def folder_of_classes(images: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as root, tempfile.TemporaryDirectory() as out:
        write(Path(root), [f"class{number % 100}/{number}.jpg" for number in range(images)])
        index = seconds(PhotoData, root)
        by_name = {"new": lambda path: (text_digest(path), True)}
        with mock.patch("fractal_lab.data.index.contents.sketch_of", **by_name):
            hashing = index - seconds(PhotoData, root)
        words = [*ONE_STEP.split(), f"data.root={root}", f"out={out}", "overwrite=true"]
        command = [sys.executable, "-m", "fractal_lab", *words]
        start = seconds(subprocess.run, command, check=True, capture_output=True)
        return {
            "images": images,
            "ImageFolder": seconds(ImageFolder, root),
            "index": index,
            "hashing": hashing,
            "start": start,
            "start over start without hashing": start / (start - hashing),
        }


def main() -> None:
    small, large = (table_of_cases(rows) for rows in (10_000, 100_000))
    print(markdown([small, large]))
    print(f"Ten times the rows take {large['seconds'] / small['seconds']:.1f} times as long.")
    print(markdown([folder_of_classes(200_000)]))


if __name__ == "__main__":
    main()
