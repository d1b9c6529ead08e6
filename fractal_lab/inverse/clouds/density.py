"""The density of an affine code: a Gaussian on each of its small copies."""

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.systems.affine import IFS

_COPIES = 1500
_WHOLE = 1e-3
"""The weight of one Gaussian over the whole cloud, for points that lie on no copy."""
_WIDTHS = np.geomspace(0.002, 0.25, 8)
"""Of the cloud's size: the blurs that are tried on the copies."""
_TRIED = 1000


class AffineDensity:
    """A Gaussian on each small copy of a cloud, with the blur that suits the points best.

    Args:
        system: The code that makes the copies.
        points: The cloud, shape (P, D), in random order.
    """

    def __init__(self, system: IFS, points: np.ndarray) -> None:
        self._centre = points.mean(axis=0)
        size = system.dimension
        spread = np.atleast_2d(np.cov(points.T))
        copies, shares = _small_copies(system)
        matrices = np.concatenate([copies[:, :, :-1], np.eye(size)[None]])
        self._means = np.vstack([copies @ np.r_[self._centre, 1], self._centre])
        self._shares = np.r_[(1 - _WHOLE) * shares, _WHOLE]
        sharp = matrices @ spread @ matrices.mT
        blur = np.eye(size) * spread.trace() / size
        scores = []
        for width in _WIDTHS:
            self._roots = np.linalg.cholesky(sharp + width**2 * blur)
            scores.append(self.score_samples(points[:_TRIED]).mean())
        self._roots = np.linalg.cholesky(sharp + _WIDTHS[np.argmax(scores)] ** 2 * blur)

    def score_samples(self, points: np.ndarray) -> np.ndarray:
        """Return the log density (P,) at `points` (P, D)."""
        volumes = np.log(np.einsum("kii->ki", self._roots) * np.sqrt(2 * np.pi)).sum(axis=1)
        mixture = (self._means, np.linalg.inv(self._roots), np.log(self._shares) - volumes)
        parts = in_threads(lambda part: _log_density(points[part], *mixture), spans(len(points), 4))
        return np.concatenate(parts)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points of this density, drawn with `rng`, as (count, D)."""
        chosen = rng.choice(len(self._shares), count, p=self._shares)
        noise = rng.normal(size=(count, len(self._centre), 1))
        return self._means[chosen] + (self._roots[chosen] @ noise)[:, :, 0]


def _small_copies(system: IFS) -> tuple[np.ndarray, np.ndarray]:
    """Return compositions (K, D, D + 1) of the maps and their shares, splitting the heaviest."""
    size = system.dimension
    last_rows = np.tile(np.eye(size + 1)[-1], (len(system), 1, 1))
    whole = np.concatenate([system.maps, last_rows], axis=1)
    copies = np.eye(size, size + 1)[None]
    shares = np.ones(1)
    while len(shares) < _COPIES:
        heavy = shares >= np.quantile(shares, 0.9)
        parts = (copies[heavy, None] @ whole).reshape(-1, size, size + 1)
        copies = np.concatenate([copies[~heavy], parts])
        shares = np.r_[shares[~heavy], np.outer(shares[heavy], system.probabilities).ravel()]
    return copies, np.maximum(shares, 1e-300)


@kernel
def _log_density(
    points: np.ndarray, means: np.ndarray, whitenings: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    result = np.empty(len(points))
    logs = np.empty(len(means))
    for p in range(len(points)):
        for k in range(len(means)):
            logs[k] = heights[k]
            for i in range(points.shape[1]):
                gap = 0.0
                for j in range(i + 1):
                    gap += whitenings[k, i, j] * (points[p, j] - means[k, j])
                logs[k] -= gap * gap / 2
        most = logs.max()
        total = 0.0
        for value in logs:
            total += np.exp(value - most) if value > most - 30 else 0.0
        result[p] = most + np.log(total)
    return result
