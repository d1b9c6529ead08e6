"""A code together with the style in which it was drawn: all that explains a picture."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fractal_lab.inverse.drawing.markers import Marker
from fractal_lab.systems.affine import PROBABILITY_FLOOR
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent, orbit, warm_up_steps

Rule = Literal["area", "free"]

_SLOWEST = -0.003
"""The Lyapunov exponent above which an attractor takes too many steps to be drawn."""


@dataclass(frozen=True, eq=False)
class Model:
    """Maps on the canvas, and how a program drew them.

    Attributes:
        maps: (N, 2, 3).
        bias: (N,): the log of each map's probability over that of the `area` rule.
        rule: Maps are picked by |det| + 0.01, or by free probabilities, which use `bias`.
        marker: What each point or piece looks like.
        points: How many were drawn.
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

    @cached_property
    def areas(self) -> np.ndarray:
        """(N,): the weights of the `area` rule."""
        return np.abs(np.linalg.det(self.maps[:, :, :2])) + PROBABILITY_FLOOR

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(N,), summing to 1."""
        weights = self.areas * np.exp(self.bias) if self.rule == "free" else self.areas
        return weights / weights.sum()

    @cached_property
    def rate(self) -> float:
        """A bound on the Lyapunov exponent; at 0 if there is no attractor that can be drawn."""
        rate = _rate(self.maps, self.probabilities)
        return rate if rate < _SLOWEST else 0.0

    @property
    def converges(self) -> bool:
        """Whether it has an attractor with its own probabilities, and with those by area."""
        if not self.rate < 0 or np.abs(np.linalg.eigvals(self.maps[:, :, :2])).max() >= 1:
            return False
        return _rate(self.maps, self.areas / self.areas.sum()) < _SLOWEST

    @property
    def warm_up(self) -> int:
        """Steps after which the chaos game is within a thousandth of a pixel of the attractor."""
        return warm_up_steps(2 * self.rate)

    def points_on_canvas(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Float32 (2, count) points of the attractor."""
        return orbit(self.maps, self.probabilities, count, rng, self.warm_up)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for models that draw the same."""
        return (
            self.maps.tobytes(),
            self.probabilities.tobytes(),
            self.marker,
            self.points,
            self.toned,
        )

    def with_maps(self, maps: np.ndarray) -> "Model":
        """Other `maps` (M, 2, 3), drawn in the same style."""
        return replace(self, maps=maps, bias=np.zeros(len(maps)))

    def with_map(self, k: int, one: np.ndarray) -> "Model":
        """With `one` (2, 3) in place of map `k`."""
        maps = self.maps.copy()
        maps[k] = one
        return replace(self, maps=maps)

    def with_probabilities(self, probabilities: np.ndarray) -> "Model":
        """The same maps under the `free` rule, with these `probabilities` (N,)."""
        bias = np.log(np.maximum(probabilities, 1e-6) / self.areas)
        return replace(self, rule="free", bias=bias - bias @ self.areas / (self.areas.sum() or 1))

    def freed(self) -> "Model":
        return self.with_probabilities(self.probabilities)

    def without(self, dropped: int | list[int] | np.ndarray) -> "Model":
        kept = np.delete(np.arange(len(self)), np.asarray(dropped, int))
        return replace(self, maps=self.maps[kept], bias=self.bias[kept])

    def joined(self, group: np.ndarray, one: np.ndarray) -> "Model":
        """With `one` (2, 3) in place of the maps of a `group`, and picked as often as they were."""
        shorter, odds = self.without(group).plus(one[None]), self.probabilities
        odds = np.r_[np.delete(odds, group), odds[group].sum()]
        return shorter.with_probabilities(odds) if self.rule == "free" else shorter

    def plus(self, maps: np.ndarray) -> "Model":
        bias = np.pad(self.bias, (0, len(maps)))
        return replace(self, maps=np.concatenate([self.maps, maps]), bias=bias)


def _rate(maps: np.ndarray, probabilities: np.ndarray) -> float:
    if not np.isfinite(maps).all():
        return 0.0
    bound = probabilities @ np.log(np.linalg.norm(maps[:, :, :2], 2, axis=(1, 2)) + 1e-12)
    if bound < -0.15:
        return float(bound)
    return lyapunov_exponent(np.ascontiguousarray(maps[:, :, :2]), choice_table(probabilities))
