"""Choosing, among candidate maps, a few whose copies of the shape cover it."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.compiled import clamp, count_bits, in_threads, kernel
from fractal_lab.inverse.drawing.canvas import Canvas


@dataclass(frozen=True)
class Tuning:
    """The constants of the pool of maps, and of the choice among them.

    Attributes:
        spill: What a pixel outside the shape costs, against one of its edge pixels gained.
        most_spill: Times the weight that a copy covers. With a greater cost its map stays out of
            the pool.
        twins: Pixels. Maps this near are one.
        pool: The most maps that are kept: a choice takes time for each.
        restarts: The first maps of a greedy cover, each of which is once left out.
        dense_copy: Share of the shape's pixels. A copy that lights fewer is drawn from every third
            one.
    """

    spill: float = 6.0
    most_spill: float = 1.5
    twins: float = 1.0
    pool: int = 200
    restarts: int = 8
    dense_copy: float = 0.08


TUNING = Tuning()
# Kernels can read numbers from their module, but not from an object.
_DENSE_COPY = TUNING.dense_copy
_OUTSIDE = -2
"""In the table of each pixel's bit, a pixel on which a copy spills."""
_FRINGE = -1
"""Likewise one that is beside the shape or hidden, and so neither gains nor costs."""


class Collage:
    """A pool of maps, each with the set of the shape's pixels that its copy covers.

    The sets are bit fields over the pixels sorted by weight, so one weight serves a word of 64.

    Args:
        canvas: The shape that is copied and covered.

    Attributes:
        maps: Shape (M, 2, 3): the pool, which is empty at first.
        total: The weight of the whole shape.
    """

    def __init__(self, canvas: Canvas) -> None:
        self.canvas = canvas
        self._order = np.argsort(-canvas.weights, kind="stable")
        padded = np.pad(canvas.weights[self._order], (0, -len(canvas.weights) % 64))
        self._weights = padded.reshape(-1, 64).mean(axis=1, dtype=float)
        self.total = float(canvas.weights.sum())
        self._places = np.where(canvas.possible, _FRINGE, _OUTSIDE).astype(np.int32)
        self._places.ravel()[canvas.support[self._order]] = np.arange(len(self._order))
        self._source = np.vstack([canvas.points, canvas.values]).astype(np.float32)
        self.maps = np.empty((0, 2, 3))
        self._covers = np.empty((0, len(self._weights)), np.uint64)
        self._spills = np.empty(0)

    def add(self, maps: np.ndarray) -> None:
        """Put `maps` (K, 2, 3) in the pool; of two near twins the better one stays."""
        covers, spills = self._footprints(maps)
        maps = np.concatenate([self.maps, maps])
        covers = np.concatenate([self._covers, covers])
        spills = np.r_[self._spills, spills]
        alone = np.bitwise_count(covers) @ self._weights
        order = np.argsort(spills - alone, kind="stable")
        order = order[spills[order] < TUNING.most_spill * alone[order]]
        twins = self.canvas.distances(maps[order], maps[order]) < TUNING.twins
        kept = np.sort(order[~np.tril(twins, -1).any(axis=1)])
        self.maps = maps[kept]
        self._covers = covers[kept]
        self._spills = spills[kept]

    def choose(self, price: float, most: int) -> np.ndarray:
        """Choose the maps of the pool that cover best, and cut the pool down to its best maps.

        Args:
            price: The share of the shape's weight that each map costs.
            most: The most maps to choose.

        Returns:
            The chosen maps, of shape (N, 2, 3). There may be none.
        """
        costs = self._spills + price * self.total
        best, value = self._improve([], costs, most)
        for dropped in best[: TUNING.restarts]:  # an early choice may block better ones
            barred = np.where(np.arange(len(costs)) == dropped, np.inf, costs)
            other, _ = self._improve([k for k in best if k != dropped], barred, most)
            other, other_value = self._improve(other, costs, most)
            if other_value > value:
                best = other
                value = other_value
        alone = np.bitwise_count(self._covers) @ self._weights
        chosen = self.maps[best]
        merit = alone / (self._spills + np.sqrt(alone))
        merit[best] = np.inf
        kept = np.argsort(-merit, kind="stable")[: TUNING.pool]
        self.maps = self.maps[kept]
        self._covers = self._covers[kept]
        self._spills = self._spills[kept]
        return chosen

    def missing(self, maps: np.ndarray) -> np.ndarray:
        """Return booleans (K,): the shape's pixels that no copy by `maps` (N, 2, 3) covers."""
        union = np.bitwise_or.reduce(self._footprints(maps)[0], axis=0)
        result = np.empty(len(self._order), bool)
        is_missing = np.unpackbits((~union).view(np.uint8), bitorder="little")
        result[self._order] = is_missing[: len(result)]
        return result

    def own_shares(self, maps: np.ndarray) -> np.ndarray:
        """Return the share (N,) of the shape that each of `maps` alone covers, less its spill."""
        covers, spills = self._footprints(maps)
        return (_own(covers, self._weights) - spills / TUNING.spill) / self.total

    def inside(self, maps: np.ndarray) -> np.ndarray:
        """Return shares (N, N): in row i, how much of copy i lies within each copy by `maps`."""
        covers = self._footprints(maps)[0]
        shared = np.array([_gains(covers, ~cover, self._weights) for cover in covers])
        return shared / (np.bitwise_count(covers) @ self._weights + 1e-9)[:, None]

    def spill_rates(self, maps: np.ndarray) -> np.ndarray:
        """Return the cost (N,) of the spill of each of `maps`, over the weight it alone covers."""
        covers, spills = self._footprints(maps)
        return spills / (_own(covers, self._weights) + 1e-3 * self.total)

    def _union(self, chosen: list[int]) -> np.ndarray:
        return np.bitwise_or.reduce(self._covers[chosen], axis=0)

    def _improve(self, chosen: list[int], costs: np.ndarray, most: int) -> tuple[list[int], float]:
        """Add the best map and drop those that it makes redundant, until neither helps.

        Returns:
            The places of the chosen maps in the pool, and the weight that they cover less their
            `costs`.
        """
        chosen = list(chosen)
        for _ in range(4 * most if len(costs) else 0):
            gains = _gains(self._covers, self._union(chosen), self._weights) - costs
            if gains.max() <= 0 or len(chosen) >= most:
                break
            chosen.append(int(gains.argmax()))
            while len(chosen) > 1:
                own = _own(self._covers[chosen], self._weights) - costs[chosen]
                if own.min() > 0:
                    break
                del chosen[own.argmin()]
        value = np.bitwise_count(self._union(chosen)) @ self._weights - costs[chosen].sum()
        return chosen, float(value)

    def _footprints(self, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bit field and the cost of the spill of each of `maps`, reusing the pool's."""
        known = (maps.reshape(-1, 1, 6) == self.maps.reshape(1, -1, 6)).all(axis=2)
        old, places = np.nonzero(known)
        covers = np.zeros((len(maps), len(self._weights)), np.uint64)
        spills = np.zeros(len(maps))
        covers[old] = self._covers[places]
        spills[old] = self._spills[places]
        pieces = self.canvas.to_pixels(maps)
        new = np.flatnonzero(~known.any(axis=1))
        spills[new] = in_threads(
            lambda k: TUNING.spill * _footprint(self._source, self._places, pieces[k], covers[k]),
            new,
        )
        return covers, spills


@kernel
def _footprint(
    source: np.ndarray, places: np.ndarray, to_pixels: np.ndarray, cover: np.ndarray
) -> float:
    """Mark the four pixels around each point's image, and return the area that falls outside."""
    side = len(places)
    a, b, e = to_pixels[0]
    c, d, f = to_pixels[1]
    stretch = np.sqrt(a * a + b * b + c * c + d * d) * 2 / side
    # The pixels that a copy lights: by area, or by length for a needle.
    share = abs(a * d - b * c) * (2 / side) ** 2 + stretch * side / (4 * source.shape[1]) + 0.002
    stride = 1 if share > _DENSE_COPY else 3
    hit = np.zeros(side * side // 64 + side, np.uint64)
    spilled = 0.0
    table = places.ravel()
    for i in range(0, source.shape[1], stride):
        # What lies beyond the canvas counts as its rim does, which may be unknown.
        u = clamp(a * source[0, i] + b * source[1, i] + e, np.float32(1), np.float32(side - 2))
        v = clamp(c * source[0, i] + d * source[1, i] + f, np.float32(1), np.float32(side - 2))
        if table[np.uint64(int(v) * side + int(u))] == _OUTSIDE:
            spilled += source[2, i]
        else:
            corner = np.uint64(int(v - 0.5) * side + int(u - 0.5))
            hit[corner >> np.uint64(6)] |= np.uint64(1) << (corner & np.uint64(63))
    for word in range(len(hit)):
        bits = hit[word]
        while bits:
            first = word * 64 + np.int64(count_bits(~bits & (bits - np.uint64(1))))
            bits &= bits - np.uint64(1)
            for step in (0, 1, side, side + 1):
                place = table[first + step]
                if place >= 0:
                    cover[place >> 6] |= np.uint64(1) << np.uint64(place & 63)
    return spilled * stride * share


@kernel
def _gains(covers: np.ndarray, union: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weight that each of the `covers` adds to their `union` so far."""
    open_words = np.empty(len(union), np.uint32)
    gains = np.empty(len(covers))
    count = 0
    for word in range(len(union)):
        open_words[count] = word
        count += ~union[word] != 0
    for k in range(len(covers)):
        total = 0.0
        for word in open_words[:count]:
            total += weights[word] * np.int32(count_bits(covers[k, word] & ~union[word]))
        gains[k] = total
    return gains


@kernel
def _own(covers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weight that each of the `covers` has and no other."""
    once = np.zeros(len(weights), np.uint64)
    twice = np.zeros(len(weights), np.uint64)
    for k in range(len(covers)):
        for word in range(len(weights)):
            twice[word] |= once[word] & covers[k, word]
            once[word] |= covers[k, word]
    return _gains(covers, twice, weights)
