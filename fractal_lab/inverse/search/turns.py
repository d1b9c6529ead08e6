"""Turning a copy in its place, which no small step can do.

A copy that is turned or mirrored the wrong way still covers most of its part of the shape, and
smaller maps then gather to cover the rest. So they go, and one copy is tried at all angles.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from fractal_lab.inverse.canvas import Canvas, cloud_frame, squared
from fractal_lab.inverse.fitting import fit
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.refine import refined


@dataclass(frozen=True)
class Tuning:
    angles: int = 10
    """At which a copy is tried, and as many mirrored: a fit reaches half a step."""
    least_turn: float = 0.4
    """Share of a turn's mean distance. A smaller one leads back to where the copy was."""
    fitted: tuple[int, int] = (4, 2)
    """The likeliest turns get a short fit, at two levels: a wrong copy has the wrong moments."""
    steps: int = 6
    """Of each of those fits."""
    behind: float = 1.3
    """A turn that then has this many times the deviance is given up."""
    beside: float = 2.6
    """Standard deviations of a copy within which a smaller one may be making up for it."""
    smaller: tuple[float, ...] = (0.3, 0.3, 1.0)
    """Share of its area that such a copy may have; one is chosen by chance."""
    small: float = 0.02
    """Share of the shape's area. Copies below it may be parts of one if they only touch."""
    thinnest: float = 2.0
    """Pixels added to each standard deviation, so that a needle has something beside it."""
    touching: float = 0.1
    """Share of a copy's points that lie so, from which it touches the other."""
    on_line: float = 0.8
    """Likewise, from which it lies on the line of a slender copy."""
    gap: float = 1.3
    """Half lengths of the slender copy, from its centre, within which the other must begin."""
    merges: int = 3
    """Groups that are tried as one copy, the largest first."""
    slender: float = 8.0
    """Length over width from which a copy is known by its ends, and not by its moments."""
    least_spread: float = 6.0
    """Pixels. A smaller copy has no turn that shows, and no level may make one smaller."""
    points: int = 1000
    """Of the shape, which stand for it."""


TUNING = Tuning()


def merged(problem: Problem, model: Model, minor: np.ndarray) -> Model:
    """The model with one copy in place of some `minor` maps that touch, if that is better."""
    frames, copies, _ = _copies(problem, model.maps[minor])
    touching = np.array([_inside(problem.canvas, frame, copies) for frame in frames])
    labels = connected_components(touching > TUNING.touching)[1]
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups += [_group(problem.canvas, frames, copies, k, 1.0) for k in range(len(minor))]
    distinct = {frozenset(group.tolist()): group for group in groups if len(group) > 1}
    for group in sorted(distinct.values(), key=len, reverse=True)[: TUNING.merges]:
        better = problem.better(model, _replaced(problem, model, minor[group]))
        if better is not model:
            return better
    return model


def turned(problem: Problem, model: Model, k: int) -> Model | None:
    """The model with a turned copy in place of copy `k` and the smaller ones beside it."""
    frames, copies, _ = _copies(problem, model.maps)
    smaller = problem.rng.choice(TUNING.smaller)
    return _replaced(problem, model, _group(problem.canvas, frames, copies, k, smaller))


def _copies(problem: Problem, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames (N, 3, 3) and points (N, 2, P) of the copies, and the shape's points (2, P)."""
    cloud = problem.canvas.sample(problem.canvas.values, TUNING.points, problem.rng)
    return squared(maps) @ problem.canvas.frame, maps[:, :, :2] @ cloud + maps[:, :, 2:], cloud


def _replaced(problem: Problem, model: Model, group: np.ndarray) -> Model | None:
    """The model with one copy, at its best angle, in place of those of a `group`, refitted."""
    canvas, likelihood, rng = problem.canvas, problem.likelihood, problem.rng
    (_, copies, cloud), k = _copies(problem, model.maps), int(group[0])
    weights = np.repeat(model.areas[group], TUNING.points)
    joint = cloud_frame(np.hstack(copies[group]), weights, 2 / canvas.side)
    spread = np.linalg.norm(joint[:2, :2], 2) * canvas.side / 2
    if spread < TUNING.least_spread or len(group) == len(model):
        return None
    turns = _ends_matched(
        starts.onto(canvas, joint, TUNING.angles, rng.random()),
        cloud,
        joint,
        np.hstack(copies[group]),
    )
    if len(group) == 1:
        away = canvas.distances(turns, model.maps[[k]])[:, 0]
        turns = turns[away > TUNING.least_turn * away.mean()]
    rest = model.without(group[1:])
    options = [rest.with_map(k - int((group < k).sum()), one) for one in turns]
    if model.rule == "free":
        odds = model.probabilities.copy()
        odds[k] = odds[group].sum()
        options = [each.with_probabilities(np.delete(odds, group[1:])) for each in options]
    fine = min(
        likelihood.finest(model) + 2,
        canvas.coarsest,
        int(np.log2(spread / TUNING.least_spread)) + 1,
    )
    for level, count in zip((fine + 1, fine), TUNING.fitted, strict=True):
        options = likelihood.ranked(options, level)[:count]
        options = [fit(likelihood, each, level, TUNING.steps, rng) for each in options]
        problem.tick()
    best = min(options, key=lambda each: likelihood.deviance(each, fine), default=model)
    for j in group[1:]:  # it may be a true map that happens to lie there
        longer = best.plus(model.maps[[j]])
        gains = problem.priced(likelihood.deviance(longer, fine), 2) < likelihood.deviance(
            best, fine
        )
        best = longer if gains else best
    if likelihood.deviance(best, fine) > TUNING.behind * likelihood.deviance(model, fine):
        return None
    return refined(problem, best, 1, model) if problem.is_new(best) else None


def _group(
    canvas: Canvas, frames: np.ndarray, copies: np.ndarray, k: int, smaller: float
) -> np.ndarray:
    """`k`, and the maps whose `copies` (N, 2, P) are smaller and beside its own, or on its line."""
    spreads = np.linalg.svd(frames[:, :2, :2], compute_uv=False)
    if spreads[k, 0] > TUNING.slender * spreads[k, 1]:
        along, across = _offsets(canvas, frames[k], copies).transpose(1, 0, 2)
        beside = ((across < 1).mean(axis=1) > TUNING.on_line) & (along.min(axis=1) < TUNING.gap)
    else:
        sizes, inside = spreads.prod(axis=1), _inside(canvas, frames[k], copies)
        small = np.maximum(sizes, sizes[k]) < TUNING.small * np.linalg.det(canvas.frame)
        beside = (inside > 0.5) & (sizes < smaller * sizes[k])
        beside |= small & (inside > TUNING.touching)
    beside[k] = False
    return np.r_[k, np.flatnonzero(beside)]


def _offsets(canvas: Canvas, frame: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """(N, 2, P): how far points lie along and across the copy with this `frame`; 1 at its rim."""
    axes, spreads, _ = np.linalg.svd(frame[:2, :2])
    reach = TUNING.beside * (spreads + TUNING.thinnest * 2 / canvas.side)
    return np.abs(axes.T @ (copies - frame[:2, 2:])) / reach[:, None]


def _inside(canvas: Canvas, frame: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """(N,): the share of each of `copies` within the rim of the copy with this `frame`."""
    return (np.linalg.norm(_offsets(canvas, frame, copies), axis=1) < 1).mean(axis=1)


def _ends_matched(
    turns: np.ndarray, cloud: np.ndarray, frame: np.ndarray, part: np.ndarray
) -> np.ndarray:
    """The `turns` (K, 2, 3), stretched to the ends of a slender `part` (2, P) with this `frame`."""
    axes, spreads, _ = np.linalg.svd(frame[:2, :2])
    if spreads[0] < TUNING.slender * spreads[1]:
        return turns
    axis, ends = axes[:, 0], (0.005, 0.995)
    along = axis @ turns
    low, high = np.quantile(along[:, :2] @ cloud + along[:, 2:], ends, axis=1)
    first, last = np.quantile(axis @ part, ends)
    scales = (last - first) / (high - low + 1e-12)
    matched = along * scales[:, None]
    matched[:, 2] += first - scales * low
    return turns + axis[:, None] * (matched - along)[:, None]
