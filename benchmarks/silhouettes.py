"""Approximations of five shapes that are no attractors, with 16 maps.

usage: silhouettes.py PICTURE.png
"""

import sys

import numpy as np
from scipy import ndimage
from support.shapes import silhouettes

import fractal_lab as fl
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.measure.scores import overlap
from fractal_lab.render.sheet import sheet


def main(picture: str) -> None:
    shapes, rows, drawings = silhouettes(), [], []
    for name, shape in shapes.items():
        drawn = fl.draw(fl.invert(shape, maps=16).system, len(shape))
        far = ndimage.distance_transform_edt(shape == 0) > 0.02 * len(shape)
        haze = np.count_nonzero(drawn[far]) / np.count_nonzero(shape)
        rows.append({"shape": name, "IoU": overlap(shape, drawn)[1], "haze": haze})
        drawings.append((f"IoU {rows[-1]['IoU']:.3f}", drawn))
    means = {key: float(np.mean([row[key] for row in rows])) for key in ("IoU", "haze")}
    print(markdown([*rows, {"shape": "mean", **means}]))
    write_picture(picture, sheet([*shapes.items(), *drawings], len(shapes), 220))


if __name__ == "__main__":
    main(*sys.argv[1:])
