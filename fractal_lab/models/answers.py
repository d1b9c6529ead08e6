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
    """One picture that `predict` asks a task about.

    Attributes:
        picture: The path of its file.
        name: What its results are called; empty if it is the only picture.
        folder: Where to write its results.
        out: Where they will then be moved.
        top: How many classes to list.
        foreground: Where the shape is in a two-tone picture, as for `invert`.
        page: Its place in a stack, counted from 1.
        reader: What reads it. By default it is read as in the network's training.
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
    """What a task predicts for one picture.

    Attributes:
        row: The picture's cells in the table of predictions, by column.
        panel: A square uint8 picture for the sheet of predictions.
        caption: The text that goes with the panel.
    """

    row: dict[str, Any]
    panel: np.ndarray
    caption: str = ""


def ranked(probabilities: np.ndarray, classes: list[str], top: int) -> dict[str, Any]:
    """List the likeliest classes as cells of a row.

    Args:
        probabilities: One for each class.
        classes: The names of the classes.
        top: How many to list.

    Returns:
        The names as `class_1`, `class_2` and so on, and their probabilities as `chance_1` and on.
    """
    row: dict[str, Any] = {}
    likeliest = np.argsort(-probabilities, kind="stable")[:top]
    for place, label in enumerate(likeliest, 1):
        row[f"class_{place}"] = classes[label]
        row[f"chance_{place}"] = float(probabilities[label])
    return row
