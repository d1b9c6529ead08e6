"""The density of an IFS at every depth up to D, and one iteration of EM on it."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fractal_lab.inverse.em.mixture import EXACT, GaussianMixture, Sums, expect
from fractal_lab.inverse.em.similitudes import Similitudes, maximize
from fractal_lab.systems.affine import IFS

SCALES = (0.01, 0.97)
"""A map's least and largest scale. At 1 it would pass for a deeper model while doing nothing."""
LEAST_WEIGHT = 1e-6
"""Of a map or a depth: EM could never raise a weight of 0 again."""
_POST_SCALES = (0.1, 10.0)
_LEAST_BLOCK = 8


def code_count(maps: int, depth: int) -> int:
    """Return how many codes so many `maps` have of up to `depth` letters, with the empty one."""
    return sum(maps**length for length in range(depth + 1))


@dataclass(frozen=True)
class SimilitudeDensity:
    """A standard Gaussian, sent through d random maps and then through `post`.

    Attributes:
        maps: The K similitudes of the system.
        weights: Shape (K,), the probability of each map.
        depths: Shape (D + 1,), the probability of each d.
        post: One similitude, which places the whole on the data.
    """

    maps: Similitudes
    weights: np.ndarray
    depths: np.ndarray
    post: Similitudes

    @classmethod
    def of(cls, maps: Similitudes, weights: np.ndarray, depth: int) -> "SimilitudeDensity":
        """Return the model of `maps` and `weights` (K,) with every d up to `depth` as likely.

        Its `post` is the identity.
        """
        post = Similitudes.identity(maps.shifts.shape[1])
        return cls(maps, weights, np.full(depth + 1, 1 / (depth + 1)), post)

    @property
    def depth(self) -> int:
        """The length D of the longest code."""
        return len(self.depths) - 1

    @cached_property
    def mixture(self) -> GaussianMixture:
        """A Gaussian for each code, before `post`: short codes first, then alphabetically."""
        centres = [np.zeros_like(self.post.shifts)]
        sigmas = [np.ones(1)]
        priors = [np.zeros(1)]
        matrices = self.maps.matrices.mT
        shifts = self.maps.shifts
        log_weights = np.log(self.weights)
        for _ in range(self.depth):
            centres.append((centres[-1] @ matrices + shifts[:, None]).reshape(-1, shifts.shape[1]))
            sigmas.append((self.maps.scales[:, None] * sigmas[-1]).ravel())
            priors.append((log_weights[:, None] + priors[-1]).ravel())
        lengths, _, cuts = _layout(len(self.weights), self.depth)
        log_priors = np.concatenate(priors) + np.log(np.maximum(self.depths, 1e-300))[lengths]
        return GaussianMixture(np.concatenate(centres), np.concatenate(sigmas), log_priors, cuts)

    def expect(self, points: np.ndarray, cutoff: float = EXACT) -> tuple[np.ndarray, Sums]:
        """Take the E-step.

        Args:
            points: Shape (N, H).
            cutoff: A Gaussian this many nats below a point's best is left out for that point.

        Returns:
            The log density (N,) at the points, and the sums of the points as they are before
            `post`.
        """
        densities, sums = expect(self.mixture, self.post.inverse()(points)[0], cutoff)
        return densities - points.shape[1] * np.log(self.post.scales[0]), sums

    def score(self, points: np.ndarray) -> float:
        """Return the mean log density at `points` (N, H)."""
        return float(self.expect(points)[0].mean())

    def maximized(self, sums: Sums, reflections: bool = False) -> "SimilitudeDensity":
        """Take the M-step: the maps with their tails held fixed, then `post` for the new maps.

        Were both fitted to the old model, each would correct a misplaced attractor in full.

        Args:
            sums: What this model's `expect` returned.
            reflections: Whether the maps may mirror.

        Returns:
            The next model.
        """
        lengths, heads, _ = _layout(len(self.weights), self.depth)
        model = replace(self, depths=shares(np.bincount(lengths, sums.mass)))
        if self.depth:
            tails = GaussianMixture(*(part[: heads.shape[1]] for part in self.mixture))
            maps = maximize(Sums(*(part[heads] for part in sums)), tails, SCALES, reflections)
            model = replace(model, maps=maps, weights=shares(self._letters(sums.mass)))
        post = self.post.after(maximize(sums, model.mixture, _POST_SCALES))
        result = replace(model, post=post)
        vars(result)["mixture"] = model.mixture  # `post` has no part in it
        return result

    def system(self) -> IFS:
        """Return the system whose attractor is the model at infinite depth."""
        maps = self.post.after(self.maps).after(self.post.inverse())
        return IFS(maps.matrices, maps.shifts, self.weights)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points of this density, drawn with `rng`, as (count, H)."""
        centres, sigmas, log_priors, _ = self.mixture
        codes = rng.choice(len(sigmas), count, p=np.exp(log_priors))
        noise = rng.normal(size=(count, centres.shape[1]))
        return self.post(centres[codes] + sigmas[codes, None] * noise)[0]

    def _letters(self, mass: np.ndarray) -> np.ndarray:
        """Count how often each map occurs in the codes, which are weighted by their `mass`."""
        count = len(self.weights)
        end = len(mass)
        letters = np.zeros(count)
        longer = np.zeros(1)
        for length in range(self.depth, 0, -1):
            prefixes = (mass[end - count**length : end] + longer).reshape(-1, count)
            letters += prefixes.sum(axis=0)
            longer = prefixes.sum(axis=1)
            end -= count**length
        return letters


def shares(counts: np.ndarray) -> np.ndarray:
    """Return `counts` (K,) as probabilities, none of them 0."""
    raised = np.maximum(counts, LEAST_WEIGHT * counts.sum() + 1e-300)
    return raised / raised.sum()


@cache
def _layout(maps: int, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Index the codes of so many `maps`, up to a `depth`.

    Returns:
        Each code's length (M,), the code (K, T) that is map k and then tail j, and the cuts between
        blocks. A block is the codes of one length that differ in their last few letters.
    """
    sizes = maps ** np.arange(depth + 1)
    ends = np.cumsum(sizes)
    starts = ends - sizes
    lengths = np.repeat(np.arange(depth + 1), sizes)
    tails = lengths[: starts[-1]]
    heads = np.arange(len(tails)) + sizes[tails] * np.arange(1, maps + 1)[:, None]
    block = next((size for size in sizes if size >= _LEAST_BLOCK), sizes[-1])
    cuts = [np.arange(start, end, block) for start, end in zip(starts, ends, strict=True)]
    return lengths, heads, np.append(np.concatenate(cuts), len(lengths))
