"""Whether a model explains its picture: the share of the detail that it leaves unexplained.

The noise of a drawing is independent between pixels that are farther apart than its marker is wide,
and the error of a wrong code is not. So the covariance of the residual at that distance measures
the error alone, however few points were drawn. Taking away the covariance at a longer distance
leaves out slow changes, such as those of the ink's colour, and all that a blur would explain.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.drawing.likelihood import TUNING as LIKELIHOOD
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.markers import Blur, Subsamples
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    """The limits within which a code is taken to be the one that drew the picture.

    Attributes:
        most_error: Detail error. Right codes seldom have 0.1, and one that lacks a visible map has
            over 0.2.
        biases: The error may not be more than this many times the marker's bias either.
        most_doubt: The error together with what noise could hide.
        rarest: A map with a lower probability only patches the picture.
        free_maps: Beyond this many both limits fall in proportion: enough maps can imitate
            anything.
        far: The longer distances, in multiples of the marker's width.
        stripes: Weight of an error that has a direction: the last stage of a line drawing leaves
            some too.
        least_detail: Share of the picture's energy. With less it is a blur, or noise, and proves
            nothing.
        least_roughness: Fractals have 0.3 or more. A letter or a chart has under 0.1, and many
            codes draw it.
        least_side: Pixels, or deviations of a blur, across a picture that cannot hide a thin copy.
        inked: Blurred ink from which a pixel counts towards the number of marks.
        fitted_a_map: Marks whose noise a map can fit: its seven numbers, and its choice among many.
        astray: Share of the canvas's side from any ink at which a point of the attractor is
            unfounded.
        loosest: Share of the canvas's side: the largest deviation of a copy's place that is pinned
            down.
        least_held: Share of the picture's detail that the code must draw. A title can have as much.
        most_left_out: Share of the inked pixels that are as far from the attractor, such as a
            missing stem's.
        piece: Area of a map. Smaller ones may be the pieces of a copy that the frame cuts off.
        most_astray: Share of the attractor. A rare map could add that much without changing the
            picture.
    """

    most_error: float = 0.13
    biases: float = 50.0
    most_doubt: float = 0.15
    rarest: float = 0.003
    free_maps: int = 6
    far: tuple[int, ...] = (3, 4)
    stripes: float = 0.45
    least_detail: float = 0.005
    least_roughness: float = 0.15
    least_side: float = 250
    inked: float = 0.02
    fitted_a_map: float = 10.0
    astray: float = 0.03
    loosest: float = 0.0012
    least_held: float = 0.2
    most_left_out: float = 0.003
    piece: float = 0.04
    most_astray: float = 0.08


TUNING = Tuning()
NEARLY = 0.3
"""The shortfall below which a code has most of its maps right."""


class Objection(Enum):
    """Why a code is not taken to be the one that drew the picture."""

    UNEXPLAINED = auto()  # too much detail is left
    SPARSE = auto()  # the noise could hide that much
    SMOOTH = auto()  # the code has no fine detail to be right about
    ASTRAY = auto()  # it draws where there is no ink
    PATCHED = auto()  # a map is hardly ever picked
    CUT_OFF = auto()  # its small maps may stand for a copy that is out of view
    UNDETERMINED = auto()  # other coefficients fit as well
    LIMIT = auto()  # the steps of a grammar are too short to be seen
    CLUTTER = auto()  # it sets most of the picture aside
    FURNITURE = auto()  # the picture has only axes
    IMITATION = auto()  # it only gives each part of the shape a copy of the whole
    UNFINISHED = auto()  # its solver was still working on it


class Verdict(NamedTuple):
    """How well a code explains the picture, in shares of the picture's detail.

    Attributes:
        error: From 0 if only noise is left to 1 if no more than the outline matches.
        doubt: How much more error there could be, hidden by the noise of a sparse picture.
        objection: Why the code is not taken to be the true one, or None if it is.
        shortfall: The error, raised for a long code, since enough maps imitate anything.
    """

    error: float
    doubt: float
    objection: Objection | None
    shortfall: float = np.inf

    @property
    def recovered(self) -> bool:
        """Whether the code is taken to be the one that drew the picture."""
        return self.objection is None

    @property
    def explains(self) -> bool:
        """Whether no other code could do better, even if others do as well."""
        return self.objection in (None, Objection.UNDETERMINED)


class Detail(NamedTuple):
    """What a drawing leaves of a picture's detail, in shares of that.

    Attributes:
        error: The share that the drawing does not explain. It may exceed 1.
        doubt: How much more the noise could hide.
        is_scant: Whether the picture is a blur, or noise, and has too little detail to judge by.
    """

    error: float
    doubt: float
    is_scant: bool


def detail_left(
    ink: np.ndarray, expected: np.ndarray, known: np.ndarray, radius: float, parts: int
) -> Detail:
    """Measure how much of a picture's detail a drawing leaves unexplained.

    Args:
        ink: Shape (S, S): the picture.
        expected: Shape (S, S): the drawing.
        known: Booleans (S, S): where the picture shows whether there is ink.
        radius: Pixels: the radius of the picture's marks.
        parts: How many maps the code has, each of which can fit some noise.

    Returns:
        The error, what noise could add to it, and whether there is detail to judge by.
    """
    distance = int(np.ceil(2 * radius + 1))
    residual = (ink - expected) * known
    least = TUNING.least_detail * _energy(ink)
    own = _detail(ink, distance)
    detail = float(max(own.mean(), TUNING.stripes * np.abs(own).mean()))
    noise = max(_energy(residual) - _covariances(residual, distance).mean(), 0)
    inked = np.count_nonzero(blur(ink, LIKELIHOOD.blur) > TUNING.inked)
    marks = max(inked / max(np.pi * radius**2, 1), 1)
    # Stripes and lines show in one direction and cancel in another, so each direction counts alone.
    left = _detail(residual, distance)
    striped = TUNING.stripes * (np.abs(left).mean() - noise * marks**-0.5)
    relative_noise = marks**-0.5 + TUNING.fitted_a_map * parts / marks
    whole = max(detail, least, 1e-9)
    error = max(left.mean(), striped, 0) / whole
    return Detail(float(error), float(relative_noise * noise / whole), detail < least)


def verdict_on(detail: Detail, held: float) -> Verdict:
    """Judge a code of few numbers, such as a Julia set or a grammar.

    Args:
        detail: What its drawing leaves unexplained.
        held: The share of the whole picture's detail that lies where it draws.

    Returns:
        The verdict, whose shortfall has no penalty for the code's length.
    """
    objection = None
    if detail.error > TUNING.most_error:
        objection = Objection.UNEXPLAINED
    elif detail.error + detail.doubt > TUNING.most_doubt or detail.is_scant:
        objection = Objection.SPARSE
    elif held < TUNING.least_held:
        objection = Objection.CLUTTER
    return Verdict(min(detail.error, 1.0), detail.doubt, objection, detail.error)


def verdict(likelihood: Likelihood, model: Model) -> Verdict:
    """Judge an affine model by its drawing alone; `objection_to` has the remaining checks.

    Args:
        likelihood: Holds the picture, and draws the model as the picture was drawn.
        model: The maps, at least one, and their style.

    Returns:
        The verdict, with the first objection that applies.
    """
    level = likelihood.finest(model)
    ink = likelihood.inks[level]
    known = likelihood.known[level] > 0.3
    expected = likelihood.expect(model, level).ink
    radius = model.marker.radius / 2**level
    error, doubt, is_scant = detail_left(ink, expected, known, radius, len(model))
    length_penalty = max(1, len(model) / TUNING.free_maps)
    shortfall = error * length_penalty
    objection = None
    if shortfall > TUNING.most_error or error > TUNING.biases * model.marker.bias:
        objection = Objection.UNEXPLAINED
    elif is_smooth(expected, likelihood.known[level]):
        objection = Objection.SMOOTH
    elif (error + doubt) * length_penalty > TUNING.most_doubt or is_scant:
        objection = Objection.SPARSE
    elif model.probabilities.min() < TUNING.rarest:
        objection = Objection.PATCHED
    elif _astray(likelihood, model) > TUNING.most_astray:
        objection = Objection.ASTRAY
    return Verdict(min(error, 1.0), doubt, objection, shortfall)


def objection_to(
    canvas: Canvas, model: Model, covariances: np.ndarray, held: float, is_cut: bool
) -> Objection | None:
    """Look for a reason to doubt an affine code whose drawing explains its guess.

    Args:
        canvas: The guess's square cut-out.
        model: The maps on that canvas, and their style.
        covariances: Shape (N, 6, 6), of those maps that ought to be pinned down.
        held: The share of the whole picture's detail that lies where the code draws.
        is_cut: Whether the shape may go on beyond the picture.

    Returns:
        The first objection that applies, or None.
    """
    if _left_out(canvas, model) > TUNING.most_left_out:
        return Objection.UNEXPLAINED
    if is_cut and np.sum(model.areas < TUNING.piece) > 1:
        return Objection.CUT_OFF
    marker = model.marker
    if isinstance(marker, Blur):
        softness = marker.size
    elif marker == Subsamples():
        softness = 1 / 8
    else:
        softness = 1
    centre = np.kron(np.eye(2), canvas.frame[:, 2])
    variances = np.einsum("ij,njk,ik->n", centre, covariances, centre)  # of each copy's place
    largest_deviation = np.sqrt(variances.max(initial=0)) / 2
    if largest_deviation > TUNING.loosest or canvas.side / softness < TUNING.least_side:
        return Objection.UNDETERMINED
    return Objection.CLUTTER if held < TUNING.least_held else None


def _energy(image: np.ndarray) -> float:
    """Return the sum of the squares of an `image`."""
    return float(np.einsum("ij,ij->i", image, image).sum(dtype=float))


def _detail(image: np.ndarray, distance: int) -> np.ndarray:
    """Return the four covariances at `distance`, less their mean at longer distances."""
    far = np.mean([_covariances(image, distance * factor) for factor in TUNING.far])
    return _covariances(image, distance) - far


def _covariances(image: np.ndarray, distance: int) -> np.ndarray:
    """Return the summed products of pixels `distance` apart: down, across and on both diagonals."""
    slant = int(np.ceil(distance * 0.7))
    before, before_slant = (slice(0, max(len(image) - shift, 0)) for shift in (distance, slant))
    pairs = (
        (image[distance:], image[before]),
        (image[:, distance:], image[:, before]),
        (image[slant:, slant:], image[before_slant, before_slant]),
        (image[slant:, before_slant], image[before_slant, slant:]),
    )
    return np.array([np.einsum("ij,ij->i", *pair).sum(dtype=float) for pair in pairs])


def is_smooth(ink: np.ndarray, known: np.ndarray) -> bool:
    """Return whether nearly all contours run one way in their neighbourhood.

    Args:
        ink: Shape (S, S): a picture or a drawing.
        known: Shape (S, S): the weight of each pixel, which is 0 where the picture shows nothing.
    """
    down, across = np.gradient(blur(ink, 1)) * known
    window = max(2, len(ink) / 100)
    first, second = (blur(each, window) for each in (across**2 - down**2, 2 * across * down))
    aligned = np.hypot(first, second).sum() / ((across**2 + down**2).sum() + 1e-9)
    return bool(1 - aligned < TUNING.least_roughness)


def _astray(likelihood: Likelihood, model: Model) -> float:
    """Return the share of the attractor that is far from all ink."""
    level = likelihood.canvas.coarsest
    founded = (likelihood.inks[level] > 0) | (likelihood.known[level] < 0.3)
    founded = ndimage.maximum_filter(founded, 1 + 2 * round(TUNING.astray * len(founded)))
    return 1 - float(founded[_cells(model, len(founded), 4096)].mean())


def _left_out(canvas: Canvas, model: Model) -> float:
    """Return the share of the inked pixels that is far from the attractor."""
    drawn = np.zeros(canvas.image.shape, bool)
    drawn[_cells(model, canvas.side, 60_000)] = True
    reached = ndimage.maximum_filter(drawn, 3 + round(TUNING.astray * canvas.side))
    inked = (canvas.image > canvas.values.max() / 6) & (canvas.known > 0.5)
    return float(np.sum(inked & ~reached) / max(inked.sum(), 1))


def _cells(model: Model, side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of points of the attractor, drawn with probabilities by area."""
    points = model.with_probabilities(model.areas).points_on_canvas(count, np.random.default_rng(0))
    columns, rows = np.clip((1 + points * [[1], [-1]]) / 2 * side, 0, side - 1).astype(int)
    return rows, columns
