"""`fractal-lab predict`."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from PIL import Image

from fractal_lab.cli.folders import digest, names_for, pictures_of, raise_failures
from fractal_lab.cli.output import claim_all
from fractal_lab.data.folders import spread
from fractal_lab.data.masks import label_colours
from fractal_lab.data.pictures import in_colour
from fractal_lab.data.transforms import centre_crop, squeezed
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import write_json
from fractal_lab.formats.picture import open_picture, write_picture
from fractal_lab.formats.settings import difference
from fractal_lab.formats.stored import read_json
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.models.classifiers import Classifier, SetClassifier
from fractal_lab.models.learner import Learner
from fractal_lab.models.loading import load_network
from fractal_lab.models.predictor import Predictor
from fractal_lab.models.segmenter import Segmenter
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.shapes.ground import check_foreground

_SHOWN = 48
_PANEL = 224
_STATE = ".predictions.json"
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
    settings = [digest(Path(str(config.checkpoint))), config.top, config.foreground]
    done = _done(out, settings) if source.is_dir() and not config.overwrite else {}
    own = () if source.is_dir() or not isinstance(network, Predictor) else _PREDICTED
    claim_all(out, ("predictions.csv", "predictions.png", *own), config.overwrite or bool(done))
    pictures, rows, failures = pictures_of(source, out) if source.is_dir() else [source], [], []
    top = source if source.is_dir() else source.parent
    panels: list[tuple[str, np.ndarray]] = []
    shown = set(spread(pictures, _SHOWN)) if len(done) == 0 else set(pictures)
    with progress("Predicting") as report:
        for number, (path, name) in enumerate(zip(pictures, names_for(pictures, top), strict=True)):
            report(number / len(pictures), key := path.relative_to(top).as_posix())
            try:
                if key not in done:
                    row, caption, panel = _answer(config, network, path, name * source.is_dir())
                    done[key] = {"digest": digest(path), "row": row}
                    panels += [(caption or key, panel)] * (path in shown and len(panels) < _SHOWN)
                elif done[key]["digest"] != digest(path):
                    raise InputError(f"{path} has changed since its result. Add overwrite=true.")
                rows.append({"picture": key, **done[key]["row"]})
            except InputError as error:
                failures.append(error)
                rows.append({"picture": key, "failed": str(error)})
    if len(failures) < len(pictures):
        if source.is_dir():
            write_json(out / _STATE, {"settings": settings, "pictures": list(done.items())})
        if panels:
            write_picture(out / "predictions.png", sheet(panels, 6, _PANEL))
        write_csv(out / "predictions.csv", rows)
        print(f"{markdown(rows[:_SHOWN])}\nWrote {out / 'predictions.csv'} and predictions.png")
    raise_failures(failures, len(pictures))


def _done(out: Path, settings: list[Any]) -> dict[str, Any]:
    """What an earlier run with the same `settings` found, by picture."""
    state = read_json(out / _STATE, 1 << 30) if (out / _STATE).is_file() else None
    if not isinstance(state, dict) or difference(state.get("settings"), settings):
        return {}
    return dict(state["pictures"])


def _answer(config: DictConfig, network: Learner, path: Path, name: str) -> _Answer:
    """`name` tells apart the results of a folder's pictures, and is empty for a lone one."""
    out = Path(config.out)
    if isinstance(network, Predictor):
        return _describe(network, path, out / name, config)
    picture = in_colour(open_picture(path), network.hparams["levels"])
    if isinstance(network, Segmenter):
        return _segment(network, picture, out / "masks" / f"{name or path.stem}.png")
    assert isinstance(network, Classifier | SetClassifier)
    return _classify(network, picture, config.top)


def _describe(network: Predictor, path: Path, folder: Path, config: DictConfig) -> _Answer:
    """Writes the predicted code, and the picture drawn again from it."""
    claim_all(folder, _PREDICTED, config.overwrite or (folder / "redrawn.png").exists())
    seen, system = network.read(path, config.foreground)
    write_picture(folder / "shape.png", seen)
    again = network.redraw(system, min(len(seen), 1024))
    write_picture(folder / "redrawn.png", again)
    write_picture(folder / "comparison.png", sheet([("input", seen), ("predicted", again)], 2, 512))
    system.save(folder / "code.json")
    return {"code": str(folder / "code.json"), **network.summary(system)}, "", again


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
