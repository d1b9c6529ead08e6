"""Write gallery.md and its pictures, by running each command.

Usage: python docs/scripts/gallery.py
"""

import shlex
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from fractal_lab.cli.config import build, compose
from fractal_lab.cli.main import main

DOCS = Path(__file__).parents[1]
SHOWN = {
    "Affine": "fern",
    "Affine, by map": "maple color=map",
    "Affine, by density": "random maps=5 seed=4 color=density",
    "In space": "docs/tetrahedron.ifs color=map turn=[15,10]",
    "Bounded derivative": "random kind=bounded_derivative functions=sin maps=8 seed=1 color=map",
    "Derivative bounded by 1": "random kind=unit_derivative functions=sin maps=6 seed=3 color=map",
    "Bounded range": "random kind=bounded_range seed=1 color=density",
    "An affine code, extended": "levy extend=[sin,tanh] seed=1 color=map",
    "Piecewise, line": "random kind=piecewise boundary=line seed=1 color=map",
    "Piecewise, quadrant": "random kind=piecewise boundary=quadrant seed=7 color=map",
    "Piecewise, diamond": "random kind=piecewise boundary=diamond seed=3 color=map",
    "Piecewise, circle": "random kind=piecewise boundary=circle seed=4 color=map",
    "Spliced, 4 maps with 3": "maple splice=sierpinski color=map",
    "Julia set": "julia color=density",
    "L-system": "weed",
    "Pythagoras's tree": "pythagoras depth=10 color=depth",
    "A forked tree": "forked color=depth",
    "The deterministic algorithm": "crystal stages=8",
    "A million times closer": "fern color=map zoom=1e6 center=[0.2,0.2] snap=true",
    "A zoom": "dragon color=map zoom=1000 center=[0.7,0.4] snap=true frames=24 fps=8",
}
FAMILIES = ("ifs", "atoms", "single", "leaves", "fractal_leaves", "julia", "branches", "mixture")


def family_row(name: str) -> str:
    words = ["experiment=supervised", f"family={name}", "size=128", "classes=60"]
    family, rng = build(compose("train", words).family), np.random.default_rng(0)
    strip = np.hstack([family.image(label, rng) for label in (0, 0, 13, 27, 41, 55)])
    Image.fromarray(strip).save(DOCS / f"images/gallery/family-{name}.webp", quality=80)
    return f"| ![Images of {name}](images/gallery/family-{name}.webp) | `family={name}` |\n"


def row(title: str, words: str) -> str:
    name = "-".join(title.lower().replace(",", "").replace("'s", "").split()) + ".webp"
    command = f"render {words} size={480 if 'stages' in words else 300} out={name}"
    placed = [*shlex.split(command)[:-1], f"out={DOCS / 'images/gallery' / name}", "overwrite=true"]
    if main(placed):
        sys.exit(1)
    return f"| ![{title}](images/gallery/{name}) | {title}<br>`fractal-lab render {words}` |\n"


if __name__ == "__main__":
    rows = "".join(row(title, words) for title, words in SHOWN.items())
    head = "# Gallery\n\n"
    page = f"{head}| Picture | Command |\n| --- | --- |\n{rows}\n## Training images\n\n"
    page += "The first two images of each row are of one class.\n\n"
    page += "| Images | Family |\n| --- | --- |\n" + "".join(map(family_row, FAMILIES))
    (DOCS / "gallery.md").write_text(page, "utf-8")
