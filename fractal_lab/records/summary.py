"""A database's distributions, gathered a shard at a time, as numbers and as a figure."""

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
_EXTREME_SHARE = 1 / 250
"""The thesis sets apart about 1,000 of 250,000 records."""
_MOST_EXTREMES = 1000

_Quantity = Callable[[np.ndarray], np.ndarray]


def _sizes(rows: np.ndarray) -> np.ndarray:
    return np.abs(rows["maps"][..., :2])


_QUANTITIES: dict[str, dict[str, _Quantity]] = {
    "graham": {
        "|matrix coefficient|": _sizes,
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
    """Write `summary.json`, `summary.png` and `samples.png` in `folder`; returns the first."""
    quantities = _QUANTITIES[database.layout.dataset]
    summary = {name: _distribution(database.labels, value) for name, value in quantities.items()}
    subsets = {}
    if "pixels" in quantities:  # figures 3.3 and 3.4
        edges = summary["|matrix coefficient|"]["edges"]
        for name, rows in zip(("fewest pixels", "most pixels"), _extremes(database), strict=True):
            subsets[name] = _distribution(lambda rows=rows: [rows], _sizes, edges)  # type: ignore[misc]

    lines = -(-len(summary) // 3)
    figure = Figure((12, 3.2 * lines), layout="constrained")
    for number, (name, entry) in enumerate(summary.items(), 1):
        axes = figure.add_subplot(lines, min(3, len(summary)), number, xlabel=name, ylabel="share")
        axes.stairs(entry["shares"], entry["edges"], fill=True, label="all records", alpha=0.6)
        if number == 1 and subsets:
            for label, subset in subsets.items():
                axes.stairs(subset["shares"], subset["edges"], label=label, linewidth=1.5)
            axes.legend()
    summary.update({f"|matrix coefficient|, {name}": entry for name, entry in subsets.items()})
    samples = [("", database[index][1]) for index in range(min(24, len(database)))]
    write_picture(folder / "samples.png", sheet(samples, 8, 160))
    write_figure(folder / "summary.png", figure)
    write_json(folder / "summary.json", summary)
    return summary


def _distribution(
    shards: Callable[[], Iterable[np.ndarray]], value: _Quantity, edges: Any = None
) -> dict[str, Any]:
    if edges is None:
        ends = np.array([(value(rows).min(), value(rows).max()) for rows in shards()], float)
        edges = np.histogram_bin_edges(ends, _BINS)
    counts, total = np.zeros(_BINS), 0.0
    for rows in shards():
        counts, total = (
            counts + np.histogram(value(rows), edges)[0],
            total + value(rows).sum(dtype=float),
        )
    shares = (counts / counts.sum()).tolist()
    return {"mean": total / counts.sum(), "edges": list(map(float, edges)), "shares": shares}


def _extremes(database: Database) -> tuple[np.ndarray, np.ndarray]:
    """The records with the fewest pixels, and those with the most."""
    count = int(np.clip(_EXTREME_SHARE * len(database), 20, _MOST_EXTREMES))
    kept = next(database.labels())[:0]
    for rows in database.labels():
        kept = np.concatenate([kept, rows])
        kept = kept[np.argsort(kept["pixels"], kind="stable")]
        if len(kept) > 2 * count:
            kept = np.concatenate([kept[:count], kept[-count:]])
    return kept[:count], kept[-count:]
