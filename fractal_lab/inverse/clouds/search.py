"""Looking for the code of a whitened cloud: replace a map, fit all, and keep what gains."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fractal_lab.inverse.clouds.collage import LEAST_ROOM, fitted, terms_of, transform_of


@dataclass(frozen=True)
class Tuning:
    stages: tuple[tuple[float, int], ...] = ((3.5, 16), (5.5, 28), (9.0, 56))
    """Of a fit, from coarse to fine: the highest frequency, and the waves for each dimension."""
    steps: int = 7
    """Of Levenberg-Marquardt at each stage."""
    offered: int = 12
    """Random maps for each dimension squared, of which the best for the residual takes a place."""
    behind: float = 2.5
    """Times the cost of its parent at a stage, from which a code is given up."""
    map_price: float = 1.2
    """A map must divide the cost by this."""
    noise: float = 6.0
    """Times the variance of the transform, added to every cost: below it, a map gains nothing."""
    near: float = 15.0
    """Times that variance, below which a cost may be the true code's."""
    merged_near: float = 80.0
    """The same for a merged code, whose larger maps magnify the noise."""
    most_merged: int = 4
    merge_trials: int = 3
    """The most maps for which one is tried, and how often, since a trial may miss its turn."""
    patience: int = 25
    """Changes without a gain for each map and dimension beyond the first, until a new start."""
    scales: tuple[float, float] = (0.25, 0.85)
    """Range of a random map's scale."""


TUNING = Tuning()
_TURNS = 4096
_MOST_EXACT = 30_000
"""Points whose noise equals the error of looking the transform up."""


class Found(NamedTuple):
    code: np.ndarray
    costs: tuple[float, ...]  # at each stage
    price: float  # the last cost, raised for each map


def maps_in(code: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The maps (N, D, D + 1) of a code in `size` dimensions, and their probabilities."""
    odds = np.exp(code[:, -1] - code[:, -1].max())
    return code[:, :-1].reshape(-1, size, size + 1), odds / odds.sum()


def code_of(maps: np.ndarray, odds: np.ndarray) -> np.ndarray:
    return np.column_stack([maps.reshape(len(maps), -1), np.log(np.maximum(odds, 1e-6))])


def waves_within(reach: float, count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Float32 (D, count), in all directions."""
    ways = rng.normal(size=(size, count))
    lengths = reach * np.sqrt((np.arange(count) + 0.5) / count)
    return (ways / np.linalg.norm(ways, axis=0) * lengths).astype(np.float32)


class Cloud:
    """What all chains share about whitened `points` (P, D).

    Attributes:
        noise: The variance of the transform at a frequency.
        near: The cost below which a code may be the true one.
    """

    def __init__(self, points: np.ndarray, rng: np.random.Generator) -> None:
        self.points, self.size = points, points.shape[1]
        self.noise = 1 / min(len(points), _MOST_EXACT)
        self.near = TUNING.near * self.noise
        self.transform = transform_of(points, rng)
        self.waves = [waves_within(r, n * self.size, self.size, rng) for r, n in TUNING.stages]
        identity = code_of(np.eye(self.size, self.size + 1)[None], np.ones(1))
        self.wanted = [terms_of(identity, self.transform, each)[0, 0].copy() for each in self.waves]
        left, _, right = np.linalg.svd(rng.normal(size=(_TURNS, self.size, self.size)))
        self.turns = left @ right

    def fit(self, code: np.ndarray, first: int, rival: Found | None = None) -> Found | None:
        """The `code` fitted from the stage `first` on, unless it falls behind a `rival`."""
        for stage in range(first, len(self.waves)):
            code, cost = self._fitted(code, stage, TUNING.steps)
            if rival and cost > TUNING.behind * max(rival.costs[stage:]):
                return None
        if rival and not self._price(code, cost) < rival.price:
            return None
        code, cost = self._fitted(code, len(self.waves) - 1, 2 * TUNING.steps)
        coarser = (self._fitted(code, stage, 0)[1] for stage in range(len(self.waves) - 1))
        return Found(code, (*coarser, cost), self._price(code, cost))

    def _price(self, code: np.ndarray, cost: float) -> float:
        price = (cost + TUNING.noise * self.noise) * TUNING.map_price ** len(code)
        return price if np.isfinite(price) else np.inf

    def _fitted(self, code: np.ndarray, stage: int, steps: int) -> tuple[np.ndarray, float]:
        return fitted(code, self.transform, self.waves[stage], self.wanted[stage], steps)

    def random_maps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, D, D + 1), each with its centre near a point of the cloud."""
        scales = rng.uniform(*TUNING.scales, (count, 1, 1))
        places = (1 - scales**2) * self.points[rng.integers(len(self.points), size=count), :, None]
        matrices = scales * self.turns[rng.integers(_TURNS, size=count)]
        return np.concatenate([matrices, places], axis=2)

    def turned(self, one: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, D, D + 1): other maps whose copies have the mean and covariance of `one`'s."""
        maps = np.repeat(one[None], count, axis=0)
        maps[:, :, :-1] = one[:, :-1] @ self.turns[rng.integers(_TURNS, size=count)]
        return maps

    def with_best(
        self, maps: np.ndarray, odds: np.ndarray, offered: np.ndarray, stage: int
    ) -> np.ndarray:
        """The code of `maps` with these `odds`, and of the one `offered` that they lack most."""
        everything = code_of(np.concatenate([maps, offered]), np.ones(len(maps) + len(offered)))
        terms = terms_of(everything, self.transform, self.waves[stage])[:, 0]
        mix = odds @ terms[: len(maps)] / odds.sum()
        lack, changes = self.wanted[stage] - mix, terms[len(maps) :] - mix
        along, lengths = (changes.conj() @ lack).real, (abs(changes) ** 2).sum(axis=1) + 1e-12
        shares = np.clip(along / lengths, 0.03, 0.9)
        rooms = 1 - shares * _scales(offered) - (1 - shares) * (odds @ _scales(maps)) / odds.sum()
        left = np.vdot(lack, lack).real - 2 * shares * along + shares**2 * lengths
        best = (left / np.maximum(rooms, LEAST_ROOM) ** 2).argmin()
        odds = np.r_[odds / odds.sum() * (1 - shares[best]), shares[best]]
        return code_of(np.concatenate([maps, offered[best, None]]), odds)

    def merged(self, code: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """The best code with one map in place of some of these, if it is near.

        Where copies lie far apart, the search finds the products of a map before the map. That may
        stretch the finest waves beyond the table, so the middle stage judges it.
        """
        (maps, odds), best, least = maps_in(code, self.size), None, np.inf
        for count in range(2, min(len(maps), TUNING.most_merged + 1)):
            for group in TUNING.merge_trials * [*map(list, combinations(range(len(maps)), count))]:
                others, joint = np.delete(maps, group, 0), _joint(maps[group], odds[group])
                turns = self.turned(joint, TUNING.offered * self.size**2, rng)
                offered = np.concatenate([turns, _quotients(maps[group], others)])
                start = self.with_best(others, np.delete(odds, group), offered, 1)
                shorter, cost = self._fitted(start, 1, TUNING.steps)
                if cost < TUNING.merged_near * self.noise and self._price(shorter, cost) < least:
                    best, least = shorter, self._price(shorter, cost)
        return best


class Chain:
    """Improves one code by random changes, and begins anew when it is idle.

    Attributes:
        counts: The least and the most maps of a code.
        best: Of all its codes.
    """

    def __init__(self, cloud: Cloud, counts: tuple[int, int], rng: np.random.Generator) -> None:
        self.cloud, self.counts, self.rng, self.idle = cloud, counts, rng, 0
        self.best = self.present = self._fresh()

    def run(self, changes: int) -> None:
        for _ in range(changes):
            if self.idle > TUNING.patience * len(self.present.code) * max(self.cloud.size - 1, 1):
                self.present, self.idle = self._fresh(), 0
            found, self.idle = self.cloud.fit(*self._changed(), self.present), self.idle + 1
            if found is not None:
                self.idle = 0 if found.price < 0.95 * self.present.price else self.idle
                self.present = found
                self.best = min(self.best, found, key=lambda each: each.price)

    def _fresh(self) -> Found:
        count = int(np.clip(self.rng.integers(2, 6), *self.counts))
        maps = self.cloud.random_maps(count, self.rng)
        found = self.cloud.fit(code_of(maps, _scales(maps) ** 2), 0)
        assert found is not None
        return found

    def _changed(self) -> tuple[np.ndarray, int]:
        """The present code with one or two other maps, and the stage at which its fit begins."""
        cloud, rng, (least, most) = self.cloud, self.rng, self.counts
        maps, odds = maps_in(rng.permutation(self.present.code), cloud.size)
        offered, move = TUNING.offered * cloud.size**2, rng.random()
        if move < 0.4:  # a copy in the right place may be turned the wrong way
            stage = int(rng.integers(1, 3))
            turns = cloud.turned(maps[0], offered // 2, rng)
            away = np.linalg.norm(turns - maps[0], axis=(1, 2))
            return cloud.with_best(maps[1:], odds[1:], turns[away >= away.max() / 4], stage), 1
        stage, dropped = int(rng.integers(2)), int(rng.choice([0, 1, 1, 1, 2, 2]))
        dropped = min(dropped, len(maps) - 1)
        count = int(np.clip(len(maps) + (rng.choice([-1, 0, 0, 1]) if dropped else 1), least, most))
        kept = min(len(maps) - dropped, count if count < len(maps) else count - 1)
        code = code_of(maps[-kept:], odds[-kept:])
        if dropped == 2 and kept < count and move < 0.7:  # two copies may be the parts of one
            joint = cloud.turned(_joint(maps[:2], odds[:2]), offered // 2, rng)
            code = cloud.with_best(*maps_in(code, cloud.size), joint, 1)
        while len(code) < count:
            fresh = cloud.random_maps(int(rng.choice([4, offered])), rng)
            code = cloud.with_best(*maps_in(code, cloud.size), fresh, stage)
        return code, stage


def _scales(maps: np.ndarray) -> np.ndarray:
    return np.sqrt((maps[:, :, :-1] ** 2).sum(axis=(1, 2)) / maps.shape[1])


def _joint(maps: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """A map whose copy has the mean and the covariance of these together."""
    shares, centred = odds / odds.sum(), maps.copy()
    centred[:, :, -1] -= (mean := shares @ maps[:, :, -1])
    spread = np.tensordot(shares, centred @ centred.mT, 1) + 1e-9 * np.eye(len(mean))
    return np.column_stack([np.linalg.cholesky(spread), mean])


def _quotients(products: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The maps f that shrink and make f h one of the `products`, for h among the `factors`."""
    matrices = products[:, None, :, :-1] @ np.linalg.pinv(factors[:, :, :-1])
    offsets = products[:, None, :, -1:] - matrices @ factors[:, :, -1:]
    maps = np.concatenate([matrices, offsets], axis=3).reshape(-1, *products.shape[1:])
    return maps[np.abs(np.linalg.eigvals(maps[:, :, :-1])).max(axis=1) < 1]
