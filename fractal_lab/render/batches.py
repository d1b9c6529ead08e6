"""The points of a view, as short lists of work that any canvas can take in."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, draw_seed, inline, kernel
from fractal_lab.render.pieces import Pieces, all_pieces, composed, visible_pieces
from fractal_lab.systems.window import Sampler, SelfAffine

_BLOCK = 512
_POOL = 1 << 18
_LEAST_LANDING = 0.1
_TRIALS = 4096
_FEW_STRAYS = 0.001
_DEEP = 0.01
"""The share of an attractor's points below which a view of them is deep."""
_POINTS_A_PIECE = 20_000
_POINTS_A_JOB = 500_000
_MASKS = (1 << np.arange(8)).astype(np.uint8)


class Batch(NamedTuple):
    """Points to plot: each of K pieces sends a run of a pool of points into the view.

    Attributes:
        pieces: Affine maps (K, 2, D + 1) from the pool to the view, which spans [-1, 1] squared.
        counts: The length of each piece's run, of shape (K,). A run wraps around the pool's end.
        starts: Where in the pool each run begins, of shape (K,).
        pool: Float32 points (D, P).
        colours: The colour (K, 3) of each piece, or with `labels` the colour (N, 3) of each label.
        labels: For each point of the pool, the map that made it or its pixel of a texture.
    """

    pieces: np.ndarray
    counts: np.ndarray
    starts: np.ndarray
    pool: np.ndarray
    colours: np.ndarray | None = None
    labels: np.ndarray | None = None

    def plot(self, canvas: np.ndarray, side: int) -> None:
        """Add the points to a canvas, whose rim takes those that are out of view.

        Args:
            canvas: Float32 (side + 2, side + 2) counts the points. With a last axis of 4 it sums
                their colours too. Uint8 (side + 2, side // 8 + 2) has a bit for each cell, and a
                byte for its left rim. With another number of rows, it still begins at the top of
                the view.
            side: The cells across the view.
        """
        cells_per_item = 8 if canvas.itemsize == 1 else 1  # the left rim is one item wide
        placed = self.pieces * [[side / 2], [-side / 2]]
        placed[:, :, -1] += (side / 2 + cells_per_item, side / 2 + 1)
        paints = labels = None
        if canvas.ndim == 3 and self.colours is not None:
            paints = np.column_stack([self.colours, np.ones(len(self.colours))]).astype(np.float32)
            labels = self.labels
        right = np.float32(side + cells_per_item)
        bottom = np.float32(len(canvas) - 1)
        width = np.int32(cells_per_item * canvas.shape[1])
        runs = (placed.astype(np.float32), self.counts, self.starts, self.pool)
        _plot(*runs, right, bottom, width, paints, labels, canvas.reshape(-1))


Job = Callable[[], Batch]
"""Makes a batch when it is called, so that only the batches in use take memory."""


def palette(count: int) -> np.ndarray:
    """Return a colour in [0, 1] for each of `count` maps, unlike its neighbours': (count, 3)."""
    hues = 0.07 + 0.381966 * np.arange(count)[:, None]
    return 0.62 + 0.38 * np.cos(2 * np.pi * (hues - np.arange(3) / 3))


Colours = Callable[[int], np.ndarray]
"""Gives the colours (N, 3) of N maps, as `palette` does."""


def by_pieces(
    attractor: SelfAffine, points: int, rng: np.random.Generator, hues: Colours = palette
) -> list[Job]:
    """Plan the drawing of a self-affine set from its copies that reach the view.

    Args:
        attractor: The set, with a placement that leads into the view.
        points: About how many points should land in the view.
        rng: The source of randomness.
        hues: Gives the colour of each map.

    Returns:
        The jobs, or none if the view is empty.
    """
    maps, probabilities, corners, view, orbit, _ = attractor
    stretch = np.linalg.norm(maps[probabilities > 0, :, :-1], 2, axis=(1, 2)).max()
    if stretch > 1 and view.shape == (2, 3) and _needs_tails(attractor):
        pieces, colours = _uncut(attractor, hues(len(maps)), _POOL / (10 * points))
        return allocate(pieces, orbit(min(_POOL, points), rng), points, rng, colours=colours)
    limit = min(max(300, points // _POINTS_A_PIECE), 50_000)
    pieces, colours = visible_pieces(
        maps, probabilities, hues(len(maps)), corners, view, limit, rng
    )
    return allocate(pieces, orbit(min(_POOL, points), rng), points, rng, colours=colours)


def _needs_tails(attractor: SelfAffine) -> bool:
    """Return whether an `attractor` strays from its corners, so that no copy may be left out.

    A deep view into its bulk is drawn without the strays, as too few of all points would land.
    """
    sample = attractor.orbit(4 * _TRIALS, np.random.default_rng(0)).T
    seen, corners = (
        each @ attractor.placement[:, :2].T + attractor.placement[:, 2]
        for each in (sample, attractor.corners)
    )
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    strays = ((seen < low) | (seen > high)).any(axis=1).mean()
    is_deep = (np.abs(seen).max(axis=1) < 1).mean() < _DEEP and low.max() < -1 < 1 < high.min()
    return bool(strays > _FEW_STRAYS and not is_deep)


def _uncut(attractor: SelfAffine, hues: np.ndarray, heaviest: float) -> tuple[Pieces, np.ndarray]:
    """Return all pieces of a plane `attractor` down to the share `heaviest`, and their colours."""
    maps, probabilities, _, view, _, _ = attractor
    inner = all_pieces(maps, probabilities, max(heaviest, len(maps) / _POOL))
    outer = composed(view[None], maps)
    shares = np.outer(probabilities, inner.shares).ravel()
    return Pieces(composed(outer, inner.maps), shares), hues.repeat(len(inner.shares), axis=0)


def by_rejection(
    sample: Sampler,
    view: np.ndarray,
    maps: int,
    points: int,
    rng: np.random.Generator,
    hues: Colours = palette,
) -> list[Job]:
    """Plan the drawing of maps that do not compose: points are made all over, and some land.

    Args:
        sample: Makes the points.
        view: The scale and the shift (2, 3) from those points into the view.
        maps: The number of maps.
        points: About how many points should land. At most ten times as many are made.
        rng: The source of randomness.
        hues: Gives the colour of each map.

    Returns:
        The jobs, each of which samples its own points.
    """

    def batch(count: int, seed: np.uint32) -> Batch:
        pool, labels = sample(count, seed)
        seen = pool * view.diagonal()[:, None]
        seen += view[:, 2:]
        return Batch(
            pieces=np.eye(2, 3)[None],
            counts=np.array([seen.shape[1]]),
            starts=np.zeros(1, np.int64),
            pool=seen.astype(np.float32, order="C"),
            colours=hues(maps),
            labels=labels,
        )

    trial = batch(1 << 14, np.uint32(0)).pool
    landing = (np.abs(trial).max(axis=0) < 1).mean()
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
    """Share a number of points among pieces, and group the pieces into jobs.

    Args:
        pieces: The copies to draw, and the share of each.
        pool: Float32 points (D, P) of the whole attractor.
        points: How many points to share out.
        rng: The source of randomness.
        make_up: Whether to add points for those that will miss the view, up to tenfold.
        colours: The colour of each piece, of shape (K, 3).
        jobs: The greatest number of jobs.

    Returns:
        Jobs of about equal size, or none if there is no piece.
    """
    if not len(pieces.maps):
        return []
    landing = _landing(pieces, pool) if make_up else 1.0
    expected = np.cumsum(pieces.shares) * (points / max(landing, _LEAST_LANDING))
    counts = np.diff(np.floor(expected + rng.random()), prepend=0).astype(np.int64)
    starts = rng.integers(pool.shape[1], size=len(counts))
    job_count = int(np.clip(points // _POINTS_A_JOB, 1, jobs))
    cuts = np.searchsorted(expected, expected[-1] * np.arange(1, job_count) / job_count)

    def batch(part: slice) -> Batch:
        own_colours = None if colours is None else colours[part]
        return Batch(pieces.maps[part], counts[part], starts[part], pool, own_colours)

    return [partial(batch, slice(low, high)) for low, high in pairwise([0, *cuts, None])]


def _landing(pieces: Pieces, pool: np.ndarray) -> float:
    """Estimate the share of the points that will fall in the view."""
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
    """Plot each piece's run on the `flat` canvas, whose rows are `width` cells long."""
    places = np.empty(_BLOCK, np.uint32)
    scratch = np.empty((2, _BLOCK), np.float32)
    masks = _MASKS
    for index in range(len(pieces)):
        start = starts[index]
        remaining = counts[index]
        while remaining > 0:
            count = min(remaining, _BLOCK, pool.shape[1] - start)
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
            start = (start + count) % pool.shape[1]
            remaining -= count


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
    """Find the flat `places` of a block of the pool under one piece. All of it vectorizes."""
    size = len(pool)
    zero = np.float32(0)
    e = pieces[index, 0, size]
    f = pieces[index, 1, size]
    if size == 2:
        xs, ys = pool[0, start : start + count], pool[1, start : start + count]
        a = pieces[index, 0, 0]
        b = pieces[index, 0, 1]
        c = pieces[index, 1, 0]
        d = pieces[index, 1, 1]
    else:
        xs, ys = scratch[0, :count], scratch[1, :count]
        a = np.float32(1)
        b = c = zero
        d = np.float32(1)
        for i in range(count):
            xs[i] = ys[i] = zero
        for axis in range(size):
            source = pool[axis, start : start + count]
            across = pieces[index, 0, axis]
            down = pieces[index, 1, axis]
            for i in range(count):
                xs[i] += across * source[i]
                ys[i] += down * source[i]
    for i in range(count):
        u = clamp(a * xs[i] + b * ys[i] + e, zero, right)
        v = clamp(c * xs[i] + d * ys[i] + f, zero, bottom)
        places[i] = np.int32(v) * width + np.int32(u)
