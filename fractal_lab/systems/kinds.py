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
from fractal_lab.systems.tree import sample_tree

NONAFFINE_KINDS = ("bounded_derivative", "unit_derivative", "bounded_range")
PIECEWISE_KINDS = ("piecewise", "spliced")
KINDS = ("affine", *NONAFFINE_KINDS, *PIECEWISE_KINDS, "tree")
_TRIES = 1000


def sample_kind(
    kind: str,
    count: int,
    rng: np.random.Generator,
    *,
    functions: str | Sequence[str] | None = None,
    boundary: Boundary | str | None = None,
) -> Iterated:
    """Sample a random plane system of one of the kinds in Graham's thesis, or a tree.

    Args:
        kind: `affine` is that of `sample_system`. `bounded_derivative` has contractive maps of
            g(b x) with |b| <= 1, `unit_derivative` has contractive maps of g(b x) / b, and
            `bounded_range` has 1 <= |b| <= 4. `piecewise` has uniform contractive branches, and
            `spliced` joins two `affine` systems. In both, the branches reach each other.
            `tree` has a tapering trunk, and from 5 to 11 generations.
        count: The number of maps, from 2.
        rng: The source of randomness.
        functions: The g of a nonaffine kind: `sin`, `cos` or `tanh`, for both coordinates or one
            for each. By default they are random.
        boundary: The boundary of a piecewise kind, or only its shape. By default it is random.

    Returns:
        An `IFS`, a `NonaffineIFS`, a `PiecewiseIFS` or a `Tree`.

    Raises:
        InputError: If the kind takes no such option, or if no random system crosses the boundary.

    Examples:
        >>> fl.sample_kind("bounded_range", 4, np.random.default_rng(0), functions="sin")
        NonaffineIFS(4 maps of sin and sin)
    """
    check_choice("kind", kind, KINDS)
    check_whole("The number of maps", count, 2, MAX_MAPS)
    if functions is not None and kind not in NONAFFINE_KINDS:
        raise InputError(f"Only the kinds {', '.join(NONAFFINE_KINDS)} have functions.")
    if boundary is not None and kind not in PIECEWISE_KINDS:
        raise InputError(f"Only the kinds {' and '.join(PIECEWISE_KINDS)} have a boundary.")
    if kind == "affine":
        return sample_system(count, rng)
    if kind == "tree":
        return sample_tree(count, rng)
    if kind in NONAFFINE_KINDS:
        if functions is None:
            functions = rng.choice(BENDS, 2).tolist()
        return _nonaffine(kind, count, functions, rng)
    if not isinstance(boundary, Boundary):
        shape = str(rng.choice(BOUNDARIES)) if boundary is None else boundary
        eighths = int(rng.integers(4))  # drawn for every shape, though only a line is turned
        angle = 45.0 * eighths if shape == "line" else 0.0
        radius = 0.5 if kind == "spliced" else 1.0
        boundary = Boundary(shape, radius, angle)
    return _piecewise(kind, count, boundary, rng)


def _nonaffine(
    kind: str, count: int, functions: str | Sequence[str], rng: np.random.Generator
) -> NonaffineIFS:
    divide = kind == "unit_derivative"
    slopes: np.ndarray | float
    if kind == "bounded_range":
        frequencies = random_frequencies(count, 1, 4, rng)
        slopes = 0.0  # these maps need not contract, so any matrix will do
    else:
        frequencies = random_frequencies(count, 0.01, 1, rng)
        slopes = 1.0 if divide else frequencies
    matrices = _uniform(count, partial(stretch_bounds, slopes=slopes), rng)
    offsets = rng.uniform(-1, 1, (count, 2))
    return NonaffineIFS(matrices, offsets, frequencies, functions, divide=divide)


def _piecewise(kind: str, count: int, boundary: Boundary, rng: np.random.Generator) -> PiecewiseIFS:
    """Sample systems until the branches of one reach each other across the `boundary`."""
    stretch = partial(np.linalg.norm, ord=2, axis=(1, 2))
    evenly = np.ones(count)

    def uniform_branch() -> np.ndarray:
        matrices = _uniform(count, stretch, rng)
        return np.dstack([matrices, rng.uniform(-1, 1, (count, 2))])

    for _ in range(_TRIES):
        if kind == "spliced":
            first = sample_system(count, rng).fitted()
            second = sample_system(count, rng).fitted()
            branches = [(first.maps, first.probabilities), (second.maps, second.probabilities)]
            if not stuck_branch(branches, boundary):
                return PiecewiseIFS.splicing(first, second, boundary)
        else:
            inside = uniform_branch()
            outside = uniform_branch()
            if not stuck_branch([(inside, evenly), (outside, evenly)], boundary):
                return PiecewiseIFS(inside, outside, boundary)
    raise InputError(f"None of {_TRIES} random systems crosses {boundary}. Bring it near 0.")


def _uniform(
    count: int, stretch: Callable[[np.ndarray], Any], rng: np.random.Generator
) -> np.ndarray:
    """Sample matrices (count, 2, 2) uniform in [-1, 1], each until its `stretch` is below 1."""
    matrices = np.empty((count, 2, 2))
    pending = np.ones(count, bool)
    while pending.any():
        matrices[pending] = rng.uniform(-1, 1, (pending.sum(), 2, 2))
        pending = stretch(matrices) >= 1
    return matrices
