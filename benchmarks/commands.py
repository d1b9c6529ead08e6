"""What a whole `fractal-lab invert` costs: a first run, easy pictures, and those with no fractal.

usage: commands.py OUT
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from support.yardsticks import autograd_step

import fractal_lab as fl
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.tables.writing import markdown


def make_pictures(out: Path) -> None:
    write_picture(out / "triangle.png", fl.draw(fl.load("sierpinski"), 512))
    plot = Figure(figsize=(6.4, 4.8), dpi=125)
    axes = plot.subplots()
    axes.scatter(*fl.load("fern").points(40_000, np.random.default_rng(0)).T, s=0.3)
    axes.set(title="An iterated function system", xlabel="x", ylabel="y")
    path = out / "fern plot.png"
    plot.savefig(path, dpi="figure")
    desktop = Image.new("RGB", (4000, 2500), (40, 70, 110))
    ImageDraw.Draw(desktop).rectangle((600, 200, 2999, 280), (60, 60, 60))
    desktop.paste(Image.open(path).resize((2400, 1800), Image.Resampling.BICUBIC), (600, 280))
    desktop.save(out / "4000 px screenshot.png")
    figures = {name: Figure() for name in ("text", "bar chart", "blank plot")}
    figures["text"].text(0.05, 0.1, fl.invert.__doc__[:520], size=8)
    figures["bar chart"].subplots().bar(range(7), [3, 5, 2, 8, 7, 4, 6])
    figures["blank plot"].subplots().grid()
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png")
    y, x = np.mgrid[-1.6:1.6:1000j, -1.6:1.6:1000j]
    write_picture(
        out / "halftone.png", 1.0 * (np.sin(80 * x) * np.sin(80 * y) > np.hypot(x, y) - 1)
    )
    z = x + 1j * y
    for _ in range(60):
        z = np.where(abs(z) < 2, z * z - 0.123 + 0.745j, z)
    write_picture(out / "filled Julia set.png", 1.0 * (abs(z) < 2))
    z = np.zeros_like(z)
    for _ in range(60):
        z = np.where(abs(z) < 2, z * z + x - 0.6 + 1j * y, z)
    write_picture(out / "Mandelbrot set.png", 1.0 * (abs(z) < 2))
    write_picture(out / "noise.png", np.random.default_rng(0).random((512, 512)))


def cost_of(*words: str, **environment: str) -> tuple[float, float]:
    """A command's seconds, and its peak memory in GB."""
    began, command = time.perf_counter(), [sys.executable, "-m", "fractal_lab", *words]
    child = os.posix_spawn(sys.executable, command, {**os.environ, **environment})
    _, status, usage = os.wait4(child, 0)
    if status:
        sys.exit(f"This failed: fractal-lab {' '.join(words)}")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20


def run(picture: Path, **environment: str) -> dict[str, object]:
    """The seconds, peak memory and verdict of inverting the `picture`."""
    out = picture.with_suffix("")
    seconds, peak = cost_of("invert", str(picture), f"out={out}", "overwrite=true", **environment)
    verdict = json.loads((out / "metrics.json").read_text())["verdict"]
    return {"seconds": seconds, "GB": peak, "verdict": verdict}


def main(folder: str) -> None:
    (out := Path(folder)).mkdir(parents=True, exist_ok=True)
    make_pictures(out)
    with tempfile.TemporaryDirectory() as cache:
        rows = {"triangle, first run": run(out / "triangle.png", NUMBA_CACHE_DIR=cache)}
    run(out / "fern plot.png")  # compiles what is left
    rows |= {path.stem: run(path) for path in sorted(out.glob("*.png"))}
    step = autograd_step()
    table = [
        {"picture": k, **row, "steps": round(row["seconds"] / step)} for k, row in rows.items()
    ]
    print(markdown(table), f"\nAn autograd_step took {1e3 * step:.0f} ms.")


if __name__ == "__main__":
    main(*sys.argv[1:])
