"""A picture and its code, side by side."""

from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.measure.shape import square
from fractal_lab.render.sheet import sheet
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

_AIRY = 0.35
"""The share of a view that a shape fills where its parts show best."""
_PANEL = 512
"""Pixels across each picture of the sheet."""
_CAPTION = 60
"""The most characters of the result's caption."""
_ZOOMS = (8, 64)
_ORANGE = (1, 0.45, 0.1)
_BLUE = (0.2, 0.6, 1)


def comparison(
    picture: np.ndarray,
    figure: Reading,
    system: System,
    metrics: dict[str, Any],
    expected: np.ndarray | None = None,
    in_colour: bool = False,
) -> Image.Image:
    """Lay out the input, the result and their difference, with both at 8x and at 64x.

    Args:
        picture: The untouched input (H, W, C), from 0 to 1.
        figure: Its ink without the furniture, from which the difference is taken.
        system: The code, in the picture's frame.
        metrics: The content of `metrics.json`. A `likeness` in it marks the code as an imitation.
        expected: The code drawn as the picture was, on a square. By default it is drawn by `draw`.
        in_colour: Whether the code has the picture's colours, and is to be shown in them.

    Returns:
        A sheet of two rows of four captioned panels, of which the last holds the scores.
    """
    is_imitation = "likeness" in metrics
    drawn = draw(system, _PANEL) if expected is None else expected
    result = resized(drawn, _PANEL)
    ink, known = (resized(square(each), _PANEL) for each in (figure.coverage, 1.0 * figure.known))
    gap = (ink - result * known)[:, :, None]
    difference = np.where(gap > 0, gap * _ORANGE, -gap * _BLUE)
    if is_imitation and not system.has_generations:
        x, y = _in_a_part(plane_ifs(system, "an imitation"))
    else:
        x, y = _liveliest_point(system.endless, result)

    view = partial(draw, system.endless, _PANEL, color="photo" if in_colour else "coverage")
    planes = [square(plane) for plane in np.moveaxis(picture, 2, 0)]
    given = np.dstack([resized(plane, _PANEL) for plane in planes]).squeeze()
    if in_colour:
        result = draw(system, _PANEL, color="photo")

    inputs = [("input", given)]
    results = [(f"result: {system.summary()}"[:_CAPTION], result)]
    zoomed = "invention" if is_imitation else "result"
    deeper = ", with depth=inf" if system.has_generations and not is_imitation else ""
    for zoom in _ZOOMS:
        close = np.dstack([_enlarged(plane, x, y, zoom) for plane in planes]).squeeze()
        inputs.append((f"input at {zoom}x", close))
        results.append((f"{zoomed} at {zoom}x{deeper}", view(zoom, (x, y))))
    inputs.append(("difference: orange is missing, blue is extra", difference))
    return sheet([*inputs, *results, ("fit", _scores_text(metrics, x, y))], columns=4)


def _scores_text(metrics: dict[str, Any], x: float, y: float) -> str:
    """Return the last panel's text: the verdict, the scores, and the centre of the zooms."""
    lines = [
        metrics["verdict"],
        "",
        f"detail error {metrics['detail_error']:.3f}",
        f"IoU {metrics['iou']:.3f}",
        f"PSNR {metrics['psnr']:.1f} dB",
        *(f"{key} {metrics[key]:.2f}" for key in ("likeness", "streakiness") if key in metrics),
        "",
        f"zooms at [{x:.4f},{y:.4f}]",
    ]
    return "\n".join(lines)


def _liveliest_point(system: System, picture: np.ndarray) -> tuple[float, float]:
    """Return a point of the attractor with much detail around it, even at the deepest zoom."""
    rng = np.random.default_rng(0)
    points = system.in_frame(2000, rng).clip(-1, 1)
    detail = blur(np.abs(picture - blur(picture, 2)), 10)
    columns, rows = ((1 + points * [[1], [-1]]) * ((len(picture) - 1) / 2)).astype(int)
    best = points.T[np.argsort(-detail[rows, columns], kind="stable")[:200:50]].round(4).tolist()
    views = [draw(system, 64, _ZOOMS[-1], point) for point in best]
    x, y = best[np.argmax([np.abs(np.diff(view, axis=0)).mean() for view in views])]
    return round(x, 4), round(y, 4)


def _in_a_part(system: IFS) -> tuple[float, float]:
    """Return the fixed point of a large part, where a deep zoom is neither bare nor crowded."""
    fixed = np.linalg.solve(np.eye(2) - system.matrices, system.offsets[:, :, None])[:, :, 0]
    widths = np.linalg.svd(system.matrices, compute_uv=False)[:, 1].clip(max=0.2)
    order = np.argsort(-(widths**2) * np.linalg.norm(fixed - fixed.mean(axis=0), axis=1))
    points = fixed[order[:6]].round(4).tolist()
    x, y = min(points, key=lambda at: abs(np.mean(draw(system, 64, _ZOOMS[-1], at) > 0) - _AIRY))
    return x, y


def _enlarged(picture: np.ndarray, x: float, y: float, zoom: float) -> np.ndarray:
    """Return the view around (`x`, `y`) at a `zoom`, from the square `picture`'s own pixels."""
    steps = ((np.arange(_PANEL) + 0.5) / _PANEL * 2 - 1) / zoom
    rows, columns = (np.floor((1 + at + steps) * len(picture) / 2).astype(int) for at in (-y, x))
    in_padded = (np.clip(indices + 1, 0, len(picture) + 1) for indices in (rows, columns))
    return np.pad(picture, 1)[np.ix_(*in_padded)]
