"""`describe` on the classics, and the pixel estimate beside table 2.1 of Graham's thesis.

usage: dimensions.py
"""

import fractal_lab as fl
from fractal_lab.formats.tables.writing import markdown

_THESIS = {160: 1.636, 320: 1.630, 640: 1.626, 1280: 1.621}


def main() -> None:
    found = {name: fl.describe(name).measures for name in ("sierpinski", "carpet", "koch")}
    keys = ("similarity_dimension", "box_dimension")
    print(markdown([{"shape": name, **{k: each[k] for k in keys}} for name, each in found.items()]))
    rows = [
        {"size": size, "ours": fl.describe("sierpinski", size=size).measures["pixel_dimension"]}
        for size in _THESIS
    ]
    print(markdown([row | {"thesis": _THESIS[row["size"]]} for row in rows]))


if __name__ == "__main__":
    main()
