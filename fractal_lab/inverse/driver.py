"""`method=search`: the solvers get their turns under one budget, and the best candidate wins."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from typing_extensions import override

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
    """One solver's place in the search.

    Attributes:
        kind: The kind of code that it is asked for.
        solver: Yields the candidates.
        work: What it may spend beside its first and last fits, at an effort of 1.
        least_shortfall: It cannot beat a candidate with a lower shortfall, and is then skipped.
    """

    kind: str
    solver: Solver
    work: float
    least_shortfall: float


_GRAMMAR_WORK = 0.5e9
TURNS = (
    Turn("julia", solve_julia, 0.4e9, 0.0),
    Turn("lsystem", solve_lsystem, _GRAMMAR_WORK, 0.0),
    Turn("affine", solve_affine, 1.2e9, 0.0),
    Turn("lsystem", solve_crowded, _GRAMMAR_WORK, 0.1),
    Turn("affine", solve_parts, 0.6e9, 0.1),
    Turn("affine", solve_outline, 1.5e9, 0.1),
)
"""The solvers in the order in which they are asked, the cheapest first."""


def drive(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """Give each solver its turn, until a candidate explains its figure.

    Args:
        observation: The picture.
        request: What the user asks for.
        budget: Counts the work. Its limit is set anew for each turn.

    Yields:
        Ever better candidates, so that the last one is the answer.
    """
    best: Candidate | None = None
    for turn in TURNS:
        if request.kind not in ("auto", turn.kind):
            continue
        is_outdone = best and best.verdict.shortfall < turn.least_shortfall
        if is_outdone and request.approximation == "auto":
            continue
        budget.limit = budget.spent + turn.work * request.effort
        for candidate in turn.solver(observation, request, budget):
            if best is None or candidate.beats(best):
                best = candidate
                yield best
                if not best.verdict.explains:
                    continue
                # In a drawing of lines the last steps show, and they may be a rule's.
                if best.metrics.get("marker") == "lines":
                    with budget.allowing(_GRAMMAR_WORK * request.effort):
                        grammars = solve_crowded(observation, request, budget)
                        recovered = (each for each in grammars if each.verdict.recovered)
                        yield from islice(recovered, 1)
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
    kinds = KINDS

    effort: float = 1.0
    approximation: str = "auto"

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0.01, 1000)
        check_choice("approximation", self.approximation, ("auto", "parts", "outline"))

    @override
    def run(self, task: Task) -> None:
        self.solve(task)

    @override
    def solve(self, task: Task) -> Candidate:
        kind = task.kind
        seen = task.observed()
        needs_maps = task.maps or task.start or seen.is_masked or self.approximation != "auto"
        if kind == "auto" and needs_maps:
            kind = "affine"
        request = Request(
            task.seed, task.maps, task.start, self.effort, self.approximation, kind, task.proposal
        )
        work = sum(turn.work for turn in TURNS if kind in ("auto", turn.kind))
        best = None
        has_code = False
        state = "looking for a code"

        def watch(spent: int) -> bool:
            task.report(min(spent / (0.3 + self.effort) / work, 0.99), state)
            if task.stopping and has_code:  # `best` holds the budget, and would form a cycle
                raise Stop
            return not task.stopping  # without a code yet, the solver must hurry to one

        budget = Budget(watch=watch)
        with suppress(Stop):
            for best in drive(seen, request, budget):
                if isinstance(best.system, IFS):
                    task.best = best.system
                state = f"{best.system.summary()}, error {best.verdict.error:.3f}"
                has_code = True
                budget.allows()  # for its watch, which reports the new state and may stop
        if best is None:
            raise InputError(f"No code of the kind {kind} comes near this picture. Try kind=auto.")
        return best
