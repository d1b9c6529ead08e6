"""Makes images/vessels.jpg: `predict checkpoint=branches` on scikit-image's retina."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from fractal_lab.cli.main import main
from fractal_lab.render.sheet import sheet

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(data.retina()).save(picture := Path(folder, "retina.png"))
        if main(["predict", str(picture), "checkpoint=branches", f"out={folder}/found"]):
            sys.exit(1)
        panels = [("A photograph", data.retina())]
        for caption, name in (("The probabilities", "probabilities"), ("The overlay", "overlays")):
            panels.append(
                (caption, np.array(Image.open(Path(folder, "found", name, picture.name))))
            )
    sheet(panels, 3, 420).save(Path(__file__).parents[1] / "images" / "vessels.jpg", quality=88)
