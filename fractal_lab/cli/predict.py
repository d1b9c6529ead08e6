"""`fractal-lab predict`."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from PIL import Image

from fractal_lab.cli.output import claim, names_for, raise_failures
from fractal_lab.data.transforms import centre_crop, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.picture import open_picture, pictures_in, rgb, write_picture
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.learner import Learner
from fractal_lab.models.loading import load_network
from fractal_lab.models.predictor import Predictor
from fractal_lab.models.segmenter import Segmenter
from fractal_lab.progress import progress
from fractal_lab.render.colour import hue_table
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem

_SHOWN = 48
_PANEL = 224

_Answer = tuple[dict[str, Any], str, np.ndarray]
"""A picture's row of the table, and its caption and panel in the sheet."""


def run(config: DictConfig) -> None:
    source, out = Path(str(config.image)), Path(config.out)
    check_whole("top", config.top, 1)
    claim(out / "predictions.csv", config.overwrite)
    pictures = pictures_in(source) if source.is_dir() else [source]
    network = load_network(str(config.checkpoint)).to(
        "cuda" if torch.cuda.is_available() else "cpu"
    )
    rows, failures = [], []
    panels: list[tuple[str, np.ndarray]] = []
    with progress("Predicting") as report:
        for number, (path, name) in enumerate(zip(pictures, names_for(pictures), strict=True)):
            report(number / len(pictures), path.name)
            try:
                row, caption, panel = _answer(
                    network, path, out, name if source.is_dir() else "", config.top
                )
            except InputError as error:
                failures.append(error)
                continue
            rows.append({"picture": path.name, **row})
            if len(panels) < _SHOWN:
                panels.append((caption or path.name, panel))
    if rows:
        write_picture(out / "predictions.png", sheet(panels, 6, _PANEL))
        write_csv(out / "predictions.csv", rows)
        print(f"{markdown(rows[:_SHOWN])}\nWrote {out / 'predictions.csv'} and predictions.png")
    raise_failures(failures, len(pictures))


def _answer(network: Learner, path: Path, out: Path, name: str, top: int) -> _Answer:
    """`name` tells apart the results of a folder's pictures, and is empty for a lone one."""
    if isinstance(network, Predictor):
        return _describe(network, path, out / name)
    picture = rgb(open_picture(path))
    if isinstance(network, Segmenter):
        return _segment(network, picture, out / "masks" / f"{name or path.stem}.png")
    assert isinstance(network, Classifier | SetClassifier)
    return _classify(network, picture, top)


def _describe(network: Predictor, path: Path, folder: Path) -> _Answer:
    """Writes the predicted code, and the picture drawn again from it."""
    seen, system = network.read(path)
    again = network.redraw(system, min(len(seen), 1024))
    write_picture(folder / "redrawn.png", again)
    write_picture(folder / "comparison.png", sheet([("input", seen), ("predicted", again)], 2, 512))
    system.save(folder / "code.json")
    row: dict[str, Any] = {"code": str(folder / "code.json")}
    if isinstance(system, Julia):
        row.update(c_real=system.c.real, c_imaginary=system.c.imag)
    elif isinstance(system, LSystem):
        row.update(rule=system.rules["F"], angle=system.angle, depth=system.depth)
    return row, "", again


def _classify(network: Classifier | SetClassifier, picture: Image.Image, top: int) -> _Answer:
    image = centre_crop(picture, network.size)
    chances = network.probabilities(torch.from_numpy(image)[None].to(network.device))[0]
    row: dict[str, Any] = {}
    for place, label in enumerate(chances.argsort(descending=True)[:top].tolist(), 1):
        row.update(
            {f"class_{place}": network.classes[label], f"chance_{place}": chances[label].item()}
        )
    return row, f"{row['class_1']} ({row['chance_1']:.0%})", centre_crop(picture, _PANEL)


def _segment(network: Segmenter, picture: Image.Image, path: Path) -> _Answer:
    """Writes the mask at the picture's own size, as a palette picture whose indices are labels."""
    logits = network(torch.from_numpy(squeezed(picture, network.size))[None].to(network.device))[0]
    best, labels = (
        torch.full(picture.size[::-1], -torch.inf),
        np.zeros(picture.size[::-1], np.uint8),
    )
    for label, plane in enumerate(logits.cpu()):  # one at a time, since a photo may be huge
        plane = torch.nn.functional.interpolate(plane[None, None], best.shape, mode="bilinear")[
            0, 0
        ]
        labels[(plane > best).numpy()], best = label, best.maximum(plane)
    palette = hue_table(0.7, 256 * 0.382, 0.8, 1.0)
    palette[0] = 0
    mask = Image.fromarray(labels)
    mask.putpalette(palette.tobytes())
    write_picture(path, mask)
    shares = np.bincount(labels.ravel(), minlength=len(network.classes)) / labels.size
    row = {
        f"share_{name}": float(share) for name, share in zip(network.classes, shares, strict=True)
    }
    return row, "", squeezed(Image.blend(picture, mask.convert("RGB"), 0.45), _PANEL)
