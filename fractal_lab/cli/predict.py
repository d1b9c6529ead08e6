"""`fractal-lab predict`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from PIL import Image

from fractal_lab.cli.folders import names_for, pictures_of, raise_failures
from fractal_lab.cli.output import by_content, inputs_of, results_of
from fractal_lab.data.folders import spread
from fractal_lab.data.masks import label_colours
from fractal_lab.data.pictures import in_colour
from fractal_lab.data.transforms import centre_crop, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import write_json
from fractal_lab.formats.picture import open_picture, write_picture
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.learner import Learner
from fractal_lab.models.loading import load_network
from fractal_lab.models.predictor import Predictor
from fractal_lab.models.segmenter import Segmenter
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.results.folder import Results
from fractal_lab.results.record import digest
from fractal_lab.shapes.ground import check_foreground
from fractal_lab.terminal import say

_SHOWN = 48
_PANEL = 224
_STATE = ".predictions.json"
_SUMMARY = ("predictions.csv", "predictions.png")
_PREDICTED = ("code.json", "shape.png", "redrawn.png", "comparison.png")

_Answer = tuple[dict[str, Any], str, np.ndarray]
"""A picture's row of the table, and its caption and panel in the sheet."""


def run(config: DictConfig) -> None:
    source, out = Path(str(config.image)), Path(config.out)
    check_whole("top", config.top, 1)
    check_foreground(config.foreground)
    network = load_network(str(config.checkpoint))
    if not isinstance(network, Predictor | Segmenter | Classifier | SetClassifier):
        raise InputError(f"A {network.task} network has nothing to predict. Fine-tune it first.")
    network.to("cuda" if torch.cuda.is_available() else "cpu")
    pictures = pictures_of(source, out) if source.is_dir() else [source]
    with results_of(config, "predict", inputs=(), writes=False) as earlier:
        if source.is_dir() and out.resolve() == source.resolve():
            pictures = [path for path in pictures if not earlier.owns(path.name)]
    with results_of(config, "predict", inputs=[*inputs_of(config), *pictures]) as results:
        _predict(config, network, pictures, results)


def _predict(config: DictConfig, network: Learner, pictures: list[Path], results: Results) -> None:
    source, out = Path(str(config.image)), results.folder
    settings = {key: by_content(config[key]) for key in ("checkpoint", "top", "foreground")}
    done: dict[str, Any] = {}
    if source.is_dir() and not config.overwrite and results.owns(_STATE):
        results.check_settings(settings)
        done = dict(json.loads((out / _STATE).read_bytes())["pictures"])
    top = source if source.is_dir() else source.parent
    keys = {path: path.relative_to(top).as_posix() for path in pictures}
    names = names_for(pictures, top, _SUMMARY) if source.is_dir() else [""]
    due = {path: name for path, name in zip(pictures, names, strict=True) if keys[path] not in done}
    files = [file for path, name in due.items() for file in _files_of(network, path, name)]
    results.claim([*_SUMMARY, *files, *([_STATE] if source.is_dir() else [])], again=bool(done))
    rows, failures, panels, shown = [], [], [], set(spread(list(due), _SHOWN))
    publishing = results.adding(finished=True) if done else results.replacing(settings)
    with progress("Predicting") as report, publishing as drafts:
        for number, (path, key) in enumerate(keys.items()):
            report(number / len(pictures), key)
            try:
                if path in due:
                    row, caption, panel = _answer(config, network, path, due[path], drafts)
                    done[key] = {"digest": digest(path), "row": row}
                    if path in shown:
                        panels.append((caption or key, panel))
                elif done[key]["digest"] != digest(path):
                    raise InputError(f"{path} has changed since its result. Add overwrite=true.")
                rows.append({"picture": key, **done[key]["row"]})
            except InputError as error:
                if isinstance(error.__cause__, OSError):  # the disk has failed, not the picture
                    raise
                failures.append(error)
                rows.append({"picture": key, "failed": str(error)})
        if len(failures) == len(pictures):
            raise_failures(failures, len(pictures))
        if source.is_dir():
            write_json(drafts / _STATE, {"pictures": list(done.items())})
        if panels:
            write_picture(drafts / "predictions.png", sheet(panels, 6, _PANEL))
        write_csv(drafts / "predictions.csv", rows)
    say(f"{markdown(rows[:_SHOWN])}\nWrote {out / 'predictions.csv'} and predictions.png")
    raise_failures(failures, len(pictures))


def _files_of(network: Learner, path: Path, name: str) -> list[str]:
    """What is written for one picture. Its `name` is empty if it is the only one."""
    if isinstance(network, Predictor):
        return [Path(name, file).as_posix() for file in _PREDICTED]
    return [f"masks/{name or path.stem}.png"] if isinstance(network, Segmenter) else []


def _answer(config: DictConfig, network: Learner, path: Path, name: str, drafts: Path) -> _Answer:
    if isinstance(network, Predictor):
        summary, again = _describe(network, path, drafts / name, config)
        return {"code": str(Path(config.out, name, "code.json")), **summary}, "", again
    picture = in_colour(open_picture(path), network.hparams["levels"])
    if isinstance(network, Segmenter):
        return _segment(network, picture, drafts / _files_of(network, path, name)[0])
    assert isinstance(network, Classifier | SetClassifier)
    return _classify(network, picture, config.top)


def _describe(
    network: Predictor, path: Path, folder: Path, config: DictConfig
) -> tuple[dict[str, Any], np.ndarray]:
    """Writes the predicted code, and the picture drawn again from it, which it also returns."""
    seen, system = network.read(path, config.foreground)
    write_picture(folder / "shape.png", seen)
    again = network.redraw(system, min(len(seen), 1024))
    write_picture(folder / "redrawn.png", again)
    write_picture(folder / "comparison.png", sheet([("input", seen), ("predicted", again)], 2, 512))
    system.save(folder / "code.json")
    return network.summary(system), again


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
    mask = Image.fromarray(labels)
    mask.putpalette(label_colours().tobytes())
    write_picture(path, mask)
    shares = np.bincount(labels.ravel(), minlength=len(network.classes)) / labels.size
    row = {
        f"share_{name}": float(share) for name, share in zip(network.classes, shares, strict=True)
    }
    return row, "", squeezed(Image.blend(picture, mask.convert("RGB"), 0.45), _PANEL)
