"""The collage equation of a whitened cloud, φ(ω) = Σ p exp(i ω·b) φ(A'ω), as least squares.

A code is (N, D (D + 1) + 1): each map's rows with the offset last, and then the log of its weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from fractal_lab.compiled import clamp, inline, kernel

_GRIDS = {1: (0.05, 320), 2: (0.125, 128), 3: (0.2, 56)}
"""The spacing of the table of φ, and its entries on each side of zero, by the dimension.

Beyond these it would not fit in memory, and clusters of the points stand in.
"""
_BIN, _FARTHEST = 0.05, 6.0
_CLUSTERS, _CLUSTERED = 192, 10_000
LEAST_ROOM = 0.07
"""One less the mean contraction. A code with less is nearly the identity, which fits any cloud."""


class Transform(NamedTuple):
    """φ and its gradient, from a `table` (nodes, D + 1) or else from `clusters` (D + 1, K)."""

    table: np.ndarray
    step: float
    half: int
    clusters: np.ndarray  # their centres, and last their shares
    variance: float  # within a cluster


def transform_of(points: np.ndarray, rng: np.random.Generator) -> Transform:
    """That of whitened `points` (P, D)."""
    size = points.shape[1]
    if size not in _GRIDS:
        few = points[:_CLUSTERED]
        centres, labels = kmeans2(few, min(_CLUSTERS, len(few) // 2), 8, minit="++", seed=rng)
        shares = np.bincount(labels, minlength=len(centres)) / len(few)
        clusters = np.vstack([centres.T, shares]).astype(np.float32, order="C")
        return Transform(
            np.empty((0, 1), np.complex64), 1.0, 0, clusters, (few - centres[labels]).var()
        )
    cells = np.round(points.clip(-_FARTHEST, _FARTHEST) / _BIN).astype(int)
    low, shape, (step, half) = cells.min(axis=0), np.ptp(cells, axis=0) + 1, _GRIDS[size]
    counts = np.bincount(np.ravel_multi_index((cells - low).T, shape), minlength=shape.prod())
    frequencies, planes = step * np.arange(-half, half + 1), []
    for derived in range(-1, size):
        plane = (counts / len(points)).astype(np.float32).reshape(shape)
        for axis in range(size):
            places = _BIN * (low[axis] + np.arange(shape[axis]))[:, None]
            waves = np.exp(1j * places * frequencies) / np.sinc(frequencies * _BIN / (2 * np.pi))
            waves = waves * 1j * places if axis == derived else waves
            plane = np.tensordot(plane, waves.astype(np.complex64), (0, 0))
        planes.append(plane.ravel())
    return Transform(np.stack(planes, axis=1), step, half, np.empty((1, 0), np.float32), 0.0)


@inline
def phase_of(angle: np.float32) -> np.complex64:
    """exp(i angle) within 1e-4. Unlike the library's sine, it vectorizes."""
    real = np.float32
    turns = real(angle) * real(0.5 / np.pi)
    half = (turns - np.floor(turns + real(0.5))) * real(np.pi)
    square = half * half
    sin = half * (
        real(1) - square * (real(1 / 6) - square * (real(1 / 120) - square * real(1 / 5210)))
    )
    cos = real(1) - square * (
        real(1 / 2) - square * (real(1 / 24) - square * (real(1 / 720) - square * real(1 / 41400)))
    )
    return np.complex64(complex(cos * cos - sin * sin, real(2) * sin * cos))


@inline
def _look_up(transform: Transform, wave: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    """φ at a `wave` (D,), which is overwritten, and then its gradient, into `out` (D + 1,)."""
    table, step, entries, clusters, variance = transform
    size, real = len(wave), np.float32
    if len(table):
        half, node, squares = real(entries), 0, real(0)
        for k in range(size):
            place = clamp(wave[k] * real(1 / step), -half, half)
            nearest = np.floor(place + real(0.5))
            node, wave[k] = node * int(2 * half + 1) + int(nearest + half), (place - nearest) * step
            squares += wave[k] * wave[k]
        # From the nearest entry along its slopes, and with the curvature of a white cloud.
        value = table[node, 0] * (real(1) - real(0.5) * squares)
        for k in range(size):
            out[k + 1] = table[node, k + 1]
            value += table[node, k + 1] * wave[k]
        out[0] = value
        return
    work[0] = 0
    squares = real(0)
    for k in range(size):
        squares += wave[k] * wave[k]
        for j in range(work.shape[1]):
            work[0, j] += wave[k] * clusters[k, j]
    for j in range(work.shape[1]):
        term = phase_of(work[0, j])
        work[1, j], work[2, j] = term.real * clusters[size, j], term.imag * clusters[size, j]
    damping = np.exp(-0.5 * variance * squares)
    out[0] = damping * complex(work[1].sum(), work[2].sum())
    for k in range(size):
        first = second = real(0)
        for j in range(work.shape[1]):
            first, second = (
                first - work[2, j] * clusters[k, j],
                second + work[1, j] * clusters[k, j],
            )
        out[k + 1] = damping * complex(first, second) - variance * wave[k] * out[0]


@kernel
def terms_of(code: np.ndarray, transform: Transform, waves: np.ndarray) -> np.ndarray:
    """(N, D + 1, W): each copy's transform at the `waves` (D, W), and its slopes in A'ω."""
    (size, count), real = waves.shape, np.float32
    terms = np.empty((len(code), size + 1, count), np.complex64)
    wave, found = np.empty(size, real), np.empty(size + 1, np.complex64)
    work, moved = (
        np.empty((3, transform.clusters.shape[1]), real),
        np.empty((size + 1, count), real),
    )
    for i in range(len(code)):
        moved[:] = 0
        for j in range(size):
            for k in range(size + 1):
                factor = real(code[i, j * (size + 1) + k])
                for q in range(count):
                    moved[k, q] += factor * waves[j, q]
        for q in range(count):
            for k in range(size):
                wave[k] = moved[k, q]
            _look_up(transform, wave, found, work)
            phase = phase_of(moved[size, q])
            for k in range(size + 1):
                terms[i, k, q] = phase * found[k]
    return terms


@kernel
def _linearized(
    code: np.ndarray, transform: Transform, waves: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """(N P + 1, 2 W): the Jacobian of the residual, and last that.

    By the collage theorem it is divided by one less the contraction, or the identity would explain
    every cloud.
    """
    (count, numbers), (size, width), real = code.shape, waves.shape, np.float32
    terms, rows = terms_of(code, transform, waves), np.empty((code.size + 1, 2 * width), real)
    odds, scales = np.exp(code[:, -1] - code[:, -1].max()), np.zeros(count)
    odds /= odds.sum()
    mix = np.zeros(width, np.complex64)
    for i in range(count):
        for c in range(numbers - 1):
            scales[i] += code[i, c] ** 2 / size if c % (size + 1) < size else 0.0
        scales[i] = np.sqrt(scales[i]) + 1e-9
        for q in range(width):
            mix[q] += real(odds[i]) * terms[i, 0, q]
    contraction = (odds * scales).sum()
    room, residual = 1 - contraction if 1 - contraction > LEAST_ROOM else 1e-6, rows[-1]
    for q in range(width):
        residual[2 * q], residual[2 * q + 1] = (mix[q] - wanted[q]).real, (mix[q] - wanted[q]).imag
    residual /= real(room)
    for i in range(count):
        share = real(odds[i] / room)
        for c in range(numbers):
            (j, k), row = divmod(c, size + 1), rows[i * numbers + c]
            if c == numbers - 1:
                shrinking = real(scales[i] - contraction)
                for q in range(width):
                    row[2 * q], row[2 * q + 1] = (
                        (terms[i, 0, q] - mix[q]).real,
                        (terms[i, 0, q] - mix[q]).imag,
                    )
            elif k == size:
                shrinking = real(0)
                for q in range(width):
                    row[2 * q], row[2 * q + 1] = (
                        -waves[j, q] * terms[i, 0, q].imag,
                        waves[j, q] * terms[i, 0, q].real,
                    )
            else:
                shrinking = real(code[i, c] / (size * scales[i]))
                for q in range(width):
                    row[2 * q], row[2 * q + 1] = (
                        waves[j, q] * terms[i, k + 1, q].real,
                        waves[j, q] * terms[i, k + 1, q].imag,
                    )
            for q in range(2 * width):
                row[q] = share * (row[q] + shrinking * residual[q])
    return rows


@kernel
def _damped_step(rows: np.ndarray, damping: float) -> np.ndarray:
    """The damped normal equations, solved by Cholesky. BLAS would start its own threads."""
    count = len(rows) - 1
    lower = np.zeros((count + 1, count))
    for i in range(count + 1):
        for j in range(min(i + 1, count)):
            product, first, second = np.float32(0), rows[i], rows[j]
            for q in range(len(first)):
                product += first[q] * second[q]
            value = float(product) + (damping if i == j else 0.0)
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(value, damping)) if i == j else value / lower[j, j]
    step = lower[count]
    for i in range(count - 1, -1, -1):
        step[i] /= lower[i, i]
        for k in range(i):
            step[k] -= lower[i, k] * step[i]
    return step


@kernel
def fitted(
    code: np.ndarray, transform: Transform, waves: np.ndarray, wanted: np.ndarray, steps: int
) -> tuple[np.ndarray, float]:
    """The code after some steps of Levenberg-Marquardt, and its mean squared residual."""
    rows, damping = _linearized(code, transform, waves, wanted), 0.3
    cost = (rows[-1] * rows[-1]).sum()
    for _ in range(steps):
        trial = code - _damped_step(rows, damping).reshape(code.shape)
        others = _linearized(trial, transform, waves, wanted)
        other = (others[-1] * others[-1]).sum()
        if not other < cost:
            damping *= 6
            continue
        gain, code, rows, cost, damping = other / cost, trial, others, other, max(damping / 4, 1e-4)
        if gain > 0.97:
            break
    return code, cost / waves.shape[1]
