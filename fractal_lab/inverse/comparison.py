"""A picture and its code, side by side."""

from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.measure.shape import square
from fractal_lab.render.sheet import sheet
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

_AIRY = 0.35
"""The share of a view that a shape fills where its parts show best."""
_PANEL = 512
_CAPTION = 60
_ZOOMS = (8, 64)


def comparison(
    shape: np.ndarray,
    system: System,
    metrics: dict[str, Any],
    photograph: np.ndarray | None = None,
    expected: np.ndarray | None = None,
) -> Image.Image:
    """Input, result and difference; below them both at 8x and at 64x.

    The result is `expected`, the code drawn as the picture was, if that is given.
    """
    whole, coloured = square(shape), photograph is not None
    drawn = draw(system, _PANEL) if expected is None else expected
    given, result = resized(whole, _PANEL), resized(drawn, _PANEL)
    gap = (given - result)[:, :, None]
    difference = np.where(gap > 0, gap * (1, 0.45, 0.1), -gap * (0.2, 0.6, 1))
    if "likeness" in metrics:
        x, y = _in_a_part(plane_ifs(system, "an imitation"))
    else:
        x, y = _liveliest_point(system, result)
    view = partial(draw, system, _PANEL, color="photo" if coloured else "coverage")
    planes = [whole] if photograph is None else [square(photograph[:, :, k]) for k in range(3)]
    if coloured:
        given, result = np.dstack([resized(plane, _PANEL) for plane in planes]), view()
    inputs, results = [("input", given)], [(f"result: {system.summary()}"[:_CAPTION], result)]
    for zoom in _ZOOMS:
        close = np.dstack([_enlarged(plane, x, y, zoom) for plane in planes]).squeeze()
        inputs.append((f"input at {zoom}x", close))
        results.append(
            (f"{'invention' if 'likeness' in metrics else 'result'} at {zoom}x", view(zoom, (x, y)))
        )
    inputs.append(("difference: orange is missing, blue is extra", difference))
    lines = [metrics["verdict"], "", f"detail error {metrics['detail_error']:.3f}"]
    lines += [f"IoU {metrics['iou']:.3f}", f"PSNR {metrics['psnr']:.1f} dB"]
    lines += [f"{key} {metrics[key]:.2f}" for key in ("likeness", "streakiness") if key in metrics]
    lines += ["", f"zooms at [{x:.4f},{y:.4f}]"]
    return sheet([*inputs, *results, ("fit", "\n".join(lines))], columns=4)


def _liveliest_point(system: System, picture: np.ndarray) -> tuple[float, float]:
    """A point of the attractor with much detail around it, even at the deepest zoom."""
    rng = np.random.default_rng(0)
    points = system.in_frame(2000, rng).clip(-1, 1)
    detail = blur(np.abs(picture - blur(picture, 2)), 10)
    columns, rows = ((1 + points * [[1], [-1]]) * ((len(picture) - 1) / 2)).astype(int)
    best = points.T[np.argsort(-detail[rows, columns], kind="stable")[:200:50]].round(4).tolist()
    x, y = max(best, key=lambda point: draw(system, 64, _ZOOMS[-1], point).std())
    return round(x, 4), round(y, 4)


def _in_a_part(system: IFS) -> tuple[float, float]:
    """The fixed point of a large part, around which a deep zoom is neither bare nor crowded."""
    fixed = np.linalg.solve(np.eye(2) - system.matrices, system.offsets[:, :, None])[:, :, 0]
    widths = np.linalg.svd(system.matrices, compute_uv=False)[:, 1].clip(max=0.2)
    order = np.argsort(-(widths**2) * np.linalg.norm(fixed - fixed.mean(axis=0), axis=1))
    points = fixed[order[:6]].round(4).tolist()
    x, y = min(points, key=lambda at: abs(np.mean(draw(system, 64, _ZOOMS[-1], at) > 0) - _AIRY))
    return x, y


def _enlarged(picture: np.ndarray, x: float, y: float, zoom: float) -> np.ndarray:
    """The view from the picture's own pixels."""
    steps = ((np.arange(_PANEL) + 0.5) / _PANEL * 2 - 1) / zoom
    rows, columns = (np.floor((1 + at + steps) * len(picture) / 2).astype(int) for at in (-y, x))
    return np.pad(picture, 1)[
        np.ix_(*(np.clip(i + 1, 0, len(picture) + 1) for i in (rows, columns)))
    ]
