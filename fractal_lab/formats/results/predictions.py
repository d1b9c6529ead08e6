"""What `predict` has found so far in a results folder, so that a later run loses none of it."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from fractal_lab.atomic import write_json
from fractal_lab.formats.tables.writing import write_csv

STATE = ".predictions.json"
TABLE = "predictions.csv"
SHEET = "predictions.png"


@dataclass
class Prediction:
    """The result for one picture.

    Attributes:
        digest: That of the picture's file; empty if it could not be read.
        row: Its cells in the table.
        name: What its files are called, if that has been chosen.
        source: The folder that the picture was found under, if that is known.
    """

    digest: str = ""
    row: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    source: str | None = None


def read_predictions(folder: Path) -> dict[str, Prediction]:
    """Those that are kept in `folder`, by each picture's name in the table."""
    stored = json.loads((folder / STATE).read_bytes())["pictures"]
    return {picture: Prediction(**fields) for picture, fields in stored}


def write_predictions(folder: Path, predictions: dict[str, Prediction]) -> list[dict[str, Any]]:
    """Write the table and what `read_predictions` takes. Returns the table's rows."""
    done = {picture: each for picture, each in predictions.items() if each.row}
    write_json(folder / STATE, {"pictures": [(key, asdict(each)) for key, each in done.items()]})
    rows = [{"picture": picture, **each.row} for picture, each in done.items()]
    write_csv(folder / TABLE, rows)
    return rows


def free_name(wanted: list[str], files_of: Callable[[str], list[str]], taken: set[str]) -> str:
    """A name whose files are no other picture's, in any letter case. They join those `taken`.

    Args:
        wanted: The names to try first. The last is then tried with a number after it.
        files_of: The paths of the files that a name gives.
    """

    def candidates() -> Iterator[str]:
        yield from wanted
        yield from (f"{wanted[-1]}_{number}" for number in count(2))

    name = next(x for x in candidates() if taken.isdisjoint(map(str.casefold, files_of(x))))
    taken.update(map(str.casefold, files_of(name)))
    return name
