"""Whether a model explains its picture: the share of the detail that it leaves unexplained.

The noise of a drawing is independent between pixels that are farther apart than its marker is wide,
and the error of a wrong code is not. So the covariance of the residual at that distance measures
the error alone, however few points were drawn. Taking away the covariance at a longer distance
leaves out slow changes, such as those of the ink's colour, and all that a blur would explain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.grids import blur
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.markers import Samples
from fractal_lab.inverse.model import Model


@dataclass(frozen=True)
class Tuning:
    recovered_below: float = 0.15
    """Detail error. Right codes stay under 0.1, and a code that lacks a visible map is over 0.2."""
    exactly_below: float = 0.05
    """The same for `Samples`, which is no approximation of the picture's marker."""
    free_maps: int = 6
    """Beyond this many the limit falls in proportion: enough maps can imitate anything."""
    far: tuple[int, ...] = (3, 4)
    """The longer distances, in multiples of the marker's width."""
    stripes: float = 0.45
    """Weight of an error that has a direction: the last stage of a line drawing leaves some too."""
    least_detail: float = 0.005
    """Share of the picture's energy. With less it is a blur, or noise, and proves nothing."""
    least_roughness: float = 1.25
    """A letter or a polygon stays under 1.2 and proves nothing, since many codes fill it."""
    rulers: tuple[float, float] = (0.7, 4.0)
    """Pixels: the two blurs by which roughness is measured."""
    tiles: int = 4
    """Maps that are believed of a smooth shape: as many as tile a square or a triangle."""
    exact_tile: float = 0.02
    """Detail error within which they must do so, with a thin marker."""
    thick: float = 0.012
    """Share of the canvas's side: the least width of a solid part."""
    solid: float = 0.9
    """Share of the ink in solid parts from which they may hide any code, as a chart's bars do."""
    rough_solid: float = 1.1
    """Such parts must be this rough without the hairlines and the lettering around them."""
    solid_maps: int = 9
    """Maps that are believed of them: as many as a carpet's grid has."""
    flat: float = 0.05
    """Width over length. Any line chart is the attractor of maps that are all flatter than this."""
    stroke: float = 0.5
    """Pixels: the deviation across a copy within which it is a stroke, however short."""
    inked: float = 0.02
    """Blurred ink from which a pixel counts towards the number of marks."""
    fitted_a_map: float = 10.0
    """Marks' worth of noise that a map can fit: its seven numbers, and its choice among many."""
    astray: float = 0.03
    """Share of the canvas's side from any ink at which a point of the attractor is unfounded."""
    most_astray: float = 0.08
    """Share of the attractor. A rare map could add that much without changing the picture."""


TUNING = Tuning()


class Verdict(NamedTuple):
    """How well a model explains the picture, in shares of the picture's detail."""

    error: float  # 0 if only noise is left, and about 1 if only the outline matches
    doubt: float  # how much more there could be, hidden by the noise of a sparse picture
    recovered: bool


def verdict(likelihood: Likelihood, model: Model) -> Verdict:
    """Whether the `model` is taken to be the code that drew the picture."""
    level = likelihood.finest(model)
    ink, known = likelihood.inks[level], likelihood.known[level] > 0.3
    distance = int(np.ceil(2 * model.marker.radius / 2**level + 1))
    residual = (ink - likelihood.expect(model, level).ink) * known
    least, detail = TUNING.least_detail * _energy(ink), float(_detail(ink, distance).mean())
    noise = max(_energy(residual) - _covariances(residual, distance).mean(), 0)
    mark = max(np.pi * (model.marker.radius / 2**level) ** 2, 1)
    marks = max(np.count_nonzero(likelihood.targets[level] > TUNING.inked) / mark, 1)
    # Stripes and lines show in one direction and cancel in another, so each direction counts alone.
    left = _detail(residual, distance)
    striped = TUNING.stripes * (np.abs(left).mean() - noise * marks**-0.5)
    error = max(left.mean(), striped, 0) / max(detail, least)
    chance = marks**-0.5 + TUNING.fitted_a_map * len(model) / marks
    doubt = chance * noise / max(detail, least)
    limit = TUNING.recovered_below * min(1, TUNING.free_maps / len(model))
    limit = min(limit, TUNING.exactly_below) if model.marker == Samples() else limit
    close = error + doubt < limit and detail > least
    rough = _roughness(likelihood.inks[min(level, 1)]) > TUNING.least_roughness
    rough = rough and close and not may_hide(likelihood, len(model))
    close &= rough or (len(model) <= TUNING.tiles and error < TUNING.exact_tile and not level)
    close = close and not is_line_chart(likelihood, model)
    recovered = close and _astray(likelihood, model) < TUNING.most_astray
    return Verdict(float(error), float(doubt), bool(recovered))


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


def may_hide(likelihood: Likelihood, maps: int) -> bool:
    """Whether the shape is so solid that a wrong code of so many `maps` could fill it."""
    ink = likelihood.inks[0]
    body = ndimage.grey_opening(ink, 1 + 2 * int(np.ceil(TUNING.thick * len(ink) / 2)))
    if body.sum() < TUNING.solid * ink.sum():
        return False
    return maps > TUNING.solid_maps or _roughness(body) < TUNING.rough_solid


def is_line_chart(likelihood: Likelihood, model: Model) -> bool:
    """Whether the shape has a width, and none of its copies has: each is one stroke."""
    canvas = likelihood.canvas
    frame = canvas.frame[:2, :2]
    sides = np.linalg.svd(np.concatenate([[frame], model.maps[:, :, :2] @ frame]), compute_uv=False)
    flatness = sides[:, 1] / np.maximum(sides[:, 0], 1e-12) / TUNING.flat
    thinness = sides[:, 1] * canvas.side / 2 / TUNING.stroke
    return any(widths[0] > 4 and widths[1:].max() < 1 for widths in (flatness, thinness))


def _roughness(ink: np.ndarray) -> float:
    """The length of the picture's contours, over their length after a blur."""
    fine, coarse = (np.hypot(*np.gradient(blur(ink, each))).sum() for each in TUNING.rulers)
    return float(fine / max(coarse, 1e-9))


def _astray(likelihood: Likelihood, model: Model) -> float:
    """The share of the attractor, drawn with the usual probabilities, that is far from all ink."""
    level = likelihood.canvas.coarsest
    founded = (likelihood.inks[level] > 0) | (likelihood.known[level] < 0.3)
    founded = ndimage.maximum_filter(founded, 1 + 2 * round(TUNING.astray * len(founded)))
    usual = model.with_probabilities(model.areas)
    points = usual.points_on_canvas(4096, np.random.default_rng(0))
    columns, rows = np.clip((1 + points * [[1], [-1]]) / 2 * len(founded), 0, len(founded) - 1)
    return 1 - float(founded[rows.astype(int), columns.astype(int)].mean())
