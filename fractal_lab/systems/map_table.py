"""An affine code as a table for people: plain numbers, with each map's scale and angle."""

from fractions import Fraction

import numpy as np

from fractal_lab.systems.system import Table
from fractal_lab.systems.turns import polar

_RULE = "x' = ax + by + e, y' = cx + dy + f"
_DIGITS = 4


def fraction_of(value: float) -> Fraction | None:
    """The fraction that `value` is, if it has no short decimal."""
    fraction = Fraction(value).limit_denominator(12)
    return fraction if abs(fraction - value) < 1e-9 and 1000 % fraction.denominator else None


def number_text(value: float, deviation: float = 0.0, digits: int = _DIGITS) -> str:
    """A plain number as it is, and any other up to the first digit of its `deviation`."""
    if fraction := fraction_of(value):
        return str(fraction)
    if abs(value - round(value, 3)) < 1e-9 * min(1, 1e3 * abs(value) or 1) or abs(value) < 1e-12:
        return np.format_float_positional(round(value, 3) + 0.0, trim="-")
    if deviation > 0:
        digits = int(np.clip(-np.floor(np.log10(deviation)), 1, 12))
    elif abs(value) < 10.0 ** (1 - digits):
        return f"{value:.2g}"
    return f"{round(value, digits) + 0.0:.{digits}f}"


def table_of_maps(maps: np.ndarray, probabilities: np.ndarray, known: np.ndarray | None) -> Table:
    """A row for each map of the plane, and in space one for each row of its matrix.

    `known` are the deviations of the `maps` (N, D, D + 1), if they were fitted.
    """
    size, rows = maps.shape[1], []
    for k, one in enumerate(maps):
        spread = np.zeros_like(one) if known is None else known[k]
        cells = np.vectorize(number_text)(one, spread).tolist()
        odds = probabilities[k]
        rest = {"p": number_text(odds, 0.01 if odds > 0.005 else odds), **_meaning(one[:, :-1])}
        if known is not None:
            rest |= {
                "± matrix": f"{spread[:, :-1].max():.1g}",
                "± offset": f"{spread[:, -1].max():.1g}",
            }
        if size == 2:
            (a, b, e), (c, d, f) = cells
            rows.append({"map": str(k + 1), "a": a, "b": b, "c": c, "d": d, "e": e, "f": f, **rest})
            continue
        names = [*(f"x{axis + 1}" for axis in range(size)), "offset"]
        lines = [dict(zip(names, line, strict=True)) for line in cells]
        rows += [{"map": str(k + 1), **lines[0], **rest}, *lines[1:]]
    return Table(rows, _RULE if size == 2 else "")


def _meaning(matrix: np.ndarray) -> dict[str, str]:
    """The scale, or the greatest and the least; and the angle in degrees, to the left."""
    values = np.linalg.svd(matrix, compute_uv=False)
    ends = values[[0, -1]] if np.ptp(values) > 0.005 else [values.mean()]
    scale = " to ".join(number_text(each, 0.001) for each in ends)
    is_mirrored = np.linalg.det(matrix) < -1e-12
    if len(matrix) == 2:
        angle = polar(matrix)[0]
    else:
        left, _, right = np.linalg.svd(matrix)
        turns = np.abs(np.angle(np.linalg.eigvals(left @ right)))
        angle = np.sort(np.r_[0, turns])[-2 if is_mirrored else -1]
    degrees = round(float(np.degrees(angle)), 1) + 0.0
    return {
        "scale": scale,
        "angle": f"{180 if degrees == -180 else degrees:g}" + ", mirrored" * bool(is_mirrored),
    }
