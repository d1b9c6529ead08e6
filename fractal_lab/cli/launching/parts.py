"""`part=K/N`: one of N shares of a command's work, which may run on different machines."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from hydra.core.override_parser.overrides_parser import OverridesParser

from fractal_lab.atomic import write_text
from fractal_lab.errors import InputError
from fractal_lab.formats.migrations import upgrade_settings
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.results.record import Record
from fractal_lab.formats.stored import read_json

Item = TypeVar("Item")
_MOST_PARTS = 10_000
_MOST_FINDINGS_BYTES = 1 << 30
_ALL_PARTS = re.compile(r"part='?all/(\d+)'?")


class Part(NamedTuple):
    """One share of a piece of work.

    Attributes:
        place: The number of the share, from 0.
        total: How many shares the work has.
    """

    place: int
    total: int

    def of(self, items: Sequence[Item]) -> list[Item]:
        """Return this part's share of the `items`: every `total`-th one, from its `place` on."""
        return list(items[self.place :: self.total])


def part_of(setting: object) -> Part:
    """Return the share that the `setting` of `part=` names; for None, the whole.

    N/N is 0/N, so an array may count from 0 or from 1.
    """
    if setting is None:
        return Part(0, 1)
    found = re.fullmatch(r"(\d+)/(\d+)", str(setting))
    if found:
        number, total = map(int, found.groups())
        if number <= total and 1 <= total <= _MOST_PARTS:
            return Part(number % total, total)
    raise InputError(f"part must be like 3/8, of at most {_MOST_PARTS:,} parts, not {setting!r}.")


def is_array(overrides: list[str]) -> bool:
    """Return whether the `overrides` ask for several shares of one piece of work."""
    return any(
        _ALL_PARTS.fullmatch(override) or re.match(r"part=\d+/\d+,", override)
        for override in overrides
    )


def expanded(overrides: list[str]) -> list[str]:
    """Return the `overrides` with `part=all/N` as a sweep over the N shares.

    Raises:
        InputError: If another setting is swept beside the parts.
    """
    if not is_array(overrides):
        return overrides
    for parsed in OverridesParser.create().parse_overrides(overrides):
        if parsed.is_sweep_override() and parsed.key_or_group != "part":
            raise InputError(
                f"The parts share one folder, so {parsed.key_or_group} cannot be swept too."
            )
    result = []
    for override in overrides:
        if found := _ALL_PARTS.fullmatch(override):
            total = part_of(f"0/{found[1]}").total
            shares = ",".join(f"{number}/{total}" for number in range(1, total + 1))
            override = f"part={shares}"
        result.append(override)
    return result


def gathered(
    results: Results, part: Part, settings: dict[str, Any], own: list[Any]
) -> list[Any] | None:
    """Store what one part has found, and collect the findings of all parts if they are there.

    Args:
        results: The folder that the parts share.
        part: The share of this process.
        settings: All that decides the findings.
        own: This part's findings, as values that JSON can hold.

    Returns:
        The findings of all parts, one part after another. None while any part has yet to store
        its own under these settings.
    """
    names = [f".parts/{place}-of-{part.total}.json" for place in range(part.total)]
    with results.adding() as drafts:
        write_text(drafts / names[part.place], json.dumps({"settings": settings, "results": own}))
    if not all(map(results.owns, names)):
        return None
    shares = [read_json(results.folder / name, _MOST_FINDINGS_BYTES) for name in names]
    for share in shares:
        record = Record(upgrade_settings(share["settings"]), complete=False)
        if record.difference(settings):
            return None
    return [finding for share in shares for finding in share["results"]]
