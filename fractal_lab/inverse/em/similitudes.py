"""Maps x' = scale * rotation @ x + shift, and the M-step that fits them."""

from typing import NamedTuple

import numpy as np

from fractal_lab.inverse.em.mixture import GaussianMixture, Sums

_TINY = 1e-200


class Similitudes(NamedTuple):
    """K maps in H dimensions, each of which turns, scales evenly and shifts.

    Attributes:
        scales: Shape (K,).
        rotations: Orthogonal matrices, shape (K, H, H). They may mirror.
        shifts: Shape (K, H).
    """

    scales: np.ndarray
    rotations: np.ndarray
    shifts: np.ndarray

    @classmethod
    def identity(cls, dimension: int) -> "Similitudes":
        """Return the single map that leaves points of this `dimension` where they are."""
        return cls(np.ones(1), np.eye(dimension)[None], np.zeros((1, dimension)))

    @property
    def matrices(self) -> np.ndarray:
        """The linear parts, shape (K, H, H)."""
        return self.scales[:, None, None] * self.rotations

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the images (K, N, H) of `points` (N, H)."""
        return points @ self.matrices.mT + self.shifts[:, None]

    def after(self, inner: "Similitudes") -> "Similitudes":
        """Return these maps composed after `inner`, in pairs. Either may be a single map."""
        shifts = (self.matrices @ inner.shifts[:, :, None])[:, :, 0] + self.shifts
        return Similitudes(self.scales * inner.scales, self.rotations @ inner.rotations, shifts)

    def inverse(self) -> "Similitudes":
        """Return the map that undoes each of these."""
        shifts = -(self.shifts[:, None] @ self.rotations)[:, 0] / self.scales[:, None]
        return Similitudes(1 / self.scales, self.rotations.mT, shifts)

    def pick(self, chosen: np.ndarray | list[int]) -> "Similitudes":
        """Return the maps at the `chosen` indices."""
        return Similitudes(*(part[chosen] for part in self))

    def copies(self, weights: np.ndarray, tails: GaussianMixture) -> GaussianMixture:
        """Return the mixture of the images of `tails`, map after map, mixed by `weights` (K,)."""
        count = len(tails.sigmas)
        cuts = tails.cuts[:-1] + count * np.arange(len(weights))[:, None]
        return GaussianMixture(
            self(tails.centres).reshape(len(weights) * count, -1),
            np.outer(self.scales, tails.sigmas).ravel(),
            (np.log(weights)[:, None] + tails.log_priors).ravel(),
            np.append(cuts, count * len(weights)),
        )


def joined(groups: list[Similitudes]) -> Similitudes:
    """Return the maps of all the `groups`, in order."""
    return Similitudes(*map(np.concatenate, zip(*groups, strict=True)))


def random_rotations(
    count: int, dimension: int, reflections: bool, rng: np.random.Generator
) -> np.ndarray:
    """Draw uniformly distributed rotations.

    Args:
        count: How many to draw.
        dimension: That of the space, H.
        reflections: Whether they may mirror too, as half of them then do.
        rng: The source of the random numbers.

    Returns:
        Orthogonal matrices, shape (count, H, H).
    """
    bases, triangles = np.linalg.qr(rng.normal(size=(count, dimension, dimension)))
    bases = bases * np.sign(triangles.diagonal(0, 1, 2))[:, None]
    if not reflections:
        bases[:, :, 0] *= np.sign(np.linalg.det(bases))[:, None]
    return bases


def maximize(
    sums: Sums, tails: GaussianMixture, limits: tuple[float, float], reflections: bool = False
) -> Similitudes:
    """Find the maps that best put some Gaussians on the points, in closed form.

    Each map f, of scale s, maximizes the sum over points i and tails j of P_ij log N(y_i; f(t_j), s
    s_j).

    Args:
        sums: From the E-step on the `copies` of `tails` under the present maps.
        tails: The Gaussians that each map moves.
        limits: The least and the largest scale.
        reflections: Whether the maps may mirror.

    Returns:
        One map for each copy of `tails` in the sums.
    """
    count, size = tails.centres.shape
    precisions = tails.sigmas**-2.0
    mass = sums.mass.reshape(-1, count)
    weights = mass * precisions
    first = sums.first.reshape(-1, count, size) * precisions[:, None]
    total = weights.sum(axis=1, keepdims=True) + _TINY
    summed = first.sum(axis=1)
    target = summed / total
    source = weights @ tails.centres / total
    cross = first.mT @ tails.centres - summed[:, :, None] * source[:, None]
    spread = sums.second.reshape(-1, count) @ precisions - (summed * target).sum(axis=1)
    left, values, right = np.linalg.svd(cross)
    if not reflections:
        sign = np.sign(np.linalg.det(left @ right))
        left[:, :, -1] *= sign[:, None]
        values[:, -1] *= sign
    rotations = left @ right
    match = values.sum(axis=1)
    spread = np.maximum(spread, 0)
    # The positive root of p H s^2 + match s - spread, in the form that does not cancel.
    root = np.sqrt(match**2 + 4 * size * mass.sum(axis=1) * spread)
    scales = np.clip(2 * spread / (match + root + _TINY), *limits)
    shifts = target - scales[:, None] * (rotations @ source[:, :, None])[:, :, 0]
    return Similitudes(scales, rotations, shifts)
