"""Whether two codes are the same, up to the order of their parts and the shape's symmetries."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from fractal_lab.systems.affine import IFS
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem, growth
from fractal_lab.systems.system import System
from fractal_lab.systems.tree import Tree, evened_scales

_SAME_COPY = 0.05
"""Standard deviations of the shape by which the outlines of two copies may differ."""
_SAME_CONSTANT = 0.002
_SAME_ANGLE = 0.5
"""Degrees."""
_SAME_TWIG = 0.004
"""In the picture's frame: a pixel or two."""
_THIN = 0.05
"""The ratio of a copy's width to its length below which it is a line."""
_POINTS = 20_000
_DIRECTIONS = 24


class Gaps(NamedTuple):
    """How far the parts of one code are from those of another.

    Attributes:
        sizes: Shape (N,). For maps, by how much the outline of each copy differs, in standard
            deviations of the shape. Otherwise the distance of c, or that of the angle.
        share: The largest gap over the largest that two forms of one code may have.
    """

    sizes: np.ndarray
    share: float


def gaps_between(first: System, second: System) -> Gaps | None:
    """Return how far a `second` code is from the `first`, or None if it is of another make."""
    return _BY_KIND[first.kind](first, second) if first.kind == second.kind else None


def _between_maps(first: IFS, second: IFS) -> Gaps | None:
    """Compare the outlines of the copies, which no symmetry of the shape changes.

    A line may slide along itself without changing the attractor, so its gap does not count.
    """
    if len(first) != len(second):
        return None
    rng = np.random.default_rng(0)
    points = IFS(first.matrices, first.offsets).points(_POINTS, rng)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    deviations = np.sqrt(variances + 1e-4 * variances.max() + 1e-300)
    ways = rng.normal(size=(first.dimension, _DIRECTIONS))
    ways /= np.linalg.norm(ways, axis=0)
    directions = axes / deviations @ np.hstack([ways, -ways])

    def outlines(system: IFS) -> np.ndarray:
        """Return (N, 2 K): how far each copy reaches in each direction."""
        reaches = [(points @ (matrix.T @ directions)).max(axis=0) for matrix in system.matrices]
        return reaches + system.offsets @ directions

    gaps = np.abs(outlines(first)[:, None] - outlines(second)).max(axis=2)
    sizes = gaps[linear_sum_assignment(gaps)]
    whitened = (axes / deviations).T @ first.matrices @ (axes * deviations)
    lengths = np.linalg.svd(whitened, compute_uv=False)[:, :2]
    is_wide = lengths[:, -1] > _THIN * lengths[:, 0]
    return Gaps(sizes, sizes[is_wide].max(initial=0) / _SAME_COPY)


def _between_trees(first: Tree, second: Tree) -> Gaps | None:
    """Compare the maps of two trees that end with twigs of the same size."""
    is_as_deep = first.depth == second.depth or abs(_twig(first) - _twig(second)) < _SAME_TWIG
    return _between_maps(first.crown, second.crown) if is_as_deep else None


def _twig(tree: Tree) -> float:
    """Return the size of the largest trunk in a `tree`'s last generation."""
    scale = evened_scales(tree.matrices).max()
    return np.ptp(np.concatenate(tree.trunk), axis=0).max() * scale ** (tree.depth or np.inf)


def _between_constants(first: Julia, second: Julia) -> Gaps:
    """Compare the constants. A conjugate draws the same picture upside down."""
    gap = min(abs(first.c - second.c), abs(first.c - second.c.conjugate()))
    return Gaps(np.array([gap]), gap / _SAME_CONSTANT)


def _between_grammars(first: LSystem, second: LSystem) -> Gaps | None:
    """Compare the angles of two grammars that have as many lines, at their depth and beyond."""
    if _line_counts(first) != _line_counts(second):
        return None
    gap = abs(first.angle - second.angle)
    return Gaps(np.array([gap]), gap / _SAME_ANGLE)


def _line_counts(system: LSystem) -> list[int]:
    sizes = growth(system.axiom, system.rules, system.turtle, system.draws)
    counts = [next(sizes)[1] for _ in range(system.depth + 2)]
    return counts[-2:]


_BY_KIND: dict[str, Callable[[Any, Any], Gaps | None]] = {
    "affine": _between_maps,
    "julia": _between_constants,
    "lsystem": _between_grammars,
    "tree": _between_trees,
}
