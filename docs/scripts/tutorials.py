"""Follow each tutorial in FOLDER, which prints its real output, and write its pictures.

Usage: python docs/scripts/tutorials.py FOLDER
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
PICTURES = {
    "invert": "runs/fern/comparison.png",
    "pretrain": "runs/quick/samples.png",
    "finetune": "runs/tested/predictions.png",
    "measure": "runs/eye/skeletons/near/540.png",
    "groups": "runs/eye/measures.png",
}


def follow(page: Path) -> None:
    text = page.read_text("utf-8").replace("\\\n", "")
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", text, re.S):
        if language == "python":
            subprocess.run([sys.executable, "-c", block], check=True)
            continue
        for line in block.splitlines():
            print(f"$ {line}", flush=True)
            program, *words = shlex.split(line)
            subprocess.run([Path(sys.executable).with_name(program), *words], check=True)


if __name__ == "__main__":
    shutil.copytree(DOCS, Path(sys.argv[1], "docs"))
    os.chdir(sys.argv[1])
    for name in ("invert", "finetune", "measure", "pretrain"):
        follow(DOCS / f"tutorials/{name}.md")
    for name, source in PICTURES.items():
        picture = Image.open(source).convert("RGB")
        picture.thumbnail((1200, 1200))
        picture.save(DOCS / f"images/tutorials/{name}.webp", quality=85)
