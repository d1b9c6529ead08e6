"""From a cloud to its affine code: search, let the picture solver propose, polish, and judge."""

from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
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
from fractal_lab.inverse.clouds.sharpening import sharpened
from fractal_lab.inverse.clouds.verdict import Verdict, stray_share, verdict
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import conjugated, order_of, straightening
from fractal_lab.measure.shape import read_picture
from fractal_lab.progress import Report
from fractal_lab.systems.affine import IFS, plane_ifs


@dataclass(frozen=True)
class Tuning:
    work: int = 30
    """In rounds, at an effort of 1. Each dimension beyond the plane adds as many, up to two."""
    polish_work: float = 1.0
    sharp_work: float = 3.0
    """Of a polish, and of the fit to the finest edges."""
    changes: int = 120
    """That each of the two chains tries in a round."""
    sharp: float = 2.2
    """The misfit up to which a code is fitted to the cloud's finest edges."""
    exact: float = 0.004
    """The share of strays up to which such a code ends the search, and may be recovered."""
    map_price: float = 0.25
    """Of misfit."""
    picture_work: float = 5e7
    side: int = 256
    """Of the picture solver, which proposes last for a cloud in the plane, and of its picture."""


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
    """The code of `points` (P, D) in random order, with so many `maps` or the fewest."""
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points - centre).T)))
    kept = variances > _FLAT**2 * variances.max()
    root = axes[:, kept] * np.sqrt(variances[kept])
    root = root @ axes.T if kept.all() else root  # so that the whitened cloud is not turned
    white = (points - centre) @ np.linalg.pinv(root).T
    best = None
    for fit in _Search(white, root, maps, effort, rng).fits(report):
        best = min(best or fit, fit, key=lambda each: (each.strays, _price(each.polished)))
        if best.strays < TUNING.exact:
            break
    if best is None:
        raise InputError("No code that shrinks comes near these points. Try transform=similitude.")
    found, whitened, strays = best
    spreads = np.linalg.norm(found.deviations, axis=1).reshape(found.code.shape)[:, :-1]
    is_wide = np.linalg.svd(whitened.matrices, compute_uv=False)[:, -1] > 0.05  # a stem may slide
    judged = verdict(whitened, white, rng, spreads[is_wide].max(initial=0))
    if not judged.objection and strays >= TUNING.exact:
        judged = judged._replace(objection="inexact")
    return AffineFit(_in_own_coordinates(found, root, centre), judged)


def _price(found: Polished) -> float:
    return max(found.misfit, 1) * (1 + TUNING.map_price) ** len(found.code)


def _system(code: np.ndarray, size: int) -> IFS | None:
    maps, odds = maps_in(code, size)
    with suppress(InputError):
        return IFS(maps[:, :, :-1], maps[:, :, -1], odds)
    return None


class _Fit(NamedTuple):
    polished: Polished
    system: IFS  # of the whitened cloud
    strays: float  # their share; 1 for a code that is not sharp


class _Search:
    """Spends the work on rounds of two chains, and on finishing the codes that they find."""

    def __init__(
        self,
        white: np.ndarray,
        root: np.ndarray,
        maps: int | None,
        effort: float,
        rng: np.random.Generator,
    ) -> None:
        self.white, self.root, self.maps, self.effort, self.rng = white, root, maps, effort, rng
        self.cloud, self.spent = Cloud(white[:_SEARCHED], rng), 0.0
        (self.waves_rng,) = rng.spawn(1)  # misfits compare best at the same waves
        self.work = TUNING.work * effort * np.clip(self.cloud.size - 1, 1, 3)

    def fits(self, report: Report) -> Iterator[_Fit]:
        """Each code that is near and has outlasted a round, then the best, then the picture's."""
        chains, before = self._chains(), np.inf
        tried: dict[int, float] = {}  # the price of the last finished code of each length
        while self.spent < self.work:
            in_threads(lambda chain: chain.run(TUNING.changes), chains)
            self.spent += 1
            best = min((chain.best for chain in chains), key=lambda each: each.price)
            count, cost = len(best.code), best.costs[-1]
            report(self.spent / (self.work + 2), f"{count} maps, residual {cost**0.5:.3f}")
            is_settled, before = cost < self.cloud.near and best.price > 0.9 * before, best.price
            is_due = is_settled or self.spent >= self.work
            if is_due and best.price < 0.9 * tried.get(count, np.inf):
                tried[count] = best.price
                if fit := self._finished(best.code):
                    yield fit
                if fit and fit.strays < 1:  # wrong, yet the chains cannot tell it from the truth
                    chains, before, tried = self._chains(), np.inf, {}
        if self.cloud.size == 2:
            codes = _of_picture(self.cloud.points, self.maps, self.effort, self.rng)
            yield from filter(None, map(self._finished, codes))

    def _chains(self) -> list[Chain]:
        counts = (self.maps or 2, self.maps or MOST_MAPS)
        return [Chain(self.cloud, counts, own) for own in self.rng.spawn(2)]

    def _polished(self, code: np.ndarray) -> Polished:
        self.spent += TUNING.polish_work
        return polished(code, self.white, deepcopy(self.waves_rng))

    def _finished(self, code: np.ndarray) -> _Fit | None:
        """Polished, shortened and, if it is good enough, sharpened. None if it does not shrink."""
        found, size = self._polished(code), self.cloud.size
        while not self.maps and len(found.code) <= MOST_MAPS:
            shorter = self.cloud.merged(found.code, self.rng)
            if shorter is None or not _price(other := self._polished(shorter)) < _price(found):
                break
            found = other
        if is_sharp := found.misfit < TUNING.sharp:
            self.spent += TUNING.sharp_work
            found = _straightened(found, self.white, self.root, self.rng) if size == 2 else found
            code = sharpened(found.code, found.deviations, self.white, self.rng)
            found = found._replace(code=code)
        if (system := _system(found.code, size)) is None:
            return None
        return _Fit(found, system, stray_share(system, self.white, self.rng) if is_sharp else 1.0)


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
    if found and found.verdict.shortfall < 0.5:
        system = plane_ifs(found.system, "fitted").moved(1 / scale, (low + high) / 2)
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
    return other if _system(other.code, 2) and other.misfit < TUNING.sharp else found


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
