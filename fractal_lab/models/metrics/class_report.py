"""A classifier's scores class by class: a table, and the confusion matrix as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.formats.pictures.picture import write_figure
from fractal_lab.formats.tables.writing import write_csv

TABLE, CONFUSION = "class_scores.csv", "confusion.png"
_MOST_NUMBERED = 25
"""Classes up to which each cell shows its count."""


def write_class_table(folder: Path, classes: list[str], columns: dict[str, np.ndarray]) -> None:
    """A row for each class. A score that has no value, such as 0 of 0, is left empty."""
    rows = [
        {"class": name, **{k: "" if np.isnan(v[i]) else v[i].item() for k, v in columns.items()}}
        for i, name in enumerate(classes)
    ]
    write_csv(folder / TABLE, rows)


def write_confusion(folder: Path, classes: list[str], counts: np.ndarray, title: str) -> None:
    """Draw `counts` (true, predicted). Each row is shaded by its own shares."""
    from matplotlib.figure import Figure  # which takes a moment to import

    side = float(np.clip(3 + 0.45 * len(classes), 5, 16))
    figure = Figure(figsize=(side + 1, side), dpi=110, layout="constrained")
    axes, shares = figure.subplots(), counts / counts.sum(axis=1, keepdims=True).clip(1)
    shading = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    figure.colorbar(shading, label="Share of the true class", shrink=0.7)
    names = [name if len(name) <= 28 else f"{name[:25]}..." for name in classes]
    text: dict[str, Any] = {"parse_math": False, "fontsize": min(10, 900 / len(classes))}
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", **text)
    axes.set_yticks(range(len(names)), names, **text)
    axes.set(xlabel="Predicted", ylabel="True", title=title)
    for row, column in np.argwhere(counts) if len(classes) <= _MOST_NUMBERED else ():
        ink = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, f"{counts[row, column]}", ha="center", va="center", color=ink)
    write_figure(folder / CONFUSION, figure)
