"""Runs of EM: the paper's two starts, and iterating on minibatches."""

from dataclasses import dataclass, replace

import numpy as np

from fractal_lab.inverse.em.model import SCALES, SimilitudeDensity, shares
from fractal_lab.inverse.em.similitudes import Similitudes, random_rotations

_CUTOFF = 10.0
_BETWEEN_CHECKS = 20
_DEAD = 1e-3
"""The share of an even weight below which a map has no points."""
_TRIAL_DEPTH = 3
_TRIAL_ITERATIONS = 100


def random_batch(points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return `size` of the `points`, drawn by `rng` with replacement; all if there are no more."""
    if size >= len(points):
        return points
    return points[rng.integers(len(points), size=size)]


@dataclass(frozen=True)
class Runner:
    """Runs EM on one cloud.

    Attributes:
        points: Shape (N, H), standardized.
        maps: How many a model has.
        depth: The length of its longest code.
        batch_size: The points of an iteration.
        reflections: Whether the maps may mirror.
        rng: Draws the starts and the batches.
    """

    points: np.ndarray
    maps: int
    depth: int
    batch_size: int
    reflections: bool
    rng: np.random.Generator

    def random_start(self) -> SimilitudeDensity:
        """Return maps of scale 1/2, turned at random, with their fixed points on a sphere."""
        size = self.points.shape[1]
        fixed = self.rng.normal(size=(self.maps, size))
        fixed *= np.sqrt(size) / np.linalg.norm(fixed, axis=1, keepdims=True)
        rotations = random_rotations(self.maps, size, self.reflections, self.rng)
        shifts = fixed - 0.5 * (rotations @ fixed[:, :, None])[:, :, 0]
        maps = Similitudes(np.full(self.maps, 0.5), rotations, shifts)
        return SimilitudeDensity.of(maps, np.full(self.maps, 1 / self.maps), self.depth)

    def preselected(self, candidates: int) -> SimilitudeDensity:
        """Train `candidates` random starts briefly at depth 3; return the deepest on average."""
        shallow = replace(self, depth=min(self.depth, _TRIAL_DEPTH))
        trials = [shallow.run(shallow.random_start(), _TRIAL_ITERATIONS) for _ in range(candidates)]
        best = max(trials, key=lambda model: model.depths @ np.arange(len(model.depths)))
        return replace(best, depths=np.full(self.depth + 1, 1 / (self.depth + 1)))

    def run(
        self, model: SimilitudeDensity, iterations: int, tolerance: float = 0.0
    ) -> SimilitudeDensity:
        """Iterate EM on minibatches. In the first half, maps that have died are started again.

        Args:
            model: Where the run begins.
            iterations: The most that are taken.
            tolerance: The run ends when 20 iterations gain less log-likelihood a point; 0 for
                never.

        Returns:
            The last model.
        """
        probe = self._batch()
        before = -np.inf
        for done in range(1, iterations + 1):
            _, sums = model.expect(self._batch(), _CUTOFF)
            model = model.maximized(sums, self.reflections)
            if done % _BETWEEN_CHECKS or done + _BETWEEN_CHECKS > iterations:
                continue
            revived = self._revived(model) if done < iterations / 2 else model
            if revived is not model:
                model = revived
                before = -np.inf
            elif tolerance:
                now = model.score(probe)
                if now < before + tolerance:
                    break
                before = now
        return model

    def _batch(self) -> np.ndarray:
        return random_batch(self.points, self.batch_size, self.rng)

    def _revived(self, model: SimilitudeDensity) -> SimilitudeDensity:
        """Start each map again that has no points, or has shrunk to a dot."""
        dead = (model.weights < _DEAD / self.maps) | (model.maps.scales <= SCALES[0])
        if not dead.any():
            return model
        fresh = self.random_start().maps
        kept = [part.copy() for part in model.maps]
        for part, new in zip(kept, fresh, strict=True):
            part[dead] = new[dead]
        weights = shares(np.where(dead, 1 / self.maps, model.weights))
        return SimilitudeDensity(
            Similitudes(*kept), weights, shares(model.depths + 0.1), model.post
        )
