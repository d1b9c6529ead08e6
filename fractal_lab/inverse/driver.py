"""`method=search`: the solvers get their turns under one budget, and the best candidate wins."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from fractal_lab.errors import check_choice, check_number
from fractal_lab.inverse.affine.solver import solve_affine
from fractal_lab.inverse.approximate.solvers import solve_outline, solve_parts
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, Request, Solver
from fractal_lab.inverse.method import Method, Stop, Task
from fractal_lab.inverse.observation import Observation
from fractal_lab.systems.affine import IFS


class Turn(NamedTuple):
    solver: Solver
    work: float  # that it may spend beside its first and last fits, at an effort of 1
    chance: float  # against a candidate with a lower shortfall it has none


TURNS = (
    Turn(solve_affine, 1.2e9, 0.0),
    Turn(solve_parts, 0.6e9, 0.1),
    Turn(solve_outline, 1.5e9, 0.1),
)
"""The cheapest first."""


def drive(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """Ever better candidates, up to the first that explains its figure."""
    best: Candidate | None = None
    for solver, work, chance in TURNS:
        if best and best.verdict.shortfall < chance and request.approximation == "auto":
            continue
        budget.limit = budget.spent + work * request.effort
        for candidate in solver(observation, request, budget):
            if best is None or candidate.beats(best):
                yield (best := candidate)
                if best.verdict.explains:
                    return


@dataclass(frozen=True)
class Search(Method):
    """Find the exact code if there is one, and otherwise the best approximation.

    Attributes:
        effort: Scales the work that may be spent while the code is not exact.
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
        self.solve(task)

    def solve(self, task: Task) -> Candidate:
        request = Request(task.seed, task.maps, task.start, self.effort, self.approximation)
        whole, state = (0.3 + self.effort) * sum(turn.work for turn in TURNS), "looking for maps"

        def watch(spent: int) -> bool:
            task.step(min(spent / whole, 0.99), state)
            return not task.stopping  # without a code yet, the solver must hurry to one

        budget = Budget(watch=watch)
        with suppress(Stop):
            for best in drive(task.observed(), request, budget):
                task.best = best.system if isinstance(best.system, IFS) else None
                state = f"{best.metrics['maps']} maps, error {best.verdict.error:.3f}"
                budget.allows()
        return best
