"""What opening a folder of classes costs, beside torchvision's `ImageFolder`, which checks nothing.

Then the same for a table of a million rows, whose ids have no extension.

usage: folders.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from torchvision.datasets import ImageFolder

from fractal_lab.data.photos import PhotoData
from fractal_lab.formats.picture import encoded
from fractal_lab.formats.table import markdown


def main() -> None:
    content, rows = encoded(np.zeros((32, 32, 3), np.uint8), "JPEG"), []
    for images, classes in ((25_000, 100), (100_000, 100), (100_000, 10_000)):
        with tempfile.TemporaryDirectory() as root:
            for number in range(images):
                (folder := Path(root, str(number % classes))).mkdir(exist_ok=True)
                (folder / f"{number}.jpg").write_bytes(content)
            row = {"images": images, "classes": classes}
            for kind in (PhotoData, ImageFolder):
                began = time.perf_counter()
                kind(root)
                row[f"{kind.__name__}, seconds"] = round(time.perf_counter() - began, 2)
            rows.append(row)
    print(markdown(rows))
    with tempfile.TemporaryDirectory() as root:
        names = [f"{number * 2654435761 % 2**32:08x}" for number in range(1_000_000)]
        (folder := Path(root, "train_images")).mkdir()
        for number, name in enumerate(names):
            if number % 50_000 == 0:  # links save the disk, but a file can have only so many
                (first := folder / f"{name}.jpg").write_bytes(content)
            else:
                (folder / f"{name}.jpg").hardlink_to(first)
        lines = (f"{name},{number % 1000},p{number // 5}\n" for number, name in enumerate(names))
        Path(root, "train.csv").write_text("id,label,patient\n" + "".join(lines))
        began = time.perf_counter()
        PhotoData(root, table="train.csv").model_settings()
        print(f"A table of a million rows: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
