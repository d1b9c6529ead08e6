"""The picture that a fit is to draw, at the fit's own size."""

from typing import NamedTuple

import numpy as np
import torch
from PIL import Image

from fractal_lab.inverse.method import Task
from fractal_lab.inverse.splatting.drawing import NORMAL_SIDE, Splats, Trajectories

_LIT = 0.2
"""Share of the peak at which Tu et al. make their grey pictures binary."""


class Target(NamedTuple):
    picture: np.ndarray  # (S, S)
    scale: float  # from its frame to that of the task
    shift: np.ndarray


def target_of(
    task: Task, size: int, reduction: str, trajectories: Trajectories, splats: Splats
) -> Target:
    """At a reduced size, it is the shape's own points, drawn as the maps' will be, or is `binary`.

    Averaging would turn fine structure grey, which opaque splats match best by drawing nothing.
    """
    picture, scale, shift = _centred(task.coverage, size)
    if reduction == "binary":
        return Target((picture > _LIT * picture.max()).astype(np.float32), scale, shift)
    if scale * max(task.coverage.shape) <= 1.5 * size:
        return Target(picture, scale, shift)
    canvas, rng, pictures = task.canvas, np.random.default_rng(0), []
    count = trajectories.count * (trajectories.length - trajectories.warm_up)
    for _ in range(8):
        points = canvas.sample(canvas.values, count, rng).T
        points += rng.uniform(-1, 1, points.shape) / canvas.side
        points = (canvas.scale * points + canvas.shift - shift) / scale
        pictures.append(splats(torch.tensor(points).float(), size).numpy())
    return Target(np.mean(pictures, axis=0), scale, shift)


def _centred(coverage: np.ndarray, size: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The shape centred and padded as the paper assumes, and the scale and shift back."""
    height, width = coverage.shape
    rows, columns = (np.flatnonzero(coverage.any(axis=axis)) for axis in (1, 0))
    shape = coverage[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    reach, pad = max(shape.shape) / NORMAL_SIDE, max(shape.shape)
    y, x = (pad + extent / 2 for extent in shape.shape)
    how = Image.Resampling.BOX if size < reach else Image.Resampling.BILINEAR
    box = (x - reach, y - reach, x + reach, y + reach)
    target = np.array(Image.fromarray(np.pad(shape, pad)).resize((size, size), how, box))
    centre = np.array([columns[0] + columns[-1] + 1 - width, height - rows[0] - rows[-1] - 1])
    return target, 2 * reach / max(height, width), centre / max(height, width)
