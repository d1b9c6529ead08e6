"""`method=search`: read the shape, propose maps, choose a cover, fit, simplify, give a verdict."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fractal_lab.errors import check_choice, check_number
from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.manner import best_manner
from fractal_lab.inverse.method import Method, Task
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import hopping, nature
from fractal_lab.inverse.search.finish import polished, shortened
from fractal_lab.inverse.search.patchwork import TUNING as PATCHWORK
from fractal_lab.inverse.search.patchwork import approximations, is_solid
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.refine import refined
from fractal_lab.inverse.search.rounds import is_exact, rounds
from fractal_lab.inverse.search.simplify import simplified
from fractal_lab.inverse.verdict import may_hide
from fractal_lab.shapes.readings import Reading


@dataclass(frozen=True)
class Tuning:
    """Counts are those at an effort of 1."""

    most_maps: int = 48
    """Unless the user says; the longest classic code has 22."""
    first_rounds: int = 2
    """Given to a reading before the next is tried. A right reading mostly needs one."""
    right_reading: float = 0.15
    """With a detail error below this, no furniture to speak of is left in a reading."""
    other_reading: float = 0.6
    """A later reading must multiply the detail error by this, since the first is likelier."""
    rounds: int = 12
    """The most rounds; a silhouette gets only the first ones."""
    stuck: tuple[float, float] = (0.035, 0.6)
    """Detail errors between which a second start often does better than the first."""
    stuck_maps: int = 3
    """Unless the code has no more maps than this, and so no small ones."""
    catching_up: int = 6
    """Rounds within which a second start must overtake the first."""
    hops: tuple[int, int] = (150, 800)
    """Trials of basin hopping, and those if the user has limited the maps to a few."""
    usual_hops: float = 0.4
    """Share of them for a usual picture, whose grey levels have guided the rounds already."""
    wrong: float = 0.1
    """A detail error above this after the rounds means that a large map is wrong."""
    no_attractor: float = 0.6
    """Above this after hopping too, a patchwork may be the better approximation."""
    patches: int = 16
    """Maps of a patchwork, unless the user says."""
    patch_changes: tuple[int, int] = (2, 36)
    """Changes tried on a patchwork, and on that of a silhouette."""


TUNING = Tuning()


@dataclass(frozen=True)
class Search(Method):
    """Find the maps one at a time, then fit them together.

    Attributes:
        effort: Scales how long the search goes on while its code is not exact.
        approximation: For a shape that is no attractor. `parts` gives each part a copy of the
            whole, and `outline` fills the outline with any maps. `auto` takes `outline` only for
            drawings and smooth silhouettes.
    """

    keeps_state = False

    effort: float = 1.0
    approximation: str = "auto"

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0.01, 1000)
        check_choice("approximation", self.approximation, ("auto", "parts", "outline"))

    def run(self, task: Task) -> None:
        photograph, most = task.photograph, task.maps or TUNING.most_maps
        subject = photograph.silhouette if photograph and photograph.is_likely else None
        if self.approximation == "parts":
            return nature.imitate(task, subject or task.readings[0], most, self.effort, 0)
        if photograph and subject:
            if drawn := (photograph.shaded if task.start else nature.drawn_in(photograph, task)):
                task.prefer(drawn)
            elif self.approximation == "auto":
                return nature.imitate(task, subject, most, self.effort, 0.3)
            else:
                task.readings = []
                task.prefer(subject)
        with closing(_Progress(task)) as progress:
            grown = self._look_for_code(task, progress)
        if grown:
            nature.imitate(task, grown, most, self.effort, 0.9)
        return None

    def _look_for_code(self, task: Task, progress: "_Progress") -> Reading | None:
        """Returns the shape to imitate instead, if there is no code and that would be better."""
        problem, model, later_rounds = self._choose_reading(task, progress)
        if progress.reading.furniture_only and len(model):
            return None
        solid = is_solid(problem.canvas) or may_hide(problem.likelihood, len(model))
        if not solid:
            model = progress.follow(later_rounds, model, self._scaled(TUNING.rounds), 0.6)
            model = self._start_again(problem, model, progress)
        model = self._hop(problem, model, progress, solid)
        if len(model):
            model = polished(problem, model if solid else shortened(problem, model))
        unexplained = problem.error(model) > TUNING.no_attractor
        hopeless = unexplained or (solid and not problem.verdict(model).recovered)
        if grown := self._grown(task, progress, problem.error(model), hopeless):
            return grown
        if hopeless:
            model = self._approximate(problem, model, progress, task.maps, solid)
        progress.follow([model], model, 1, 1.0)
        return None

    def _grown(
        self, task: Task, progress: "_Progress", error: float, hopeless: bool
    ) -> Reading | None:
        """The shape, if no code draws it and it is a photograph's subject or has parts."""
        photograph, canvas = task.photograph, progress.problem.canvas
        if self.approximation == "outline" or task.start:
            return None
        if photograph and photograph.is_likely and error > TUNING.right_reading:
            return photograph.silhouette
        if hopeless and photograph and photograph.is_possible and photograph.has_subject:
            return photograph.silhouette
        ragged = hopeless and is_solid(canvas) and nature.has_parts(canvas)
        return progress.reading if ragged else None

    def _choose_reading(
        self, task: Task, progress: "_Progress"
    ) -> tuple[Problem, Model, Iterator[Model]]:
        """Give each reading its first rounds, until one fits; the best, and its next rounds."""
        rng = np.random.default_rng(task.seed)
        tried: list[tuple[float, Reading, Problem, Model, Iterator[Model]]] = []
        for reading in task.readings:
            canvas = task.canvas if reading is task.readings[0] else Canvas(reading)
            problem = Problem(canvas, task.maps or TUNING.most_maps, rng, progress.tick)
            progress.begin(reading, problem, show=not tried)
            model = _started(problem, task)
            later = rounds(problem, model, self.effort)
            count = 1 if reading.furniture_only else self._scaled(TUNING.first_rounds)
            model = progress.follow(later, model, count, 0.25)
            handicap = 1 / TUNING.other_reading if tried else 1
            tried.append((problem.error(model) * handicap, reading, problem, model, later))
            if problem.verdict(model).error < TUNING.right_reading:
                break
        _, reading, problem, model, later = min(tried, key=lambda each: each[0])
        progress.begin(reading, problem, show=True)
        return problem, model, later

    def _start_again(self, problem: Problem, model: Model, progress: "_Progress") -> Model:
        """Rounds from a new cover, if the first ended with small maps that hide a wrong one."""
        stuck = TUNING.stuck[0] < problem.error(model) < TUNING.stuck[1]
        if not (model.is_usual and stuck and len(model) > TUNING.stuck_maps):
            return model
        again = (
            problem.better(model, each) for each in rounds(problem, problem.guess, self.effort)
        )
        best = progress.follow(again, model, self._scaled(TUNING.catching_up), 0.65)
        if best is model:
            return model
        return progress.follow(again, best, self._scaled(TUNING.rounds - TUNING.catching_up), 0.7)

    def _hop(self, problem: Problem, model: Model, progress: "_Progress", solid: bool) -> Model:
        if (
            not len(model)
            or problem.error(model) < TUNING.wrong
            or problem.verdict(model).recovered
        ):
            return model
        few = problem.is_counted and not solid
        share = TUNING.usual_hops if model.is_usual and not few else 1
        trials = self._scaled(share * TUNING.hops[few])
        hops = _until_close(problem, hopping.hop(problem, model, trials))
        hopped = progress.follow(hops, model, trials, 0.8)
        if hopped is model:
            return model
        later = rounds(problem, hopped, self.effort)
        return progress.follow(later, hopped, self._scaled(TUNING.rounds / 2), 0.9)

    def _approximate(
        self, problem: Problem, model: Model, progress: "_Progress", count: int | None, solid: bool
    ) -> Model:
        changes = self._scaled(TUNING.patch_changes[solid])
        patchworks = approximations(problem, model, count or TUNING.patches, changes)
        stages = changes + PATCHWORK.fresh_starts + problem.canvas.coarsest + 3
        if solid or not len(model):
            return progress.follow(patchworks, model, stages, 0.99)
        better = (problem.better(model, each) for each in patchworks)
        return progress.follow(better, model, stages, 0.99)

    def _scaled(self, count: float) -> int:
        return math.ceil(count * self.effort)


def _started(problem: Problem, task: Task) -> Model:
    """The user's starting code, fitted; or else a model without maps."""
    if task.start is None:
        return problem.guess
    begun = problem.guess.with_maps(problem.canvas.from_picture(task.start))
    model = problem.better(problem.guess, begun)
    model = problem.better(model, refined(problem, begun, 3, model))
    if len(model):
        model = simplified(problem, best_manner(problem.likelihood, model, problem.rng))
    return model


def _until_close(problem: Problem, models: Iterable[Model]) -> Iterator[Model]:
    for model in models:
        yield model
        if problem.error(model) < TUNING.wrong / 2 or is_exact(problem, model):
            return


class _Progress:
    """Keeps the task's best code and its report up to date."""

    def __init__(self, task: Task) -> None:
        self.task, self.done, self.state = task, 0.0, "looking for maps"

    def begin(self, reading: Reading, problem: Problem, show: bool) -> None:
        """The models that follow belong to this reading; they are the task's best if `show`."""
        self.reading, self.problem, self.show = reading, problem, show

    def follow(self, stage: Iterable[Model], model: Model, most: int, end: float) -> Model:
        """The last of the first `most` models of a stage that begins at `model`.

        The share of the work that is done goes up to `end`.
        """
        begin = self.done
        self._publish(model)
        for number, model in enumerate(islice(stage, most), 1):
            self.done = begin + (end - begin) * number / most
            self._publish(model)
        return model

    def close(self) -> None:
        """Let go of the problem: it holds `tick`, and that cycle would keep its arrays alive."""
        vars(self).pop("problem", None)

    def tick(self) -> None:
        self.task.step(self.done, self.state)

    def _publish(self, model: Model) -> None:
        if self.show and len(model):
            self.task.answer(self.reading, self.problem.canvas, model)
            self.state = f"{len(model)} maps, error {self.problem.error(model):.3f}"
        self.tick()
