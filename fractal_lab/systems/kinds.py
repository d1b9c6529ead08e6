"""A random system of each kind, with the distributions of Graham's thesis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fractal_lab.errors import InputError, check_choice, check_whole
from fractal_lab.systems.affine import MAX_MAPS
from fractal_lab.systems.nonaffine import BENDS, NonaffineIFS, random_frequencies, stretch_bounds
from fractal_lab.systems.piecewise import Boundary, PiecewiseIFS, stuck_branch
from fractal_lab.systems.program import BOUNDARIES
from fractal_lab.systems.sampling import sample_system
from fractal_lab.systems.system import Iterated

NONAFFINE_KINDS = ("bounded_derivative", "unit_derivative", "bounded_range")
PIECEWISE_KINDS = ("piecewise", "spliced")
KINDS = ("affine", *NONAFFINE_KINDS, *PIECEWISE_KINDS)
_TRIES = 1000


def sample_kind(
    kind: str,
    count: int,
    rng: np.random.Generator,
    *,
    functions: str | Sequence[str] | None = None,
    boundary: Boundary | str | None = None,
) -> Iterated:
    """A random system of `count` maps.

    Args:
        kind: `affine` is `sample_system`'s. `bounded_derivative` has contractive maps of g(b x)
            with |b| <= 1, `unit_derivative` of g(b x) / b, and `bounded_range` has 1 <= |b| <= 4.
            `piecewise` has uniform contractive branches, and `spliced` joins two `affine` systems;
            their branches reach each other.
        count: The maps.
        rng: The source of randomness.
        functions: The g of a nonaffine kind; by default random.
        boundary: That of a piecewise kind, or its shape; by default random.
    """
    check_choice("kind", kind, KINDS)
    check_whole("The number of maps", count, 2, MAX_MAPS)
    if functions is not None and kind not in NONAFFINE_KINDS:
        raise InputError(f"Only the kinds {', '.join(NONAFFINE_KINDS)} have functions.")
    if boundary is not None and kind not in PIECEWISE_KINDS:
        raise InputError(f"Only the kinds {' and '.join(PIECEWISE_KINDS)} have a boundary.")
    if kind == "affine":
        return sample_system(count, rng)
    if kind in NONAFFINE_KINDS:
        functions = rng.choice(BENDS, 2).tolist() if functions is None else functions
        return _nonaffine(kind, count, functions, rng)
    if not isinstance(boundary, Boundary):
        shape = str(rng.choice(BOUNDARIES)) if boundary is None else boundary
        angle = 45.0 * int(rng.integers(4)) * (shape == "line")
        boundary = Boundary(shape, 0.5 if kind == "spliced" else 1.0, angle)
    return _piecewise(kind, count, boundary, rng)


def _nonaffine(
    kind: str, count: int, functions: str | Sequence[str], rng: np.random.Generator
) -> NonaffineIFS:
    divide, (low, high) = (
        kind == "unit_derivative",
        (1, 4) if kind == "bounded_range" else (0.01, 1),
    )
    frequencies = random_frequencies(count, low, high, rng)
    slopes = frequencies if kind == "bounded_derivative" else 1.0 * divide
    matrices = _uniform(count, partial(stretch_bounds, slopes=slopes), rng)
    offsets = rng.uniform(-1, 1, (count, 2))
    return NonaffineIFS(matrices, offsets, frequencies, functions, divide=divide)


def _piecewise(kind: str, count: int, boundary: Boundary, rng: np.random.Generator) -> PiecewiseIFS:
    stretch, evenly = partial(np.linalg.norm, ord=2, axis=(1, 2)), np.ones(count)
    for _ in range(_TRIES):
        if kind == "spliced":
            first, second = (sample_system(count, rng).fitted() for _ in range(2))
            if not stuck_branch([(s.maps, s.probabilities) for s in (first, second)], boundary):
                return PiecewiseIFS.splicing(first, second, boundary)
            continue
        inside, outside = (
            np.dstack([_uniform(count, stretch, rng), rng.uniform(-1, 1, (count, 2))])
            for _ in range(2)
        )
        if not stuck_branch([(inside, evenly), (outside, evenly)], boundary):
            return PiecewiseIFS(inside, outside, boundary)
    raise InputError(f"None of {_TRIES} random systems crosses {boundary}. Bring it near 0.")


def _uniform(
    count: int, stretch: Callable[[np.ndarray], Any], rng: np.random.Generator
) -> np.ndarray:
    """Matrices (count, 2, 2) uniform in [-1, 1], each redrawn until its `stretch` is below 1."""
    matrices, due = np.empty((count, 2, 2)), np.ones(count, bool)
    while due.any():
        matrices[due] = rng.uniform(-1, 1, (due.sum(), 2, 2))
        due = stretch(matrices) >= 1
    return matrices
