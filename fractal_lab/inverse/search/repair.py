"""Repairing a fitted code: adding the map that its residual asks for, or replacing the worst."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.canvas import Canvas, squared
from fractal_lab.inverse.grids import shrink
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.climb import climb, fields
from fractal_lab.inverse.search.needs import Needs
from fractal_lab.inverse.search.poses import are_needles, narrowed
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.propose import registered
from fractal_lab.inverse.search.refine import refined


@dataclass(frozen=True)
class Tuning:
    surest: float = 0.4
    """Of the greatest need. Islands of pixels above it are taken for whole copies."""
    contours: tuple[float, ...] = (0.45, 0.7, 0.95)
    """Of the share that the surest pixels lack. Islands above each are taken for copies too."""
    same_place: float = 0.3
    """Of a copy's length. Copies whose moments are this near differ only by a turn."""
    climbs: int = 1500
    """Random starts that climb the need."""
    largest: tuple[float, ...] = (0.2, 0.6)
    """Scales up to which they go; one is chosen by chance."""
    size_reward: float = 0.3
    """For a climbing copy's log area."""
    least_share: float = 0.03
    """Added to each pixel's need, so that a copy may cross what needs nothing."""
    islands: int = 4
    """The largest islands at each contour, and the highest peaks, that get a copy."""
    kept: int = 12
    """Candidates from each source."""
    drawn: int = 7
    """Candidates that are drawn, since the estimate of their gain knows nothing of saturation."""
    large: float = 0.03
    """Share of the shape's area. The gain of a larger copy is mostly overestimated."""
    twins: float = 3.0
    """Pixels. Candidates this near are one."""
    further_gain: float = 0.97
    """A second or third new map must multiply the deviance by this."""
    hopeless: float = 3.0
    """A repair that multiplies the deviance by more than this before its fit is given up."""
    rough: tuple[float, float] = (0.1, 0.3)
    """Detail errors from which the fit starts one and two levels higher: maps must move far."""


TUNING = Tuning()


def repaired(problem: Problem, model: Model, dropped: list[int]) -> Model | None:
    """The model less the maps `dropped`, plus those that the rest needs most, fitted anew."""
    rest = model.without(dropped)
    needed = _needed_maps(problem, model, dropped)
    if not len(needed):
        return None
    error = problem.error(model)
    deviance = partial(problem.deviance, coarser=int(error > TUNING.rough[0]))
    alone = np.array(in_threads(lambda one: deviance(rest.plus(one)), needed[:, None]))
    first, *others = needed[np.argsort(alone, kind="stable"), None]
    limit = TUNING.further_gain * deviance(rest)
    others = [one for one in others if deviance(rest.plus(one)) < limit]
    longer = rest.plus(first)
    if len(dropped) > 1:  # some of them may be true
        others += list(model.maps[dropped, None])
    for one in others:
        if len(longer) < problem.most_maps:
            gain = deviance(longer.plus(one)) / deviance(longer)
            longer = longer.plus(one) if gain < TUNING.further_gain else longer
    if deviance(longer) > TUNING.hopeless * deviance(model) or not problem.is_new(longer):
        return None
    return refined(problem, longer, int(np.searchsorted(TUNING.rough, error)), model)


def suspects(problem: Problem, model: Model, cleared: np.ndarray) -> list[int]:
    """The maps that are not near one of `cleared` (M, 2, 3), the most suspect first.

    That is the one on whose copy the drawing is most wrong, against how much detail lies there.
    """
    canvas, likelihood = problem.canvas, problem.likelihood
    level = likelihood.finest(model) + 1
    target = likelihood.targets[level]
    wrong = (target - likelihood.expect(model, level).blurred) ** 2 * likelihood.known[level]
    detail = target * (1.02 - target / target.max())
    copies = canvas.to_pixels(model.maps) / 2**level
    spots = copies[:, :, :2] @ canvas.sample(canvas.values, 2000, problem.rng) + copies[:, :, 2:]
    columns, rows = np.clip(spots, 0, len(wrong) - 1).astype(int).transpose(1, 0, 2)
    blame = wrong[rows, columns].mean(axis=1) / (detail[rows, columns].mean(axis=1) + 1e-6)
    old = problem.shape.distances(model.maps, cleared).min(axis=1, initial=np.inf) < TUNING.twins
    return [
        int(k) for k in np.argsort(-blame * model.probabilities**0.25, kind="stable") if not old[k]
    ]


def _needed_maps(problem: Problem, model: Model, dropped: list[int]) -> np.ndarray:
    """A few distinct maps (M, 2, 3) that would add what the model, less `dropped`, lacks."""
    shape, likelihood, rng = problem.shape, problem.likelihood, problem.rng
    rest, gone = model.without(dropped), model.maps[dropped]
    drawn = likelihood.expect(rest, 0).ink * np.float32(likelihood.full_ink)
    needs = Needs(shape, rest.maps, shrink(drawn, problem.level))
    if not needs.wanted.any():
        return gone[:0]
    surest = needs.wanted * (needs.wanted > TUNING.surest)
    scattered = starts.scattered(
        shape, needs.wanted, TUNING.climbs, rng.choice(TUNING.largest), rng
    )
    levels = needs.share[surest > 0].mean() * np.array(TUNING.contours)
    contours = [
        starts.islands(shape, needs.wanted, TUNING.islands, rng, needs.share > at) for at in levels
    ]
    guesses = np.concatenate(
        [starts.parts(shape, surest, rng), starts.specks(shape, surest, TUNING.islands), *contours]
    )
    brightness = fields(shape, needs.share + TUNING.least_share)
    found = [
        registered(problem, needs.wanted**2, surest, model.maps, dropped, TUNING.kept),
        climb(
            shape,
            brightness,
            np.concatenate([scattered, guesses]),
            TUNING.size_reward,
            rng,
            keep=TUNING.kept,
        ),
        guesses,
        starts.lengthened(shape, gone),
    ]
    likely = needs.ranked(np.concatenate(found))
    likely = likely[~(shape.distances(likely, gone) < TUNING.twins).any(axis=1)]
    likely = _varied(shape, likely, rest.maps[:0], TUNING.kept)
    earlier = starts.ancestors(shape, rest.maps, np.concatenate([gone, likely]), rng)
    best = _varied(shape, needs.ranked(np.concatenate([likely, earlier])), rest.maps, TUNING.drawn)
    return np.concatenate([best, narrowed(shape, best[are_needles(shape, best)][:2], 0.0)])


def _varied(shape: Canvas, maps: np.ndarray, code: np.ndarray, count: int) -> np.ndarray:
    """The first `count` distinct `maps`, of which no more than half are large."""
    large = np.abs(np.linalg.det(maps[:, :, :2])) > TUNING.large
    first = _distinct(shape, maps[large], code, count // 2)
    return np.concatenate([first, _distinct(shape, maps[~large], code, count - len(first))])


def _distinct(shape: Canvas, maps: np.ndarray, code: np.ndarray, count: int) -> np.ndarray:
    """The first `count` of `maps` (M, 2, 3) whose copies differ by more than a turn.

    A copy that the maps of `code` (N, 2, 3) would make of an earlier one is left out too.
    """
    large = squared(code[np.argsort(-np.abs(np.linalg.det(code[:, :, :2])))[:3]])
    words = np.concatenate([np.eye(3)[None], large, (large[:, None] @ large).reshape(-1, 3, 3)])
    moments = _moments(shape, maps)
    kept: list[np.ndarray] = []
    while len(maps) and len(kept) < count:
        kept.append(maps[0])
        taken = _moments(shape, (words @ squared(maps[:1]))[:, :2])
        reach = TUNING.twins + TUNING.same_place * np.linalg.norm(taken[:, :4], axis=1)
        apart = (np.linalg.norm(moments[:, None] - taken, axis=2) > reach).all(axis=1)
        maps, moments = maps[apart], moments[apart]
    return np.reshape(kept, (-1, 2, 3))


def _moments(shape: Canvas, maps: np.ndarray) -> np.ndarray:
    """(M, 6) in pixels: the root of each copy's covariance, and its centre."""
    copies = maps @ shape.frame * (shape.side / 2)
    axes, spreads, _ = np.linalg.svd(copies[:, :, :2])
    roots = axes * spreads[:, None] @ axes.transpose(0, 2, 1)
    return np.hstack([roots.reshape(-1, 4), copies[:, :, 2]])
