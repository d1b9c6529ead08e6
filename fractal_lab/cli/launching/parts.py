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
_MOST = 10_000
_ALL = re.compile(r"part='?all/(\d+)'?")


class Part(NamedTuple):
    """Share number `place`, from 0, of `total`."""

    place: int
    total: int

    def of(self, items: Sequence[Item]) -> list[Item]:
        """Its share of the `items`."""
        return list(items[self.place :: self.total])


def part_of(setting: object) -> Part:
    """Return the share that the `setting` of `part=` names; for None, the whole.

    N/N is 0/N, so an array may count from 0 or from 1.
    """
    if setting is None:
        return Part(0, 1)
    found = re.fullmatch(r"(\d+)/(\d+)", str(setting))
    if not found or not int(found[1]) <= int(found[2]) or not 1 <= int(found[2]) <= _MOST:
        raise InputError(f"part must be like 3/8, of at most {_MOST:,} parts, not {setting!r}.")
    return Part(int(found[1]) % int(found[2]), int(found[2]))


def is_array(overrides: list[str]) -> bool:
    """Whether they ask for several shares of one piece of work."""
    return any(_ALL.fullmatch(each) or re.match(r"part=\d+/\d+,", each) for each in overrides)


def expanded(overrides: list[str]) -> list[str]:
    """The `overrides` with `part=all/N` as a sweep over the N shares."""
    if not is_array(overrides):
        return overrides
    for parsed in OverridesParser.create().parse_overrides(overrides):
        if parsed.is_sweep_override() and parsed.key_or_group != "part":
            raise InputError(
                f"The parts share one folder, so {parsed.key_or_group} cannot be swept too."
            )
    result = []
    for override in overrides:
        if every := _ALL.fullmatch(override):
            count = part_of(f"0/{every[1]}").total
            override = "part=" + ",".join(f"{k}/{count}" for k in range(1, count + 1))
        result.append(override)
    return result


def gathered(
    results: Results, part: Part, settings: dict[str, Any], own: list[Any]
) -> list[Any] | None:
    """Store a part's `own` findings; all parts', if each has stored some with these `settings`."""
    names = [f".parts/{place}-of-{part.total}.json" for place in range(part.total)]
    with results.adding() as drafts:
        write_text(drafts / names[part.place], json.dumps({"settings": settings, "results": own}))
    if not all(map(results.owns, names)):
        return None
    stored = [read_json(results.folder / name, 1 << 30) for name in names]
    for each in stored:
        if Record(upgrade_settings(each["settings"]), complete=False).difference(settings):
            return None
    return [finding for each in stored for finding in each["results"]]
