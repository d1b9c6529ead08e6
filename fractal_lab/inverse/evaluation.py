"""Scoring recovered codes against true ones, by section 5.1 of Djeacoumar et al."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import nn
from typing_extensions import override

from fractal_lab.atomic import write_json
from fractal_lab.errors import InputError
from fractal_lab.formats.codes.native import from_json
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.stored import read_json
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.perceptual import distance, similarity
from fractal_lab.inverse.solver import KINDS, Request, Solver
from fractal_lab.measure.scores import compare
from fractal_lab.measure.shape import read_shape, square
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.sampling import sample_system
from fractal_lab.systems.system import System

_ZOOM_RANGES = ((1, 2), (1, 2), (2, 4), (2, 4), (4, 8), (4, 8))
"""For each view after the whole picture, the range from which its zoom is drawn."""
_SHAPE_SIDE = 1.5
"""The longer side of a case's shape, in a frame whose side is 2."""
_MATCHED_F1 = 0.9
_MATCHED_PSNR = 20


@dataclass(frozen=True)
class Case:
    """One picture of a test set, with its truth.

    Attributes:
        picture: The path of the picture that a method is given.
        system: The true code, which drew it.
        views: The zoom and the centre [x, y] of each view that is scored.
    """

    picture: Path
    system: System
    views: list[tuple[float, list[float]]]

    @property
    def name(self) -> str:
        """The name of the picture's file, without its suffix."""
        return self.picture.stem


def make_case(folder: Path, index: int, seed: int, size: int) -> Case:
    """Write `NNN.png` and `truth/NNN.json` for a random system of 3 to 10 maps.

    Args:
        folder: The folder of the test set.
        index: The number NNN of the case, which also decides how many maps it has.
        seed: The seed of the whole test set.
        size: Pixels a side of the picture.

    Returns:
        The case, as it is read back from those files.
    """
    rng = np.random.default_rng([seed, index])
    system = sample_system(3 + index % 8, rng)
    # By the box of the points that get drawn: the true one may end in tips that never do.
    points = system.orbit(5_000_000, rng)
    low = points.min(axis=1).astype(float)
    high = points.max(axis=1).astype(float)
    scale = _SHAPE_SIDE / (high - low).max()
    system = system.moved(scale, -scale * (low + high) / 2, framed=True)

    views = [{"zoom": 1.0, "centre": [0.0, 0.0]}]
    for least, most in _ZOOM_RANGES:
        zoom = rng.uniform(least, most)
        centre = rng.uniform(-1, 1, 2) * (zoom - 1) / zoom**2
        views.append({"zoom": zoom, "centre": centre.tolist()})

    truth = folder / "truth" / f"{index:03d}.json"
    write_picture(folder / f"{truth.stem}.png", draw(system, size))
    write_json(truth, {**system.stored(), "views": views})
    return read_case(truth)


def read_cases(folder: Path) -> list[Case]:
    """Return the cases of the test set in a `folder`, in the order of their names.

    Each is a `NAME.png`, with its code and its `views` in `truth/NAME.json`.

    Raises:
        InputError: If the folder has no case, or one of them cannot be read.
    """
    paths = sorted((folder / "truth").glob("*.json"))
    if not paths:
        raise InputError(f"{folder} is not a test set: it has no truth/*.json.")
    return [read_case(path) for path in paths]


def read_case(path: Path) -> Case:
    """Return the case whose `truth/NAME.json` is at `path`.

    Raises:
        InputError: If its code cannot be scored, or its views or its picture are missing.
    """
    content = read_json(path)
    picture = path.parent.parent / f"{path.stem}.png"
    try:
        system = comparable(from_json(content))
        views = [
            (float(view["zoom"]), [float(coordinate) for coordinate in view["centre"]])
            for view in content["views"]
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f'{path} needs "views": a list, each with "zoom" and "centre".') from None
    if not picture.is_file():
        raise InputError(f"{picture} is missing from the test set.")
    return Case(picture, system, views)


def comparable(system: System) -> System:
    """Return the `system` if it is of a kind that `invert` finds, and raise `InputError` if not."""
    if system.kind not in KINDS or system.dimension != 2:
        raise InputError("Only a Julia set, an L-system or a plane affine system can be scored.")
    return system


def views_of(system: System, case: Case, size: int, seed: int) -> list[np.ndarray]:
    """Draw the views of a code that are scored.

    Args:
        system: The true code or a recovered one. It is drawn where it lies, unless it is one of the
            authors' codes, which are centred and scaled. Maps get the default probabilities.
        case: Gives the zoom and the centre of each view.
        size: Pixels a side at which a view is drawn.
        seed: The seed of each drawing.

    Returns:
        The coverage of each view, less an eighth of `size` at each edge.
    """
    if system.kind == "affine":
        ifs = plane_ifs(system, "scored")
        if ifs.side == _SHAPE_SIDE:  # one of the authors' codes
            ifs = ifs.drawable
        system = IFS(ifs.matrices, ifs.offsets, framed=True)
    bare = system.bare
    return [
        _without_border(draw(bare, size, zoom, centre, seed=seed, color="coverage"), size)
        for zoom, centre in case.views
    ]


def _without_border(view: np.ndarray, size: int) -> np.ndarray:
    border = size // 8
    inner = slice(border, size - border)
    return view[inner, inner]


class Upsampling(Solver):
    """The floor for super-resolution: a view is that part of the picture, enlarged bicubically."""

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        raise InputError("Upsampling gives no code. It is a method for evaluate alone.")

    def views(self, case: Case, size: int) -> list[np.ndarray]:
        """Enlarge the views of a case from its picture.

        Args:
            case: Gives the picture, and the zoom and the centre of each view.
            size: Pixels a side of that picture, and of each view before it is cropped.

        Returns:
            The views, cropped as those of `views_of` are, and rounded to 256 levels in [0, 1].
        """
        shape = square(read_shape(case.picture))
        padded = Image.fromarray(np.pad(shape, size))
        views = []
        for zoom, (x, y) in case.views:
            # Left, top, right and bottom. The padding puts the frame's origin at 1.5 sizes.
            edges = np.array([x, -y, x, -y]) + np.array([-1, -1, 1, 1]) / zoom
            box = size * (1.5 + edges / 2)
            enlarged = padded.resize((size, size), Image.Resampling.BICUBIC, tuple(box))
            view = _without_border(np.array(enlarged), size).clip(0, 1)
            views.append(np.round(255 * view) / 255)
        return views


@torch.no_grad()
def score(
    truth: list[np.ndarray], found: list[np.ndarray], lpips: nn.Module | None, follows: str = "code"
) -> dict[str, Any]:
    """Score the views of a recovered code against those of the true one.

    Args:
        truth: The views of the true code. Those that are empty are left out.
        found: The same views of the recovered code.
        lpips: The network that `load_lpips` gives, or None to go without that score.
        follows: Whether SSIM and LPIPS are those of the authors' `code` or of their `text`.

    Returns:
        The means of `f1`, `iou`, `psnr`, `ssim` and `lpips` over the views, and whether the case is
        `matched`, which takes an F1 of 0.9 and a PSNR of 20 dB.

    Raises:
        InputError: If all of the true views are empty.
    """
    rows = []
    for true_view, found_view in zip(truth, found, strict=True):
        if not true_view.any():
            continue
        row = compare(true_view, found_view)
        true_tensor = torch.tensor(true_view).float()
        found_tensor = torch.tensor(found_view).float()
        row["ssim"] = similarity(true_tensor, found_tensor, follows).item()
        if lpips is not None:
            row["lpips"] = distance(lpips, true_tensor, found_tensor, follows).item()
        rows.append(row)
    if not rows:
        raise InputError("A case of the test set is empty in every view.")
    means = {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
    is_matched = means["f1"] >= _MATCHED_F1 and means["psnr"] >= _MATCHED_PSNR
    return {**means, "matched": is_matched}
