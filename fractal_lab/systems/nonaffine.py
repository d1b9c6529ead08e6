"""Maps of sines, cosines and tanh: section 4.1 and chapter 7 of Graham's thesis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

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
        matrices: (N, 2, 2).
        offsets: (N, 2).
        frequencies: (N, 2, 2): the thesis's b.
        functions: `sin`, `cos` or `tanh`: one for both coordinates, or one for each.
        probabilities: (N,), in any scale. By default equal.
        divide: Divide each g by its frequency, so that its slope is at most 1.
        name: What the system is called.
    """

    kind, needs = "nonaffine", '"functions" and "maps"'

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
        self.frequencies, self.functions = numbers("frequencies", frequencies), pair_of(functions)
        check_flag("divide", divide)
        self.divide, self.name = divide, name
        if not self.frequencies.shape == self.matrices.shape == (len(self), 2, 2):
            raise InputError("Each nonaffine map needs a matrix and frequencies, both 2 x 2.")
        if divide and np.abs(self.frequencies).min() < _LEAST_DIVISOR:
            raise InputError(f"To be divided by, a frequency must be at least {_LEAST_DIVISOR:g}.")

    @classmethod
    def extending(
        cls, system: IFS, functions: str | Sequence[str], rng: np.random.Generator
    ) -> Self:
        """An affine `system`, placed as it is drawn, with each x_j bent to g(b x_j) / b.

        Each b is random in [-1, 1]. Sine and tanh keep the shape near the origin; cosine does not.
        """
        placed = plane_ifs(system, "extended").drawable
        bent = (random_frequencies(len(placed), 0.01, 1, rng), functions, placed.probabilities)
        return cls(placed.matrices, placed.offsets, *bent, divide=True, name=system.name)

    def __repr__(self) -> str:
        return f"NonaffineIFS({len(self)} maps of {' and '.join(self.functions)})"

    @property
    def contractive(self) -> bool:
        """Whether `stretch_bounds` proves that every map contracts."""
        return bool(stretch_bounds(self.matrices, 1 if self.divide else self.frequencies).max() < 1)

    @cached_property
    def program(self) -> Program:
        gains = self.matrices / self.frequencies if self.divide else self.matrices
        rows = np.hstack([gains.reshape(-1, 4), self.frequencies.reshape(-1, 4), self.offsets])
        functions = np.array([FUNCTIONS.index(name) for name in 2 * self.functions])
        return Program(rows, functions, np.full(6, -1.0))

    def fields(self) -> Fields:
        parts = {"matrix": self.matrices, "offset": self.offsets, "frequencies": self.frequencies}
        maps = rows_of(**parts, probability=self.probabilities)
        return {"functions": self.functions, "divide": self.divide, "maps": maps}

    @classmethod
    def from_fields(cls, fields: Fields) -> Self:
        (entries, odds), divide = stored_maps(fields), fields.get("divide", False)
        matrices, offsets, frequencies = columns_of(entries, "matrix", "offset", "frequencies")
        functions, name = fields["functions"], fields["name"]
        return cls(matrices, offsets, frequencies, functions, odds, divide=divide, name=name)

    def measures(self) -> Fields:
        return {"maps": len(self), "contractive": self.contractive}

    def legend(self) -> tuple[str, list[str]]:
        bends = zip(self.functions, "xy", strict=True)
        note = " and ".join(f"{g}(b {axis}){' / b' * self.divide}" for g, axis in bends)
        pairs = zip(np.dstack([self.matrices, self.offsets]), self.frequencies, strict=True)
        return note, [f"{matrix_text(a)}\nb\n{matrix_text(b)}" for a, b in pairs]


def stretch_bounds(matrices: np.ndarray, slopes: np.ndarray | float) -> np.ndarray:
    """(N,): the most that each map can stretch, where each g has at most these `slopes`.

    The slopes may take any sign, so the norm is that of the absolute values. The thesis takes the
    matrix's own, which can be smaller.
    """
    return np.linalg.norm(np.abs(matrices * slopes), 2, axis=(-2, -1))


def random_frequencies(count: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
    """(count, 2, 2) of either sign, with sizes uniform from `low` to `high`."""
    return rng.uniform(low, high, (count, 2, 2)) * rng.choice([-1, 1], (count, 2, 2))


def pair_of(functions: str | Sequence[str]) -> tuple[str, str]:
    """The functions of x and of y."""
    names = [functions] if isinstance(functions, str) or not np.iterable(functions) else functions
    names = [str(name).lower() for name in names]
    if len(names) not in (1, 2):
        raise InputError(f"Give one function or two, such as [sin,tanh], not {len(names)}.")
    for name in names:
        check_choice("A function", name, BENDS)
    return names[0], names[-1]
