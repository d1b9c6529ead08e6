"""What the search does with a shape that grew, and was not drawn by a code."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.canvas import Canvas, resized
from fractal_lab.inverse.method import Task
from fractal_lab.inverse.parts.imitation import imitations
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.rounds import rounds
from fractal_lab.inverse.verdict import is_line_chart
from fractal_lab.shapes.photograph import Photograph
from fractal_lab.shapes.readings import Reading


@dataclass(frozen=True)
class Tuning:
    side: int = 400
    """Pixels of the canvas, at most, on which a photograph is tried for an exact code."""
    promising: float = 0.13
    """The detail error after one round below which it may show a drawn fractal."""
    most_maps: int = 24
    """In that round."""
    ragged: float = 12.0
    """The squared length of an outline, in that of a disc as large, from which it has parts."""
    codes: int = 12
    """About how many an imitation yields, for its progress."""


TUNING = Tuning()


def drawn_in(photograph: Photograph, task: Task) -> Reading | None:
    """A reading in which one quick round finds most of an exact code, as in a photo of a print."""
    readings = [photograph.shaded] * photograph.has_subject
    readings += task.readings[:1] * (not photograph.has_subject or not photograph.is_certain)
    return next((reading for reading in readings if _looks_drawn(reading, task)), None)


def _looks_drawn(reading: Reading, task: Task) -> bool:
    canvas = Canvas(reading)
    canvas = canvas.halved(max(0, int(np.ceil(np.log2(canvas.side / TUNING.side)))))
    rng = np.random.default_rng(task.seed)
    problem = Problem(canvas, TUNING.most_maps, rng, lambda: task.step(0, "looking for a code"))
    model = next(rounds(problem, problem.guess), problem.guess)
    return problem.error(model) < TUNING.promising and not is_line_chart(problem.likelihood, model)


def has_parts(canvas: Canvas) -> bool:
    """Whether a silhouette is as ragged as a frond or a tree, and not smooth as a letter is."""
    shape = resized(canvas.image, TUNING.side) > 0.5 * canvas.values.max()
    outline = np.count_nonzero(shape & ~ndimage.binary_erosion(shape))
    return bool(outline**2 > TUNING.ragged * 4 * np.pi * shape.sum())


def imitate(task: Task, reading: Reading, most_maps: int, effort: float, done: float) -> None:
    """Answer with copies of the whole for the parts. `done` is the share of the work behind us."""
    canvas, rng = Canvas(reading), np.random.default_rng(task.seed)
    for number, code in enumerate(imitations(canvas, most_maps, effort, rng), 1):
        task.best, task.fitted, task.imitated = code, None, reading
        task.step(done + (1 - done) * min(number / TUNING.codes, 0.99), f"{len(code)} parts")
