"""The keys of a JSON code that its reader has not used."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from fractal_lab.errors import InputError
from fractal_lab.formats.tables import cells

_BENDING = re.compile(r"variation|post|func|xaos|chaos|final|nonlinear|swirl|spherical|sinusoidal")
"""How keys begin that change what a code draws."""

Key = tuple[str, Any]
"""A key with its value."""


def lacking(given: Any, used: Any) -> Iterator[Key]:
    """Yield the keys, with their values, that are in `given` and not in `used`, at any depth."""
    if isinstance(given, dict) and isinstance(used, dict):
        known = {key.lower(): value for key, value in used.items()}
        for key, value in given.items():
            if key in known:
                yield from lacking(value, known[key])
            else:
                yield key, value
    elif isinstance(given, list) and isinstance(used, list) and used and isinstance(used[0], dict):
        for each, twin in zip(given, used, strict=False):
            yield from lacking(each, twin)


def account_for(source: object, unused: Iterable[Key]) -> None:
    """Refuse `unused` keys of a file, the `source`, that would bend its maps; warn of the rest."""
    filled = [(key, value) for key, value in unused if value not in (None, False, "", [], {})]
    for key, value in filled:
        if _BENDING.match(key) and value not in ("linear", ["linear"], {"linear": 1}):
            raise InputError(
                f'It has "{key[:40]}": {str(value)[:60]}, so its maps may not be plain affine ones.'
            )
    if keys := list(dict.fromkeys(f'"{key}"' for key, _ in filled)):
        cells.report_left_out(source, [cells.listed("key", keys)])
