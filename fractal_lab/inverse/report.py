"""How well a code fits its picture, in numbers and side by side."""

from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.inverse.canvas import Canvas, resized
from fractal_lab.inverse.grids import blur
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.manner import best_manner, first_guess
from fractal_lab.inverse.markers import Samples
from fractal_lab.inverse.method import Task
from fractal_lab.inverse.search.patchwork import is_solid
from fractal_lab.inverse.verdict import Verdict, verdict
from fractal_lab.measure.likeness import likeness, streakiness
from fractal_lab.measure.scores import compare
from fractal_lab.render.sheet import sheet
from fractal_lab.render.views import draw
from fractal_lab.shapes.readings import Reading
from fractal_lab.shapes.shape import square
from fractal_lab.systems.affine import IFS

_LIT = 0.3
"""The chance of ink from which a pixel counts as drawn, for F1 and IoU."""
_NEARLY = 0.5
"""A detail error below which the code has most of its maps right."""
_FEW = 8
"""Maps. A longer code that is not proved is more likely an imitation."""
_INVENTED = (
    "This shape is no exact attractor, so the code imitates its parts. Its zooms are inventions in "
    "the subject's manner, and not detail from the picture."
)
_NO_SUBJECT = (
    "No subject stands out in this photograph, so the code imitates a mere guess, shown in "
    "shape.png, and its zooms are inventions. Point one out with crop=, foreground= or mask=."
)
_AIRY = 0.35
"""The share of a view that a shape fills where its parts show best."""
_PANEL = 512
_ZOOMS = (8, 64)


def assess(task: Task) -> tuple[Reading, dict[str, Any]]:
    """The reading that the task's best code belongs to, and the metrics of that code."""
    assert task.best is not None
    if task.imitated:
        return task.imitated, _assess_imitation(task, task.imitated, task.best)
    reading, canvas, model = task.fitted or (task.readings[0], task.canvas, None)
    likelihood = Likelihood(canvas, 0)
    if model is None:
        model = first_guess(canvas).with_maps(canvas.from_picture(task.best))
        model = best_manner(likelihood, model, np.random.default_rng(0), move_maps=False)
    likelihood = likelihood.made_thorough()
    judged = verdict(likelihood, model)
    recovered = judged.recovered and not reading.furniture_only
    expected = likelihood.expect(model, 0)
    drawn = expected.ink * np.float32(likelihood.full_ink)
    lit = expected.coverage > (0 if model.marker == Samples() else _LIT)
    scores = compare(canvas.image, drawn * lit * (canvas.known > 0.5))
    scores["psnr"] = min(scores["psnr"] + 10 * np.log10(canvas.picture_area / canvas.side**2), 60.0)
    return reading, {
        "verdict": "recovered" if recovered else "approximation",
        "maps": len(model),
        "detail_error": float(judged.error),
        **{name: float(value) for name, value in scores.items()},
        "marker": model.marker.name,
        "advice": "" if recovered else _advice(task, reading, canvas, judged),
    }


def _assess_imitation(task: Task, reading: Reading, code: IFS) -> dict[str, Any]:
    canvas = Canvas(reading)
    small = canvas.halved(max(0, canvas.coarsest - 2))
    error = verdict(
        Likelihood(small, 0), first_guess(small).with_maps(small.from_picture(code))
    ).error
    scores = compare(small.image, draw(code, small.side, 1 / canvas.scale, canvas.shift.tolist()))
    scores["psnr"] = min(scores["psnr"] + 10 * np.log10(canvas.picture_area / canvas.side**2), 60.0)
    photograph = task.photograph
    lost = photograph and photograph.is_likely and not photograph.has_subject
    return {
        "verdict": "approximation",
        "maps": len(code),
        "detail_error": float(error),
        **{name: float(value) for name, value in scores.items()},
        "likeness": likeness(reading.coverage >= 0.4 * reading.coverage.max(), code),
        "streakiness": streakiness(code),
        "marker": Samples().name,
        "advice": _NO_SUBJECT if lost else _INVENTED,
    }


def _advice(task: Task, reading: Reading, canvas: Canvas, judged: Verdict) -> str:
    """What to try, in a sentence."""
    if reading.furniture_only:
        return "The picture seems to hold only axes; if it has a shape, give crop= or foreground=."
    if task.maps is not None and task.best is not None and len(task.best) == task.maps:
        return f"All {task.maps} maps that were allowed are in use, so try more with maps=."
    if is_solid(canvas):
        return "A solid shape is seldom an attractor; for a closer outline try maps=32."
    if judged.doubt > judged.error and task.best is not None and len(task.best) <= _FEW:
        return "There are too few points to prove a code, so draw more of them, or smaller markers."
    if judged.error + judged.doubt < _NEARLY:
        return "Most detail is explained, so try the search with method.effort=3, or another seed=."
    return (
        "If shape.png shows more or less than the fractal, give crop= or foreground=; otherwise "
        "try maps= with the number of maps, or the search with method.effort=3."
    )


def comparison(
    shape: np.ndarray, system: IFS, metrics: dict[str, Any], photograph: np.ndarray | None = None
) -> Image.Image:
    """Input, result and difference; below them both at 8x and at 64x."""
    whole, coloured = square(shape), photograph is not None
    given, result = resized(whole, _PANEL), resized(draw(system, (2 - coloured) * _PANEL), _PANEL)
    gap = (given - result)[:, :, None]
    difference = np.where(gap > 0, gap * (1, 0.45, 0.1), -gap * (0.2, 0.6, 1))
    x, y = _in_a_part(system) if "likeness" in metrics else _liveliest_point(system, result)
    view = partial(draw, system, _PANEL, color="photo" if coloured else "coverage")
    planes = [whole] if photograph is None else [square(photograph[:, :, k]) for k in range(3)]
    if coloured:
        given, result = np.dstack([resized(plane, _PANEL) for plane in planes]), view()
    inputs, results = [("input", given)], [(f"result, {len(system)} maps", result)]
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


def _liveliest_point(system: IFS, picture: np.ndarray) -> tuple[float, float]:
    """A point of the attractor with much detail around it, even at the deepest zoom."""
    rng = np.random.default_rng(0)
    points = system.orbit(2000, rng).clip(-1, 1)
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
