"""The last fit of a code, to all the points: Hansen's generalized method of moments.

A point x of the true code's cloud makes exp(i ω·x) - Σ p exp(i ω·f(x)) zero on average, at every
frequency. Weighing these by their covariance gives the best fit, its uncertainty, and a test of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.inverse.clouds.collage import phase_of
from fractal_lab.inverse.clouds.search import code_of, maps_in, waves_within

_REACHES = (6.0, 14.0, 30.0)
"""Per standard deviation. Each has a third of the waves."""
_WAVES, _POINTS_A_WAVE = 180, 20
_WEIGHED, _CHUNK = 20_000, 4000
_RIDGE = 1e-3
"""Of the mean variance. Low frequencies are nearly alike, and real points are never exact."""
_STEPS = 6
_PRIOR = 0.3
"""The deviation of a number that the points say nothing about."""


class Polished(NamedTuple):
    code: np.ndarray
    deviations: np.ndarray  # (N P, R): its covariance is this times its transpose
    misfit: float  # Hansen's statistic for each degree of freedom: about 1 for the true code


def polished(code: np.ndarray, points: np.ndarray, rng: np.random.Generator) -> Polished:
    """The `code` after a few Gauss-Newton steps on whitened `points` (P, D) in random order."""
    count = int(np.clip(len(points) // _POINTS_A_WAVE, 12, _WAVES)) // len(_REACHES)
    waves = np.hstack([waves_within(reach, count, points.shape[1], rng) for reach in _REACHES])
    points = np.ascontiguousarray(points, np.float32)
    (root, freedom), best, least = _root(code, points[:_WEIGHED], waves), code, np.inf
    for step in range(_STEPS):
        rows = solve_triangular(root, _means(code, points, waves), lower=True) * len(points) ** 0.5
        slopes, residual = rows[:, :-1], rows[:, -1]
        if step and not residual @ residual < least:
            code = (code + best) / 2
            continue
        best, least = code, float(residual @ residual)
        normal = slopes.T @ slopes + np.eye(code.size) / _PRIOR**2
        move = np.linalg.solve(normal, slopes.T @ residual)
        code = code - move.reshape(code.shape)
        if move @ normal @ move < 0.01 * least:
            break
    misfit = least / max(freedom - code.size + len(code), 1)
    deviations = np.linalg.inv(cholesky(normal)) * max(misfit, 1) ** 0.5
    return Polished(code_of(*maps_in(best, points.shape[1])), deviations, misfit)


def _waves_at(points: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(P, 2 W): the cosines, and then the sines."""
    angles = points @ waves
    return np.hstack([np.cos(angles), np.sin(angles)])


def _root(code: np.ndarray, points: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, float]:
    """The Cholesky factor of the covariance of a point's moments, and how many of them count."""
    maps, odds = (each.astype(np.float32) for each in maps_in(code, points.shape[1]))
    own = _waves_at(points, waves)
    for one, share in zip(maps, odds, strict=True):
        own -= share * _waves_at(points @ one[:, :-1].T + one[:, -1], waves)
    own -= own.mean(axis=0)
    spread = (own.T @ own).astype(float) / len(own)
    ridge, variances = _RIDGE * np.diag(spread).mean() + 1e-9, np.linalg.eigvalsh(spread)
    root = cholesky(spread + ridge * np.eye(len(spread)), lower=True)
    return root, float(np.sum(variances / (variances + ridge)))


def _means(code: np.ndarray, points: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(2 W, N P + 1): the slopes of the mean moments, and last those."""
    size, count = waves.shape
    maps, odds = maps_in(code, size)
    every = np.concatenate([maps, np.eye(size, size + 1)[None]]).astype(np.float32)

    parts = spans(len(points), -(-len(points) // _CHUNK))
    sums = in_threads(lambda part: _wave_sums(points[part], every, waves), parts)
    both = np.sum(sums, axis=0, dtype=float) / len(points)
    moments = both[:, 0] + 1j * both[:, 1]
    mix = odds @ moments[:-1, -1]
    by_map = 1j * waves[:, None] * moments[:-1, None]
    slopes = np.concatenate([by_map.reshape(len(maps), -1, count), moments[:-1, -1:] - mix], axis=1)
    rows = np.vstack([(odds[:, None, None] * slopes).reshape(-1, count), mix - moments[-1, -1]])
    return np.hstack([rows.real, rows.imag]).T


@kernel
def _wave_sums(points: np.ndarray, maps: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(N, 2, D + 1, W): each copy's cosines and sines, times each coordinate and times one."""
    (size, count), real = waves.shape, np.float32
    sums = np.zeros((len(maps), 2, size + 1, count), real)
    angles, cosines, sines = np.empty(count, real), np.empty(count, real), np.empty(count, real)
    for i in range(len(maps)):
        for point in points:
            angles[:] = 0
            for j in range(size):
                place = maps[i, j, size]
                for k in range(size):
                    place += maps[i, j, k] * point[k]
                for q in range(count):
                    angles[q] += place * waves[j, q]
            for q in range(count):
                phase = phase_of(angles[q])
                cosines[q], sines[q] = phase.real, phase.imag
            for k in range(size + 1):
                factor = point[k] if k < size else real(1)
                for q in range(count):
                    sums[i, 0, k, q] += factor * cosines[q]
                    sums[i, 1, k, q] += factor * sines[q]
    return sums
