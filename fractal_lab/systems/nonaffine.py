"""Maps of sines, cosines and tanh: section 4.1 and chapter 7 of Graham's thesis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_flag
from fractal_lab.systems.affine import IFS, checked_maps, numbers, plane_ifs
from fractal_lab.systems.program import FUNCTIONS, PlaneSystem, Program
from fractal_lab.systems.system import Fields
from fractal_lab.systems.tables import columns_of, matrix_text, rows_of, stored_maps

BENDS = FUNCTIONS[1:]
_LEAST_DIVISOR = 1e-6


class NonaffineIFS(PlaneSystem):
    """N plane maps x'_i = offset_i + the sum over j of matrix_ij g_j(frequency_ij x_j).

    Each g is bounded, so every orbit is. The attractor is unique if the system is `contractive`.

    Args:
        matrices: The factor of each term, of shape (N, 2, 2).
        offsets: The translation of each map, of shape (N, 2).
        frequencies: The b of Graham's thesis, of shape (N, 2, 2).
        functions: The g: `sin`, `cos` or `tanh`, for both coordinates or one for each.
        probabilities: Shape (N,), in any scale. By default they are equal.
        divide: Whether each g is divided by its frequency, so that its slope is at most 1.
        name: What the system is called.

    Examples:
        >>> fl.NonaffineIFS.extending(fl.load("fern"), "sin", np.random.default_rng(0))
        NonaffineIFS(4 maps of sin and sin)
    """

    kind = "nonaffine"
    needs = '"functions" and "maps"'

    def __init__(
        self,
        matrices: ArrayLike,
        offsets: ArrayLike,
        frequencies: ArrayLike,
        functions: str | Sequence[str],
        probabilities: ArrayLike | None = None,
        *,
        divide: bool = False,
        name: str = "",
    ) -> None:
        self.matrices, self.offsets, self.probabilities = checked_maps(
            matrices, offsets, probabilities, evenly=True
        )
        self.frequencies = numbers("frequencies", frequencies)
        self.functions = pair_of(functions)
        check_flag("divide", divide)
        self.divide = divide
        self.name = name
        if not self.frequencies.shape == self.matrices.shape == (len(self), 2, 2):
            raise InputError("Each nonaffine map needs a matrix and frequencies, both 2 x 2.")
        if divide and np.abs(self.frequencies).min() < _LEAST_DIVISOR:
            raise InputError(f"To be divided by, a frequency must be at least {_LEAST_DIVISOR:g}.")

    @classmethod
    def extending(
        cls, system: IFS, functions: str | Sequence[str], rng: np.random.Generator
    ) -> Self:
        """Bend an affine system, by replacing each x_j with g(b x_j) / b.

        Args:
            system: An affine system in the plane. It is first placed as it is drawn.
            functions: The g, for both coordinates or one for each. `sin` and `tanh` keep the shape
                near the origin, and `cos` does not.
            rng: The source of each b, which is random in [-1, 1].

        Returns:
            The bent system, with the same probabilities and name.
        """
        placed = plane_ifs(system, "extended").drawable
        frequencies = random_frequencies(len(placed), 0.01, 1, rng)
        return cls(
            placed.matrices,
            placed.offsets,
            frequencies,
            functions,
            placed.probabilities,
            divide=True,
            name=system.name,
        )

    def __repr__(self) -> str:
        return f"NonaffineIFS({len(self)} maps of {' and '.join(self.functions)})"

    @property
    def contractive(self) -> bool:
        """Whether `stretch_bounds` proves that every map contracts."""
        slopes = 1 if self.divide else self.frequencies
        return bool(stretch_bounds(self.matrices, slopes).max() < 1)

    @cached_property
    @override
    def program(self) -> Program:
        gains = self.matrices / self.frequencies if self.divide else self.matrices
        rows = np.hstack([gains.reshape(-1, 4), self.frequencies.reshape(-1, 4), self.offsets])
        functions = np.array([FUNCTIONS.index(name) for name in 2 * self.functions])
        no_boundary = np.full(6, -1.0)
        return Program(rows, functions, no_boundary)

    @override
    def fields(self) -> Fields:
        maps = rows_of(
            matrix=self.matrices,
            offset=self.offsets,
            frequencies=self.frequencies,
            probability=self.probabilities,
        )
        return {"functions": self.functions, "divide": self.divide, "maps": maps}

    @classmethod
    @override
    def from_fields(cls, fields: Fields) -> Self:
        entries, probabilities = stored_maps(fields)
        matrices, offsets, frequencies = columns_of(entries, "matrix", "offset", "frequencies")
        return cls(
            matrices,
            offsets,
            frequencies,
            fields["functions"],
            probabilities,
            divide=fields.get("divide", False),
            name=fields["name"],
        )

    @override
    def measures(self) -> Fields:
        return {"maps": len(self), "contractive": self.contractive}

    @override
    def legend(self) -> tuple[str, list[str]]:
        of_x, of_y = self.functions
        divisor = " / b" if self.divide else ""
        note = f"{of_x}(b x){divisor} and {of_y}(b y){divisor}"
        pairs = zip(np.dstack([self.matrices, self.offsets]), self.frequencies, strict=True)
        return note, [f"{matrix_text(a)}\nb\n{matrix_text(b)}" for a, b in pairs]


def stretch_bounds(matrices: np.ndarray, slopes: np.ndarray | float) -> np.ndarray:
    """Bound the factor by which each nonaffine map can stretch a distance.

    The slopes may take any sign, so the norm is that of the absolute values. The thesis takes the
    matrix's own, which can be smaller.

    Args:
        matrices: Shape (N, 2, 2).
        slopes: The steepest slope of each term's g, of shape (N, 2, 2), or one for all.

    Returns:
        The bounds, of shape (N,).
    """
    return np.linalg.norm(np.abs(matrices * slopes), 2, axis=(-2, -1))


def random_frequencies(count: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
    """Sample the frequencies of nonaffine maps.

    Args:
        count: The number of maps.
        low: The least absolute value.
        high: The greatest absolute value.
        rng: The source of randomness.

    Returns:
        Shape (count, 2, 2), of either sign and uniform in absolute value.
    """
    return rng.uniform(low, high, (count, 2, 2)) * rng.choice([-1, 1], (count, 2, 2))


def pair_of(functions: str | Sequence[str]) -> tuple[str, str]:
    """Return the names of the functions of x and of y, from `functions` that name one or two."""
    names = [functions] if isinstance(functions, str) or not np.iterable(functions) else functions
    names = [str(name).lower() for name in names]
    if len(names) not in (1, 2):
        raise InputError(f"Give one function or two, such as [sin,tanh], not {len(names)}.")
    for name in names:
        check_choice("A function", name, BENDS)
    return names[0], names[-1]
