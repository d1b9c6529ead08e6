"""`method=search`: the solvers get their turns under one budget, and the best candidate wins."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from fractal_lab.errors import InputError, check_choice, check_number
from fractal_lab.inverse.affine.solver import solve_affine
from fractal_lab.inverse.approximate.solvers import solve_outline, solve_parts
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, Request, Solver
from fractal_lab.inverse.julia.solver import solve_julia
from fractal_lab.inverse.lsystem.solver import solve_crowded, solve_lsystem
from fractal_lab.inverse.method import KINDS, Method, Stop, Task
from fractal_lab.inverse.observation import Observation
from fractal_lab.systems.affine import IFS


class Turn(NamedTuple):
    kind: str
    solver: Solver
    work: float  # that it may spend beside its first and last fits, at an effort of 1
    chance: float  # against a candidate with a lower shortfall it has none


_GRAMMAR_WORK = 0.5e9
TURNS = (
    Turn("julia", solve_julia, 0.4e9, 0.0),
    Turn("lsystem", solve_lsystem, _GRAMMAR_WORK, 0.0),
    Turn("affine", solve_affine, 1.2e9, 0.0),
    Turn("lsystem", solve_crowded, _GRAMMAR_WORK, 0.1),
    Turn("affine", solve_parts, 0.6e9, 0.1),
    Turn("affine", solve_outline, 1.5e9, 0.1),
)
"""The cheapest first."""


def drive(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """Ever better candidates, up to the first that explains its figure."""
    best: Candidate | None = None
    for kind, solver, work, chance in TURNS:
        if request.kind not in ("auto", kind):
            continue
        if best and best.verdict.shortfall < chance and request.approximation == "auto":
            continue
        budget.limit = budget.spent + work * request.effort
        for candidate in solver(observation, request, budget):
            if best is None or candidate.beats(best):
                yield (best := candidate)
                if not best.verdict.explains:
                    continue
                if (
                    best.metrics.get("marker") == "lines"
                ):  # the last steps show, and may be a rule's
                    with budget.allowing(_GRAMMAR_WORK * request.effort):
                        grammars = solve_crowded(observation, request, budget)
                        yield from islice((g for g in grammars if g.verdict.recovered), 1)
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

    keeps_state, kinds = False, KINDS

    effort: float = 1.0
    approximation: str = "auto"

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0.01, 1000)
        check_choice("approximation", self.approximation, ("auto", "parts", "outline"))

    def run(self, task: Task) -> None:
        self.solve(task)

    def solve(self, task: Task) -> Candidate:
        kind, seen = task.kind, task.observed()
        if kind == "auto" and (
            task.maps or task.start or seen.is_masked or self.approximation != "auto"
        ):
            kind = "affine"  # only affine codes have these
        request = Request(
            task.seed, task.maps, task.start, self.effort, self.approximation, kind, task.proposal
        )
        work = sum(turn.work for turn in TURNS if kind in ("auto", turn.kind))
        best, has_code, state = None, False, "looking for a code"

        def watch(spent: int) -> bool:
            task.report(min(spent / (0.3 + self.effort) / work, 0.99), state)
            if task.stopping and has_code:  # `best` holds the budget, and would form a cycle
                raise Stop
            return not task.stopping  # without a code yet, the solver must hurry to one

        budget = Budget(watch=watch)
        with suppress(Stop):
            for best in drive(seen, request, budget):
                task.best = best.system if isinstance(best.system, IFS) else task.best
                state = f"{best.system.summary()}, error {best.verdict.error:.3f}"
                has_code = True
                budget.allows()
        if best is None:
            raise InputError(f"No code of the kind {kind} comes near this picture. Try kind=auto.")
        return best
