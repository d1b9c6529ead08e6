"""The ways in which a search changes its code."""

import numpy as np

from fractal_lab.inverse.search import starts
from fractal_lab.inverse.search.climb import climb, fields
from fractal_lab.inverse.search.leader import Leader
from fractal_lab.inverse.search.needs import Needs
from fractal_lab.inverse.search.poses import are_needles, narrowed


def survey(leader: Leader, base: np.ndarray) -> None:
    """Add to the pool maps that fit inside the shape, best where the copies by `base` are not."""
    canvas, rng, collage = leader.canvas, leader.rng, leader.collage
    missing = collage.missing(base)
    stage_fields = fields(canvas, np.where(missing, 1, 0.4).astype(np.float32))
    scattered = starts.scattered(canvas, missing * canvas.worth + 1e-9, 6000, 1.0, rng)
    begun = np.concatenate([scattered, starts.nearly_whole(canvas, rng)])
    found = climb(canvas, stage_fields, begun, rng.uniform(0.3, 0.6), rng, keep=30)
    factors = starts.quotients(canvas, np.concatenate([base, found]), 100, rng)
    collage.add(np.concatenate([found, climb(canvas, stage_fields, factors, 0.3, rng, 2, 10)]))


def complete(leader: Leader, maps: np.ndarray, dropped: list[int]) -> None:
    """Add to the pool maps for what the copies by `maps`, less those `dropped`, leave out."""
    missing = leader.collage.missing(np.delete(maps, dropped, axis=0)) * leader.canvas.worth
    if missing.any() and leader.rng.random() < 0.5:
        # Looking at one neighbourhood keeps a large, loose copy from hiding small, true ones.
        centre = leader.canvas.sample(missing, 1, leader.rng)
        radius = leader.rng.uniform(0.1, 0.4)
        missing = missing / (1 + (((leader.canvas.points - centre) ** 2).sum(0) / radius**2) ** 3)
    if missing.any():
        leader.collage.add(_candidates(leader, missing, missing, maps, dropped, 8))


def _candidates(
    leader: Leader,
    wanted: np.ndarray,
    surest: np.ndarray,
    maps: np.ndarray,
    dropped: list[int],
    keep: int,
) -> np.ndarray:
    """Maps registered on the pixels `wanted`: from random starts, and from educated guesses."""
    canvas, rng = leader.canvas, leader.rng
    largest = rng.choice([0.4, 0.7, 1.0])
    known = np.concatenate([maps, leader.collage.maps[:12]])
    guesses = [starts.parts(canvas, surest, rng), starts.quotients(canvas, known, 30, rng)]
    if dropped:
        size = np.linalg.norm(maps[dropped, :, :2], 2, axis=(1, 2)).max()
        largest = min(1.0, 1.4 * size + 0.1)
        guesses.append(starts.around(canvas, maps[dropped], rng))
    scattered = starts.scattered(canvas, wanted, 2500, largest, rng)
    if largest == 1:
        scattered = np.concatenate([scattered, starts.nearly_whole(canvas, rng)])
    strictness = rng.choice([10.0, 20.0, 40.0])
    return np.concatenate(
        [
            leader.register(scattered, wanted, rng, 0, keep, strictness),
            leader.register(np.concatenate(guesses), wanted, rng, 1, keep, strictness),
        ]
    )


def mend(leader: Leader, dropped: list[int]) -> bool:
    """Take the maps `dropped` out of the leader, put in what the rest needs most, and challenge."""
    canvas, judge, rng = leader.canvas, leader.judge, leader.rng
    code = leader.code.without(np.array(dropped, int))
    drawn = judge.draw(code, leader.working)
    needs = Needs(canvas, code.maps, drawn)
    if not needs.wanted.any():
        return False
    gone = leader.code.maps[dropped]
    surest = needs.wanted * (needs.wanted > 0.4)
    found = _candidates(leader, needs.wanted**3, surest, leader.code.maps, dropped, 12)
    pieces = np.concatenate([starts.parts(canvas, surest, rng), starts.specks(canvas, surest, 3)])
    stage_fields = fields(canvas, np.sqrt(needs.wanted + 0.01 * needs.allowed))
    scattered = starts.scattered(canvas, needs.wanted**2, 1500, rng.choice([0.2, 0.6]), rng)
    climbed = climb(canvas, stage_fields, np.concatenate([scattered, pieces]), 0.3, rng, keep=12)
    candidates = np.concatenate([found, climbed, pieces[-3:], starts.lengthened(canvas, gone)])
    likely = candidates[np.argsort(-needs.gains(candidates), kind="stable")[:10]]
    earlier = starts.ancestors(canvas, code.maps, np.concatenate([gone, likely]), rng)
    candidates = np.concatenate([likely, earlier])
    if dropped:
        candidates = candidates[canvas.distances(candidates, gone).min(axis=1) > 2]
    gains = needs.gains(candidates)
    order = np.argsort(-gains, kind="stable")
    candidates = candidates[order[gains[order] > 0]]
    twins = np.tril(canvas.distances(candidates, candidates) < 3, -1).any(axis=1)
    candidates = candidates[~twins][:4]
    if not len(candidates):
        return False
    lines = narrowed(canvas, candidates[are_needles(canvas, candidates)][:2], 0.0)
    candidates = np.concatenate([candidates, lines])

    # The estimate knows nothing of saturation, so the drawing has the last word.
    scores = [leader.glance(code.plus(one[None])) for one in candidates]
    first, *others = np.argsort(scores, kind="stable")
    before = leader.glance(code)
    code, error = code.plus(candidates[[first]]), scores[first]
    for k in others[:3]:
        if scores[k] < 0.95 * before and len(code) < leader.most_maps:
            longer = code.plus(candidates[[k]])
            if (score := leader.glance(longer)) < 0.93 * error:
                code, error = longer, score
    if error > 3 * leader.glance(leader.code) or not leader.is_new(code.maps):
        return False
    return leader.challenge(code, 2 if leader.error > 0.02 else int(leader.error > 0.01))


def shorten(leader: Leader) -> bool:
    """Look for one map that does the work of several: f in place of f g, f h and so on."""
    canvas, rng, collage, code = leader.canvas, leader.rng, leader.collage, leader.code
    factors = starts.quotients(canvas, np.concatenate([code.maps, collage.maps[:10]]), 60, rng)
    factors = leader.register(factors, canvas.worth, rng, 2, 12)
    needed = collage.own_shares(code.maps)
    for factor in factors[canvas.distances(factors, code.maps).min(axis=1) > 3]:
        left = collage.own_shares(code.plus(factor[None]).maps)[:-1]
        replaced = np.flatnonzero((needed > 0.001) & (left < 0.05 * needed))
        shorter = code.without(replaced).plus(factor[None])
        if len(replaced) > 1 and leader.is_new(shorter.maps) and leader.challenge(shorter, 1):
            return True
    return False


def blame(leader: Leader) -> np.ndarray:
    """(N,): how wrong the drawing is on each map's copy, against how much detail lies there."""
    canvas, judge = leader.canvas, leader.judge
    wrong = (judge.targets[1] - judge.softened(leader.code, leader.quick, 1)) ** 2
    copies = canvas.to_pixels(leader.code.maps) / 2
    spots = copies[:, :, :2] @ canvas.sample(canvas.values, 2000, leader.rng) + copies[:, :, 2:]
    columns, rows = np.clip(spots, 0, len(wrong) - 1).astype(int).transpose(1, 0, 2)
    detail = judge.targets[1] * (1.02 - judge.targets[1] / judge.targets[1].max())
    return wrong[rows, columns].mean(axis=1) / (detail[rows, columns].mean(axis=1) + 1e-6)
