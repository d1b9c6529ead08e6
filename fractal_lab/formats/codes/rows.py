"""Maps as rows of numbers, whose order a file may or may not fix.

The letters are those of x' = ax + by + e and y' = cx + dy + f, and p is the probability.
"""

import warnings
from itertools import product

import numpy as np

from fractal_lab.errors import InputError, InputWarning
from fractal_lab.formats.codes.codec import Source
from fractal_lab.systems.affine import IFS, MAX_MAPS

USUAL, BY_ROWS = "abcdef", "abecdf"
ODDS = ("prob", "weight", "chance", "freq", "odds")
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
    """The places of a to f among `names`, if each is there once under a name that is known."""
    for matrix, offset in product(_MATRIX_NAMES, _OFFSET_NAMES):
        wanted = f"{matrix} {offset}".split()
        if len(set(wanted)) == 6 and all(names.count(name) == 1 for name in wanted):
            return [names.index(name) for name in wanted]
    return None


def check_order(order: object) -> None:
    """Refuse what is neither None nor the six letters, perhaps with p, in some order."""
    if order is not None and "".join(sorted(str(order))) not in (USUAL, USUAL + "p"):
        raise InputError(
            f"order needs the letters a to f, and perhaps p, as in abecdf, not {order}."
        )


def check_count(count: int) -> None:
    """Refuse too many maps, before they are read."""
    if count > MAX_MAPS:
        raise InputError(f"It has too many maps; the limit is {MAX_MAPS:,}.")


def system_of_rows(rows: np.ndarray, name: str, source: Source | None, fixed: bool = False) -> IFS:
    """From `rows` (N, 6 or 7). Unless the format has `fixed` their order, a warning names it."""
    order = source.order if source else None
    if order is None and not fixed:
        order, other = likely_orders(rows)
        warnings.warn(
            f"{source.path if source else name} does not give the order of its numbers. They "
            f"were read as {' '.join(order)}, for x' = ax + by + e and y' = cx + dy + f. If that "
            f"is wrong, give another, such as order={other}.",
            InputWarning,
            stacklevel=1,
        )
    order = order or USUAL
    order += "p" * (rows.shape[1] - len(order))
    if len(order) != rows.shape[1]:
        raise InputError("Its maps have no probabilities, so leave p out of order.")
    columns = dict(zip(order, rows.T, strict=True))
    odds = columns["p"] if "p" in columns and columns["p"].any() else None
    maps = np.array([columns[letter] for letter in BY_ROWS]).T.reshape(-1, 2, 3)
    return IFS(maps[:, :, :2], maps[:, :, 2], odds, name=name)


def likely_orders(rows: np.ndarray) -> list[str]:
    """The two common orders, the likelier first."""
    could_be = [each.min() >= 0 and abs(each.sum() - 1) < 0.02 for each in rows.T[[0, -1]]]
    leads = rows.shape[1] == 7 and could_be == [True, False]
    six = rows[:, int(leads) :]
    usual, by_rows = (
        np.linalg.norm(np.nan_to_num(six[:, k]).reshape(-1, 2, 2), 2, axis=(1, 2)).max()
        for k in ([0, 1, 2, 3], [0, 1, 3, 4])
    )
    orders = [BY_ROWS, USUAL] if by_rows < 1 < usual else [USUAL, BY_ROWS]
    return ["p" + each if leads else each + "p" * (rows.shape[1] - 6) for each in orders]


def rows_of_system(system: IFS) -> list[list[float]]:
    """For each map its matrix by rows, its offset and its probability."""
    matrices = system.matrices.reshape(len(system), -1)
    return np.column_stack([matrices, system.offsets, system.probabilities]).tolist()
