"""A database's distributions, gathered a shard at a time, as numbers and as a figure."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fractal_lab.atomic import write_json
from fractal_lab.formats.database import Database
from fractal_lab.formats.pictures.picture import write_figure, write_picture
from fractal_lab.render.sheet import sheet

_BINS = 40
_PLOTS_A_ROW = 3
_SAMPLES = 24
_COEFFICIENT = "|matrix coefficient|"
_EXTREME_SHARE = 1 / 250
"""The thesis sets apart about 1,000 of 250,000 records."""
_FEWEST_EXTREMES = 20
_MOST_EXTREMES = 1000

_Quantity = Callable[[np.ndarray], np.ndarray]


def _coefficient_sizes(rows: np.ndarray) -> np.ndarray:
    return np.abs(rows["maps"][..., :2])


_QUANTITIES: dict[str, dict[str, _Quantity]] = {
    "graham": {
        _COEFFICIENT: _coefficient_sizes,
        "pixels": lambda rows: rows["pixels"],
        "horizontal deviation": lambda rows: rows["deviation"][:, 0],
        "offset coefficient": lambda rows: rows["maps"][..., 2],
        "dimension estimate": lambda rows: rows["dimension"],
        "horizontal centroid": lambda rows: rows["centroid"][:, 0],
    },
    "julia": {
        "real part": lambda rows: rows["c"][:, 0],
        "imaginary part": lambda rows: rows["c"][:, 1],
    },
    "lsystem": {
        "angle": lambda rows: rows["angle"],
        "depth": lambda rows: rows["depth"],
        "rule length": lambda rows: np.char.str_len(rows["rule"]),
    },
}
_QUANTITIES["attractors"] = _QUANTITIES["graham"]


def summarize(database: Database, folder: Path) -> dict[str, Any]:
    """Describe a database's labels in numbers and histograms, and show its first pictures.

    Args:
        database: The records to describe.
        folder: Where to write `summary.json`, `summary.png` and `samples.png`.

    Returns:
        The content of `summary.json`: for each quantity its `mean`, the `edges` of its bins, and
        the `shares` of its values that fall in them.
    """
    quantities = _QUANTITIES[database.layout.dataset]
    summary = {}
    for name, quantity in quantities.items():
        edges = _edges(database.labels(), quantity)
        summary[name] = _distribution(database.labels(), quantity, edges)
    subsets = {}
    if _COEFFICIENT in summary:  # figures 3.3 and 3.4 of the thesis
        for name, rows in _extremes(database).items():
            subsets[name] = _distribution(
                [rows], _coefficient_sizes, summary[_COEFFICIENT]["edges"]
            )

    figure = _histograms(summary, subsets)
    for name, subset in subsets.items():
        summary[f"{_COEFFICIENT}, {name}"] = subset
    samples = [("", database[index][1]) for index in range(min(_SAMPLES, len(database)))]
    write_picture(folder / "samples.png", sheet(samples, 8, 160))
    write_figure(folder / "summary.png", figure)
    write_json(folder / "summary.json", summary)
    return summary


def _histograms(summary: dict[str, Any], subsets: dict[str, Any]) -> Figure:
    """Plot each distribution of the `summary`, with the `subsets` over the first."""
    rows = math.ceil(len(summary) / _PLOTS_A_ROW)
    columns = min(_PLOTS_A_ROW, len(summary))
    figure = Figure((12, 3.2 * rows), layout="constrained")
    for number, (name, entry) in enumerate(summary.items(), 1):
        axes = figure.add_subplot(rows, columns, number, xlabel=name, ylabel="share")
        axes.stairs(entry["shares"], entry["edges"], fill=True, label="all records", alpha=0.6)
        if number == 1 and subsets:
            for label, subset in subsets.items():
                axes.stairs(subset["shares"], subset["edges"], label=label, linewidth=1.5)
            axes.legend()
    return figure


def _edges(shards: Iterable[np.ndarray], quantity: _Quantity) -> list[float]:
    """Return the edges of equal bins that span a `quantity` in all the `shards`."""
    ends = [(values.min(), values.max()) for values in map(quantity, shards)]
    return np.histogram_bin_edges(np.array(ends, float), _BINS).tolist()


def _distribution(
    shards: Iterable[np.ndarray], quantity: _Quantity, edges: list[float]
) -> dict[str, Any]:
    """Return the mean of a `quantity` over the `shards`, and its histogram between the `edges`."""
    counts = np.zeros(_BINS)
    total = 0.0
    for values in map(quantity, shards):
        counts += np.histogram(values, edges)[0]
        total += values.sum(dtype=float)
    count = counts.sum()
    return {"mean": total / count, "edges": edges, "shares": (counts / count).tolist()}


def _extremes(database: Database) -> dict[str, np.ndarray]:
    """Return the labels of the records with the fewest pixels, and of those with the most."""
    count = int(np.clip(_EXTREME_SHARE * len(database), _FEWEST_EXTREMES, _MOST_EXTREMES))
    kept = next(database.labels())[:0]
    for rows in database.labels():
        kept = np.concatenate([kept, rows])
        kept = kept[np.argsort(kept["pixels"], kind="stable")]
        if len(kept) > 2 * count:
            kept = np.concatenate([kept[:count], kept[-count:]])
    return {"fewest pixels": kept[:count], "most pixels": kept[-count:]}
