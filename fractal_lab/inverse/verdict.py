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
from fractal_lab.inverse.drawing.markers import Blur, Samples
from fractal_lab.inverse.drawing.model import Model


@dataclass(frozen=True)
class Tuning:
    most_error: float = 0.13
    """Detail error. Right codes seldom have 0.1, and one that lacks a visible map has over 0.2."""
    biases: float = 50.0
    """Nor may it be more than this many times the marker's bias."""
    most_doubt: float = 0.15
    """The error together with what noise could hide."""
    rarest: float = 0.003
    """A map with a lower probability only patches the picture."""
    free_maps: int = 6
    """Beyond this many both limits fall in proportion: enough maps can imitate anything."""
    far: tuple[int, ...] = (3, 4)
    """The longer distances, in multiples of the marker's width."""
    stripes: float = 0.45
    """Weight of an error that has a direction: the last stage of a line drawing leaves some too."""
    least_detail: float = 0.005
    """Share of the picture's energy. With less it is a blur, or noise, and proves nothing."""
    least_roughness: float = 0.15
    """Fractals have 0.3 or more. A letter or a chart has under 0.1, and many codes draw it."""
    least_side: float = 250
    """Pixels, or deviations of a blur, across a picture that cannot hide a thin copy."""
    inked: float = 0.02
    """Blurred ink from which a pixel counts towards the number of marks."""
    fitted_a_map: float = 10.0
    """Marks whose noise a map can fit: its seven numbers, and its choice among many."""
    astray: float = 0.03
    """Share of the canvas's side from any ink at which a point of the attractor is unfounded."""
    loosest: float = 0.0012
    """Share of the canvas's side: the largest deviation of a copy's place that is pinned down."""
    least_held: float = 0.2
    """Share of the picture's detail that the code must draw. A title can have as much."""
    most_left_out: float = 0.003
    """Share of the inked pixels that are as far from the attractor, such as a missing stem's."""
    piece: float = 0.04
    """Area of a map. Smaller ones may be the pieces of a copy that the frame cuts off."""
    most_astray: float = 0.08
    """Share of the attractor. A rare map could add that much without changing the picture."""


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
    IMITATION = auto()
    UNFINISHED = auto()


class Verdict(NamedTuple):
    """How well a code explains the picture, in shares of the picture's detail."""

    error: float  # from 0 if only noise is left to 1 if no more than the outline matches
    doubt: float  # how much more there could be, hidden by the noise of a sparse picture
    objection: Objection | None
    shortfall: float = np.inf  # the error, raised for a long code: enough maps imitate anything

    @property
    def recovered(self) -> bool:
        return self.objection is None

    @property
    def explains(self) -> bool:
        """Whether no other code could do better, even if others do as well."""
        return self.objection in (None, Objection.UNDETERMINED)


class Detail(NamedTuple):
    """What a drawing leaves of a picture's detail, in shares of that."""

    error: float
    doubt: float
    is_scant: bool  # the picture is a blur, or noise


def detail_left(
    ink: np.ndarray, expected: np.ndarray, known: np.ndarray, radius: float, parts: int
) -> Detail:
    """For square pictures whose marks have this `radius`, and a code of so many `parts`."""
    distance, residual = int(np.ceil(2 * radius + 1)), (ink - expected) * known
    least, own = TUNING.least_detail * _energy(ink), _detail(ink, distance)
    detail = float(max(own.mean(), TUNING.stripes * np.abs(own).mean()))
    noise = max(_energy(residual) - _covariances(residual, distance).mean(), 0)
    inked = np.count_nonzero(blur(ink, LIKELIHOOD.blur) > TUNING.inked)
    marks = max(inked / max(np.pi * radius**2, 1), 1)
    # Stripes and lines show in one direction and cancel in another, so each direction counts alone.
    left = _detail(residual, distance)
    striped = TUNING.stripes * (np.abs(left).mean() - noise * marks**-0.5)
    chance = marks**-0.5 + TUNING.fitted_a_map * parts / marks
    whole = max(detail, least, 1e-9)
    error = max(left.mean(), striped, 0) / whole
    return Detail(float(error), float(chance * noise / whole), detail < least)


def verdict_on(detail: Detail, held: float) -> Verdict:
    """That on a code of few numbers, which draws the share `held` of the picture's detail."""
    objection = None
    if detail.error > TUNING.most_error:
        objection = Objection.UNEXPLAINED
    elif detail.error + detail.doubt > TUNING.most_doubt or detail.is_scant:
        objection = Objection.SPARSE
    elif held < TUNING.least_held:
        objection = Objection.CLUTTER
    return Verdict(min(detail.error, 1.0), detail.doubt, objection, detail.error)


def verdict(likelihood: Likelihood, model: Model) -> Verdict:
    """That on an affine `model`, by its drawing alone; `objection_to` has the rest."""
    level = likelihood.finest(model)
    ink, known = likelihood.inks[level], likelihood.known[level] > 0.3
    expected, radius = likelihood.expect(model, level).ink, model.marker.radius / 2**level
    error, doubt, is_scant = detail_left(ink, expected, known, radius, len(model))
    length, objection = max(1, len(model) / TUNING.free_maps), None
    if error * length > TUNING.most_error or error > TUNING.biases * model.marker.bias:
        objection = Objection.UNEXPLAINED
    elif is_smooth(expected, likelihood.known[level]):
        objection = Objection.SMOOTH
    elif (error + doubt) * length > TUNING.most_doubt or is_scant:
        objection = Objection.SPARSE
    elif model.probabilities.min() < TUNING.rarest:
        objection = Objection.PATCHED
    elif _astray(likelihood, model) > TUNING.most_astray:
        objection = Objection.ASTRAY
    return Verdict(min(error, 1.0), doubt, objection, error * length)


def objection_to(
    canvas: Canvas, model: Model, covariances: np.ndarray, held: float, is_cut: bool
) -> Objection | None:
    """That to a code which explains its guess.

    The `covariances` (N, 6, 6) are its maps', `held` is the share of the picture's detail that it
    draws, and `is_cut` says whether the shape may go on beyond the picture.
    """
    if _left_out(canvas, model) > TUNING.most_left_out:
        return Objection.UNEXPLAINED
    if is_cut and np.sum(model.areas < TUNING.piece) > 1:
        return Objection.CUT_OFF
    marker = model.marker
    softness = marker.size if isinstance(marker, Blur) else 1 / 8 if marker == Samples() else 1
    centre = np.kron(np.eye(2), canvas.frame[:, 2])
    loosest = np.sqrt(np.einsum("ij,njk,ik->n", centre, covariances, centre).max(initial=0)) / 2
    if loosest > TUNING.loosest or canvas.side / softness < TUNING.least_side:
        return Objection.UNDETERMINED
    return Objection.CLUTTER if held < TUNING.least_held else None


def _energy(image: np.ndarray) -> float:
    return float(np.einsum("ij,ij->i", image, image).sum(dtype=float))


def _detail(image: np.ndarray, distance: int) -> np.ndarray:
    """(4,): the covariances at `distance`, less their mean at longer distances."""
    far = np.mean([_covariances(image, distance * factor) for factor in TUNING.far])
    return _covariances(image, distance) - far


def _covariances(image: np.ndarray, distance: int) -> np.ndarray:
    """(4,): summed over the pixels, in each of four directions."""
    d, e = distance, int(np.ceil(distance * 0.7))
    but_d, but_e = (slice(0, max(len(image) - shift, 0)) for shift in (d, e))
    pairs = (
        (image[d:], image[but_d]),
        (image[:, d:], image[:, but_d]),
        (image[e:, e:], image[but_e, but_e]),
        (image[e:, but_e], image[but_e, e:]),
    )
    return np.array([np.einsum("ij,ij->i", *pair).sum(dtype=float) for pair in pairs])


def is_smooth(ink: np.ndarray, known: np.ndarray) -> bool:
    """Whether nearly all contours of the `ink` run one way in their neighbourhood."""
    down, across = np.gradient(blur(ink, 1)) * known
    window = max(2, len(ink) / 100)
    first, second = (blur(each, window) for each in (across**2 - down**2, 2 * across * down))
    aligned = np.hypot(first, second).sum() / ((across**2 + down**2).sum() + 1e-9)
    return bool(1 - aligned < TUNING.least_roughness)


def _astray(likelihood: Likelihood, model: Model) -> float:
    """The share of the attractor that is far from all ink."""
    level = likelihood.canvas.coarsest
    founded = (likelihood.inks[level] > 0) | (likelihood.known[level] < 0.3)
    founded = ndimage.maximum_filter(founded, 1 + 2 * round(TUNING.astray * len(founded)))
    return 1 - float(founded[_cells(model, len(founded), 4096)].mean())


def _left_out(canvas: Canvas, model: Model) -> float:
    """The share of the inked pixels that is far from the attractor."""
    drawn = np.zeros(canvas.image.shape, bool)
    drawn[_cells(model, canvas.side, 60_000)] = True
    reached = ndimage.maximum_filter(drawn, 3 + round(TUNING.astray * canvas.side))
    inked = (canvas.image > canvas.values.max() / 6) & (canvas.known > 0.5)
    return float(np.sum(inked & ~reached) / max(inked.sum(), 1))


def _cells(model: Model, side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of points of the attractor, drawn with probabilities by area."""
    points = model.with_probabilities(model.areas).points_on_canvas(count, np.random.default_rng(0))
    columns, rows = np.clip((1 + points * [[1], [-1]]) / 2 * side, 0, side - 1).astype(int)
    return rows, columns
