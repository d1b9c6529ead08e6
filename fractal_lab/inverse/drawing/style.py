"""Finding out in what style a picture was drawn: its marker, its points and its probabilities."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.drawing.blurring import blur_of
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.fitting import fit
from fractal_lab.inverse.drawing.likelihood import Likelihood
from fractal_lab.inverse.drawing.markers import Blur, Chords, Disc, Lines, Polygons, Subsamples
from fractal_lab.inverse.drawing.model import Model
from fractal_lab.render.coverage import POINTS_PER_PIXEL


@dataclass(frozen=True)
class Tuning:
    """Which styles are tried, and what each must gain.

    Attributes:
        exposures: Factors tried on the number of points, since saturation leaves a fit no slope to
            follow.
        tone_price: A tone curve must divide the deviance by this, as it leaves the probabilities
            loose.
        freedom_price: Freeing the probabilities and the points of `Subsamples` must divide the
            deviance by this.
        widest: The widest disc, in times the thinnest mark. A wider one would only blur a wrong
            code.
        merged_marks: Pixels. A thinnest mark with a larger radius may be many markers that have
            merged.
        merged_share: Share of that radius which is tried for them.
        piece_sizes: The sizes of polygons that are tried, as shares of the canvas's side: from the
            limit of sight to the second or third stage.
        separate_marks: Markers are taken to have merged at first, if the ink has fewer parts than
            this.
        points_a_mark: A first guess at the points in each marker's area of ink.
        inked: Share of the darkest ink from which a pixel is part of a mark.
        thinnest: The quantile of the marks' half-widths that shows the marker.
        largest_marker: The largest radius, as a share of the canvas's side. A shape with no thinner
            mark is a silhouette.
    """

    exposures: tuple[float, ...] = (1, 0.4, 0.12, 0.03, 2.5)
    tone_price: float = 1.1
    freedom_price: float = 2.5
    widest: float = 1.3
    merged_marks: float = 2.0
    merged_share: float = 0.25
    piece_sizes: tuple[float, ...] = tuple(np.geomspace(0.008, 0.2, 8))
    separate_marks: int = 10
    points_a_mark: float = 4.0
    inked: float = 0.4
    thinnest: float = 0.1
    largest_marker: float = 1 / 66


TUNING = Tuning()


def first_style(canvas: Canvas) -> Model:
    """Return a model without maps, in the style that the marks on a `canvas` suggest."""
    empty = Model(np.empty((0, 2, 3)), np.empty(0), "free", Subsamples(), 0)
    if _counts_samples(canvas.values):
        return in_samples(canvas, empty)
    deviation = blur_of(canvas)
    if deviation > 0:
        points = canvas.values.sum() / canvas.values.max() / (np.pi * deviation**2)
        return replace(empty, marker=Blur(deviation), points=float(points))
    radius, parts = _marks(canvas)
    merged = radius > TUNING.merged_marks and parts < TUNING.separate_marks
    return _in_discs(canvas, empty, TUNING.merged_share * radius if merged else radius)


def in_samples(canvas: Canvas, model: Model) -> Model:
    """Return the `model` in the style in which `draw` would have drawn the `canvas`."""
    points = POINTS_PER_PIXEL * min(canvas.picture_side, 2 * canvas.side) ** 2
    return replace(model, rule="area", marker=Subsamples(), points=points, toned=True)


def in_marks(
    likelihood: Likelihood, model: Model, first: Model, rng: np.random.Generator, move_maps: bool
) -> Model:
    """Find the likeliest mark for each point of a model.

    Under a wrong marker the maps stretch to make up for it, so each style gets a short fit.

    Args:
        likelihood: Compares drawings with the picture.
        model: The maps, in their present style.
        first: What `first_style` returned. Marks of its kind are tried.
        rng: Drives the fits.
        move_maps: Whether those fits may move the maps too.

    Returns:
        The best model, which may be the given one. A style with more freedom must earn it.
    """
    level = likelihood.finest(model)
    options = [model]
    thinnest, _ = _marks(likelihood.canvas)
    widest = TUNING.widest * max(thinnest, first.marker.radius) + 0.5
    for other in _styles_to_try(likelihood, model, first, thinnest, level + 1):
        other = fit(likelihood, other, level + 1, rng, 1, widest, move_maps)
        if likelihood.keeps_up(other, model, level + 1):
            for finer in range(level, min(level, likelihood.finest(other)) - 1, -1):
                other = fit(likelihood, other, finer, rng, 1, widest, move_maps)
            if other.converges:
                options.append(other)
    finest = min(map(likelihood.finest, options))

    def cost(other: Model) -> float:
        deviance = likelihood.deviance(other, finest)
        if isinstance(other.marker, Subsamples):
            return deviance * TUNING.freedom_price if other.rule == "free" else deviance
        return deviance * TUNING.tone_price if other.toned else deviance

    return min(options, key=cost)


def _styles_to_try(
    likelihood: Likelihood, model: Model, first: Model, thinnest: float, level: int
) -> list[Model]:
    """Return the `model` in the other styles that `first` and the `thinnest` mark suggest."""
    canvas = likelihood.canvas
    if isinstance(first.marker, Subsamples):
        return [model.freed() if model.rule == "area" else in_samples(canvas, model)]
    marks = model if isinstance(model.marker, Disc) else first.with_maps(model.maps)
    plain = marks
    if marks.toned:
        plain = replace(marks, marker=first.marker, points=first.points, toned=False)
    styles = [plain, replace(marks, toned=True)]
    if thinnest > TUNING.merged_marks and not isinstance(first.marker, Blur):
        share = 0.7 if marks.marker.radius < thinnest / 2 else TUNING.merged_share
        styles.append(_in_discs(canvas, model, thinnest * share))
    return [_exposed(likelihood, style, level) for style in styles]


def in_pieces(
    likelihood: Likelihood, model: Model, rng: np.random.Generator, move_maps: bool
) -> Model:
    """Draw a model with polygons or lines, of the likeliest size or depth.

    Args:
        likelihood: Compares drawings with the picture.
        model: The maps, in their present style.
        rng: Drives the fit that each style gets.
        move_maps: Whether those fits may move the maps too.

    Returns:
        The best such model, or the given one if all are far behind it.
    """
    side = likelihood.canvas.side
    level = likelihood.finest(model)

    def likeliest(markers: list[Polygons], model: Model, level: int) -> Model:
        drawn = [replace(model, rule="area", marker=each, toned=True) for each in markers]
        best = likelihood.ranked(drawn, level + 1)[0]
        for each in (level + 2, level + 1):
            best = fit(likelihood, best, each, rng, move_maps=move_maps)
        return best

    def depth_at(size: float) -> int:
        return max(2, round(2 * np.log(size / side) / np.log(model.areas).mean()))

    sizes = np.multiply(TUNING.piece_sizes, side).tolist()
    stops = [(size, depth) for size in sizes for depth in (None, depth_at(size))]
    figures = (Polygons, Lines, Chords)
    tried = [likeliest([figure(*stop) for stop in stops], model, level) for figure in figures]
    best = likelihood.ranked(tried, level + 1)[0]
    if not likelihood.keeps_up(best, model, level + 1):
        return model
    marker = best.marker
    assert isinstance(marker, Polygons)
    sizes = (marker.size * np.geomspace(0.75, 1.33, 7)).tolist()
    options = [[replace(marker, size=size, depth=None) for size in sizes]]
    options += [[replace(marker, depth=depth_at(marker.size) + more)] for more in (-1, 0, 1)]
    best = likelihood.ranked([likeliest(each, best, level) for each in options], level)[0]
    return fit(likelihood, best, min(level, likelihood.finest(best)), rng, move_maps=move_maps)


def _in_discs(canvas: Canvas, model: Model, radius: float) -> Model:
    """Return the model drawn with discs of a `radius`, a few for each disc's area of ink."""
    marks = canvas.values.sum() / canvas.values.max() / max(1, np.pi * radius**2)
    free = model.freed() if len(model) else model
    return replace(free, marker=Disc(radius), points=float(TUNING.points_a_mark * marks))


def _exposed(likelihood: Likelihood, model: Model, level: int) -> Model:
    """Return the likeliest of a few numbers of points, with own, even or area probabilities."""
    exposed = [replace(model, points=model.points * each) for each in TUNING.exposures]
    model = likelihood.ranked(exposed, level)[0]
    others = map(model.with_probabilities, (np.ones(len(model)), model.areas))
    return likelihood.ranked([model, *others], level)[0]


def _counts_samples(values: np.ndarray) -> bool:
    """Return whether grey levels count 64 samples, which 8 bits round by up to an eighth."""
    counts = 64 * values[values < values.max()]
    near = np.abs(counts - counts.round()) < 0.15
    return len(np.unique(counts[near].round())) > 4 and bool(near.mean() > 0.9)


def _marks(canvas: Canvas) -> tuple[float, int]:
    """Return the thinnest marks' radius in pixels, and the number of separate marks."""
    inked = canvas.image > TUNING.inked * canvas.values.max()
    depth = ndimage.distance_transform_edt(inked)
    crests = depth[inked & (depth >= ndimage.maximum_filter(depth, 5))]
    radius = float(np.quantile(crests, TUNING.thinnest)) - 0.5
    is_silhouette = radius > TUNING.largest_marker * canvas.side
    return 0.5 if is_silhouette else radius, ndimage.label(inked)[1]
