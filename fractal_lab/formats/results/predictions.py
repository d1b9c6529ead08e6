"""What `predict` has found so far in a results folder, so that a later run loses none of it."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from itertools import chain, count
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
        digest: The digest of the picture's file; empty if it could not be read.
        row: Its cells in the table; empty until the picture has been tried.
        name: What its files are called, if that has been chosen.
        source: The folder that the picture was found under, if that is known.
    """

    digest: str = ""
    row: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    source: str | None = None


def read_predictions(folder: Path) -> dict[str, Prediction]:
    """Return the predictions that are kept in a `folder`, by each picture's name in the table."""
    stored = json.loads((folder / STATE).read_bytes())["pictures"]
    return {picture: Prediction(**fields) for picture, fields in stored}


def write_predictions(folder: Path, predictions: dict[str, Prediction]) -> list[dict[str, Any]]:
    """Write the table of predictions, and the hidden file that `read_predictions` reads.

    Args:
        folder: Where both files go.
        predictions: By each picture's name in the table. Those without a row are left out.

    Returns:
        The rows of the table.
    """
    done = {picture: each for picture, each in predictions.items() if each.row}
    write_json(folder / STATE, {"pictures": [(key, asdict(each)) for key, each in done.items()]})
    rows = [{"picture": picture, **each.row} for picture, each in done.items()]
    write_csv(folder / TABLE, rows)
    return rows


def free_name(wanted: list[str], files_of: Callable[[str], list[str]], taken: set[str]) -> str:
    """Choose a name whose files are no other picture's, in any letter case.

    Args:
        wanted: The names to try first. The last is then tried with a number after it.
        files_of: Returns the paths of the files that a name gives.
        taken: The case-folded paths of other pictures' files. Those of the new name are added.

    Returns:
        The first name that is free.
    """
    numbered = (f"{wanted[-1]}_{number}" for number in count(2))
    candidates = chain(wanted, numbered)
    while True:
        name = next(candidates)
        files = {file.casefold() for file in files_of(name)}
        if taken.isdisjoint(files):
            taken.update(files)
            return name
