"""What a solver offers, and the one score by which all offers are compared."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.detail import NEARLY, Detail
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.markers import Attractor, Grid, Marker
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.inverse.drawing.tables import compared, in_tones, shades_of
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.history import History
from fractal_lab.inverse.observation import Observation
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.system import System
from fractal_lab.systems.tables import rows_of

_NUMBER_PRICE = 1.0012
"""Each number in a code multiplies what the code leaves unexplained by this."""
_RIVAL_PRICE = 1.02
"""The same between two codes that are nearly exact."""
_STYLE_ERROR = 0.005
"""The share that even the true code leaves unexplained."""
_MUCH_MORE = 1.5
"""Times the detail of an explained figure that another code must draw to be preferred."""


class Style(Protocol):
    """How a program draws codes of one kind. It holds a few numbers, and nothing of the picture."""

    @property
    def radius(self) -> float:
        """The radius of a mark, in the picture's frame."""

    def shades(self, system: Any, canvas: Canvas) -> np.ndarray:
        """Draw a code, without saying what tone each shade has.

        Args:
            system: The code, in the picture's frame.
            canvas: Gives the pixels to draw on.

        Returns:
            Whole numbers like `canvas.image`. Pixels that are drawn alike have the same, and those
            that no mark can reach have 0.
        """


class Marks(NamedTuple):
    """The style of an affine code.

    Attributes:
        marker: What each point or piece looks like.
        points: How many points were drawn.
        pixel: The width, in the picture's frame, of the pixels that the marker is measured in.
    """

    marker: Marker
    points: float
    pixel: float

    @property
    def radius(self) -> float:
        """The radius of a mark, in the picture's frame."""
        return self.marker.radius * self.pixel

    def shades(self, system: IFS, canvas: Canvas) -> np.ndarray:
        """Return the shades of a `system`'s coverage on a `canvas`, as `Style` describes them."""
        marker = self.marker.scaled(self.pixel * canvas.picture_side / 2)
        maps = canvas.from_picture(system)
        model = Model(maps, np.zeros(len(maps)), "area", marker, self.points)
        model = model.with_probabilities(system.probabilities)
        if not model.rate:
            return np.zeros(canvas.image.shape, int)
        attractor = Attractor(maps, model.probabilities, model.warm_up, self.points)
        grid = Grid(canvas.side, level=0, thorough=True)
        return shades_of(marker.coverage(attractor, grid, np.random.default_rng(0)))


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
    """A code for one guess at the shape, with its solver's own measures of it.

    Attributes:
        system: The code, in the picture's frame.
        style: How it was drawn.
        guess: The ink that it tries to explain.
        held: The share of the whole picture's detail that lies where the code draws.
        deviance: That of the guess under its drawing: 0 if they are equal, and 1 if it is blank.
        detail: What it leaves unexplained of the guess's detail.
        metrics: What only this kind of candidate reports.
        imitates: Whether it only resembles the shape's parts, so that its zooms are inventions.
        is_final: False if its solver is still working on it, or expects another to do better.
        fit: How its maps were fitted, for a final code of the exact affine solver.
        history: The losses and the codes on the way, from a solver that takes steps.
    """

    system: System
    style: Style
    guess: Reading
    held: float
    deviance: float
    detail: Detail
    metrics: dict[str, Any] = field(default_factory=dict)
    imitates: bool = False
    is_final: bool = True
    fit: Fit | None = None
    history: History | None = None

    @property
    def numbers(self) -> int:
        """How many numbers the code has."""
        return self.detail.numbers

    @property
    def explains(self) -> bool:
        """Whether it is final, and leaves as little of its guess as the true code may."""
        return self.is_final and self.detail.is_explained

    @property
    def unexplained(self) -> float:
        """The unexplained share of the guess, priced. Outline and detail count equally."""
        return (self.deviance + min(self.detail.error, 1)) / 2 * _NUMBER_PRICE**self.numbers

    @property
    def score(self) -> float:
        """The share of the whole picture that is clutter or is unexplained. Lower is better."""
        return 1 - self.held + self.held * self.unexplained

    def beats(self, other: "Candidate") -> bool:
        """Return whether this candidate should replace an `other` that was found earlier.

        The score decides, with two exceptions. A solver's later word on a guess stands. And a
        figure that is explained gives way only to a final code that is nearly right, and is
        likelier or draws much more of the picture.
        """
        is_same = other.guess is self.guess
        if is_same and not other.is_final:
            return True
        draws_more = other.held > _MUCH_MORE * self.held
        is_likelier = other.is_final and other.deviance < self.deviance
        is_rival = other.detail.shortfall < NEARLY and (draws_more or is_likelier)
        # Two codes of one guess set the same ink aside, and a haze must not count as drawing more.
        is_better = self.unexplained <= other.unexplained if is_same else self.score <= other.score
        return is_better or (self.explains and not is_rival)

    def improves_on(self, other: "Candidate") -> bool:
        """Return whether this is a better code than an `other` that a like search has found.

        Both may draw the picture as well as the style allows, and then the shorter is better.
        """
        price = _RIVAL_PRICE ** (self.numbers - other.numbers)
        is_better = (self.unexplained + _STYLE_ERROR) * price < other.unexplained + _STYLE_ERROR
        return self.is_final and is_better


def uncertainty_of(deviations: np.ndarray) -> dict[str, Any]:
    """Return the entry of `metrics.json` for the `deviations` (N, D, D + 1) of a code's maps."""
    return {"uncertainty": rows_of(matrix=deviations[:, :, :-1], offset=deviations[:, :, -1])}


def candidate_of(
    model: Model, likelihood: Likelihood, detail: Detail, guess: Reading, seen: Observation
) -> Candidate:
    """Make the candidate of an affine model.

    Args:
        model: The maps on the canvas of the `likelihood`, and their style.
        likelihood: Draws the model, and compares it with the guess.
        detail: What the model leaves unexplained.
        guess: The reading of the picture that the model explains.
        seen: The whole picture.

    Returns:
        The candidate. Its deviance is taken at some 200 pixels, so that all deviances compare.
    """
    canvas = likelihood.canvas
    system = canvas.to_picture(model.maps, model.probabilities)
    style = Marks(model.marker, model.points, 2 / canvas.picture_side)
    expected = likelihood.expect(model, 0).ink * np.float32(likelihood.full_ink)
    deviance = likelihood.deviance_of(expected, max(canvas.coarsest - 1, 0))
    metrics = {"maps": len(model), "marker": model.marker.name}
    held = seen.share_drawn(canvas.placed(expected))
    return Candidate(system, style, guess, held, deviance, detail, metrics)


def candidate_drawn(
    system: System, style: Style, numbers: int, guess: Reading, seen: Observation
) -> Candidate:
    """Make the candidate of a code that is not affine, by drawing it.

    Args:
        system: The code, in the picture's frame.
        style: How it was drawn.
        numbers: How many numbers the code has.
        guess: The reading of the picture that the code explains.
        seen: The whole picture.

    Returns:
        The candidate.
    """
    canvas = Canvas(guess)
    drawing = in_tones(style.shades(system, canvas), canvas)
    small, expected, detail = compared(drawing, canvas, style.radius, numbers)
    held = seen.share_drawn(small.placed(expected * (small.known > 0.5)))
    likelihood = Likelihood(small, 0)
    drawn = np.minimum(expected, np.float32(likelihood.full_ink))
    deviance = likelihood.deviance_of(drawn, max(small.coarsest - 1, 0))
    return Candidate(system, style, guess, held, deviance, detail)
