"""Looking for the exact affine code: propose, cover, fit, improve by moves, simplify."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fractal_lab.inverse.affine.moves import MOVES, OPENING, RESTARTS, SHORTENING, Move
from fractal_lab.inverse.affine.poses import are_needles
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.refine import polished, refined
from fractal_lab.inverse.affine.simplify import simplified
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import (
    MOST_MAPS,
    Candidate,
    Fit,
    Request,
    candidate_of,
    uncertainty_of,
)
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.fitting import covariance
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.verdict import NEARLY, Objection, objection_to
from fractal_lab.measure.likeness import streakiness
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import with_maps


@dataclass(frozen=True)
class Tuning:
    work: tuple[float, float] = (4e8, 3e8)
    """That of the first code of a guess, and that of shortening the last or of fitting it."""
    progress: float = 0.93
    """A move or a round must multiply the deviance by less than this, or it is idle."""
    patience: int = 2
    """Idle rounds in a row that end the search, at an effort of 1; one if the case is clear."""
    photograph_side: int = 512
    """Pixels of a photograph's canvas, at most. A print shows no more."""
    streaky: float = 5.0
    """The streakiness from which a zoom no longer shows the shape."""


TUNING = Tuning()


def solve_affine(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """Exact codes and their beginnings; of a photograph only those that it may be a print of."""
    if request.approximation == "parts":
        return
    offers_all = not observation.photograph.is_likely or request.start is not None
    for found in _searched(observation, request, budget):
        if offers_all or _may_be_printed(found):
            yield found


def _may_be_printed(found: Candidate) -> bool:
    """Being nearly exact is not enough, since streaks can fill a solid subject that closely."""
    verdict, code = found.verdict, with_maps(found.system, "Streakiness")
    return verdict.explains or (verdict.shortfall < NEARLY and streakiness(code) < TUNING.streaky)


def _searched(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """Open the guesses until one is promising, and take that and the best to their ends."""
    rng = np.random.default_rng(request.seed)
    opened: list[tuple[float, _Search]] = []
    only_if_drawn = observation.photograph.is_certain and request.start is None
    for search in _worth_opening(observation, request, rng, budget):
        is_smooth = search.problem.is_smooth and request.start is None
        with budget.allowing(min(TUNING.work[0], budget.left) if opened else TUNING.work[0]):
            search.open(request.start)
        if is_smooth and not search.problem.is_exact(search.model):  # as a line or a square is
            return
        promising = search.problem.verdict(search.model).shortfall < NEARLY
        if len(search.model) and (promising or not only_if_drawn):
            yield (found := search.candidate())
            opened.append((found.held * (1 - min(found.verdict.shortfall, 0.99)), search))
        if promising:
            yield from opened.pop()[1].improve(request.effort)
        if not budget.allows():
            break
    if opened:
        yield from max(opened, key=lambda each: each[0])[1].improve(request.effort)


def _worth_opening(
    observation: Observation, request: Request, rng: np.random.Generator, budget: Budget
) -> Iterator["_Search"]:
    """The searches on the guesses with fine detail, or on the first if all are smooth."""
    smooth = []
    for guess in observation.guesses:
        search = _Search(observation, guess, request, rng, budget)
        if search.problem.is_smooth and request.start is None:
            smooth.append(search)
        else:
            yield search
    if len(smooth) == len(observation.guesses):
        yield from smooth[:1]


def judged(system: IFS, guess: Reading, observation: Observation) -> Candidate:
    """The candidate of a code from elsewhere. Its maps stay, and its style is fitted."""
    search = _Search(observation, guess, Request(), np.random.default_rng(0), Budget())
    problem = search.problem
    model = problem.blank.with_maps(problem.canvas.from_picture(system))
    search.model = problem.restyled(model, move_maps=False)
    return replace(search.final_candidate(), system=system, fit=None)


class _Search:
    """The search on one guess. `model` is its best so far, and has no maps at first."""

    def __init__(
        self,
        observation: Observation,
        guess: Reading,
        request: Request,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        canvas = Canvas(guess)
        if observation.photograph.is_certain:
            canvas = canvas.halved(
                max(0, int(np.ceil(np.log2(canvas.side / TUNING.photograph_side))))
            )
        self.guess, self.observation = guess, observation
        self.problem = Problem(canvas, request.maps or MOST_MAPS, rng, budget)
        self.model = self.problem.blank

    def open(self, start: IFS | None) -> None:
        """The first code: the user's, or that of the first proposer that has one."""
        problem = self.problem
        if start is not None:
            begun = problem.blank.with_maps(problem.canvas.from_picture(start))
            self._accept(refined(problem, begun, 3, problem.blank))
            self._accept(begun)
        for move in OPENING:
            if not len(self.model):
                self._make(move)

    def improve(self, effort: float) -> Iterator[Candidate]:
        """Rounds of all moves, each made again while it gains, until the code is exact or stays."""
        problem, idle, fitted = self.problem, 0, None
        if len(self.model) and not problem.is_hopeless(self.model):
            self._make(simplified)  # the opening may have had no work left for it
        if self._goes_on() and self._is_near():  # a closer fit may be all that it lacks
            fitted = self.model = polished(problem, self.model)
        while self._goes_on() and idle < effort * self._patience():
            before = problem.deviance(self.model)
            for move in MOVES:
                while self._goes_on() and self._suits(move) and self._make(move):
                    yield self.candidate()
            if not (idle or problem.is_exact(self.model) or problem.is_hopeless(self.model)):
                self.model = problem.restyled(self.model)
            gains = problem.deviance(self.model) < TUNING.progress * before
            idle = 0 if gains and not problem.is_hopeless(self.model) else idle + 1
        with problem.budget.allowing(TUNING.work[1]):
            for move in SHORTENING:
                length = np.inf
                while len(self.model) < length and not problem.is_hopeless(self.model):
                    length = len(self.model)
                    self._make(move)
        with problem.budget.allowing(TUNING.work[1]):
            self.model = fitted if self.model is fitted else polished(problem, self.model)
        yield self.final_candidate()

    def _goes_on(self) -> bool:
        is_open = not self.problem.is_exact(self.model) and not self.guess.furniture_only
        return is_open and self.problem.budget.allows()

    def _suits(self, move: Move) -> bool:
        return move in RESTARTS or not self.problem.is_hopeless(self.model)

    def _is_near(self) -> bool:
        return self.problem.verdict(self.model).error < 10 * self.model.marker.bias

    def _patience(self) -> int:
        return 1 if self._is_near() or self.problem.is_hopeless(self.model) else TUNING.patience

    def _make(self, move: Move) -> bool:
        """Make a move, and keep its result if that is better. Returns whether it gained much."""
        before = self.problem.deviance(self.model)
        self._accept(move(self.problem, self.model))
        return self.problem.deviance(self.model) < TUNING.progress * before

    def _accept(self, other: Model | None) -> None:
        problem = self.problem
        if other is None or other is self.model or problem.better(self.model, other) is not other:
            return
        if not problem.is_hopeless(other):
            gains = problem.deviance(other) < TUNING.progress * problem.deviance(self.model)
            other = problem.restyled(other) if gains and not problem.is_exact(other) else other
            other = simplified(problem, other)
        self.model = other

    def candidate(self) -> Candidate:
        """That of a code that may yet change, and so is not recovered."""
        problem, verdict = self.problem, self.problem.verdict(self.model)
        verdict = verdict._replace(objection=verdict.objection or Objection.UNFINISHED)
        found = candidate_of(self.model, problem.thorough, verdict, self.guess, self.observation)
        return replace(found, is_final=False)

    def final_candidate(self) -> Candidate:
        """With each coefficient's uncertainty, and with the whole verdict."""
        problem, model, found = self.problem, self.model, self.candidate()
        canvas = problem.canvas
        likelihoods = (problem.thorough, problem.likelihood)
        fit = Fit(model, *likelihoods, covariance(problem.thorough, model, problem.rng))
        spread, verdict = fit.covariances, problem.verdict(model)
        wide = spread[~are_needles(canvas, model.maps)]  # a needle can always slide along itself
        is_cut = any(self.guess.open_sides)
        objection = verdict.objection or objection_to(canvas, model, wide, found.held, is_cut)
        objection = Objection.SMOOTH if problem.is_smooth else objection
        objection = Objection.FURNITURE if self.guess.furniture_only else objection
        metrics = found.metrics | uncertainty_of(canvas.deviations_in_picture(spread))
        verdict = verdict._replace(objection=objection)
        return replace(found, verdict=verdict, metrics=metrics, is_final=True, fit=fit)
