"""Views of an attractor as coverage: the share of each pixel's samples that a point hit."""

import numpy as np

from fractal_lab.compiled import core_count, count_bits, in_threads, kernel, spans
from fractal_lab.render.batches import Job

POINTS_PER_PIXEL = 50_000_000 / 1024**2
"""The density at which Djeacoumar et al. draw their views."""


def cover(jobs: list[Job], size: int, samples: int = 8) -> np.ndarray:
    """Float32 coverage (size, size), at `samples` squared (1, 2, 4 or 8) a pixel."""
    side = samples * size

    def plot(own: list[Job]) -> np.ndarray:
        bits = np.zeros((side + 2, side // 8 + 2), np.uint8)
        for job in own:
            job().plot(bits, side)
        return bits

    # Each thread has its own canvas, so memory sets a limit to them.
    threads = max(1, min(core_count(), 2**31 // side**2, len(jobs)))
    bits, *others = in_threads(plot, [jobs[first::threads] for first in range(threads)])
    image = np.empty((size, size), np.float32)

    def tally(rows: slice) -> None:
        lines = slice(1 + samples * rows.start, 1 + samples * rows.stop)
        for other in others:
            bits[lines] |= other[lines]
        _tally(bits[lines], samples, image[rows])

    in_threads(tally, spans(size, threads))
    return image


@kernel
def _tally(bits: np.ndarray, samples: int, image: np.ndarray) -> None:
    """Count each pixel's bits. All is done in bytes, 32 at a time."""
    byte, each, unit = np.uint8, 8 // samples, np.float32(1 / samples**2)
    sums = np.empty((each, bits.shape[1] - 1), np.uint8)
    for row in range(len(image)):
        for j in range(each):
            own, mask = sums[j], byte(((1 << samples) - 1) << j * samples)
            own[:] = 0
            for line in range(row * samples, (row + 1) * samples):
                source = bits[line, 1:]
                for i in range(len(own)):
                    own[i] = byte(own[i] + count_bits(byte(source[i] & mask)))
        out = image[row]
        for j in range(each):
            for i in range((len(out) - j + each - 1) // each):
                out[np.uint64(i * each + j)] = unit * np.float32(sums[j, i])
