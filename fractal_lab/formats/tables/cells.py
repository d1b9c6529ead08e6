"""Cells and numbers as people type them. Codes, points and colour tables all read them here.

No pattern here can backtrack far, so reading takes a time in proportion to the text.
"""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

from fractal_lab.errors import InputError, InputWarning

WHITESPACE, MIXED = " ", "mixed"
SEPARATORS = ("\t", ";", "|", "&", ",", WHITESPACE, MIXED)
"""In the order in which they are preferred. `MIXED` is any of them."""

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
_ALL_NUMBERS = re.compile(rf"(?:{_SPELLING}\n)*+")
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

_SPECIAL = re.compile(r"""["#()\[\]{}:=\\]|//""")
_REMARK = re.compile(r"(?<=[\d%\])},;])[ \t]{0,80}(?:#[ \t]|//).*")
_LABELLED = re.compile(r"(.{1,80}?)(?:[=(\[{]|: )[\s(\[{]*+([^=(\[{]++)")


def plain(text: str) -> str:
    """`text` with typographic signs as a keyboard has them."""
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether it spells one, such as -1.5e3, 0,5, 1 234.5, 1/3 or 25%."""
    return bool(_NUMBER.fullmatch(cell))


def are_numbers(column: str) -> bool:
    """`is_number` of many cells, each of which ends its line."""
    return bool(_ALL_NUMBERS.fullmatch(column))


def decimal_marks(column: str) -> set[str]:
    """Those of the point and the comma that some cell, each on its line, shows to be decimal."""
    has_marks = "." in column or "," in column
    return {mark for mark, sign in _SHOWS_DECIMAL.items() if has_marks and sign.search(column)}


def first_doubtful(column: str, mark: str) -> str | None:
    """A cell such as 1.274, in which `mark` could be read in two ways."""
    found = _DOUBTFUL.finditer(column) if mark in column else ()
    return next((each[0] for each in found if each[1] == mark), None)


def number(cell: str, decimal: str | None) -> float:
    """The value of a cell that `is_number`.

    Args:
        decimal: The decimal mark, for a cell that could be read in two ways. None refuses that.
    """
    if cell.endswith("%"):
        return number(cell[:-1].rstrip(), decimal) / 100
    if "/" in cell:
        above, below = (number(part.strip(), decimal) for part in cell.split("/"))
        return above / below if below else float("nan")
    if not cell[-1].isascii() and not cell[-1].isdecimal():
        size = abs(float(cell[:-1].lstrip("+-") or 0)) + unicodedata.numeric(cell[-1])
        return -size if cell[0] == "-" else size
    if not _DOUBTFUL.match(cell):
        last = max(".,", key=cell.rfind)
        decimal = last if cell.count(last) == 1 else None
    elif decimal is None:
        raise InputError(
            f"{cell!r} may have a decimal comma or a thousands separator. Save the numbers with a "
            "decimal point and without grouping."
        )
    digits = "".join("." if x == decimal else x for x in cell if x == decimal or x not in ".,' ")
    return float(digits.lower().replace("d", "e"))


def without_remark(line: str) -> str:
    """The `line` up to any `# remark` or `// remark` that follows a number."""
    return line if '"' in line or not ("#" in line or "//" in line) else _REMARK.sub("", line)


def split(line: str, separator: str) -> list[str]:
    """A line's cells, up to the last filled one, without quotes or brackets around several."""
    is_special = _SPECIAL.search(line)
    if is_special:
        line = without_remark(line).rstrip().removesuffix("\\\\")
    if separator == MIXED:
        line, separator = re.sub(r"[,;|&]", " ", line), WHITESPACE
    line = line.rstrip(" \t,;")
    if is_special and '"' in line:
        cells = _unquoted(" ".join(line.split()) if separator == WHITESPACE else line, separator)
    else:
        cells = line.split(None if separator == WHITESPACE else separator)
    cells = [cell.strip() for cell in cells]
    if is_special:
        cells = _without_brackets(cells)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unquoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _without_brackets(cells: list[str]) -> list[str]:
    """Parentheses around one number stay, since accountants mean a minus sign by them."""
    kept = []
    for cell in cells:
        bare = cell.lstrip("([{ ").rstrip(")]} ")
        if is_number(bare) and not (cell[0] == "(" and cell[-1] == ")"):
            kept.append(bare)
        elif bare or not cell:
            kept.append(cell)
    labelled = len(kept) > 1 and is_number(kept[1]) and _LABELLED.fullmatch(kept[0])
    if labelled and is_number(labelled[2]):  # as in `stem: 0, 0` and `f1 = [0.5, 0]`
        return [labelled[1].strip(), labelled[2], *kept[1:]]
    return kept


def listed(noun: str, items: Sequence[object]) -> str:
    """Such as `line 3`, or `lines 3, 5 and 8`, or the first few `and 140 more`."""
    shown = [str(item)[:40] for item in items[:5]]
    if len(items) > len(shown):
        shown.append(f"{len(items) - len(shown):,} more")
    if len(shown) == 1:
        return f"{noun} {shown[0]}".lstrip()
    return f"{noun and noun + 's '}{', '.join(shown[:-1])} and {shown[-1]}"


def report_left_out(source: object, parts: Iterable[str]) -> None:
    """Tell the user which `parts` of a file were not used, if there are any."""
    if words := "; ".join(parts):
        warnings.warn(f"{source}: left out {words}.", InputWarning, stacklevel=1)
