"""The points of a view, as short lists of work that any canvas can take in."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, draw_seed, inline, kernel
from fractal_lab.render.pieces import Pieces, visible_pieces
from fractal_lab.systems.window import Sampler, SelfAffine

_BLOCK = 512
_POOL = 1 << 18
_LEAST_LANDING = 0.1
_TRIALS = 4096
_POINTS_A_PIECE = 20_000
_MASKS = (1 << np.arange(8)).astype(np.uint8)


class Batch(NamedTuple):
    """Each piece sends `counts` points of the pool, from its place in `starts`, into the view."""

    pieces: np.ndarray  # (K, 2, D + 1)
    counts: np.ndarray  # (K,)
    starts: np.ndarray  # (K,)
    pool: np.ndarray  # float32 (D, P)
    colours: np.ndarray | None = None  # (K, 3); or (N, 3) with `labels`
    labels: np.ndarray | None = None  # (P,): the map that made each point of the pool

    def plot(self, canvas: np.ndarray, side: int) -> None:
        """Add the points to a `canvas` of `side` cells, inside a rim for those out of view.

        Float32 (side + 2, side + 2) counts them. With a last axis of 4 it sums their colours too.
        Uint8 (side + 2, side // 8 + 2) has a bit for each cell, and a byte for its left rim.
        With another number of rows, it still begins at the top of the view.
        """
        left, paints = 8 if canvas.itemsize == 1 else 1, None
        placed = self.pieces * [[side / 2], [-side / 2]]
        placed[:, :, -1] += (side / 2 + left, side / 2 + 1)
        if canvas.ndim == 3 and self.colours is not None:
            paints = np.column_stack([self.colours, np.ones(len(self.colours))]).astype(np.float32)
        right, bottom = np.float32(side + left), np.float32(len(canvas) - 1)
        bounds = (right, bottom, np.int32(left * canvas.shape[1]))
        runs = (placed.astype(np.float32), self.counts, self.starts, self.pool)
        _plot(*runs, *bounds, paints, None if paints is None else self.labels, canvas.reshape(-1))


Job = Callable[[], Batch]


def palette(count: int) -> np.ndarray:
    """(count, 3) in [0, 1]: a colour for each map, unlike its neighbours'."""
    hues = 0.07 + 0.381966 * np.arange(count)[:, None]
    return 0.62 + 0.38 * np.cos(2 * np.pi * (hues - np.arange(3) / 3))


Colours = Callable[[int], np.ndarray]
"""Such as `palette`."""


def by_pieces(
    attractor: SelfAffine, points: int, rng: np.random.Generator, hues: Colours = palette
) -> list[Job]:
    """The work of landing `points` points in the view that the attractor's placement gives."""
    maps, odds, corners, view, orbit, _ = attractor
    limit = min(max(300, points // _POINTS_A_PIECE), 50_000)
    pieces, colours = visible_pieces(maps, odds, hues(len(maps)), corners, view, limit, rng)
    return allocate(pieces, orbit(min(_POOL, points), rng), points, rng, colours=colours)


def by_rejection(
    sample: Sampler,
    view: np.ndarray,
    maps: int,
    points: int,
    rng: np.random.Generator,
    hues: Colours = palette,
) -> list[Job]:
    """The same for maps that do not compose: all points are made, and the view keeps its own."""

    def batch(count: int, seed: np.uint32) -> Batch:
        pool, labels = sample(count, seed)
        seen = pool * view.diagonal()[:, None]
        seen += view[:, 2:]
        once = (np.eye(2, 3)[None], np.array([seen.shape[1]]), np.zeros(1, np.int64))
        return Batch(*once, seen.astype(np.float32, order="C"), hues(maps), labels)

    landing = (np.abs(batch(1 << 14, np.uint32(0)).pool).max(axis=0) < 1).mean()
    total = round(points / max(landing, _LEAST_LANDING))
    counts = [min(_POOL, total - done) for done in range(0, total, _POOL)]
    return [partial(batch, count, draw_seed(rng)) for count in counts]


def allocate(
    pieces: Pieces,
    pool: np.ndarray,
    points: int,
    rng: np.random.Generator,
    make_up: bool = True,
    colours: np.ndarray | None = None,
    jobs: int = 32,
) -> list[Job]:
    """`points` shared among the pieces. `make_up` replaces those that miss, up to tenfold."""
    if not len(pieces.maps):
        return []
    landing = _landing(pieces, pool) if make_up else 1.0
    expected = np.cumsum(pieces.shares) * (points / max(landing, _LEAST_LANDING))
    counts = np.diff(np.floor(expected + rng.random()), prepend=0).astype(np.int64)
    starts = rng.integers(pool.shape[1], size=len(counts))
    many = int(np.clip(points // 500_000, 1, jobs))
    cuts = np.searchsorted(expected, expected[-1] * np.arange(1, many) / many)
    parts = [slice(low, high) for low, high in zip([0, *cuts], [*cuts, None], strict=True)]
    return [
        partial(
            Batch,
            pieces.maps[p],
            counts[p],
            starts[p],
            pool,
            None if colours is None else colours[p],
        )
        for p in parts
    ]


def _landing(pieces: Pieces, pool: np.ndarray) -> float:
    """About the share of the points that will fall in the view."""
    # Pieces by their shares, which may differ a millionfold, and points from all along the orbit.
    spread = (np.arange(_TRIALS) + 0.5) / _TRIALS
    maps = pieces.maps[np.searchsorted(np.cumsum(pieces.shares), spread)]
    points = pool[:, (spread * pool.shape[1]).astype(int)].T
    x, y = np.abs(np.einsum("kij,kj->ik", maps[:, :, :-1], points) + maps[:, :, -1].T)
    return float(np.mean((x < 1) & (y < 1)))


@kernel
def _plot(
    pieces: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    pool: np.ndarray,
    right: np.float32,
    bottom: np.float32,
    width: np.int32,
    paints: np.ndarray | None,
    labels: np.ndarray | None,
    flat: np.ndarray,
) -> None:
    places, scratch, masks = np.empty(_BLOCK, np.uint32), np.empty((2, _BLOCK), np.float32), _MASKS
    for index in range(len(pieces)):
        start, left = starts[index], counts[index]
        while left > 0:
            count = min(left, _BLOCK, pool.shape[1] - start)
            _locate(pieces, index, pool, start, count, right, bottom, width, places, scratch)
            for i in range(count):
                if paints is not None:
                    paint = np.uint64(index if labels is None else labels[start + i])
                    for channel in range(4):
                        flat[np.uint64(4 * places[i] + channel)] += paints[paint, channel]
                elif flat.itemsize == 1:
                    byte = places[i] >> np.uint32(3)
                    flat[byte] = np.uint8(flat[byte]) | masks[places[i] & np.uint32(7)]
                else:
                    flat[places[i]] += np.float32(1)
            start, left = (start + count) % pool.shape[1], left - count


@inline
def _locate(
    pieces: np.ndarray,  # float32 (K, 2, D + 1), onto a canvas's columns and rows
    index: int,
    pool: np.ndarray,
    start: int,
    count: int,
    right: np.float32,
    bottom: np.float32,
    width: np.int32,
    places: np.ndarray,
    scratch: np.ndarray,  # float32 (2, _BLOCK)
) -> None:
    """The flat `places` of a block of the pool under one piece. All of it vectorizes."""
    size, zero = len(pool), np.float32(0)
    e, f = pieces[index, 0, size], pieces[index, 1, size]
    if size == 2:
        xs, ys = pool[0, start : start + count], pool[1, start : start + count]
        a, b = pieces[index, 0, 0], pieces[index, 0, 1]
        c, d = pieces[index, 1, 0], pieces[index, 1, 1]
    else:
        xs, ys = scratch[0, :count], scratch[1, :count]
        a, b, c, d = np.float32(1), zero, zero, np.float32(1)
        for i in range(count):
            xs[i] = ys[i] = zero
        for axis in range(size):
            source = pool[axis, start : start + count]
            across, down = pieces[index, 0, axis], pieces[index, 1, axis]
            for i in range(count):
                xs[i] += across * source[i]
                ys[i] += down * source[i]
    for i in range(count):
        u = clamp(a * xs[i] + b * ys[i] + e, zero, right)
        v = clamp(c * xs[i] + d * ys[i] + f, zero, bottom)
        places[i] = np.int32(v) * width + np.int32(u)
