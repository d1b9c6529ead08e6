"""Cells and numbers as people type them, and the words that tell what was left out of a file.

No pattern here can backtrack far, so reading takes a time in proportion to the text.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

from fractal_lab.errors import InputError, InputWarning

_MOST_LISTED = 5
_PLAIN_FORMS = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212\ufe63"), "-"),
    **dict.fromkeys(map(ord, "\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u2019\u02bc"), "'"),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **dict.fromkeys(map(ord, "\u2044\u2215"), "/"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")),
}
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-"])

_UNGROUPED = r"(?:\d++[.,]?\d*+|[.,]\d++)(?:(?:[eE][-+]?|[dD][-+])\d++)?"
_GROUPED = (
    r"[1-9]\d{0,2}(?:(?:,\d{3})++(?:\.\d*+)?|(?:\.\d{3})++(?:,\d*+)?|(?:[ ']\d{3})++(?:[.,]\d*+)?)"
)
_SIZE = rf"(?:{_UNGROUPED}|{_GROUPED})"
_SPELLING = rf"[-+]?(?:{_SIZE}(?: ?/ ?{_SIZE})?|\d*+[\xbc-\xbe\u2150-\u215e])(?: ?%)?"
_NUMBER = re.compile(_SPELLING)
_DOUBTFUL = re.compile(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}(?= ?%?$)", re.MULTILINE)
"""Its mark may be a decimal one or may group thousands."""
_SHOWS_DECIMAL = {
    mark: re.compile(
        rf"^(?![-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} ?%?$)[^{mark}/\n]*+[{mark}]\d[^.,/\n]*+$"
        rf"|[{other}]\d{{3}}[{other}]",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
"""For each mark, a cell in which it is the decimal one, or in which the other groups digits."""


def plain(text: str) -> str:
    """Return `text` with its typographic signs as a keyboard has them."""
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def is_missing(cell: str) -> bool:
    """Return whether a `cell` in a column of numbers is empty, or says so as `NA` does."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether a `cell` spells a number, such as -1.5e3, 0,5, 1 234.5, 1/3 or 25%."""
    return bool(_NUMBER.fullmatch(cell))


def decimal_marks(column: str) -> set[str]:
    """Return those of the point and the comma that a `column`, a cell a line, shows as decimal."""
    if "." not in column and "," not in column:
        return set()
    return {mark for mark, sign in _SHOWS_DECIMAL.items() if sign.search(column)}


def first_doubtful(column: str, mark: str) -> str | None:
    """Return the first cell of a `column` whose `mark` has two readings, as in 1.274, or None."""
    found = _DOUBTFUL.finditer(column) if mark in column else ()
    return next((each[0] for each in found if each[1] == mark), None)


def number(cell: str, decimal: str | None) -> float:
    """Return the value of a cell, which is NaN if it divides by zero.

    Args:
        cell: A text for which `is_number` holds.
        decimal: The decimal mark, for a cell such as 1.274 that could be read in two ways.

    Raises:
        InputError: If the cell could be read in two ways, and `decimal` is None.
    """
    if cell.endswith("%"):
        return number(cell[:-1].rstrip(), decimal) / 100
    if "/" in cell:
        numerator, denominator = (number(part.strip(), decimal) for part in cell.split("/"))
        return numerator / denominator if denominator else float("nan")
    if not cell[-1].isascii() and not cell[-1].isdecimal():  # as in 4½
        size = float(cell[:-1].lstrip("+-") or 0) + unicodedata.numeric(cell[-1])
        return -size if cell[0] == "-" else size
    if not _DOUBTFUL.match(cell):
        last_mark = max(".,", key=cell.rfind)
        decimal = last_mark if cell.count(last_mark) == 1 else None
    elif decimal is None:
        raise InputError(
            f"{cell!r} may have a decimal comma or a thousands separator. Save the numbers with a "
            "decimal point and without grouping."
        )
    ungrouped = "".join(sign for sign in cell if sign == decimal or sign not in ".,' ")
    return float(ungrouped.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1d+3


def without_brackets(cells: list[str]) -> list[str]:
    """Return a row's `cells` without the brackets around its numbers or the marks after them.

    Parentheses around a single number stay, since accountants mean a minus sign by them.
    """
    kept = []
    for cell in cells:
        bare = cell.lstrip("([{ ").rstrip(")]},; ")
        if bare != cell and is_number(bare) and not (cell[0] == "(" and ")" in cell):
            kept.append(bare)
        elif bare or not cell:
            kept.append(cell)
    return kept


def listed(noun: str, items: Sequence[object]) -> str:
    """Return a phrase such as `line 3`, `lines 3, 5 and 8`, or the first few `and 140 more`.

    Args:
        noun: What each item is, in the singular. It may be empty.
        items: At least one. Each is cut to 40 characters.
    """
    shown = [str(item)[:40] for item in items[:_MOST_LISTED]]
    if len(items) > len(shown):
        shown.append(f"{len(items) - len(shown):,} more")
    if len(shown) == 1:
        return f"{noun} {shown[0]}".lstrip()
    plural = f"{noun}s " if noun else ""
    return f"{plural}{', '.join(shown[:-1])} and {shown[-1]}"


def report_left_out(source: object, parts: Iterable[str]) -> None:
    """Warn that these `parts` of a file, the `source`, were not used, if there are any."""
    if words := "; ".join(parts):
        warnings.warn(f"{source}: left out {words}.", InputWarning, stacklevel=1)
