"""Maps as rows of numbers, whose order a file may or may not fix.

The letters are those of x' = ax + by + e and y' = cx + dy + f, and p is the probability.
"""

import warnings
from itertools import product

import numpy as np

from fractal_lab.errors import InputError, InputWarning
from fractal_lab.formats.codes.codec import CodeFile
from fractal_lab.systems.affine import IFS, MAX_MAPS

_OFFSET_LAST = "abcdef"
_BY_ROWS = "abecdf"
_SUM_TOLERANCE = 0.02
"""How far from 1 the sum of rounded probabilities may be."""
PROBABILITY_PREFIXES = ("prob", "weight", "chance", "freq", "odds")
"""How the longer names of a probability begin."""
_MATRIX_NAMES = (
    "a b c d",
    "xx xy yx yy",
    *(f"{x}11 {x}12 {x}21 {x}22" for x in "am"),
    *(f"{x}00 {x}01 {x}10 {x}11" for x in "am"),
)
_OFFSET_NAMES = (
    *("e f", "tx ty", "dx dy", "xshift yshift", "x y", "bx by", "x0 y0"),
    *("b1 b2", "t1 t2", "b0 b1", "t0 t1", "a13 a23", "m13 m23", "a02 a12", "m02 m12"),
)


def named_order(names: list[str]) -> list[int] | None:
    """Return the places of a to f among `names`; None unless each is there once, as a known one."""
    for matrix, offset in product(_MATRIX_NAMES, _OFFSET_NAMES):
        wanted = f"{matrix} {offset}".split()
        if len(set(wanted)) == 6 and all(names.count(name) == 1 for name in wanted):
            return [names.index(name) for name in wanted]
    return None


def check_order(order: object) -> None:
    """Refuse an `order` that is neither None nor the six letters, perhaps with p, in any order."""
    if order is not None and "".join(sorted(str(order))) not in ("abcdef", "abcdefp"):
        raise InputError(
            f"order needs the letters a to f, and perhaps p, as in abecdf, not {order}."
        )


def check_count(count: int) -> None:
    """Refuse a `count` of maps that is beyond the limit, before they are read."""
    if count > MAX_MAPS:
        raise InputError(f"It has too many maps; the limit is {MAX_MAPS:,}.")


def system_of_rows(rows: np.ndarray, name: str, source: CodeFile, fixed: bool = False) -> IFS:
    """Make a plane system from a row of numbers for each map.

    Args:
        rows: Shape (maps, 6), or (maps, 7) with probabilities. Zeros alone count as none.
        name: That of the system.
        source: The file. An `order` that is asked of it overrules all else.
        fixed: Whether the numbers are known to stand as a to f. Otherwise the likelier order is
            taken, and a warning names it.

    Returns:
        The system.
    """
    order = source.order
    if order is None and not fixed:
        order, other = likely_orders(rows)
        warnings.warn(
            f"{source.path} does not give the order of its numbers. They "
            f"were read as {' '.join(order)}, for x' = ax + by + e and y' = cx + dy + f. If that "
            f"is wrong, give another, such as order={other}.",
            InputWarning,
            stacklevel=1,
        )
    order = (order or _OFFSET_LAST).ljust(rows.shape[1], "p")
    if len(order) != rows.shape[1]:
        raise InputError("Its maps have no probabilities, so leave p out of order.")
    columns = dict(zip(order, rows.T, strict=True))
    probabilities = columns["p"] if "p" in columns and columns["p"].any() else None
    maps = np.array([columns[letter] for letter in _BY_ROWS]).T.reshape(-1, 2, 3)
    return IFS(maps[:, :, :2], maps[:, :, 2], probabilities, name=name)


def likely_orders(rows: np.ndarray) -> list[str]:
    """Return the two common orders of the numbers in `rows` (maps, 6 or 7), the likelier first."""
    width = rows.shape[1]
    probability_leads = width == 7 and _sums_to_one(rows[:, 0]) and not _sums_to_one(rows[:, -1])
    six = rows[:, 1:] if probability_leads else rows
    orders = [_OFFSET_LAST, _BY_ROWS]
    if _largest_stretch(six[:, [0, 1, 3, 4]]) < 1 < _largest_stretch(six[:, :4]):
        orders.reverse()
    return ["p" + order if probability_leads else order.ljust(width, "p") for order in orders]


def _sums_to_one(column: np.ndarray) -> bool:
    return column.min() >= 0 and abs(column.sum() - 1) < _SUM_TOLERANCE


def _largest_stretch(matrices: np.ndarray) -> float:
    """Return the largest singular value of `matrices`, each a row of four numbers."""
    return np.linalg.norm(np.nan_to_num(matrices).reshape(-1, 2, 2), 2, axis=(1, 2)).max()


def rows_of_system(system: IFS) -> list[list[float]]:
    """Return for each map of a `system` its matrix by rows, its offset and its probability."""
    matrices = system.matrices.reshape(len(system), -1)
    return np.column_stack([matrices, system.offsets, system.probabilities]).tolist()
