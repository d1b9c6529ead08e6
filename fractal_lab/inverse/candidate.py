"""What a solver offers, and the one score by which all offers are compared."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.inverse.drawing.tables import halved_drawing
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.verdict import NEARLY, Objection, Verdict, detail_left, verdict_on
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System
from fractal_lab.systems.tables import rows_of


@dataclass(frozen=True)
class Tuning:
    """The constants by which candidates are judged and compared.

    size.

    Attributes:
        number_price: Each number in a code multiplies what the code leaves unexplained by this.
        much_more: Times the detail of an explained figure that another code must draw to be
            preferred.
        least_halved: Pixels of a canvas beyond which a drawing by a table is judged at half the
            size.
    """

    number_price: float = 1.0012
    much_more: float = 1.5
    least_halved: int = 256


TUNING = Tuning()
MOST_MAPS = 48
"""The most maps of a code, unless the user says. The longest classic code has 22."""


class Fit(NamedTuple):
    """How an exact affine code was fitted, so that other forms of it can be tried.

    Attributes:
        model: The fitted maps on the canvas, with the style in which they are drawn.
        likelihood: The likelihood under thorough drawings.
        quick: The likelihood under the quick drawings of the search.
        covariance: Shape (6 N, 6 N), of the coefficients of the model's N maps.
    """

    model: Model
    likelihood: Likelihood
    quick: Likelihood
    covariance: np.ndarray

    @property
    def covariances(self) -> np.ndarray:
        """The covariance of each map's own coefficients, of shape (N, 6, 6)."""
        return np.einsum("ninj->nij", self.covariance.reshape(len(self.model), 6, -1, 6))


@dataclass(frozen=True)
class Candidate:
    """A code for one guess at the shape.

    Attributes:
        system: The code, in the picture's frame.
        numbers: How many numbers the code has.
        guess: The ink that it tries to explain.
        held: The share of the whole picture's detail that lies where the code draws.
        canvas: The guess's square cut-out.
        expected: Float32, like `canvas.image`: the code, drawn as the picture was.
        deviance: That of the guess under this drawing: 0 if they are equal, and 1 if it is blank.
        verdict: How much of the guess's detail the code explains, and any objection to it.
        metrics: What only this kind of candidate reports.
        imitates: Whether it only resembles the shape's parts, so that its zooms are inventions.
        is_final: False if its solver is still working on it.
        fit: How its maps were fitted, for a final code of the exact affine solver.
    """

    system: System
    numbers: int
    guess: Reading
    held: float
    canvas: Canvas
    expected: np.ndarray
    deviance: float
    verdict: Verdict
    metrics: dict[str, Any] = field(default_factory=dict)
    imitates: bool = False
    is_final: bool = True
    fit: Fit | None = None

    @property
    def unexplained(self) -> float:
        """The unexplained share of the guess, priced. Outline and detail count equally."""
        return (self.deviance + self.verdict.error) / 2 * TUNING.number_price**self.numbers

    @property
    def score(self) -> float:
        """The share of the whole picture that is clutter or is unexplained. Lower is better."""
        return 1 - self.held + self.held * self.unexplained

    def objected(self, objection: Objection) -> "Candidate":
        """Return a copy with this `objection`, unless the candidate has one already."""
        verdict = self.verdict._replace(objection=self.verdict.objection or objection)
        return replace(self, verdict=verdict)

    def beats(self, other: "Candidate") -> bool:
        """Return whether this candidate should replace an `other` that was found earlier.

        The score decides, with three exceptions. A solver's later word on a guess stands. A grammar
        whose steps do not show gives way to the code of its limit. And a figure that is explained
        gives way only to a code that is nearly right, and is likelier or draws much more of the
        picture.
        """
        if other.verdict.objection is Objection.LIMIT and self.verdict.explains:
            return True
        if other.guess is self.guess and not other.is_final:
            return True
        does_more = other.held > TUNING.much_more * self.held or other.deviance < self.deviance
        is_rival = other.verdict.shortfall < NEARLY and does_more
        # Two codes of one guess set the same ink aside, and a haze must not count as drawing more.
        is_same = other.guess is self.guess
        is_better = self.unexplained <= other.unexplained if is_same else self.score <= other.score
        return is_better or (self.verdict.explains and not is_rival)


def uncertainty_of(deviations: np.ndarray) -> dict[str, Any]:
    """Return the entry of `metrics.json` for the `deviations` (N, D, D + 1) of a code's maps."""
    return {"uncertainty": rows_of(matrix=deviations[:, :, :-1], offset=deviations[:, :, -1])}


def candidate_of(
    model: Model, likelihood: Likelihood, verdict: Verdict, guess: Reading, seen: Observation
) -> Candidate:
    """Make the candidate of an affine model.

    Args:
        model: The maps on the canvas of the `likelihood`, and their style.
        likelihood: Draws the model, and compares it with the guess.
        verdict: The verdict that the candidate carries.
        guess: The reading of the picture that the model explains.
        seen: The whole picture.

    Returns:
        The candidate. Its deviance is taken at some 200 pixels, so that all deviances compare.
    """
    canvas = likelihood.canvas
    system = canvas.to_picture(model.maps, model.probabilities)
    expected = likelihood.expect(model, 0).ink * np.float32(likelihood.full_ink)
    deviance = likelihood.deviance_of(expected, max(canvas.coarsest - 1, 0))
    numbers = 7 * len(model)  # six coefficients and a probability for each map
    metrics = {"maps": len(model), "marker": model.marker.name}
    held = seen.share_drawn(canvas.placed(expected))
    return Candidate(system, numbers, guess, held, canvas, expected, deviance, verdict, metrics)


def candidate_drawn(
    system: System,
    numbers: int,
    guess: Reading,
    canvas: Canvas,
    expected: np.ndarray,
    seen: Observation,
) -> Candidate:
    """Make the candidate of a code that is not affine, by judging its drawing.

    Args:
        system: The code, in the picture's frame.
        numbers: How many numbers the code has.
        guess: The reading of the picture that the code explains.
        canvas: The guess's square cut-out.
        expected: Like `canvas.image`: the code, drawn as the picture was.
        seen: The whole picture.

    Returns:
        The candidate, whose canvas and drawing are halved if they were large.
    """
    if canvas.side > TUNING.least_halved:
        canvas, expected = halved_drawing(canvas, expected)
    known = canvas.known > 0.99
    held = seen.share_drawn(canvas.placed(expected))
    detail = detail_left(canvas.image * known, expected, known, radius=0.5, parts=1)
    verdict = verdict_on(detail, held)
    likelihood = Likelihood(canvas, 0)
    drawn = np.minimum(expected, np.float32(likelihood.full_ink))
    deviance = likelihood.deviance_of(drawn, max(canvas.coarsest - 1, 0))
    return Candidate(system, numbers, guess, held, canvas, expected, deviance, verdict)


@dataclass(frozen=True)
class Request:
    """What the user asks of the solvers.

    Attributes:
        seed: The source of all randomness.
        maps: The most maps that a code may have. None leaves it to each solver.
        start: An affine code in the picture's frame to begin from.
        effort: Scales the work that may be spent while the code is not exact.
        approximation: `auto`, `parts` or `outline`, for a shape that is no attractor.
        kind: `auto`, or the one kind of code that is wanted: `affine`, `julia` or `lsystem`.
        proposal: A network's prediction of a Julia set or an L-system, which is tried too.
    """

    seed: int = 0
    maps: int | None = None
    start: IFS | None = None
    effort: float = 1.0
    approximation: str = "auto"
    kind: str = "auto"
    proposal: System | None = None


Solver = Callable[[Observation, Request, Budget], Iterator[Candidate]]
"""Yields candidates as it finds them, and none for a picture that is not of its sort."""
