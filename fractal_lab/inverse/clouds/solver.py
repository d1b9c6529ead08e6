"""From a cloud to its affine code: search, let the picture solver propose, polish, and judge."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError
from fractal_lab.inverse.affine.solver import solve_affine
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Request
from fractal_lab.inverse.clouds.moments import Polished, polished
from fractal_lab.inverse.clouds.search import Chain, Cloud, code_of, maps_in
from fractal_lab.inverse.clouds.verdict import Verdict, verdict
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import conjugated, order_of, straightening
from fractal_lab.progress import Report
from fractal_lab.shapes.shape import read_picture
from fractal_lab.systems.affine import IFS


@dataclass(frozen=True)
class Tuning:
    rounds: int = 24
    """At an effort of 1. Each dimension beyond the plane adds as many, up to three times these."""
    changes: int = 120
    """That each of the two chains tries in a round."""
    near: float = 15.0
    """Times the noise of the transform, below which a cost is worth a polish."""
    exact: float = 1.35
    """The misfit up to which only noise is left."""
    map_price: float = 0.15
    """Of misfit."""
    picture_round: int = 6
    """After it, the plane's picture solver proposes."""
    picture_work: float = 1.5e8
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
        if _system(found.code, size) and (best is None or _price(found) < _price(best)):
            best = found
            if best.misfit < TUNING.exact:
                break
    if best is None:
        raise InputError("No code that shrinks comes near these points. Try transform=similitude.")
    if size == 2:
        best = _straightened(best, white, root, rng)
    spreads = np.linalg.norm(best.deviations, axis=1).reshape(best.code.shape)[:, :-1]
    whitened = _system(best.code, size)
    assert whitened is not None
    is_wide = np.linalg.svd(whitened.matrices, compute_uv=False)[:, -1] > 0.05  # a stem may slide
    judged = verdict(whitened, white, rng, spreads[is_wide].max(initial=0))
    return AffineFit(_in_own_coordinates(best, root, centre), judged)


def _price(found: Polished) -> float:
    return found.misfit * (1 + TUNING.map_price) ** len(found.code)


def _system(code: np.ndarray, size: int) -> IFS | None:
    maps, odds = maps_in(code, size)
    with suppress(InputError):
        return IFS(maps[:, :, :-1], maps[:, :, -1], odds)
    return None


def _polished_codes(
    white: np.ndarray, maps: int | None, effort: float, rng: np.random.Generator, report: Report
) -> Iterator[Polished]:
    """Each that is near and has outlasted a round, and at last the best."""
    few, size = white[:_SEARCHED], white.shape[1]
    cloud = Cloud(few, (maps or 2, maps or MOST_MAPS), rng)
    chains, rounds = (
        [Chain(cloud, own) for own in rng.spawn(2)],
        TUNING.rounds * np.clip(size - 1, 1, 3),
    )
    near, tried, before = TUNING.near * cloud.noise, np.inf, np.inf
    for done in range(1, (rounds := max(1, round(rounds * effort))) + 1):
        in_threads(lambda chain: chain.run(TUNING.changes), chains)
        best = min((chain.best for chain in chains), key=lambda each: each.price)
        report(done / (rounds + 1), f"{len(best.code)} maps, residual {best.costs[-1] ** 0.5:.3f}")
        is_due = done == rounds or (best.costs[-1] < near and best.price > 0.9 * before)
        if is_due and best.price < 0.9 * tried:
            tried = best.price
            yield polished(best.code, white, rng)
        if size == 2 and done == min(TUNING.picture_round, rounds):
            yield from (polished(code, white, rng) for code in _of_picture(few, maps, effort, rng))
        before = best.price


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
