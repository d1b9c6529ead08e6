"""Scoring recovered codes against true ones, by section 5.1 of Djeacoumar et al."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import nn

from fractal_lab.atomic import write_json
from fractal_lab.errors import InputError
from fractal_lab.formats.codes.native import from_json
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.stored import read_json
from fractal_lab.inverse.method import KINDS, Method, Task
from fractal_lab.inverse.perceptual import distance, similarity
from fractal_lab.measure.scores import compare
from fractal_lab.measure.shape import read_shape, square
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.sampling import sample_system
from fractal_lab.systems.system import System

_ZOOM_RANGES = ((1, 2), (1, 2), (2, 4), (2, 4), (4, 8), (4, 8))
_SHAPE_SIDE = 1.5


@dataclass(frozen=True)
class Case:
    """A picture, the system that drew it, and the (zoom, centre) of the views to score."""

    picture: Path
    system: System
    views: list[tuple[float, list[float]]]

    @property
    def name(self) -> str:
        return self.picture.stem


def make_case(folder: Path, index: int, seed: int, size: int) -> Case:
    """Write `NNN.png` and `truth/NNN.json` for a random system of 3 to 10 maps."""
    rng = np.random.default_rng([seed, index])
    system = sample_system(3 + index % 8, rng)
    # By the box of the points that get drawn: the true one may end in tips that never do.
    points = system.orbit(5_000_000, rng)
    low, high = points.min(axis=1).astype(float), points.max(axis=1).astype(float)
    scale = _SHAPE_SIDE / (high - low).max()
    system = system.moved(scale, -scale * (low + high) / 2, framed=True)
    views = [{"zoom": 1.0, "centre": [0.0, 0.0]}]
    for zoom in (rng.uniform(*bounds) for bounds in _ZOOM_RANGES):
        views.append(
            {"zoom": zoom, "centre": (rng.uniform(-1, 1, 2) * (zoom - 1) / zoom**2).tolist()}
        )
    truth = folder / "truth" / f"{index:03d}.json"
    write_picture(folder / f"{truth.stem}.png", draw(system, size))
    write_json(truth, {**system.stored(), "views": views})
    return read_case(truth)


def read_cases(folder: Path) -> list[Case]:
    """The cases of a test set: `NAME.png`, with the code and its `views` in `truth/NAME.json`."""
    paths = sorted((folder / "truth").glob("*.json"))
    if not paths:
        raise InputError(f"{folder} is not a test set: it has no truth/*.json.")
    return [read_case(path) for path in paths]


def read_case(path: Path) -> Case:
    """The case whose truth is in `path`."""
    content, picture = read_json(path), path.parent.parent / f"{path.stem}.png"
    try:
        system = comparable(from_json(content))
        views = [(float(v["zoom"]), [float(x) for x in v["centre"]]) for v in content["views"]]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f'{path} needs "views": a list, each with "zoom" and "centre".') from None
    if not picture.is_file():
        raise InputError(f"{picture} is missing from the test set.")
    return Case(picture, system, views)


def comparable(system: System) -> System:
    """`system`, if it is of a kind that `invert` finds."""
    if system.kind not in KINDS or system.dimension != 2:
        raise InputError("Only a Julia set, an L-system or a plane affine system can be scored.")
    return system


def views_of(system: System, case: Case, size: int, seed: int) -> list[np.ndarray]:
    """The views of `system`, in place, with the usual probabilities, less an eighth a side."""
    if system.has_maps:
        own = plane_ifs(system, "scored")
        own = own.drawable if own.side == _SHAPE_SIDE else own  # one of the authors' codes
        system = IFS(own.matrices, own.offsets, framed=True)
    view, border = partial(draw, system.bare, size, seed=seed, color="coverage"), size // 8
    pictures = (view(zoom, centre) for zoom, centre in case.views)
    return [picture[border : size - border, border : size - border] for picture in pictures]


class Upsampling(Method):
    """The floor for super-resolution: a view is that part of the picture, enlarged bicubically."""

    def run(self, task: Task) -> None:
        raise InputError("Upsampling gives no code. It is a method for evaluate alone.")

    def views(self, case: Case, size: int) -> list[np.ndarray]:
        """As `views_of` gives them."""
        picture, border = Image.fromarray(np.pad(square(read_shape(case.picture)), size)), size // 8
        views = []
        for zoom, (x, y) in case.views:
            box = size * (1.5 + (np.array([x, -y, x, -y]) + np.array([-1, -1, 1, 1]) / zoom) / 2)
            view = np.array(picture.resize((size, size), Image.Resampling.BICUBIC, tuple(box)))
            views.append(np.round(255 * view[border:-border, border:-border].clip(0, 1)) / 255)
        return views


@torch.no_grad()
def score(
    truth: list[np.ndarray], found: list[np.ndarray], lpips: nn.Module | None, follows: str = "code"
) -> dict[str, Any]:
    """Mean scores over the views whose truth is not empty, and whether the case is `matched`."""
    rows = []
    for true_view, found_view in zip(truth, found, strict=True):
        if true_view.any():
            row = compare(true_view, found_view)
            pair = [torch.tensor(view).float() for view in (true_view, found_view)]
            row["ssim"] = similarity(pair[0], pair[1], follows).item()
            if lpips is not None:
                row["lpips"] = distance(lpips, pair[0], pair[1], follows).item()
            rows.append(row)
    if not rows:
        raise InputError("A case of the test set is empty in every view.")
    means = {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
    return {**means, "matched": means["f1"] >= 0.9 and means["psnr"] >= 20}
