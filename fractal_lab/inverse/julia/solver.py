"""Looking for a Julia set: poses from the symmetry of its edges, fitted to its tones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, Request, candidate_drawn
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.tables import drawn_by_table, least_squares
from fractal_lab.inverse.figure.boxes import Box
from fractal_lab.inverse.figure.panels import between_steps
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.julia.colours import coloured
from fractal_lab.inverse.julia.invariance import Edges
from fractal_lab.inverse.julia.pose import Pose, minimized
from fractal_lab.inverse.julia.tones import Pixels, telling
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.verdict import NEARLY, Objection
from fractal_lab.measure.ground import distance_from, ground_of
from fractal_lab.systems.escape import SHADINGS
from fractal_lab.systems.julia import Julia


class Round(NamedTuple):
    fits: int
    pixels: int
    iterations: int
    step: float  # the first, in the complex plane
    calls: int


@dataclass(frozen=True)
class Tuning:
    least_symmetry: float = 0.4
    """Of the edges after half a turn. Julia sets have over 0.7, and most others under 0.3."""
    areas: int = 2
    """The most parts of a picture that are searched."""
    hopeless: float = 0.75
    """Share of the edges that a pose may send astray, and of the tones that it may not explain."""
    rounds: tuple[Round, ...] = (
        Round(6, 3000, 60, 0.025, 160),
        Round(4, 6000, 150, 0.008, 130),
        Round(2, 12_000, 300, 0.002, 100),
    )
    radii: tuple[float, ...] = (2, 2.25, 2.5, 2.8, 3.16, 3.5, 4, 4.5, 5, 6, 8, 10, 16, 32, 100)
    """The escape radii with which bands are begun."""
    freeing: float = 0.97
    """A slight turn or stretch, or another radius, must multiply what is unexplained by this."""
    iterations: int = 500
    """The most that a picture is taken to show."""
    loosest: float = 0.005
    """The largest deviation of c that is pinned down."""
    round: float = 0.03
    """A smaller c draws an ellipse, which proves nothing."""


TUNING = Tuning()


class _Fit(NamedTuple):
    unexplained: float
    pose: Pose
    shading: str
    guess: int


def solve_julia(observation: Observation, request: Request, budget: Budget) -> Iterator[Candidate]:
    """The likeliest Julia set. Unless that kind is asked for, only a sure and near one."""
    is_asked, tried = request.kind == "julia", 0
    for guess, area in _areas(observation):
        edges = Edges(observation.planes, area)
        if edges.symmetry > TUNING.least_symmetry or (is_asked and not tried):
            yield from _searched(edges, guess, area, observation, request, budget)
            tried += 1
        if tried == TUNING.areas or not budget.allows():
            return


def _areas(observation: Observation) -> Iterator[tuple[Reading, Box]]:
    """Where the set may be: in the first reading's plot area, or around another figure's ink."""
    boxes: list[Box] = []
    for guess in observation.readings:
        area = guess.area or Box(0, 0, *guess.coverage.shape)
        if boxes:
            ink = Box.around(guess.coverage[area.slices] > 0.1 * guess.coverage.max())
            top, left, bottom, right = ink.grown(max(ink.height, ink.width) // 20)
            area = Box(top, left, min(bottom, area.height), min(right, area.width)).within(area)
        area = between_steps(observation.planes[area.slices]).within(area)
        is_strip = max(area.height, area.width) > 20 * min(area.height, area.width)
        is_new = not any(box.holds(area) and area.area > 0.7 * box.area for box in boxes)
        if area.is_usable and is_new and not is_strip:
            boxes.append(area)
            yield guess, area


def _searched(
    edges: Edges,
    first: Reading,
    area: Box,
    observation: Observation,
    request: Request,
    budget: Budget,
) -> Iterator[Candidate]:
    is_asked = request.kind == "julia"
    proposal = request.proposal
    poses = edges.poses(budget, proposal.c if isinstance(proposal, Julia) else None)
    if poses[0][0] > TUNING.hopeless and not is_asked:
        return
    guesses, rng = [_in_tones(observation.planes, area), first], np.random.default_rng(request.seed)
    canvases = [Canvas(guess) for guess in guesses]
    starts = [pose.plain for _, pose in poses] + [poses[0][1]]
    for each in TUNING.rounds:
        drawn = [(canvas, telling(canvas, each.pixels, rng)) for canvas in canvases]
        pixels = [Pixels.of(*pair, each.iterations, budget) for pair in drawn]
        fits = _fitted(pixels, each, starts)
        starts = [fit.pose for fit in fits[: max(each.fits // 2, 1)]]
        if fits[0].unexplained > TUNING.hopeless or not budget.allows():
            break
    if fits[0].unexplained < TUNING.hopeless or is_asked:
        guess, canvas = guesses[fits[0].guess], canvases[fits[0].guess]
        best, deviations = _polished(fits[0], canvas, rng, budget)
        found = _candidate(best, deviations, guess, canvas, observation, budget)
        # With a free palette, any blob is nearly the Julia set of some loose constant.
        if is_asked or (
            found.verdict.shortfall < NEARLY and np.hypot(*deviations) < TUNING.loosest
        ):
            yield found


def _in_tones(planes: np.ndarray, area: Box) -> Reading:
    """The reading in which a pixel's ink grows with its colour's distance from the ground's.

    It grows by the root, so that faint bands count too.
    """
    area = area.grown(-1) if area.grown(-1).is_usable else area  # its soft edge
    tones, known = np.zeros(planes.shape[:2], np.float32), np.zeros(planes.shape[:2], bool)
    inner = distance_from(planes[area.slices], ground_of(planes[area.slices])) + 1e-6
    tones[area.slices], known[area.slices] = np.sqrt(inner / inner.max()), True
    return Reading(tones, known, np.zeros_like(known), (True,) * 4, area=area)


def _fitted(pixels: list[Pixels], round: Round, starts: list[Pose]) -> list[_Fit]:
    """The fits of the best starts in their best guesses and shadings, the best first."""

    def begun(choice: tuple[Pose, int, str]) -> _Fit:
        start, guess, shading = choice
        radii = {start.radius, *TUNING.radii} if shading == "bands" else {10}
        poses = (start._replace(radius=radius) for radius in radii)
        return min(_Fit(pixels[guess].unexplained(p, shading), p, shading, guess) for p in poses)

    def ended(fit: _Fit) -> _Fit:
        loss = partial(pixels[fit.guess].unexplained, shading=fit.shading)
        found = minimized(loss, fit.pose, fit.pose.steps(round.step), round.calls)
        return _Fit(*found, fit.shading, fit.guess)

    fits = sorted(in_threads(begun, product(starts, range(len(pixels)), SHADINGS)))
    fits = [fit for fit in fits if fit.guess == fits[0].guess]
    return sorted(in_threads(ended, fits[: round.fits]))


def _polished(
    fit: _Fit, canvas: Canvas, rng: np.random.Generator, budget: Budget
) -> tuple[_Fit, np.ndarray]:
    """The last fit, which follows narrow valleys, and the deviations (2,) of c's parts."""
    last = TUNING.rounds[-1]
    pixels = Pixels.of(canvas, telling(canvas, 2 * last.pixels, rng), last.iterations, budget)
    pixel = 2 * fit.pose.scale * canvas.scale / canvas.side

    def solved(steps: np.ndarray) -> tuple[_Fit, np.ndarray]:
        def residual(shares: np.ndarray) -> np.ndarray:
            return pixels.residual(fit.pose.moved(shares @ steps), fit.shading)

        unexplained, shares, deviations = least_squares(residual, len(steps), 8)
        found = fit._replace(unexplained=unexplained, pose=fit.pose.moved(shares @ steps))
        return found, deviations[:2] * np.diag(steps)[:2]

    held, free = (solved(fit.pose.steps(pixel, free)) for free in (False, True))
    return free if free[0].unexplained < TUNING.freeing * held[0].unexplained else held


def _candidate(
    fit: _Fit,
    deviations: np.ndarray,
    guess: Reading,
    canvas: Canvas,
    observation: Observation,
    budget: Budget,
) -> Candidate:
    pose, known = _upright(fit.pose), canvas.known > 0.99
    pixels = Pixels.of(canvas, np.flatnonzero(known), TUNING.iterations, budget)
    system = coloured(pose, fit.shading, *_in_colour(observation.photograph.colours, pixels))
    entries = np.zeros(known.shape, int)
    entries[known] = pixels.entries(pose, fit.shading)
    expected = drawn_by_table(canvas, entries)
    found = candidate_drawn(system, len(pose), guess, canvas, expected, observation)
    if abs(pose.c) < TUNING.round:
        found = found.objected(Objection.SMOOTH)
    if np.hypot(*deviations) > TUNING.loosest:
        found = found.objected(Objection.UNDETERMINED)
    return replace(found, metrics={"uncertainty": {"c": deviations.tolist()}})


def _upright(pose: Pose) -> Pose:
    """Of a pose and the same after half a turn, the one that is turned less."""
    return pose._replace(turn=(pose.turn + np.pi / 4) % np.pi - np.pi / 4)


def _in_colour(colours: np.ndarray, pixels: Pixels) -> tuple[Pixels, np.ndarray]:
    """The picture's own pixels that are nearest to the `pixels`, and their `colours` (K, 3)."""
    (height, width), half = colours.shape[:2], max(colours.shape[:2]) / 2
    rows = (height / 2 - half * pixels.points.imag).astype(int).clip(0, height - 1)
    columns = (width / 2 + half * pixels.points.real).astype(int).clip(0, width - 1)
    points = ((columns + 0.5 - width / 2) + 1j * (height / 2 - rows - 0.5)) / half
    return pixels._replace(points=points), colours[rows, columns]
