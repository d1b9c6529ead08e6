"""A start for EM: maps whose copies of the data, not of the model, explain the data.

In the model one wrong map spoils every copy, so a right one earns little. Copies of the data do not
depend on each other: each map can be found alone, and the best of many trials can be combined.
"""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from fractal_lab.inverse.em.mixture import GaussianMixture, expect
from fractal_lab.inverse.em.model import SCALES, shares
from fractal_lab.inverse.em.runs import random_batch
from fractal_lab.inverse.em.similitudes import Similitudes, joined, maximize, random_rotations

_CUTOFF = 7.0
_BLOCK = 8
_LEAST_SIGMA = 0.02
_SKETCHES = (8, 24, 96)
_POINTS_A_MAP = 60
_SCORED_POINTS = 600
_ROUNDS = 3

Code = tuple[Similitudes, np.ndarray]
"""Maps, and their probabilities."""


def sketch(points: np.ndarray, count: int) -> GaussianMixture:
    """Sum up a cloud in a few spherical Gaussians.

    Args:
        points: Shape (N, H), standardized.
        count: The most Gaussians. A small cloud gets one for every five points.

    Returns:
        The mixture, in which neighbours stand side by side and so share blocks.
    """
    cells = _cells(points, max(1, min(count, len(points) // 5)))
    sigmas = np.array([np.sqrt(cell.var(axis=0).mean()) for cell in cells])
    mixture = GaussianMixture(
        np.array([cell.mean(axis=0) for cell in cells]),
        np.maximum(sigmas, _LEAST_SIGMA),
        np.full(len(cells), -np.log(len(cells))),
        np.append(np.arange(0, len(cells), _BLOCK), len(cells)),
    )
    for _ in range(10):
        mass, first, second = expect(mixture, points, _CUTOFF)[1]
        centres = (first + 1e-3 * mixture.centres) / (mass[:, None] + 1e-3)
        squares = second - 2 * (first * centres).sum(axis=1) + mass * (centres**2).sum(axis=1)
        # As if each had two more points at its present width, so that none collapses.
        variances = (squares / points.shape[1] + 2 * mixture.sigmas**2) / (mass + 2)
        sigmas = np.sqrt(np.maximum(variances, _LEAST_SIGMA**2))
        mixture = GaussianMixture(centres, sigmas, np.log(shares(mass)), mixture.cuts)
    return mixture


def _cells(points: np.ndarray, count: int) -> list[np.ndarray]:
    """Split the points into `count` equal parts, by halving across the longest axis."""
    if count == 1:
        return [points]
    order = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
    low, high = np.split(points[order], [len(points) * (count // 2) // count])
    return _cells(low, count // 2) + _cells(high, count - count // 2)


class CollageSearch:
    """Searches a cloud for copies of itself.

    Args:
        points: Shape (N, H), standardized and in random order.
        maps: How many copies make up the cloud.
        reflections: Whether a copy may be mirrored.
    """

    def __init__(self, points: np.ndarray, maps: int, reflections: bool) -> None:
        self.points = points
        self.count = maps
        self.reflections = reflections
        self.rough, self.coarse, self.fine = (sketch(points[:4000], size) for size in _SKETCHES)

    def search(self, trials: int, largest: float, rng: np.random.Generator) -> Code:
        """Fit maps from many starts, and combine the best of them, in a few rounds.

        Args:
            trials: The starts in each round.
            largest: The largest scale of a map.
            rng: Draws the starts and the batches.

        Returns:
            The best maps, and their probabilities.
        """
        judges = random_batch(self.points, max(_SCORED_POINTS, _POINTS_A_MAP * self.count), rng)
        pool: list[Code] = []
        densities: list[np.ndarray] = []

        def admit(code: Code) -> None:
            pool.append(code)
            for k in range(self.count):
                copy = code[0].pick([k]).copies(np.ones(1), self.fine)
                densities.append(np.exp(expect(copy, judges, _CUTOFF)[0].clip(max=600)))

        best = None
        for _ in range(_ROUNDS):
            for trial in range(trials):
                start = self._scattered(trial, rng) if best is None else self._varied(best, rng)
                rough_steps = 4 if trial % 2 else 0
                code = self._refitted(start, self.rough, rough_steps, largest, rng)
                code = self._refitted(code, self.coarse, 6, largest, rng)
                admit(self._refitted(code, self.fine, 2, largest, rng))
            maps = joined([own_maps for own_maps, _ in pool])
            weights = np.concatenate([own_weights for _, own_weights in pool])
            chosen = _best_mixture(np.array(densities), weights, self.count)
            best = maps.pick(chosen), shares(weights[chosen])
            best = self._refitted(best, self.fine, 12, largest, rng, batches=3)
            admit(best)
        assert best is not None
        return best

    def _refitted(
        self,
        code: Code,
        tails: GaussianMixture,
        steps: int,
        largest: float,
        rng: np.random.Generator,
        batches: int = 1,
    ) -> Code:
        """Return the `code` after `steps` of EM on its copies of the sketch `tails`."""
        maps, weights = code
        for _ in range(steps):
            batch = random_batch(self.points, batches * _POINTS_A_MAP * self.count, rng)
            sums = expect(maps.copies(weights, tails), batch, _CUTOFF)[1]
            maps = maximize(sums, tails, (SCALES[0], largest), self.reflections)
            weights = shares(sums.mass.reshape(self.count, -1).sum(axis=1))
        return maps, weights

    def _scattered(self, trial: int, rng: np.random.Generator) -> Code:
        """Put copies on the clusters of a rough k-means; some upright, as in many classics."""
        batch = random_batch(self.points, _POINTS_A_MAP * self.count, rng)
        seed = int(rng.integers(1 << 32))
        centres = kmeans_plusplus(batch, self.count, random_state=seed, n_local_trials=1)[0]
        for _ in range(trial % 3):
            owners = ((batch[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
            members = owners == np.arange(self.count)[:, None]
            centres = (members @ batch + centres) / (members.sum(axis=1, keepdims=True) + 1)
        scales = np.full(self.count, self.count ** -rng.uniform(0.4, 0.9))
        rotations = self._rotations(0.0 if trial % 4 else 1.0, rng)
        return Similitudes(scales, rotations, centres), np.full(self.count, 1 / self.count)

    def _varied(self, code: Code, rng: np.random.Generator) -> Code:
        """Turn each copy anew on its own points, which tries the shape's symmetries too."""
        maps, weights = code
        batch = random_batch(self.points, 2 * _POINTS_A_MAP * self.count, rng)
        turned = self._rotations(0.15, rng)
        if rng.random() < 0.3:  # or the others stay, and one moves to where they explain least
            moved = np.arange(self.count) == rng.integers(self.count)
            rest = maps.copies(np.where(moved, 1e-9, weights), self.coarse)
            lacking = batch[expect(rest, batch, _CUTOFF)[0].argsort()[: len(batch) // 5]]
            scales = np.where(moved, np.median(maps.scales), maps.scales)
            turned[~moved] = maps.rotations[~moved]
            shifts = np.where(moved[:, None], rng.choice(lacking), maps.shifts)
        else:
            sums = expect(maps.copies(weights, self.coarse), batch, _CUTOFF)[1]
            mass, first, second = (s.reshape(self.count, -1, *s.shape[1:]).sum(1) for s in sums)
            shifts = (first + maps.shifts) / (mass[:, None] + 1)
            squares = second - 2 * (first * shifts).sum(axis=1) + mass * (shifts**2).sum(axis=1)
            scales = np.sqrt((squares / batch.shape[1] + maps.scales**2) / (mass + 1))
        return Similitudes(scales, turned, shifts), shares(weights + 0.1 / self.count)

    def _rotations(self, upright: float, rng: np.random.Generator) -> np.ndarray:
        """Draw a rotation for each map, which is the identity with probability `upright`."""
        rotations = random_rotations(self.count, self.points.shape[1], self.reflections, rng)
        rotations[rng.random(self.count) < upright] = np.eye(self.points.shape[1])
        return rotations


def _best_mixture(densities: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Choose `count` rows of `densities` (P, N) that mix best, by swaps from the best trials."""
    parts = weights[:, None] * densities + 1e-6 / count
    trials = np.log(parts.reshape(-1, count, parts.shape[1]).sum(axis=1)).mean(axis=1)
    mixtures = {}
    for trial in np.argsort(-trials, kind="stable")[:3]:
        chosen = trial * count + np.arange(count)
        for slot in 2 * list(range(count)):
            rest = np.delete(chosen, slot)
            scores = np.log(parts[rest].sum(axis=0) + parts).mean(axis=1)
            scores -= np.log(weights[rest].sum() + weights)
            chosen[slot] = scores.argmax()
        mixtures[scores.max()] = chosen
    return mixtures[max(mixtures)]
