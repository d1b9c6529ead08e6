"""Looking for an L-system: proposers take their turns, until a drawing explains the ink."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np
from typing_extensions import override

from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, candidate_drawn
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.detail import NEARLY
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.lsystem.implied import IMPLIED
from fractal_lab.inverse.lsystem.ink import Ink, bridged, largest_part, unbranched
from fractal_lab.inverse.lsystem.listed import at_any_angle, near_start, on_lattices
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher, Proposer
from fractal_lab.inverse.lsystem.pen import Pen
from fractal_lab.inverse.lsystem.plants import plants
from fractal_lab.inverse.lsystem.spelling import plainest
from fractal_lab.inverse.lsystem.traced import traced
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request, Solver
from fractal_lab.systems.lsystem import LSystem
from fractal_lab.systems.window import checked_view


@dataclass(frozen=True)
class Tuning:
    """The constants that say which pictures are searched, and which drawings are judged.

    Attributes:
        connected: Share of a guess's ink that must hang together.
        crowded: Share of its centre lines without forks from which it is lines, if only crowded
            ones.
        clear: The share from which its lines are clear.
        thumbnail: Pixels. Lines merge in a smaller picture, which proves no affine code in any
            case.
        hopeless: The misfit from which a drawing is not compared with the picture.
        rival: A drawing that costs so much more than the cheapest is not compared either.
        exact: The detail error below which no other proposer is asked.
        loosest: Degrees: the largest deviation of an angle that the picture determines.
    """

    connected: float = 0.6
    crowded: float = 0.15
    clear: float = 0.45
    thumbnail: int = 200
    hopeless: float = 0.7
    rival: float = 0.08
    exact: float = 0.03
    loosest: float = 1.0


TUNING = Tuning()


class LSystemSolver(Solver):
    """Searches for the grammar of a picture that is drawn in clear lines.

    It yields the likeliest grammar of each guess, if that is nearly right. With `kind="lsystem"` it
    searches any picture, and yields whatever it finds.
    """

    kinds = ("lsystem",)

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        guesses = _guesses(observation, crowded=False)
        if request.kind == "lsystem":
            guesses = (
                guesses or _guesses(observation, True) or [largest_part(observation.readings[0])]
            )
        return _solved(guesses, observation, request, budget)


class CrowdedSolver(Solver):
    """Searches for the grammar of a picture whose lines merge, which is more often an attractor.

    It searches only with `kind="auto"`, and yields the grammars that are nearly right.
    """

    kinds = ("lsystem",)

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        guesses = _guesses(observation, crowded=True) if request.kind == "auto" else []
        return _solved(guesses, observation, request, budget)


def as_grammar(
    found: Candidate, observation: Observation, request: Request, budget: Budget
) -> Candidate:
    """Return the L-system behind a code that was `found`, or that code if none draws the picture.

    An attractor may be the limit of a grammar whose steps show in the picture. And a tree whose
    copies fit a whole number of times into it may be a plant.
    """
    implied = IMPLIED.get(found.system.kind)
    is_near = request.kind == "auto" and found.detail.shortfall < NEARLY
    proposers = implied(found.system) if implied and is_near else []
    if not proposers:
        return found
    with budget.allowing(np.inf):
        grammar = _searched(bridged(found.guess), observation, request, budget, proposers)
    return replace(grammar, guess=found.guess) if grammar and grammar.explains else found


def _solved(
    guesses: list[Reading], observation: Observation, request: Request, budget: Budget
) -> Iterator[Candidate]:
    for guess in guesses:
        found = _searched(guess, observation, request, budget)
        if found is None:
            continue
        if found.detail.shortfall < NEARLY or request.kind == "lsystem":
            yield found
        if not found.is_final:
            return


def _searched(
    guess: Reading,
    observation: Observation,
    request: Request,
    budget: Budget,
    implied: Sequence[Proposer] = (),
) -> Candidate | None:
    """Return the candidate of the best proposal, if any. `implied` proposers replace ours."""
    matcher = Matcher(Ink(guess.coverage, np.random.default_rng(request.seed)), budget)
    pen = Pen(matcher, Canvas(guess))
    least_by_lines = least_by_pixels = np.inf
    found = None
    hopeless = np.inf if implied or request.kind == "lsystem" else TUNING.hopeless
    wanted = implied or _proposers(matcher.ink, request)
    proposers = takewhile(lambda _: budget.allows(), wanted)
    for drawings in (each for propose in proposers for each in propose(matcher)):
        least_by_lines = min([least_by_lines, *(each.cost for each in drawings)])
        most_cost = least_by_lines + TUNING.rival
        rivals = [
            plainest(each)
            for each in drawings
            if each.cost < most_cost and each.misfit < hopeless and each.is_drawable
        ]
        if not rivals:
            continue
        best = pen.best(rivals)
        cost = pen.cost(best)
        if cost < least_by_pixels:
            least_by_pixels = cost
            found = _candidate(best, pen, guess, observation)
            if found.detail.error < TUNING.exact:
                break
    return found


def _guesses(observation: Observation, crowded: bool) -> list[Reading]:
    """Return the two likeliest readings that are line drawings, each as its largest part.

    A grammar's own lines can be taken for a grid or an axis, so one with far more ink comes first.
    """
    photograph = observation.photograph
    is_scene = photograph.is_certain and not photograph.has_subject
    found: list[Reading] = []
    for reading in [] if is_scene else observation.readings:
        part = largest_part(reading)
        ink = part.coverage.sum()
        others = [each.coverage.sum() for each in found]
        is_new = all(abs(ink / other - 1) > 0.1 for other in others)
        is_whole = ink > TUNING.connected * reading.coverage.sum()
        share = unbranched(part.coverage) if is_new and is_whole else 0
        is_clear = share > TUNING.clear or max(part.coverage.shape) < TUNING.thumbnail
        if share > TUNING.crowded and is_clear != crowded:
            found.insert(0 if others and ink > 2 * others[0] else len(found), part)
    return found[:2]


def _proposers(ink: Ink, request: Request) -> list[Proposer]:
    """Return the proposers, the cheapest and likeliest first.

    A curve has few loose ends, and a plant no symmetry.
    """
    first, *others = (partial(plants, rank=rank) for rank in range(3))
    is_curve = bool(ink.symmetries) or len(ink.ends) < 20
    middle: list[Proposer] = [on_lattices, at_any_angle, first]
    proposal = request.proposal
    given = [partial(near_start, proposal)] if isinstance(proposal, LSystem) else []
    return [*given, traced, *(middle if is_curve else reversed(middle)), *others]


def _candidate(drawing: Drawing, pen: Pen, guess: Reading, observation: Observation) -> Candidate:
    """Polish a `drawing` that is nearly right, and return its candidate.

    One whose steps do not show is not final, as the affine code of its limit tells it better.
    """

    def drawn(drawing: Drawing) -> Candidate:
        system = _system(drawing, pen.matcher.ink)
        numbers = 5 + drawing.grammar.length // 3
        return candidate_drawn(system, pen.style, numbers, guess, observation)

    found = drawn(drawing)
    if found.detail.shortfall > NEARLY:
        return found
    drawing, deviation = pen.polished(drawing)
    found = replace(drawn(drawing), metrics={"uncertainty": {"angle": deviation}})
    has_few_lines = drawing.grammar.count(drawing.depth) <= drawing.grammar.length / 2
    if drawing.depth < 2 or has_few_lines or deviation > TUNING.loosest:
        is_exact = found.detail.error < TUNING.exact  # a few free lines come near any blur
        return found if is_exact else replace(found, detail=found.detail._replace(error=1.0))
    return replace(found, is_final=pen.shows_steps(drawing))


def _system(drawing: Drawing, ink: Ink) -> LSystem:
    """Return a `drawing` as an L-system in the picture's frame."""
    grammar = drawing.grammar
    angle = round(float(np.degrees(drawing.angle)), 6)
    root = ink.corner + ink.scale * drawing.root
    step = ink.scale * drawing.step
    view = checked_view([[step.real, -step.imag, root.real], [step.imag, step.real, root.imag]])
    rules = grammar.rules
    depth = drawing.depth
    return LSystem(grammar.axiom, rules, angle, depth, draws=grammar.draws, view=view)
