"""What opening a folder of classes costs, beside torchvision's `ImageFolder`, which checks nothing.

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


if __name__ == "__main__":
    main()
