"""Finding out in what manner a picture was drawn: its marker, its points and its probabilities."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.fitting import fit
from fractal_lab.inverse.likelihood import Likelihood
from fractal_lab.inverse.markers import Disc, Marker, Polygons, Samples
from fractal_lab.inverse.model import Model
from fractal_lab.render.coverage import POINTS_PER_PIXEL


@dataclass(frozen=True)
class Tuning:
    thinnest_marks: float = 0.1
    """The quantile of the marks' half-widths that shows the marker: lone points are thinnest."""
    points_a_mark: float = 4.0
    """A first guess at the points in each marker's area of ink; the fit soon corrects it."""
    on_a_level: float = 0.15
    """Of a step between two of 64 levels: rounding to 8 bits moves a level by 0.125."""
    exposures: tuple[float, ...] = (1, 0.4, 0.12, 0.03, 2.5)
    """Factors tried on the number of points, since saturation leaves a fit no slope to follow."""
    change_price: float = 1.04
    """Another marker must divide the deviance by this, which is more than chance does."""
    tone_price: float = 1.1
    """Likewise for a tone curve, which would leave the points and the probabilities loose."""
    freedom_price: float = 2.5
    """Likewise for giving up the usual probabilities and points of `Samples`."""
    widest: tuple[float, float] = (1.3, 0.5)
    """A factor on the thinnest mark, and pixels more. A wider disc would only blur a wrong code."""
    largest_marker: float = 0.015
    """Share of the canvas's side. A shape with no thinner mark is taken for a silhouette."""
    merged_marks: float = 2.0
    """Pixels. A thinnest mark with a larger radius may be many markers that have merged."""
    separate_marks: int = 10
    """It is taken to be so at first, if the ink has fewer parts than this."""
    inked: float = 0.4
    """Share of the darkest ink from which a pixel is part of a mark."""
    merged_share: float = 0.25
    """Share of that radius which is tried for them."""
    steps: int = 8
    """The most steps of each fit."""
    behind: float = 1.5
    """A manner with this many times the deviance at a coarse level is given up."""
    polygon_sizes: tuple[float, ...] = tuple(np.geomspace(0.006, 0.2, 20))
    """Shares of the canvas's side: from the limit of sight to the second or third stage."""


TUNING = Tuning()


def first_guess(canvas: Canvas) -> Model:
    """A model without maps, in the manner that the picture's own marks suggest."""
    empty = Model(np.empty((0, 2, 3)), np.empty(0), "free", Samples(), 0)
    if _has_64_levels(canvas.values):
        return as_usual(canvas, empty)
    radius = _thinnest_mark(canvas)
    if radius > TUNING.largest_marker * canvas.side:
        return _in_discs(canvas, empty, 0.5)
    parts = ndimage.label(canvas.image > TUNING.inked * canvas.values.max())[1]
    merged = radius > TUNING.merged_marks and parts < TUNING.separate_marks
    return _in_discs(canvas, empty, TUNING.merged_share * radius if merged else radius)


def best_manner(
    likelihood: Likelihood, model: Model, rng: np.random.Generator, move_maps: bool = True
) -> Model:
    """The same maps in the manner that makes the picture likeliest.

    Under a wrong marker the maps stretch to make up for it, so each manner gets a short fit.
    """
    canvas, guess = likelihood.canvas, first_guess(likelihood.canvas)
    level, thinnest = likelihood.finest(model), _thinnest_mark(likelihood.canvas)
    coarse, widest = level + 1, TUNING.widest[0] * thinnest + TUNING.widest[1]
    limit = TUNING.behind * likelihood.deviance(model, coarse)

    def refitted(other: Model) -> Model:
        other = fit(likelihood, other, coarse, TUNING.steps, rng, 0.01, 2, widest, move_maps)
        if likelihood.deviance(other, coarse) > limit:
            return other
        for finer in sorted({level, min(level, likelihood.finest(other))}, reverse=True):
            other = fit(likelihood, other, finer, TUNING.steps, rng, 0.01, 2, widest, move_maps)
        return other

    def cost(other: Model) -> float:
        price = TUNING.change_price if type(other.marker) is not type(model.marker) else 1.0
        price *= TUNING.tone_price if other.toned and not guess.is_usual else 1.0
        freed = guess.is_usual and not other.is_usual
        return likelihood.deviance(other, finest) * (TUNING.freedom_price if freed else price)

    options = [model]
    if guess.is_usual:
        options.append(refitted(model.freed() if model.is_usual else as_usual(canvas, model)))
    else:
        discs = model if isinstance(model.marker, Disc) else guess.with_maps(model.maps)
        fresh = replace(discs, marker=guess.marker, points=guess.points, toned=False)
        starts = [fresh if discs.toned else discs, replace(discs, toned=True)]
        if thinnest > TUNING.merged_marks:
            small = discs.marker.radius < thinnest / 2
            starts.insert(
                0, _in_discs(canvas, model, thinnest * (0.7 if small else TUNING.merged_share))
            )
        for begun in starts:
            options.append(refitted(_exposed(likelihood, begun, coarse)))
        polygons = _in_polygons(likelihood, options[-1], coarse)
        if likelihood.deviance(polygons, coarse) < limit:
            options.append(refitted(_in_polygons(likelihood, refitted(polygons), coarse)))
    finest = min(map(likelihood.finest, options))
    return min((each for each in options if each.converges), key=cost, default=model)


def as_usual(canvas: Canvas, model: Model) -> Model:
    """As `draw` would have drawn the picture."""
    side = min(canvas.picture_side, 2 * canvas.side)
    points = POINTS_PER_PIXEL * side**2
    return replace(model, rule="area", marker=Samples(), points=points, toned=True)


def _in_discs(canvas: Canvas, model: Model, radius: float) -> Model:
    """The model drawn with discs of a `radius`, about as many as the picture's ink asks for."""
    marks = canvas.values.sum() / canvas.values.max() / max(1, np.pi * radius**2)
    free, points = model.freed() if len(model) else model, float(TUNING.points_a_mark * marks)
    return replace(free, marker=Disc(radius), points=points)


def _exposed(likelihood: Likelihood, model: Model, level: int) -> Model:
    """The likeliest of a few numbers of points, with its own, even or the usual probabilities."""

    def likeliest(models: list[Model]) -> Model:
        return min(models, key=lambda each: likelihood.deviance(each, level))

    model = likeliest([replace(model, points=model.points * each) for each in TUNING.exposures])
    return likeliest([model, *map(model.with_probabilities, (np.ones(len(model)), model.areas))])


def _in_polygons(likelihood: Likelihood, model: Model, level: int) -> Model:
    """The model as polygons of the likeliest size or depth."""

    def drawn(marker: Marker) -> Model:
        return replace(model, rule="area", marker=marker, toned=True)

    def likeliest(markers: list[Polygons]) -> Polygons:
        return min(markers, key=lambda marker: likelihood.deviance(drawn(marker), level))

    sizes = [share * likelihood.canvas.side for share in TUNING.polygon_sizes]
    size = likeliest([Polygons(size) for size in sizes[::2]]).size
    by_size = [Polygons(size * factor) for factor in np.geomspace(0.8, 1.25, 9)]
    typical = np.log(likelihood.canvas.side / size) / -np.mean(np.log(model.areas) / 2)
    by_depth = [Polygons(depth=max(1, round(typical) + more)) for more in (-1, 0, 1)]
    return drawn(likeliest(by_size + by_depth))


def _has_64_levels(values: np.ndarray) -> bool:
    """Whether the grey levels are counts of 64 samples."""
    counts = 64 * values[values < values.max()]
    near = np.abs(counts - counts.round()) < TUNING.on_a_level
    return len(np.unique(counts[near].round())) > 4 and bool(near.mean() > 0.9)


def _thinnest_mark(canvas: Canvas) -> float:
    """About the radius of the marker, in pixels: no mark can be thinner."""
    inked = canvas.image > TUNING.inked * canvas.values.max()
    depth = ndimage.distance_transform_edt(inked)
    crests = depth[inked & (depth >= ndimage.maximum_filter(depth, 5))]
    return float(np.quantile(crests, TUNING.thinnest_marks)) - 0.5
