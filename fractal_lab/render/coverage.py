"""Views of an attractor as coverage: the share of each pixel's samples that a point hit."""

import numpy as np

from fractal_lab.compiled import core_count, count_bits, in_threads, kernel, spans
from fractal_lab.render.batches import Job

POINTS_PER_PIXEL = 50_000_000 / 1024**2
"""The density at which Djeacoumar et al. draw their views."""


def cover(
    jobs: list[Job], size: int, samples: int = 8, height: int | None = None, pen: float = 0.0
) -> np.ndarray:
    """Draw points as coverage.

    Args:
        jobs: The points.
        size: The width in pixels.
        samples: The samples along a pixel's side: 1, 2, 4 or 8.
        height: The rows of pixels, from the top of the view. By default the picture is square.
        pen: The width in pixels of the disc that each point draws. By default it hits one sample.

    Returns:
        Float32 (height, size): the share of each pixel's samples that a point hit.
    """
    side = samples * size
    height = height or size

    def plot(own: list[Job]) -> np.ndarray:
        bits = np.zeros((samples * height + 2, side // 8 + 2), np.uint8)
        for job in own:
            job().plot(bits, side)
        return bits

    # Each thread has its own canvas, so memory sets a limit to them.
    threads = max(1, min(core_count(), 2**31 // (side * samples * height), len(jobs)))
    bits, *others = in_threads(plot, [jobs[first::threads] for first in range(threads)])
    image = np.empty((height, size), np.float32)
    radius = round((pen * samples - 1) / 2)
    if radius > 0:
        merged = np.bitwise_or.reduce([bits, *others])
        bits = _widened(merged, side, radius)
        others = []

    def tally(rows: slice) -> None:
        lines = slice(1 + samples * rows.start, 1 + samples * rows.stop)
        for other in others:
            bits[lines] |= other[lines]
        _tally(bits[lines], samples, image[rows])

    in_threads(tally, spans(height, threads))
    return image


def _widened(bits: np.ndarray, side: int, radius: int) -> np.ndarray:
    """Return the canvas dilated by a disc, row by row of the disc from narrowest to widest."""
    bits[[0, -1]] = 0
    bits[:, 0] = 0
    bits[:, -1] &= (1 << side % 8) - 1
    wide = bits
    reach = 0
    result = np.zeros_like(bits)
    for rise in range(radius, -1, -1):
        while (reach + 1) ** 2 + rise**2 <= (radius + 0.5) ** 2:
            wider = wide | wide << 1 | wide >> 1
            wider[:, 1:] |= wide[:, :-1] >> 7
            wider[:, :-1] |= wide[:, 1:] << 7
            wide = wider
            reach += 1
        result[rise:] |= wide[: len(wide) - rise]
        result[: len(wide) - rise] |= wide[rise:]
    return result


@kernel
def _tally(bits: np.ndarray, samples: int, image: np.ndarray) -> None:
    """Count each pixel's bits. All is done in bytes, 32 at a time."""
    byte = np.uint8
    each = 8 // samples
    unit = np.float32(1 / samples**2)
    sums = np.empty((each, bits.shape[1] - 1), np.uint8)
    for row in range(len(image)):
        for j in range(each):
            own = sums[j]
            mask = byte(((1 << samples) - 1) << j * samples)
            own[:] = 0
            for line in range(row * samples, (row + 1) * samples):
                source = bits[line, 1:]
                for i in range(len(own)):
                    own[i] = byte(own[i] + count_bits(byte(source[i] & mask)))
        out = image[row]
        for j in range(each):
            for i in range((len(out) - j + each - 1) // each):
                out[np.uint64(i * each + j)] = unit * np.float32(sums[j, i])
