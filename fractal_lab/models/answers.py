"""What a task is asked about a picture, and what it answers."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.formats.pictures.reader import Reader

PANEL = 224
"""Pixels a side of a picture in a sheet of predictions."""


@dataclass(frozen=True)
class Question:
    """One picture of `predict`.

    Attributes:
        picture: Its file.
        name: What its results are called; empty if it is the only picture.
        folder: Where to write them.
        out: Where they will then be moved.
        top: How many classes to list.
        foreground: As for `invert`.
        page: Its place in a stack, counted from 1.
        reader: What reads it, if not that of the network's training.
    """

    picture: str
    name: str = ""
    folder: Path = field(default_factory=Path)
    out: Path = field(default_factory=Path)
    top: int = 3
    foreground: str = "auto"
    page: int | None = None
    reader: Reader | None = None


@dataclass(frozen=True)
class Answer:
    """A picture's `row` of the table, and its `panel` and `caption` in the sheet."""

    row: dict[str, Any]
    panel: np.ndarray
    caption: str = ""


def ranked(chances: np.ndarray, classes: list[str], top: int) -> dict[str, Any]:
    """The `top` classes with their `chances`, as cells of a row."""
    row: dict[str, Any] = {}
    for place, label in enumerate(np.argsort(-chances, kind="stable")[:top], 1):
        row |= {f"class_{place}": classes[label], f"chance_{place}": float(chances[label])}
    return row
