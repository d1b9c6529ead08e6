"""From a cloud to its affine code: search, let the picture solver propose, polish, and judge."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError
from fractal_lab.inverse.affine.solver import solve_affine
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Request
from fractal_lab.inverse.clouds.sharpening import sharpened
from fractal_lab.inverse.clouds.shortening import shorter
from fractal_lab.inverse.clouds.moments import Polished, polished
from fractal_lab.inverse.clouds.search import Chain, Cloud, Found, code_of, maps_in
from fractal_lab.inverse.clouds.verdict import Verdict, verdict
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import conjugated, order_of, straightening
from fractal_lab.progress import Report
from fractal_lab.shapes.shape import read_picture
from fractal_lab.systems.affine import IFS


@dataclass(frozen=True)
class Tuning:
    rounds: int = 22
    """At an effort of 1. Each dimension beyond the plane adds as many, up to three times these."""
    changes: int = 120
    """That each of the two chains tries in a round."""
    near: float = 15.0
    """Times the noise of the transform, below which a cost is worth a polish."""
    exact: float = 1.15
    """The misfit up to which only noise is left."""
    sharp: float = 2.0
    """The misfit up to which a code is fitted to the cloud's finest edges, and may be recovered."""
    short_rounds: int = 3
    """For each dimension beyond the first, spent on a code that is half as long as a near one."""
    map_price: float = 0.15
    """Of misfit."""
    picture_work: float = 1e8
    """Of the picture solver, which proposes last for a cloud in the plane."""
    side: int = 384
    """Pixels of its picture."""


TUNING = Tuning()
MOST_MAPS = 8
"""With `maps=auto`, unless the picture solver finds an exact code with more."""
_FLAT = 1e-5
"""Share of the longest axis's deviation. A thinner direction of the cloud is none."""
_SEARCHED = 200_000


class AffineFit(NamedTuple):
    system: IFS  # in the cloud's own coordinates, with its `deviations`
    verdict: Verdict


def fit_affine(
    points: np.ndarray, maps: int | None, effort: float, rng: np.random.Generator, report: Report
) -> AffineFit:
    """The code of `points` (P, D) in random order, with at most so many `maps`."""
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points - centre).T)))
    kept = variances > _FLAT**2 * variances.max()
    root = axes[:, kept] * np.sqrt(variances[kept])
    root = root @ axes.T if kept.all() else root  # so that the whitened cloud is not turned
    white = (points - centre) @ np.linalg.pinv(root).T
    size, best = white.shape[1], None
    for found in _polished_codes(white, maps, effort, rng, report):
        found = found if maps or len(found.code) > MOST_MAPS else _shortest(found, white, rng)
        if _system(found.code, size) and (best is None or _price(found) < _price(best)):
            best = found
            if best.misfit < TUNING.exact:
                break
    if best is None:
        raise InputError("No code that shrinks comes near these points. Try transform=similitude.")
    if size == 2:
        best = _straightened(best, white, root, rng)
    if best.misfit < TUNING.sharp:
        best = best._replace(code=sharpened(best.code, best.deviations, white, rng))
    spreads = np.linalg.norm(best.deviations, axis=1).reshape(best.code.shape)[:, :-1]
    maps_found, odds = maps_in(best.code, size)
    whitened = IFS(maps_found[:, :, :-1], maps_found[:, :, -1], odds)
    is_wide = np.linalg.svd(whitened.matrices, compute_uv=False)[:, -1] > 0.05  # a stem may slide
    judged = verdict(whitened, white, rng, spreads[is_wide].max(initial=0))
    if not judged.objection and best.misfit > TUNING.sharp:
        judged = judged._replace(objection="inexact")
    return AffineFit(_in_own_coordinates(best, root, centre), judged)


def _price(found: Polished) -> float:
    return max(found.misfit, 1) * (1 + TUNING.map_price) ** len(found.code)


def _shortest(found: Polished, white: np.ndarray, rng: np.random.Generator) -> Polished:
    """The search may prefer the products of a map to the map, since they shrink more."""
    while (code := shorter(found.code, white.shape[1])) is not None:
        if not _price(other := polished(code, white, rng)) < _price(found):
            break
        found = other
    return found


def _system(code: np.ndarray, size: int) -> IFS | None:
    maps, odds = maps_in(code, size)
    with suppress(InputError):
        return IFS(maps[:, :, :-1], maps[:, :, -1], odds)
    return None


def _polished_codes(
    white: np.ndarray, maps: int | None, effort: float, rng: np.random.Generator, report: Report
) -> Iterator[Polished]:
    """Each that is near and has outlasted a round, then the best, and last the picture's."""
    few, size = white[:_SEARCHED], white.shape[1]
    cloud, counts = Cloud(few, rng), (maps or 2, maps or MOST_MAPS)
    rounds = max(1, round(TUNING.rounds * np.clip(size - 1, 1, 3) * effort))
    near, before = TUNING.near * cloud.noise, np.inf
    tried: dict[int, float] = {}  # the price of the last polished code of each length
    for done, best in enumerate(islice(_rounds(cloud, counts, rng), rounds), 1):
        report(done / (rounds + 1), f"{len(best.code)} maps, residual {best.costs[-1] ** 0.5:.3f}")
        is_due = done == rounds or (best.costs[-1] < near and best.price > 0.9 * before)
        if is_due and best.price < 0.9 * tried.get(len(best.code), np.inf):
            tried[len(best.code)] = best.price
            # Where copies lie far apart, products of N maps come first, and are 2 N - 1 or more.
            if not maps and len(best.code) > 2 and best.costs[-1] < near:
                shorts = _rounds(cloud, (2, (len(best.code) + 1) // 2), rng)
                *_, short = islice(shorts, TUNING.short_rounds * max(size - 1, 1))
                yield from [polished(short.code, white, rng)] if short.costs[-1] < near else []
            yield polished(best.code, white, rng)
        before = best.price
    if size == 2:
        yield from (polished(code, white, rng) for code in _of_picture(few, maps, effort, rng))


def _rounds(cloud: Cloud, counts: tuple[int, int], rng: np.random.Generator) -> Iterator[Found]:
    """The best code of two chains, after each round."""
    chains = [Chain(cloud, counts, own) for own in rng.spawn(2)]
    while True:
        in_threads(lambda chain: chain.run(TUNING.changes), chains)
        yield min((chain.best for chain in chains), key=lambda each: each.price)


def _of_picture(
    white: np.ndarray, maps: int | None, effort: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The code that the picture solver finds for a scatter of the points, if it is a near one."""
    low, high = np.quantile(white, [1e-4, 1 - 1e-4], axis=0)
    scale = 1.8 / (high - low).max()
    x, y = (scale * (white[:50_000] - (low + high) / 2)).T
    picture = np.histogram2d(-y, x, TUNING.side, [(-1, 1)] * 2)[0] > 0
    request = Request(int(rng.integers(1 << 31)), maps, effort=effort / 2)
    seen, budget = Observation(read_picture(picture), "light"), Budget(TUNING.picture_work * effort)
    found = next((each for each in solve_affine(seen, request, budget) if each.is_final), None)
    if found and isinstance(found.system, IFS) and found.verdict.shortfall < 0.5:
        system = found.system.moved(1 / scale, (low + high) / 2)
        yield code_of(system.maps, system.probabilities)


def _straightened(
    found: Polished, white: np.ndarray, root: np.ndarray, rng: np.random.Generator
) -> Polished:
    """Without needless turns, if it fits as well so."""
    maps, odds = maps_in(found.code, 2)
    own = np.diag([0.0, 0.0, 1.0])
    own[:2, :2] = root if len(root) == 2 else np.eye(2)
    turns = np.linalg.inv(own) @ straightening(conjugated(maps, own)) @ own
    if np.allclose(turns, np.eye(3)):
        return found
    other = polished(code_of(maps @ turns, odds), white, rng)
    return (
        other
        if _system(other.code, 2) and other.misfit < max(TUNING.exact, found.misfit)
        else found
    )


def _in_own_coordinates(found: Polished, root: np.ndarray, centre: np.ndarray) -> IFS:
    """The system of the cloud that is `root` (D, d) times the whitened one, plus `centre`."""
    size, inverse = root.shape[1], np.linalg.pinv(root)
    before = np.block([[inverse, -inverse @ centre[:, None]], [np.zeros(len(centre)), 1]])
    white, odds = maps_in(found.code, size)
    maps = root @ white @ before
    maps[:, :, -1] += centre
    errors = found.deviations.T.reshape(-1, *found.code.shape)[:, :, :-1].reshape(-1, *white.shape)
    order = order_of(maps, centre)
    system = IFS(maps[order, :, :-1], maps[order, :, -1], odds[order])
    system.deviations = np.linalg.norm(root @ errors @ before, axis=0)[order]
    return system
