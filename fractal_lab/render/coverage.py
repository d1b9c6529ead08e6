"""Views of an attractor as coverage: the share of each pixel's samples that a point hit."""

from functools import cache

import numpy as np

from fractal_lab.compiled import core_count, in_threads, kernel
from fractal_lab.render.shots import BLOCK, Job, locate, onto_canvas

POINTS_PER_PIXEL = 50_000_000 / 1024**2
"""The density at which Djeacoumar et al. draw their views."""
_MASKS = (1 << np.arange(8)).astype(np.uint8)


def cover(jobs: list[Job], size: int, samples: int = 8) -> np.ndarray:
    """Float32 coverage (size, size), at `samples` squared (1, 2, 4 or 8) a pixel."""
    side = samples * size

    def plot(own: list[Job]) -> np.ndarray:
        # One bit a sample, in rows of whole bytes, inside a rim that takes the points out of view.
        bits = np.zeros((side + 2, side // 8 + 2), np.uint8)
        for job in own:
            pieces, counts, starts, pool, *_ = job()
            _plot(onto_canvas(pieces, side, 8, 1), counts, starts, pool, side, bits)
        return bits

    # Each thread has its own canvas, so memory sets a limit to them.
    threads = max(1, min(core_count(), 2**31 // side**2, len(jobs)))
    bits, *others = in_threads(plot, [jobs[first::threads] for first in range(threads)])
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
    """Set one bit a point."""
    places, flat, width = np.empty(BLOCK, np.uint32), bits.ravel(), np.int32(8 * bits.shape[1])
    masks, scratch = _MASKS, np.empty((2, BLOCK), np.float32)
    right, bottom = np.float32(side + 8), np.float32(side + 1)
    for index in range(len(pieces)):
        start, left = starts[index], counts[index]
        while left > 0:
            count = min(left, BLOCK, pool.shape[1] - start)
            locate(pieces, index, pool, start, count, right, bottom, width, places, scratch)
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
