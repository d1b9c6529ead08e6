"""A code together with the style in which it was drawn: all that explains a picture."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fractal_lab.inverse.drawing.markers import Marker
from fractal_lab.systems.affine import PROBABILITY_FLOOR
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent, warm_up_steps

Rule = Literal["area", "free"]

_SLOWEST = -0.003
"""The Lyapunov exponent above which an attractor takes too many steps to be drawn."""
_IDLE_PAIR = 0.98
"""The spectral radius from which the product of two maps does not shrink."""


@dataclass(frozen=True, eq=False)
class Model:
    """Maps on the canvas, and how a program drew them.

    Attributes:
        maps: Shape (N, 2, 3), in canvas coordinates.
        bias: (N,): the log of each map's probability over that of the `area` rule.
        rule: Maps are picked by |det| + 0.01, or by free probabilities, which use `bias`.
        marker: What each point or piece looks like.
        points: How many points were drawn.
        toned: Whether a tone curve stands between coverage and ink, as a colour map does.
    """

    maps: np.ndarray
    bias: np.ndarray
    rule: Rule
    marker: Marker
    points: float
    toned: bool = True

    def __len__(self) -> int:
        return len(self.maps)

    @property
    def numbers(self) -> int:
        """How many numbers the code has: six coefficients and a probability for each map."""
        return 7 * len(self.maps)

    @cached_property
    def areas(self) -> np.ndarray:
        """The weights (N,) of the `area` rule, which do not sum to 1."""
        return np.abs(np.linalg.det(self.maps[:, :, :2])) + PROBABILITY_FLOOR

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The probability (N,) with which each map is picked."""
        weights = self.areas * np.exp(self.bias) if self.rule == "free" else self.areas
        return weights / weights.sum()

    @cached_property
    def rate(self) -> float:
        """A bound on the Lyapunov exponent, or 0 if there is no attractor that can be drawn."""
        rate = _rate(self.maps, self.probabilities)
        return rate if rate < _SLOWEST else 0.0

    @property
    def converges(self) -> bool:
        """Whether it has an attractor with its own probabilities, and with those by area."""
        matrices = self.maps[:, :, :2]
        if not self.rate < 0 or np.abs(np.linalg.eigvals(matrices)).max() >= 1:
            return False
        # Two maps that each shrink one axis of a lattice may together keep the other for ever.
        first, second = np.triu_indices(len(self), 1)
        if (np.abs(np.linalg.eigvals(matrices[first] @ matrices[second])) > _IDLE_PAIR).any():
            return False
        return _rate(self.maps, self.areas / self.areas.sum()) < _SLOWEST

    @property
    def warm_up(self) -> int:
        """The steps that bring the chaos game within a thousandth of a pixel of the attractor."""
        return warm_up_steps(2 * self.rate)

    @property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for models that draw the same."""
        return (
            self.maps.tobytes(),
            self.probabilities.tobytes(),
            self.marker,
            self.points,
            self.toned,
        )

    def with_maps(self, maps: np.ndarray) -> "Model":
        """Return a model of other `maps` (M, 2, 3) in the same style, picked by their areas."""
        return replace(self, maps=maps, bias=np.zeros(len(maps)))

    def with_map(self, k: int, one: np.ndarray) -> "Model":
        """Return the model with the map `one` (2, 3) in place of map `k`."""
        maps = self.maps.copy()
        maps[k] = one
        return replace(self, maps=maps)

    def with_probabilities(self, probabilities: np.ndarray) -> "Model":
        """Return the same maps under the `free` rule, with these `probabilities` (N,)."""
        bias = np.log(np.maximum(probabilities, 1e-6) / self.areas)
        return replace(self, rule="free", bias=bias - bias @ self.areas / (self.areas.sum() or 1))

    def freed(self) -> "Model":
        """Return the model with the same probabilities, which a fit may now change."""
        return self.with_probabilities(self.probabilities)

    def without(self, dropped: int | list[int] | np.ndarray) -> "Model":
        """Return the model without the maps at the index or indices `dropped`."""
        kept = np.delete(np.arange(len(self)), np.asarray(dropped, int))
        return replace(self, maps=self.maps[kept], bias=self.bias[kept])

    def joined(self, group: np.ndarray, one: np.ndarray) -> "Model":
        """Return the model with the map `one` (2, 3) in place of those at the indices `group`.

        The new map comes last. Under the `free` rule it is picked as often as they were together.
        """
        shorter = self.without(group).plus(one[None])
        if self.rule == "area":
            return shorter
        others = np.delete(self.probabilities, group)
        return shorter.with_probabilities(np.r_[others, self.probabilities[group].sum()])

    def plus(self, maps: np.ndarray) -> "Model":
        """Return the model with more `maps` (M, 2, 3) at its end, picked by their areas."""
        bias = np.pad(self.bias, (0, len(maps)))
        return replace(self, maps=np.concatenate([self.maps, maps]), bias=bias)


def _rate(maps: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the Lyapunov exponent, or a quick bound on it if that is well below 0."""
    if not np.isfinite(maps).all():
        return 0.0
    bound = probabilities @ np.log(np.linalg.norm(maps[:, :, :2], 2, axis=(1, 2)) + 1e-12)
    if bound < -0.15:
        return float(bound)
    return lyapunov_exponent(np.ascontiguousarray(maps[:, :, :2]), choice_table(probabilities))
