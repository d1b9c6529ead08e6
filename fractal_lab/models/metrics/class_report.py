"""A classifier's scores class by class: a table, and the confusion matrix as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.formats.pictures.picture import write_figure
from fractal_lab.formats.tables.writing import write_csv

TABLE = "class_scores.csv"
CONFUSION = "confusion.png"
_MOST_NUMBERED = 25
"""The most classes for which each cell shows its count."""


def write_class_table(folder: Path, classes: list[str], columns: dict[str, np.ndarray]) -> None:
    """Write `class_scores.csv`, with a row for each class.

    Args:
        folder: Where to write it.
        classes: The names of the classes.
        columns: Each score's values (classes,), by name. A NaN, such as 0 of 0, is left empty.
    """
    rows = []
    for label, name in enumerate(classes):
        row: dict[str, Any] = {"class": name}
        for column, values in columns.items():
            value = values[label]
            row[column] = "" if np.isnan(value) else value.item()
        rows.append(row)
    write_csv(folder / TABLE, rows)


def write_confusion(folder: Path, classes: list[str], counts: np.ndarray, title: str) -> None:
    """Draw a confusion matrix as `confusion.png`. Each row is shaded by its own shares.

    Args:
        folder: Where to write it.
        classes: The names of the classes.
        counts: The number of images for each true class (rows) and predicted class (columns).
        title: The text above the matrix.
    """
    from matplotlib.figure import Figure  # which takes a moment to import

    side = float(np.clip(3 + 0.45 * len(classes), 5, 16))
    figure = Figure(figsize=(side + 1, side), dpi=110, layout="constrained")
    axes = figure.subplots()
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    shading = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    figure.colorbar(shading, label="Share of the true class", shrink=0.7)
    names = [name if len(name) <= 28 else f"{name[:25]}..." for name in classes]
    text: dict[str, Any] = {"parse_math": False, "fontsize": min(10, 900 / len(classes))}
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", **text)
    axes.set_yticks(range(len(names)), names, **text)
    axes.set(xlabel="Predicted", ylabel="True", title=title)
    if len(classes) <= _MOST_NUMBERED:
        for row, column in np.argwhere(counts):
            ink = "white" if shares[row, column] > 0.55 else "black"
            axes.text(column, row, f"{counts[row, column]}", ha="center", va="center", color=ink)
    write_figure(folder / CONFUSION, figure)
