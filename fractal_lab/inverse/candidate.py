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
    number_price: float = 1.0012
    """Each number in a code multiplies what the code leaves unexplained by this."""
    much_more: float = 1.5
    """Times the detail of an explained figure that another code must draw to be preferred."""
    least_halved: int = 256
    """Pixels of a canvas beyond which a drawing by a table is judged at half the size."""


TUNING = Tuning()
MOST_MAPS = 48
"""Unless the user says; the longest classic code has 22."""


class Fit(NamedTuple):
    """How an exact affine code was fitted, so that other forms of it can be tried."""

    model: Model
    likelihood: Likelihood  # a thorough one
    quick: Likelihood
    covariance: np.ndarray  # (6 N, 6 N), of the model's maps

    @property
    def covariances(self) -> np.ndarray:
        """(N, 6, 6): each map's own."""
        return np.einsum("ninj->nij", self.covariance.reshape(len(self.model), 6, -1, 6))


@dataclass(frozen=True)
class Candidate:
    """A code for one guess at the shape.

    Attributes:
        system: In the picture's frame.
        numbers: How many the code has.
        guess: The ink that it tries to explain.
        held: The share of the whole picture's detail that lies where the code draws.
        canvas: The guess's square cut-out.
        expected: Float32, like `canvas.image`: the code, drawn as the picture was.
        deviance: Of the guess under that drawing: 0 if they are equal, and 1 if it is blank.
        metrics: What only this kind of candidate reports.
        imitates: Whether it only resembles the shape's parts, so that its zooms are inventions.
        is_final: False if its solver is still working on it.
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
        """The share of the guess, with the code's price. Outline and detail count equally."""
        return (self.deviance + self.verdict.error) / 2 * TUNING.number_price**self.numbers

    @property
    def score(self) -> float:
        """The share of the whole picture that is clutter or is unexplained. Lower is better."""
        return 1 - self.held + self.held * self.unexplained

    def objected(self, objection: Objection) -> "Candidate":
        """With this `objection`, unless it has one already."""
        verdict = self.verdict._replace(objection=self.verdict.objection or objection)
        return replace(self, verdict=verdict)

    def beats(self, other: "Candidate") -> bool:
        """By the score, with three exceptions.

        A solver's later word on a guess stands. A grammar whose steps do not show gives way to the
        code of its limit. And a figure that is explained gives way only to a code that is nearly
        right, and is likelier or draws much more of the picture.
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
    """The entry of `metrics.json` for the `deviations` (N, D, D + 1) of a code's numbers."""
    return {"uncertainty": rows_of(matrix=deviations[:, :, :-1], offset=deviations[:, :, -1])}


def candidate_of(
    model: Model, likelihood: Likelihood, verdict: Verdict, guess: Reading, seen: Observation
) -> Candidate:
    """That of an affine model. Deviances are taken at some 200 pixels, so that they compare."""
    canvas = likelihood.canvas
    system = canvas.to_picture(model.maps, model.probabilities)
    expected = likelihood.expect(model, 0).ink * np.float32(likelihood.full_ink)
    deviance = likelihood.deviance_of(expected, max(canvas.coarsest - 1, 0))
    numbers, metrics = 7 * len(model), {"maps": len(model), "marker": model.marker.name}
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
    """That of any other code, from the picture that it expects on the `canvas` of its `guess`."""
    if canvas.side > TUNING.least_halved:
        canvas, expected = halved_drawing(canvas, expected)
    known = canvas.known > 0.99
    held = seen.share_drawn(canvas.placed(expected))
    verdict = verdict_on(detail_left(canvas.image * known, expected, known, 0.5, 1), held)
    likelihood = Likelihood(canvas, 0)
    drawn = np.minimum(expected, np.float32(likelihood.full_ink))
    deviance = likelihood.deviance_of(drawn, max(canvas.coarsest - 1, 0))
    return Candidate(system, numbers, guess, held, canvas, expected, deviance, verdict)


@dataclass(frozen=True)
class Request:
    """What the user asks of the solvers. The fields are those of `Task` and `Search`."""

    seed: int = 0
    maps: int | None = None
    start: IFS | None = None
    effort: float = 1.0
    approximation: str = "auto"
    kind: str = "auto"
    proposal: System | None = None


Solver = Callable[[Observation, Request, Budget], Iterator[Candidate]]
"""Yields candidates as it finds them, and none for a picture that is not of its sort."""
