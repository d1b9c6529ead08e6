"""Views of an attractor as coverage: the share of each pixel's samples that a point hit."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fractal_lab.compiled import clamp, core_count, in_threads, kernel
from fractal_lab.render.pieces import Pieces, visible_pieces
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.orbit import orbit

POINTS_PER_PIXEL = 50_000_000 / 1024**2
"""The density at which Djeacoumar et al. draw their views."""

_POOL = 1 << 18
_BLOCK = 512


def attractor(
    system: IFS,
    size: int,
    zoom: float,
    center: Sequence[float],
    points: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Float32 coverage (size, size) by `points` points that land in the view."""
    system = system._drawable
    view = zoom * np.array([[1, 0, -center[0]], [0, 1, -center[1]]], float)
    pieces = visible_pieces(system.maps, system.probabilities, system._outline, view, rng)
    pool = orbit(system.maps, system.probabilities, min(_POOL, points), rng, system._warm_up)
    return cover(pieces, pool, points, size, rng, 8 if size <= 4096 else 4)


def cover(
    pieces: Pieces,
    pool: np.ndarray,  # (2, P) points of the attractor
    points: int,
    size: int,
    rng: np.random.Generator,
    samples: int = 8,
    make_up: bool = True,
) -> np.ndarray:
    """Coverage (size, size) by `points` points, at `samples` squared (1, 2, 4 or 8) a pixel.

    With `make_up`, points that miss the view are replaced, up to tenfold.
    """
    if not len(pieces.maps):
        return np.zeros((size, size), np.float32)
    landing = 1.0
    if make_up:
        trial = pieces.maps[:, :, :2] @ pool[:, :32].astype(float) + pieces.maps[:, :, 2:]
        landing = pieces.shares @ (np.abs(trial).max(axis=1) < 1).mean(axis=1)
    expected = np.cumsum(pieces.shares) * (points / max(landing, 0.1))
    counts = np.diff(np.floor(expected + rng.random()), prepend=0).astype(np.int64)
    starts = rng.integers(pool.shape[1], size=len(counts))
    # One bit a sample, in rows of whole bytes, inside a rim that takes the points out of view.
    side = samples * size
    to_samples = pieces.maps * [[side / 2], [-side / 2]] + [
        [0, 0, side / 2 + 8],
        [0, 0, side / 2 + 1],
    ]
    to_samples = to_samples.astype(np.float32)

    def plot(part: slice) -> np.ndarray:
        bits = np.zeros((side + 2, side // 8 + 2), np.uint8)
        _plot(to_samples[part], counts[part], starts[part], pool, side, bits)
        return bits

    # Each thread has its own canvas, so memory sets a limit to them.
    threads = max(1, min(core_count(), 2**31 // side**2, points // 500_000))
    cuts = np.searchsorted(expected, expected[-1] * np.arange(1, threads) / threads)
    parts = [slice(low, high) for low, high in zip([0, *cuts], [*cuts, None], strict=True)]
    bits, *others = in_threads(plot, parts)
    for other in others:
        bits |= other
    return _tally(bits, _bit_counts(samples), size, samples)


@kernel
def _plot(
    pieces: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    pool: np.ndarray,
    side: int,
    bits: np.ndarray,
) -> None:
    """Set one bit a point. Positions are worked out a block at a time, which vectorizes."""
    places, flat, width = np.empty(_BLOCK, np.uint32), bits.ravel(), np.int32(8 * bits.shape[1])
    masks = (1 << np.arange(8)).astype(np.uint8)
    zero, right, bottom = np.float32(0), np.float32(side + 8), np.float32(side + 1)
    for index in range(len(pieces)):
        a, b, e = pieces[index, 0, 0], pieces[index, 0, 1], pieces[index, 0, 2]
        c, d, f = pieces[index, 1, 0], pieces[index, 1, 1], pieces[index, 1, 2]
        start, left = starts[index], counts[index]
        while left > 0:
            count = min(left, _BLOCK, pool.shape[1] - start)
            xs, ys = pool[0, start : start + count], pool[1, start : start + count]
            for i in range(count):
                u = clamp(a * xs[i] + b * ys[i] + e, zero, right)
                v = clamp(c * xs[i] + d * ys[i] + f, zero, bottom)
                places[i] = np.int32(v) * width + np.int32(u)
            for i in range(count):
                flat[places[i] >> np.uint32(3)] |= masks[places[i] & np.uint32(7)]
            start, left = (start + count) % pool.shape[1], left - count


@cache
def _bit_counts(samples: int) -> np.ndarray:
    """For each byte, the set bits of each pixel in it, a pixel to a byte of a uint64."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    counts = bits.reshape(256, -1, samples).sum(axis=2, dtype=np.uint8)
    return np.pad(counts, ((0, 0), (0, 8 - 8 // samples))).view(np.uint64).ravel()


@kernel
def _tally(bits: np.ndarray, table: np.ndarray, size: int, samples: int) -> np.ndarray:
    image, sums = np.zeros((size, size), np.float32), np.empty(bits.shape[1] - 1, np.uint64)
    each, unit = 8 // samples, np.float32(1 / samples**2)
    for row in range(size):
        sums[:] = 0
        for line in range(1 + row * samples, 1 + (row + 1) * samples):
            source = bits[line, 1:]
            for i in range(len(sums)):
                sums[i] += table[source[i]]
        for i in range(len(sums)):
            for j in range(min(each, size - i * each) if sums[i] else 0):
                image[row, i * each + j] = unit * np.uint8(sums[i] >> np.uint64(8 * j))
    return image
