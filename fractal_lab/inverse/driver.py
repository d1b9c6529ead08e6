"""The solvers get their turns under one budget, the best candidate is kept, and it is judged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_number
from fractal_lab.inverse.approximate.solvers import OutlineSolver, PartsSolver
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.drawing.detail import NEARLY
from fractal_lab.inverse.judge.picture import Trial, tried
from fractal_lab.inverse.judge.verdict import MOST_REPEATS, Objection, Verdict, verdict_on
from fractal_lab.inverse.julia.solver import JuliaSolver
from fractal_lab.inverse.lsystem.solver import CrowdedSolver, LSystemSolver, as_grammar
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import KINDS, Request, Solver
from fractal_lab.inverse.tree.photographs import LimbsSolver
from fractal_lab.inverse.tree.solver import StemSolver, TreeSolver


class Turn(NamedTuple):
    """One solver's place in the search.

    Attributes:
        solver: Yields the candidates.
        work: What it may spend beside its first and last fits, at an effort of 1.
        least_shortfall: It cannot beat a candidate with a lower shortfall, and is then skipped.
    """

    solver: Solver
    work: float
    least_shortfall: float = 0.0


TURNS = (
    Turn(JuliaSolver(), 0.4e9),
    Turn(TreeSolver(), 0.5e9),
    Turn(LSystemSolver(), 0.5e9),
    Turn(StemSolver(), 1.2e9),
    Turn(CrowdedSolver(), 0.5e9, 0.1),
    Turn(LimbsSolver(), 0.1e9, NEARLY),
    Turn(PartsSolver(), 0.6e9, 0.1),
    Turn(OutlineSolver(), 1.5e9, 0.1),
)
"""The solvers in the order in which they are asked, the cheapest first."""


@dataclass(frozen=True)
class Search(Solver):
    """Find the exact code if there is one, and otherwise the best approximation.

    Attributes:
        effort: Scales the work that may be spent while the code is not exact.
        approximation: For a shape that is no attractor. `parts` gives each part a copy of the
            whole, and `outline` fills the outline with any maps. `auto` takes `outline` only for
            drawings and smooth silhouettes.
    """

    kinds = KINDS

    effort: float = 1.0
    approximation: str = "auto"

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0.01, 1000)
        check_choice("approximation", self.approximation, ("auto", "parts", "outline"))

    def asking(self, request: Request, observation: Observation) -> Request:
        """Return a `request` with these settings, and the kind that its `observation` needs."""
        needs_maps = request.maps or request.start or observation.is_masked
        if request.kind == "auto" and (needs_maps or self.approximation != "auto"):
            request = replace(request, kind="affine")
        return replace(request, effort=self.effort, approximation=self.approximation)

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        request = self.asking(request, observation)
        budget.whole = TURNS[0].work * (1 + self.effort)
        least = np.inf
        for turn in TURNS:
            is_wanted = request.kind in ("auto", *turn.solver.kinds)
            is_outdone = least < turn.least_shortfall and self.approximation == "auto"
            if not is_wanted or is_outdone:
                continue
            for candidate in _offers(turn, observation, request, budget):
                least = min(least, candidate.detail.shortfall)
                yield candidate
                if candidate.imitates:  # imitations of different shapes do not compare
                    return


def _offers(
    turn: Turn, observation: Observation, request: Request, budget: Budget
) -> Iterator[Candidate]:
    """Yield the candidates of one `turn`. Work that is done between two of them is not its own."""
    offers = turn.solver.solve(observation, request, budget)
    left = turn.work * request.effort
    while True:
        with budget.allowing(left):
            candidate = next(offers, None)
            left = budget.left
        if candidate is None:
            return
        yield candidate


class Answer(NamedTuple):
    """A code, the judge's drawing of it, and the verdict."""

    candidate: Candidate
    trial: Trial
    verdict: Verdict

    @property
    def is_settled(self) -> bool:
        """Whether the search ends: the code draws the picture.

        Any few blobs are nearly a Julia set, so one that proves nothing does not end it.
        """
        objection = self.verdict.objection
        if objection is Objection.PLAIN and self.candidate.system.kind == "julia":
            return False
        return objection is not Objection.UNDRAWN


def drive(solver: Solver, observation: Observation, request: Request, budget: Budget) -> Answer:
    """Take a solver's candidates until the best of them draws the picture.

    Args:
        solver: `Search`, or another.
        observation: The picture.
        request: What the user asks for.
        budget: Counts the work, and says when the user has asked to stop.

    Returns:
        The best code, judged.

    Raises:
        InputError: If the solver offers nothing.
    """
    best = None
    answers: list[Answer] = []
    for candidate in solver.solve(observation, request, budget):
        if best is None or candidate.beats(best):
            best = candidate
            budget.state = f"{best.system.summary()}, error {best.detail.error:.3f}"
            if best.is_final:
                answers.append(_contested(best, solver, observation, request, budget))
                best = answers[-1].candidate
                if answers[-1].is_settled:
                    break
        if budget.stopping:
            break
    if best is None:
        raise InputError(
            f"No code of the kind {request.kind} comes near this picture. Try kind=auto."
        )
    if not answers or answers[-1].candidate is not best:
        answers.append(_judged(best))
    last = answers[-1]
    if last.is_settled:  # it draws its figure, so an earlier code that only came near that is out
        figure = last.candidate.guess.figure
        answers = [each for each in answers if each.candidate.guess.figure is not figure] + [last]
    # A solver's score may prefer a code that only fills a panel to one that draws what is on it.
    return max(reversed(answers), key=lambda each: each.trial.evidence.is_near)


def _judged(candidate: Candidate) -> Answer:
    trial = tried(candidate)
    return Answer(candidate, trial, verdict_on(candidate.system, trial.evidence))


def _contested(
    first: Candidate, solver: Solver, observation: Observation, request: Request, budget: Budget
) -> Answer:
    """Search again until two searches agree on the best code, or that can no longer be hoped for.

    Only `Search` takes a better code from a later search. Another solver's answer stays its own.
    """
    search = solver if isinstance(solver, Search) else None
    request = search.asking(request, observation) if search else replace(request, kind="affine")
    kind = first.system.kind
    turn = next(turn for turn in TURNS if kind in turn.solver.kinds)
    asked = request.kind if kind == "affine" else kind
    first = as_grammar(first, observation, request, budget)
    answer = _judged(first)
    is_unsure = search and answer.trial.evidence.is_near and not first.imitates
    found = [first]
    for repeat in range(MOST_REPEATS):
        objection = answer.verdict.objection
        may_improve = objection is Objection.UNDRAWN and is_unsure and not repeat
        if budget.stopping or not (objection is Objection.UNREPEATED or may_improve):
            break
        seed = int(np.random.default_rng([request.seed, repeat]).integers(1 << 31))
        afresh = Request(seed, request.maps, effort=request.effort, kind=asked)
        other = _searched_again(turn, observation.only(first.guess), afresh, budget)
        if other is None:
            continue
        other = as_grammar(other, observation, replace(request, seed=seed), budget)
        found.append(other)
        if search and other.improves_on(answer.candidate):
            answer = _judged(other)
        others = [each.system for each in found if each is not answer.candidate]
        verdict = verdict_on(answer.candidate.system, answer.trial.evidence, others)
        answer = answer._replace(verdict=verdict)
    return answer


def _searched_again(
    turn: Turn, observation: Observation, request: Request, budget: Budget
) -> Candidate | None:
    """Return the answer of one `turn`'s solver, if it has one."""
    last = None
    for last in _offers(turn, observation, request, budget):
        if last.is_final:
            break
    return last
