"""Write the picture of photographs.md. Usage: python docs/scripts/frond_picture.py"""

import tempfile
from pathlib import Path

from PIL import Image

import fractal_lab as fl

DOCS = Path(__file__).parents[1]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fl.invert(DOCS / "frond.jpg").save(folder)
        with Image.open(Path(folder, "comparison.png")) as sheet:
            part = sheet.convert("RGB").crop((0, 0, sheet.width * 3 // 4, sheet.height))
    part.save(DOCS / "images/frond.jpg", quality=80)
